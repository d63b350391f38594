"""The methods as scikit-learn estimators on (trials, channels, samples).

The trials must be band-passed already, as in any MNE or MOABB pipeline. The spatial filters
turn them into (trials, features); ``Head`` turns features into class probabilities.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from calibration.data.arrays import ArrayTrials
from calibration.data.trials import Trials, View
from calibration.methods.heads import fit_head
from calibration.methods.table import METHODS, with_defaults
from calibration.settings import Settings
from online_bci.config import validate
from online_bci.decoding.features import head_scores
from online_bci.decoding.shaping import couple
from online_bci.errors import BciError, listing
from online_bci.positions import standard_positions

_NO_BAND = (0.0, 0.0)
_LONGEST_CHOSEN_DELAY = 6
_FLAT = 1e-18  # of the strongest channel's power


def _as_trials(x: ArrayLike) -> np.ndarray:
    trials = np.asarray(x, dtype=float)
    if trials.ndim != 3 or trials.shape[2] < 2 or not len(trials):
        raise BciError(f"X has shape {trials.shape}. Give (trials, channels, samples).")
    if not np.isfinite(trials).all():
        raise BciError("X holds NaN or infinity. Leave out the damaged trials or channels.")
    return trials


def _labelled(source: ArrayTrials, y: ArrayLike, *, regression: bool) -> tuple[Trials, np.ndarray]:
    """The source's trials with these answers, and the classes if there are any."""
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
            raise BciError(f"y holds {listing(classes)}. Give two classes or more, of 2+ trials.")
        source.targets = np.eye(len(classes))[source.labels]
    source.n_classes = len(classes)
    source.window_targets = source.targets[:, None]
    return Trials(source, np.arange(n_trials)), classes


class _SpatialFilter(TransformerMixin, BaseEstimator):
    """After ``fit``: ``filters_`` is (filters, channels), or (filters, channels, delays).

    ``chosen_`` holds what was tuned on the data, such as the cardinality.
    """

    _METHOD: ClassVar[str]
    # Each constructor argument that is a setting, where the two names differ.
    _KEYS: ClassVar = {"n_filters": "filters", "n_delays": "delays"}

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        x = _as_trials(X)
        settings = self._settings()
        method = METHODS[settings.method]
        assert method.learn is not None
        delays = settings.delay or settings.delays or _LONGEST_CHOSEN_DELAY
        self._lead = delays if "delay" in method.options else 0
        if self._lead >= x.shape[2] - 1:
            raise BciError(f"Trials of {x.shape[2]} samples are too short for a delay of {delays}.")
        # Volts and microvolts then give the same filters.
        self._scale = float(np.sqrt(np.mean(x**2))) or 1.0
        source = ArrayTrials(x / self._scale, self._lead)
        source.points = self._points(x.shape[1])
        answers = np.asarray(y)
        continuous = answers.ndim > 1 or (answers.dtype.kind == "f" and np.any(answers % 1))
        regression = method.regression and (continuous or not method.classes)
        trials, _ = _labelled(source, answers, regression=bool(regression))
        power = x.var(axis=2).mean(axis=0)
        alive = np.flatnonzero(power > _FLAT * power.max())
        if len(alive) < 2:
            raise BciError(f"X has {len(alive)} channel(s) that are not flat. Give two or more.")
        self._fitted = method.learn(trials, View(_NO_BAND, tuple(alive.tolist())), settings)

        view = self._fitted.view
        kernel = self._fitted.matrix if self._fitted.feature == "kernel" else None
        weights = self._fitted.weights if kernel is None else kernel
        filters = np.zeros((weights.shape[1], x.shape[1], len(view.delays)))
        filters[:, alive] = weights.T.reshape(len(filters), len(alive), -1)
        self.filters_ = filters if len(view.delays) > 1 else filters[:, :, 0]
        self.chosen_ = dict(self._fitted.chosen)
        self.n_features_in_ = x.shape[1]
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        x = _as_trials(X)
        if x.shape[1] != self.n_features_in_:
            raise BciError(f"X has {x.shape[1]} channels, but {self.n_features_in_} were fitted.")
        source = ArrayTrials(x / self._scale, self._lead)
        return self._fitted.window_features(Trials(source, np.arange(len(x))))[0][:, 0]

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


class CSP(_SpatialFilter):
    """Common spatial patterns: ``n_filters`` for each class of each pair, as log-power.

    ``shrinkage`` adds that share of the typical channel's power to each class's covariance.
    """

    _METHOD = "csp"

    def __init__(self, n_filters: int = 3, *, shrinkage: float = 0.0) -> None:
        self.n_filters = n_filters
        self.shrinkage = shrinkage


