"""Choosing the band from the data, as in Table 7 of Lu 2013."""

from functools import cache

import numpy as np

from calibration.data.trials import Band, Trials
from calibration.spatial.ridge import fit_ridge
from online_bci.decoding.features import log_power
from online_bci.names import channel_key

_SCALP_EDGES_HZ = np.arange(7.0, 32.0, 2.0)
# Lu has no ECoG. These twelve bands of equal ratio reach up through high gamma.
_CORTEX_EDGES_HZ = np.geomspace(7, 200, 13).round()
_LU_CHANNELS = {
    *("fc3", "fcz", "fc4", "c5", "c3", "c1", "cz"),
    *("c2", "c4", "c6", "cp3", "cpz", "cp4"),
}


def choose_band(trials: Trials, channels: tuple[int, ...]) -> Band:
    """Start from the best narrow band, widen it toward the better side, and keep the best."""
    source = trials.source
    edges = _CORTEX_EDGES_HZ if source.intracranial else _SCALP_EDGES_HZ
    edges = edges[edges < source.rate_hz / 2].tolist()
    motor = tuple(c for c in channels if channel_key(source.channels[c]) in _LU_CHANNELS)
    channels = motor if len(motor) >= 2 and not source.intracranial else channels

    @cache
    def error(span: tuple[int, int]) -> float:
        power = trials.channel_power((edges[span[0]], edges[span[1]]), channels)
        return fit_ridge(log_power(power)[:, None], trials.standard_targets[:, None]).error

    path = [min(((k, k + 1) for k in range(len(edges) - 1)), key=error)]
    while path[-1] != (0, len(edges) - 1):
        low, high = path[-1]
        wider = [(a, b) for a, b in ((low, high + 1), (low - 1, high)) if a >= 0 and b < len(edges)]
        path.append(min(wider, key=error))
    low, high = min(path, key=error)
    return edges[low], edges[high]
