"""The methods as scikit-learn estimators, for MNE and MOABB pipelines."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from calibration.data.trials import ArrayTrials
from calibration.estimators.base import SpatialFilterEstimator, labelled
from calibration.methods.classifiers import fit_head
from calibration.settings import Settings
from online_bci.config import validate
from online_bci.decoding.features import head_scores
from online_bci.decoding.shaping import couple
from online_bci.errors import BciError, listing
from online_bci.positions import standard_positions


@dataclass(repr=False, eq=False)
class CSP(SpatialFilterEstimator):
    """Common spatial patterns (Ramoser 2000), from (trials, channels, samples) to log-power.

    The trials must be band-passed already, and may be in any unit. So it is with all these filters.

    Parameters
    ----------
    n_filters : int
        For each class of each pair of classes.
    shrinkage : float
        The share of a typical channel's power that is added to the covariances' diagonal.

    Attributes
    ----------
    filters_ : ndarray, shape (filters, channels), or (filters, channels, delays)
    chosen_ : dict
        What was tuned on the data, such as the cardinality.

    Examples
    --------
    >>> CSP(2).fit_transform(X, y).shape
    (40, 4)
    """

    _METHOD = "csp"
    n_filters: int = 3
    _: KW_ONLY
    shrinkage: float = 0.0


@dataclass(repr=False, eq=False)
class SparseCSP(SpatialFilterEstimator):
    """CSP with few channels in each filter (Goksu 2013, Onaran 2012).

    Parameters
    ----------
    n_filters, shrinkage
        As for ``CSP``.
    cardinality : int, "cv" or "elbow"
        The channels in each filter.
    search : "forward", "backward", "weight" or "oscillating"
    deflation : "projection" or "schur"
    scale_weights : bool
        Makes weight elimination blind to channel gains.
    robust : bool
        Weighs outlying trials down in the class means.

    Examples
    --------
    >>> np.count_nonzero(SparseCSP(1, cardinality=3).fit(X, y).filters_, axis=1)
    array([3, 3])
    """

    _METHOD = "sparse-csp"
    n_filters: int = 2
    _: KW_ONLY
    cardinality: int | str = "cv"
    search: str = "backward"
    deflation: str = "projection"
    scale_weights: bool | None = None
    robust: bool = False
    shrinkage: float = 0.0


class SparseSPoC(SparseCSP):
    """Sparse filters whose power follows ``y``, (trials,) or (trials, outputs) (Dähne 2014).

    The parameters are those of ``SparseCSP``.

    Examples
    --------
    >>> SparseSPoC(1, cardinality=3).fit_transform(X, y * 0.5).shape
    (40, 2)
    """

    _METHOD = "sparse-spoc"


@dataclass(repr=False, eq=False)
class CSSP(SpatialFilterEstimator):
    """CSP on the channels and their delayed copies (Lemm 2005).

    Parameters
    ----------
    n_filters, shrinkage
        As for ``CSP``.
    delay, n_delays : int, optional
        One delay in samples, or all from 1 to this many. With neither, one of up to 6 samples is
        chosen by cross-validation.

    Examples
    --------
    >>> CSSP(1, n_delays=2).fit(X, y).filters_.shape
    (2, 8, 3)
    """

    _METHOD = "cssp"
    n_filters: int = 3
    _: KW_ONLY
    delay: int | None = None
    n_delays: int | None = None
    shrinkage: float = 0.01


@dataclass(repr=False, eq=False)
class SparseCSSP(SparseCSP):
    """CSSP with few channels, each with all its delays (Goksu 2013).

    The parameters are those of ``CSSP`` and ``SparseCSP``.

    Examples
    --------
    >>> SparseCSSP(delay=2, cardinality=3).fit(X, y).chosen_
    {'cardinality': 3, 'delay': 2}
    """

    _METHOD = "sparse-cssp"
    _: KW_ONLY
    delay: int | None = None
    n_delays: int | None = None
    search: str = "weight"
    shrinkage: float = 0.01


@dataclass(repr=False, eq=False)
class FisherCSP(SpatialFilterEstimator):
    """CSP filters turned to maximise Fisher's criterion (Bhalla 2014).

    Parameters
    ----------
    n_filters, shrinkage
        As for ``CSP``. By default the number of filters is cross-validated.

    Examples
    --------
    >>> FisherCSP(1).fit_transform(X, y).shape
    (40, 2)
    """

    _METHOD = "fisher-csp"
    n_filters: int | None = None
    _: KW_ONLY
    shrinkage: float = 0.01


class KernelFisherCSP(FisherCSP):
    """``FisherCSP`` on the Gaussian kernel between a trial's channels (Bhalla 2014).

    Examples
    --------
    >>> KernelFisherCSP(1).fit_transform(X, y).shape
    (40, 2)
    """

    _METHOD = "kernel-fisher-csp"


@dataclass(repr=False, eq=False)
class Laplacian(SpatialFilterEstimator):
    """Each channel's log-power after re-referencing (Lu 2013).

    Parameters
    ----------
    positions : list of 10-05 names, or array of shape (channels, 2 or 3)
        In any unit. CAR needs none.
    kind : "car", "small", "large" or "adaptive"
        The last is ALAP, which is tuned for regression if ``y`` has several columns or fractions.

    Examples
    --------
    >>> Laplacian(channels).fit_transform(X, y).shape
    (40, 8)
    """

    _KINDS: ClassVar = {
        "car": "car",
        "small": "small-laplacian",
        "large": "large-laplacian",
        "adaptive": "alap",
    }

    positions: Sequence[str] | ArrayLike | None = None
    _: KW_ONLY
    kind: str = "adaptive"

    def _method(self) -> str:
        if self.kind not in self._KINDS:
            raise BciError(f"kind is {self.kind!r}. Use one of: {listing(self._KINDS)}.")
        return self._KINDS[self.kind]

    def _points(self, n_channels: int) -> np.ndarray:
        points = np.zeros((n_channels, 3))
        if self.kind == "car":
            return points
        given = np.asarray(self.positions)
        if given.dtype.kind == "U" and given.ndim == 1:
            known = standard_positions(given.tolist())
            if unknown := [name for name in given.tolist() if name not in known]:
                raise BciError(f"{listing(unknown)}: no such 10-05 name. Give coordinates.")
            given = np.array([known[name] for name in given.tolist()])
        if given.shape not in ((n_channels, 2), (n_channels, 3)):
            raise BciError(f"positions must give a name or a point for all {n_channels} channels.")
        points[:, : given.shape[1]] = given
        return points


@dataclass(repr=False, eq=False)
class TangentSpace(SpatialFilterEstimator):
    """Each trial's covariance as a vector at the Riemannian mean (Barachant 2012).

    Parameters
    ----------
    shrinkage : float
        As for ``CSP``.

    Examples
    --------
    >>> TangentSpace().fit_transform(X, y).shape
    (40, 36)
    """

    _METHOD = "tangent-space"
    _: KW_ONLY
    shrinkage: float = 0.01


@dataclass(repr=False, eq=False)
class Head(ClassifierMixin, BaseEstimator):
    """Pairwise classifiers of (trials, features), coupled into probabilities.

    Parameters
    ----------
    kind : "lda", "ridge", "logistic" or "svm"

    Examples
    --------
    >>> make_pipeline(CSP(), Head()).fit(X, y).predict_proba(X).shape
    (40, 2)
    """

    kind: str = "lda"

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        validate({"head": self.kind}, Settings, "Head")
        features = validate_data(self, X, dtype=float)
        if np.asarray(y).shape[1:] == (1,):
            y = column_or_1d(y, warn=True)
        trials, self.classes_ = labelled(ArrayTrials(features[:, :, None]), y, regression=False)
        self._head = fit_head(self.kind, features[:, None], trials)
        return self

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """The log-odds of the second class, (trials,); or of more than two, log-probabilities."""
        scores = self._pair_scores(X)
        return -scores[:, 0] if len(self.classes_) == 2 else np.log(self._coupled(scores))

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        return self._coupled(self._pair_scores(X))

    def predict(self, X: ArrayLike) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _pair_scores(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        features = validate_data(self, X, dtype=float, reset=False)
        return np.array([head_scores(self._head, row) for row in features])

    def _coupled(self, scores: np.ndarray) -> np.ndarray:
        return np.array([couple(row, len(self.classes_)) for row in scores.tolist()])