class SparseCSP(_SpatialFilter):
    """CSP with ``cardinality`` channels in each filter (Goksu 2013, Onaran 2012).

    ``cardinality`` is a number, ``"cv"`` or ``"elbow"``; ``search`` is ``"forward"``,
    ``"backward"``, ``"weight"`` or ``"oscillating"``; ``deflation`` is ``"projection"`` or
    ``"schur"``. ``scale_weights`` makes weight elimination blind to channel gains. ``robust``
    weighs outlying trials down in the class means.
    """

    _METHOD = "sparse-csp"

    def __init__(
        self,
        n_filters: int = 2,
        *,
        cardinality: int | str = "cv",
        search: str = "backward",
        deflation: str = "projection",
        scale_weights: bool | None = None,
        robust: bool = False,
        shrinkage: float = 0.0,
    ) -> None:
        self.n_filters = n_filters
        self.cardinality = cardinality
        self.search = search
        self.deflation = deflation
        self.scale_weights = scale_weights
        self.robust = robust
        self.shrinkage = shrinkage


class SparseSPoC(SparseCSP):
    """Sparse filters whose power rises or falls with ``y``, (trials,) or (trials, outputs)."""

    _METHOD = "sparse-spoc"


class CSSP(_SpatialFilter):
    """CSP on the channels and their delayed copies (Lemm 2005).

    Give one ``delay`` in samples, or ``n_delays`` for delays 1 to M. With neither, one delay of
    up to 6 samples is chosen by cross-validation.
    """

    _METHOD = "cssp"

    def __init__(
        self,
        n_filters: int = 3,
        *,
        delay: int | None = None,
        n_delays: int | None = None,
        shrinkage: float = 0.01,
    ) -> None:
        self.n_filters = n_filters
        self.delay = delay
        self.n_delays = n_delays
        self.shrinkage = shrinkage


class SparseCSSP(SparseCSP):
    """CSSP with few channels, each with all its delays. See ``CSSP`` and ``SparseCSP``."""

    _METHOD = "sparse-cssp"

    def __init__(
        self,
        n_filters: int = 2,
        *,
        delay: int | None = None,
        n_delays: int | None = None,
        cardinality: int | str = "cv",
        search: str = "weight",
        deflation: str = "projection",
        scale_weights: bool | None = None,
        robust: bool = False,
        shrinkage: float = 0.01,
    ) -> None:
        super().__init__(
            n_filters,
            cardinality=cardinality,
            search=search,
            deflation=deflation,
            scale_weights=scale_weights,
            robust=robust,
            shrinkage=shrinkage,
        )
        self.delay = delay
        self.n_delays = n_delays


class FisherCSP(_SpatialFilter):
    """CSP filters turned to maximise Fisher's criterion (Bhalla 2014).

    With ``n_filters=None``, their number is chosen by cross-validation.
    """

    _METHOD = "fisher-csp"

    def __init__(self, n_filters: int | None = None, *, shrinkage: float = 0.01) -> None:
        self.n_filters = n_filters
        self.shrinkage = shrinkage


class KernelFisherCSP(FisherCSP):
    """Fisher CSP on the Gaussian kernel between a trial's channels (Bhalla 2014)."""

    _METHOD = "kernel-fisher-csp"


class Laplacian(_SpatialFilter):
    """Each channel's log-power after re-referencing (Lu 2013).

    ``kind`` is ``"car"``, ``"small"``, ``"large"`` or ``"adaptive"`` (ALAP). ``positions`` is a
    list of 10-05 names or a (channels, 2 or 3) array; CAR needs none. ALAP is tuned for
    regression if ``y`` has several columns or fractions, and otherwise for classes.
    """

    _KINDS: ClassVar = {
        "car": "car",
        "small": "small-laplacian",
        "large": "large-laplacian",
        "adaptive": "alap",
    }

    def __init__(
        self, positions: Sequence[str] | ArrayLike | None = None, *, kind: str = "adaptive"
    ) -> None:
        self.positions = positions
        self.kind = kind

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


class TangentSpace(_SpatialFilter):
    """Each trial's covariance as a vector at the Riemannian mean (Barachant 2012)."""

    _METHOD = "tangent-space"

    def __init__(self, *, shrinkage: float = 0.01) -> None:
        self.shrinkage = shrinkage


class Head(ClassifierMixin, BaseEstimator):
    """Pairwise classifiers of (trials, features), coupled into probabilities.

    ``kind`` is ``"lda"``, ``"ridge"``, ``"logistic"`` or ``"svm"``.
    """

    def __init__(self, kind: str = "lda") -> None:
        self.kind = kind

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        validate({"head": self.kind}, Settings, "Head")
        features = validate_data(self, X, dtype=float)
        trials, self.classes_ = _labelled(ArrayTrials(features[:, :, None]), y, regression=False)
        self._head = fit_head(self.kind, features[:, None], trials)
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        features = validate_data(self, X, dtype=float, reset=False)
        scores = (head_scores(self._head, row).tolist() for row in features)
        return np.array([couple(row, len(self.classes_)) for row in scores])

    def predict(self, X: ArrayLike) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
