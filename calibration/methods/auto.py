"""The default method: an average of several decoders, each too simple to overfit much."""

import numpy as np

from calibration.data.trials import Trials, View
from calibration.methods.csp import learn_sparse
from calibration.methods.electrodes import MOTOR, best_channels
from calibration.methods.filters import Fit
from calibration.methods.heads import fit_filters
from calibration.methods.laplacian import has_positions, learn_alap, learn_car
from calibration.methods.tangent import learn_tangent
from calibration.settings import Settings
from online_bci.model.parts import Head


def fit_auto(trials: Trials, view: View, settings: Settings) -> Fit:
    options = Settings(shrinkage=0.01, cardinality=min(5, view.n_rows))
    few = (
        view.channels
        if view.n_rows <= len(MOTOR)
        else best_channels(trials, view.band_hz, len(MOTOR))
    )
    members = []
    for band in ((8.0, 14.0), (14.0, 30.0)):
        part = View(band, few)
        members.append(fit_filters(learn_tangent(trials, part, options), trials, "ridge"))
        learn = learn_alap if has_positions(trials, few) else learn_car
        members.append(fit_filters(learn(trials, part, options), trials, "ridge"))
    members.append(
        fit_filters(
            learn_sparse(trials, view, options),
            trials,
            "lda" if trials.source.n_classes else "ridge",
        )
    )
    n = len(members)
    return Fit(
        tuple(f for m in members for f in m.filters),
        Head(
            weights=np.vstack([m.head.weights for m in members]) / n,
            bias=sum(m.head.bias for m in members) / n,
        ),
        tuple(p for m in members for p in m.powers),
        sum(m.scores for m in members) / n,
    )
