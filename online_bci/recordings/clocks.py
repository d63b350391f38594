"""Taking an XDF stream's stamps from its sender's clock to the recorder's."""

from collections.abc import Sequence

import numpy as np

_RESET_S = 1.0  # offsets creep by microseconds; a jump like this is a restart of a clock
_OFFSET_EVERY_S = 10.0  # recorders measure every 5 s
_MAX_RESETS = 200


def synchronise(stamps: np.ndarray, offsets: Sequence[tuple[float, float, int]]) -> np.ndarray:
    """Add the clock offset to each stamp, from one straight line between resets.

    ``offsets`` holds (when it was measured, the offset, how many samples came before it).
    """
    table = np.array(offsets, dtype=np.float64).reshape(-1, 3)
    table = table[(np.abs(table) < 1e12).all(axis=1)]
    if len(table) > 2:  # one wild measurement between two that agree is no reset
        value = table[:, 1]
        wild = (np.abs(value[1:-1] - value[:-2]) > _RESET_S) & (
            np.abs(value[2:] - value[:-2]) < _RESET_S
        )
        table = table[~np.r_[False, wild, False]]
    if not len(table) or not len(stamps):
        return stamps
    resets = (np.diff(table[:, 0]) < -_RESET_S) | (np.abs(np.diff(table[:, 1])) > _RESET_S)
    eras = np.split(table, np.flatnonzero(resets)[:_MAX_RESETS] + 1)
    if len(eras) == 1:
        return stamps + _line(table, stamps)
    # A restarted clock may show the same times again: the order in the file then decides.
    edges = np.r_[0, np.flatnonzero(np.diff(stamps) < -_RESET_S) + 1, len(stamps)]
    best, result = np.full(len(stamps), np.inf), stamps.copy()
    for era in eras:
        late = np.maximum(era[:, 0].min() - stamps, stamps - era[:, 0].max()) - _OFFSET_EVERY_S
        middle = np.median(era[:, 2])
        apart = np.maximum(edges[:-1] - middle, middle - edges[1:]).clip(0) / len(stamps)
        distance = late.clip(0) + 1e-3 * np.repeat(apart, np.diff(edges))
        distance += 1e-9 * (late + _OFFSET_EVERY_S)
        nearer = distance < best
        best[nearer] = distance[nearer]
        result[nearer] = stamps[nearer] + _line(era, stamps[nearer])
    return result


def _line(era: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Medians throughout, so that a measurement held up in the network does no harm."""
    times, values = era[:, 0] - era[0, 0], era[:, 1]
    half = len(era) // 2
    spans = times[len(era) - half :] - times[:half]
    rises = values[len(era) - half :] - values[:half]
    slope = np.median(rises[spans > 1] / spans[spans > 1]) if (spans > 1).any() else 0.0
    return np.median(values - slope * times) + slope * (at - era[0, 0])
