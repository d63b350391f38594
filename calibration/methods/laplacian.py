"""CAR and the small, large and adaptive Laplacians (Lu 2013)."""

import numpy as np

from calibration.data.trials import Trials, View
from calibration.methods.filters import Filters
from calibration.settings import Settings
from calibration.spatial import laplacian
from calibration.spatial.alap import tune_alap
from online_bci.errors import BciError, listing


def learn_car(trials: Trials, view: View, settings: Settings) -> Filters:
    return Filters(view, laplacian.common_average(view.n_rows))


def learn_small_laplacian(trials: Trials, view: View, settings: Settings) -> Filters:
    return Filters(view, laplacian.laplacian(_distances(trials, view), large=False))


def learn_large_laplacian(trials: Trials, view: View, settings: Settings) -> Filters:
    return Filters(view, laplacian.laplacian(_distances(trials, view), large=True))


def learn_alap(trials: Trials, view: View, settings: Settings) -> Filters:
    distances = _distances(trials, view)
    theta = tune_alap(trials.covariances(view), distances, trials.standard_targets)
    weights = laplacian.adaptive_laplacian(distances, theta)[0]
    return Filters(view, weights, chosen={"radius": round(theta**-0.5, 2)})


def has_positions(trials: Trials, channels: tuple[int, ...]) -> bool:
    points = trials.source.points[list(channels)]
    return bool(np.isfinite(points).all() and len(np.unique(points, axis=0)) > 1)


def _distances(trials: Trials, view: View) -> np.ndarray:
    source = trials.source
    if not has_positions(trials, view.channels):
        unknown = [source.channels[c] for c in view.channels if np.isnan(source.points[c]).any()]
        problem = f"none is known for {listing(unknown)}" if unknown else "they are all the same"
        raise BciError(
            f"A Laplacian needs electrode positions, and {problem}. Use standard 10-05 names, "
            "give --electrodes TABLE or --grid ROWSxCOLUMNS, or --exclude those channels."
        )
    return laplacian.spacings(source.points[list(view.channels)])
