"""What the estimators share: checking arrays, and running a method of the table on them."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from calibration.configuring import with_defaults
from calibration.data.trials import ArrayTrials, Trials, View
from calibration.methods import METHODS
from calibration.settings import Settings
from online_bci.config import validate
from online_bci.errors import BciError, listing

_NO_BAND = (0.0, 0.0)
_LONGEST_CHOSEN_DELAY = 6
_FLAT = 1e-18  # of the strongest channel's power


# Some refusals here borrow scikit-learn's words, which its `check_estimator` looks for.
def _as_trials(x: ArrayLike) -> np.ndarray:
    if issparse(x):
        raise BciError("X is a sparse matrix. Give an array of (trials, channels, samples).")
    given = np.asarray(x)
    if given.dtype.kind == "c":
        raise BciError(f"Complex data not supported: X is {given.dtype}. Give the real signal.")
    trials = np.asarray(given, dtype=float)
    if trials.ndim != 3 or trials.shape[2] < 2 or not trials.size:
        raise BciError(
            f"X has shape {trials.shape}. Reshape your data to (trials, channels, samples)."
        )
    if not np.isfinite(trials).all():
        raise BciError("X holds NaN or infinity. Leave out the damaged trials or channels.")
    return trials


def _has_fractions(answers: np.ndarray) -> bool:
    return answers.dtype.kind == "f" and bool(np.any(answers != answers.round()))


def labelled(source: ArrayTrials, y: ArrayLike, *, regression: bool) -> tuple[Trials, np.ndarray]:
    """The source's trials with these answers, and the classes if there are any."""
    if y is None:
        raise BciError("Fitting requires y to be passed, but the target y is None. Give it.")
    answers, n_trials = np.asarray(y), len(source.labels)
    if answers.shape[:1] != (n_trials,) or answers.ndim > 1 + regression:
        raise BciError(
            f"y has shape {answers.shape}. Give one entry for each of {n_trials} trials."
        )
    classes = np.empty(0)
    if regression:
        source.targets = answers.astype(float).reshape(n_trials, -1)
        if not np.isfinite(source.targets).all():
            raise BciError("y holds NaN or infinity. Leave out those trials.")
    else:
        classes, source.labels = np.unique(answers, return_inverse=True)
        if len(classes) < 2 or np.bincount(source.labels).min() < 2:
            why = " That is one class." if len(classes) == 1 else ""
            why = why or (" These look continuous." if _has_fractions(answers) else "")
            raise BciError(
                f"y holds {listing(classes)}. Give two classes or more, of 2+ trials.{why}"
            )
        source.targets = np.eye(len(classes))[source.labels]
    source.n_classes = len(classes)
    source.window_targets = source.targets[:, None]
    return source.everything(), classes


class SpatialFilterEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Runs a method of the table on trials that are already cut and band-passed."""

    _METHOD: ClassVar[str]
    # Each constructor argument that is a setting, where the two names differ.
    _KEYS: ClassVar = {"n_filters": "filters", "n_delays": "delays"}

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        x = _as_trials(X)
        settings = self._settings()
        method = METHODS[settings.method]
        delays = settings.delay or settings.delays or _LONGEST_CHOSEN_DELAY
        self._lead = delays if "delay" in method.options else 0
        if self._lead >= x.shape[2] - 1:
            raise BciError(f"Trials of {x.shape[2]} samples are too short for a delay of {delays}.")
        # Volts and microvolts then give the same filters.
        self._scale = float(np.sqrt(np.mean(x**2))) or 1.0
        source = ArrayTrials(x / self._scale, self._lead)
        source.points = self._points(x.shape[1])
        answers = np.asarray(y)
        continuous = answers.ndim > 1 or _has_fractions(answers)
        regression = method.regression and (continuous or not method.classes)
        trials, _ = labelled(source, y, regression=regression)
        power = x.var(axis=2).mean(axis=0)
        alive = np.flatnonzero(power > _FLAT * power.max())
        if len(alive) < 2:
            raise BciError(
                f"X has {len(alive)} channel(s) that are not flat, of n_features = {len(power)}. "
                "Give two or more."
            )
        self._fitted = method(trials, View(_NO_BAND, tuple(alive.tolist())), settings)

        # For ``to_model``: what the training trials looked like.
        features, self._powers = self._fitted.window_features(trials)
        self._covariance = np.tensordot(x, x, ((0, 2), (0, 2))) / (len(x) * x.shape[2])
        self._window_samples = source.window_samples

        view = self._fitted.view
        kernel = self._fitted.matrix if self._fitted.feature == "kernel" else None
        weights = self._fitted.weights if kernel is None else kernel
        filters = np.zeros((weights.shape[1], x.shape[1], len(view.delays)))
        filters[:, alive] = weights.T.reshape(len(filters), len(alive), -1)
        self.filters_ = filters if len(view.delays) > 1 else filters[:, :, 0]
        self.chosen_ = dict(self._fitted.chosen)
        self.n_features_in_, self._n_features_out = x.shape[1], features.shape[2]
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        x = _as_trials(X)
        if x.shape[1] != self.n_features_in_:
            raise BciError(
                f"X has {x.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Give the channels that were fitted."
            )
        source = ArrayTrials(x / self._scale, self._lead)
        return self._fitted.window_features(source.everything())[0][:, 0]

    def _method(self) -> str:
        return self._METHOD

    def _settings(self) -> Settings:
        table: dict[str, Any] = {"method": self._method()}
        for name, value in self.get_params().items():
            if name not in ("positions", "kind"):
                table[self._KEYS.get(name, name)] = (
                    value.item() if isinstance(value, np.generic) else value
                )
        if not METHODS[table["method"]].classes:
            table |= {"target": "y", "robust": table["robust"] or None}
        return with_defaults(validate(table, Settings, type(self).__name__))

    def _points(self, n_channels: int) -> np.ndarray:
        return np.full((n_channels, 3), np.nan)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.target_tags.required = True
        return tags
