"""scikit-learn's own checks of an estimator."""

import numpy as np
import pytest
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import calibration as c
from online_bci import BciError

NOISE = np.random.default_rng(0).normal(size=(2, 30, 40))
FILTERS = [
    c.CSP(1),
    c.SparseCSP(1, cardinality=2),
    c.SparseSPoC(1, cardinality=2),
    c.CSSP(1, delay=1),
    c.SparseCSSP(1, delay=1, cardinality=2),
    c.FisherCSP(1),
    c.KernelFisherCSP(1),
    c.Laplacian(kind="car"),
    c.TangentSpace(),
]
# It wants the refusal to quote a shape of two dimensions.
FOR_TABLES_ONLY = "check_estimators_empty_data_messages"


def as_trials(table):
    """A trial for each row, with a channel for each column. What is wrong with it stays so."""
    if issparse(table) or (table := np.asarray(table)).ndim != 2:
        return table
    try:
        numbers = table.astype(float) if table.dtype == object else table
    except TypeError:
        return np.dstack([table, table])
    own, scaled = NOISE[:, : table.shape[1]]
    return own + numbers[:, :, None] * scaled


class OnTables:
    """The checks skip an estimator that takes no tables, so this makes trials of theirs."""

    def fit(self, X, y):
        return super().fit(as_trials(X), y)

    def transform(self, X):
        return super().transform(as_trials(X))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


def failures(estimator):
    results = estimator_checks.check_estimator(estimator, on_skip=None, on_fail=None)
    assert len(results) > 40
    return {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}


def test_every_exported_estimator_is_checked():
    exported = (getattr(c, name) for name in c.__all__)
    kinds = {
        kind for kind in exported if isinstance(kind, type) and issubclass(kind, BaseEstimator)
    }
    assert kinds == {c.Head, *map(type, FILTERS)}


@pytest.mark.parametrize("kind", ["lda", "ridge", "logistic", "svm"])
def test_a_head_passes_every_check(kind):
    assert not failures(c.Head(kind))


@pytest.mark.parametrize("estimator", FILTERS, ids=repr)
def test_a_filter_passes_every_check_that_trials_allow(estimator, monkeypatch):
    name = type(estimator).__name__
    adapted = type(name, (OnTables, type(estimator)), {"__module__": "__main__"})
    monkeypatch.setattr(f"__main__.{name}", adapted, raising=False)  # where pickle looks for it
    estimator = adapted(**estimator.get_params())
    failed = failures(estimator)
    assert failed.keys() == {FOR_TABLES_ONLY}, failed
    assert isinstance(failed[FOR_TABLES_ONLY].__cause__, BciError)
    estimator_checks.check_transformer_get_feature_names_out(name, estimator)
    estimator_checks.check_get_feature_names_out_error(name, estimator)
    estimator_checks.check_set_output_transform(name, estimator)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_pipeline_names_its_features_and_its_scores_give_its_probabilities(n_classes):
    y = np.arange(30) % n_classes
    x = np.random.default_rng(0).normal(size=(30, 4, 50)) * (1 + 0.1 * np.eye(4)[y, :, None])
    pipeline = make_pipeline(c.CSP(1), c.Head()).fit(x, y)
    assert pipeline[:-1].get_feature_names_out()[:2].tolist() == ["csp0", "csp1"]
    scores, odds = pipeline.decision_function(x), pipeline.predict_proba(x)
    np.testing.assert_allclose(scores, np.log(odds[:, 1] / odds[:, 0] if n_classes == 2 else odds))
