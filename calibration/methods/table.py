"""Every method, with the options that it takes and their defaults."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec

from calibration.data.trials import Band, Trials, View
from calibration.methods import csp, fisher, laplacian, tangent
from calibration.methods.auto import fit_auto
from calibration.methods.band import choose_band
from calibration.methods.electrodes import best_channels
from calibration.methods.filters import Filters, Fit
from calibration.methods.heads import fit_filters
from calibration.settings import Settings
from online_bci.errors import BciError, listing


@dataclass(frozen=True)
class Method:
    learn: Callable[[Trials, View, Settings], Filters] | None  # None for the ensemble
    options: dict[str, Any]  # a default of None leaves the choice to the data
    classes: bool = True
    regression: bool = False


_DENSE = {"filters": 3, "shrinkage": 0.01, "head": "lda"}
_SPARSE = _DENSE | {
    "filters": 2,
    "cardinality": "cv",
    "search": "backward",
    "deflation": "projection",
    "scale_weights": False,
}
_AUTO = {key: _SPARSE[key] for key in ("cardinality", "search", "deflation", "filters")}
_DELAYS = {"delay": None, "delays": None}
_RIDGE = {"head": "ridge"}

METHODS = {
    "auto": Method(None, _AUTO, regression=True),
    "csp": Method(csp.learn_csp, _DENSE),
    "sparse-csp": Method(csp.learn_sparse, _SPARSE | {"filters": 3, "robust": True}),
    "cssp": Method(csp.learn_cssp, _DENSE | _DELAYS),
    "sparse-cssp": Method(
        csp.learn_sparse_cssp, _SPARSE | _DELAYS | {"search": "weight", "robust": True}
    ),
    "fisher-csp": Method(fisher.learn_fisher, _DENSE | {"filters": None}),
    "kernel-fisher-csp": Method(fisher.learn_kernel_fisher, _DENSE | {"filters": None}),
    "car": Method(laplacian.learn_car, _RIDGE, regression=True),
    "small-laplacian": Method(laplacian.learn_small_laplacian, _RIDGE, regression=True),
    "large-laplacian": Method(laplacian.learn_large_laplacian, _RIDGE, regression=True),
    "alap": Method(laplacian.learn_alap, _RIDGE, regression=True),
    "sparse-spoc": Method(csp.learn_sparse, _SPARSE | _RIDGE, classes=False, regression=True),
    "tangent-space": Method(
        tangent.learn_tangent, {"shrinkage": 0.01, "head": "logistic"}, regression=True
    ),
}
METHOD_OPTIONS = tuple(dict.fromkeys(key for method in METHODS.values() for key in method.options))


def with_defaults(settings: Settings) -> Settings:
    """Fill in the method's defaults. An option that it would ignore is refused."""
    name = settings.method
    if name not in METHODS:
        raise BciError(f"There is no method {name!r}. Use one of: {listing(METHODS, 20)}.")
    method = METHODS[name]
    regression = settings.target is not None or settings.vectors is not None
    if not (method.regression if regression else method.classes):
        fitting = [n for n, m in METHODS.items() if (m.regression if regression else m.classes)]
        raise BciError(
            f"The method {name} does not decode {'values' if regression else 'classes'}. "
            f"Use one of {listing(fitting)}, or give {'--classes' if regression else '--target'}."
        )
    given = {key for key in METHOD_OPTIONS if getattr(settings, key) is not None}
    for key in sorted(given - method.options.keys()):
        users = [n for n, m in METHODS.items() if key in m.options]
        raise BciError(
            f"The method {name} has no option {key}. Leave it out, or use one of: {listing(users)}."
        )
    if regression and settings.head in ("lda", "logistic"):
        raise BciError(f"The head {settings.head} gives classes, not values. Use ridge or svm.")
    defaults = method.options | (_RIDGE if regression and "head" in method.options else {})
    filled = msgspec.structs.replace(settings, **{k: defaults[k] for k in defaults.keys() - given})
    if settings.scale_weights and filled.search not in ("weight", "oscillating"):
        raise BciError(
            f"scale_weights has no effect on the {filled.search} search. "
            "Leave it out, or use the weight or oscillating search."
        )
    return filled


def fit_method(trials: Trials, band_hz: Band, settings: Settings) -> Fit:
    """Everything that is chosen from data is chosen here, from these trials alone."""
    channels = tuple(range(len(trials.source.channels)))
    if settings.band == "auto":
        band_hz = choose_band(trials, channels)
    if settings.max_channels is not None:
        channels = best_channels(trials, View(band_hz, channels), settings.max_channels)
    view = View(band_hz, channels)
    learn = METHODS[settings.method].learn
    if learn is None:
        return fit_auto(trials, view, settings)
    return fit_filters(learn(trials, view, settings), trials, settings.head or "ridge")
