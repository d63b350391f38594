"""Predicting each electrode from the others, which shows noise that its size alone would hide.

The brain and the eyes reach many electrodes at once. A loose contact adds noise to one, and
spatial filters, which cancel what electrodes share, pass exactly that.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

N_ROWS = 20
_ROWS_PER_S = 80  # so the rows span a quarter of a second, and cost the same at any rate
_RIDGE = 0.02
# Electrodes are predicted within groups of consecutive ones, so the cost stays linear.
_MAX_GROUP = 128


def row_filter(taps: np.ndarray, spacing_samples: int, rate_hz: float, n_rows: int) -> np.ndarray:
    """The matrix from every ``spacing_samples``-th sample to rows of the filtered signal."""
    hop = max(1, round(rate_hz / _ROWS_PER_S / spacing_samples))
    matrix = np.zeros((n_rows, (n_rows - 1) * hop + len(taps)))
    for row in range(n_rows):
        matrix[row, row * hop : row * hop + len(taps)] = taps[::-1]
    return matrix


@lru_cache(maxsize=16)  # calibration starts the same model hundreds of times
def _precision(covariance: bytes) -> np.ndarray:
    block = np.frombuffer(covariance).reshape(math.isqrt(len(covariance) // 8), -1)
    return np.linalg.pinv(block + _RIDGE * np.diag(block.diagonal()), hermitian=True)


class Neighbours:
    """From (rows, channels) of changes to what the usable electrodes cannot explain.

    Attributes
    ----------
    variance
        (channels,) of the residuals, as calibration leads one to expect.
    """

    def __init__(self, covariance: np.ndarray) -> None:
        n = len(covariance)
        edges = np.linspace(0, n, -(-n // _MAX_GROUP) + 1).astype(int).tolist()
        self._groups = [slice(a, b) for a, b in pairwise(edges)]
        self._precisions = [_precision(covariance[g, g].tobytes()) for g in self._groups]
        self.variance = np.empty(n)
        self.exclude(set())

    def exclude(self, channels: set[int]) -> None:
        """These are still predicted, but no longer help to predict any other."""
        self._matrices = []
        for group, full in zip(self._groups, self._precisions, strict=True):
            bad = [c - group.start for c in sorted(channels) if group.start <= c < group.stop]
            precision = full
            if bad:
                unknown = np.linalg.pinv(full[np.ix_(bad, bad)], hermitian=True)
                # Columns for the excluded: each less its estimate from the rest.
                own = full[:, bad] @ unknown
                precision = full - own @ full[bad]
                precision[:, bad] = own / unknown.diagonal()
            self._matrices.append(precision / precision.diagonal())
            self.variance[group] = 1 / precision.diagonal()

    def residuals(self, changes: np.ndarray, out: np.ndarray) -> np.ndarray:
        if len(self._groups) == 1:
            return changes.dot(self._matrices[0], out=out)
        for group, matrix in zip(self._groups, self._matrices, strict=True):
            out[:, group] = changes[:, group] @ matrix
        return out
