"""Where on the head to look, and which electrodes to keep when only a few can be mounted."""

from itertools import combinations

import numpy as np

from calibration.data.trials import Trials, TrialSource, View
from calibration.methods.contrasts import class_means, contrasts
from online_bci.positions import standard_positions

# Lu's 17 electrodes over the sensorimotor strip.
MOTOR = (
    *("FC3", "FC1", "FCz", "FC2", "FC4"),
    *("C5", "C3", "C1", "Cz", "C2", "C4", "C6"),
    *("CP3", "CP1", "CPz", "CP2", "CP4"),
)
_ON_THE_STRIP_M = 0.015
_SHRINKAGE = 0.05


def near_motor_strip(
    source: TrialSource, channels: tuple[int, ...], n_least: int
) -> tuple[int, ...]:
    """Those of the channels on the strip, made up to ``n_least`` with the nearest others.

    All of them if they are not a scalp montage with standard names.
    """
    names = [source.channels[channel] for channel in channels]
    known = {} if source.intracranial else standard_positions(names)
    if 2 * len(known) <= len(names):
        return channels
    strip = np.array(list(standard_positions(MOTOR).values()))
    points = np.array([known.get(name, (np.inf,) * 3) for name in names])
    distances = np.linalg.norm(points[:, None] - strip, axis=2).min(axis=1)
    n = max(n_least, int(np.count_nonzero(distances < _ON_THE_STRIP_M)))
    return tuple(sorted(channels[i] for i in np.argsort(distances.round(4), kind="stable")[:n]))


def best_channels(trials: Trials, view: View, n_channels: int) -> tuple[int, ...]:
    """At most ``n_channels`` of the view's: from the motor strip if any, then by the data."""
    source = trials.source
    if len(view.channels) <= n_channels:
        return view.channels
    channels = near_motor_strip(source, view.channels, n_channels)
    if len(channels) <= n_channels:
        return channels
    view = View(view.band_hz, channels)
    if source.n_classes:
        pairs = list(combinations(class_means(trials, view, _SHRINKAGE), 2))
    else:
        ends = [contrast.a for contrast in contrasts(trials, view, _SHRINKAGE)]
        pairs = list(zip(ends[::2], ends[1::2], strict=True))
    kept = list(range(len(channels)))
    while len(kept) > n_channels:
        cells = np.ix_(kept, kept)
        del kept[np.sum([_divergence_lost(a[cells], b[cells]) for a, b in pairs], axis=0).argmin()]
    return tuple(channels[i] for i in kept)


def _divergence_lost(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """How far the symmetric divergence tr(A⁻¹B) + tr(B⁻¹A) falls without each channel."""
    lost = np.zeros(len(a))
    for first, second in ((a, b), (b, a)):
        precision = np.linalg.inv(first)
        lost += (precision @ second * precision).sum(axis=1) / precision.diagonal()
    return lost
