"""Re-referencing filters (Lu 2013). Each is (channels, channels), a column per electrode."""

import numpy as np

_N_NEIGHBOURS = 4
# The nearest ring ends before a square grid's diagonal, at √2 spacings.
_SMALL_RING = 1.35
_LARGE_RING = (1.7, 2.6)


def spacings(points: np.ndarray) -> np.ndarray:
    """Distances between electrodes, in units of the typical distance to the nearest one."""
    distances = np.linalg.norm(points[:, None] - points[None], axis=-1)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    return distances / np.median(nearest)


def common_average(n_channels: int) -> np.ndarray:
    return np.eye(n_channels) - 1 / n_channels


def laplacian(distances: np.ndarray, *, large: bool) -> np.ndarray:
    """Each electrode less up to four nearest, or next-nearest, ones weighted by 1/distance."""
    weights = np.eye(len(distances))
    for channel, row in enumerate(distances):
        others = np.flatnonzero(row > 0)
        others = others[np.argsort(row[others], kind="stable")]
        # Caps are denser at the rim, so the rings go by this electrode's own spacing.
        steps = row[others] / row[others[:2]].mean()
        if large:
            ring = others[(steps > _LARGE_RING[0]) & (steps < _LARGE_RING[1])]
            ring = ring if len(ring) else others[-_N_NEIGHBOURS:]
        else:
            ring = others[steps < _SMALL_RING]
        ring = ring[:_N_NEIGHBOURS]
        weights[ring, channel] = -(1 / row[ring]) / (1 / row[ring]).sum()
    return weights


def adaptive_laplacian(distances: np.ndarray, theta: float) -> tuple[np.ndarray, np.ndarray]:
    """The Gaussian-kernel filter of Lu's eq. 3, and its derivative by θ. θ = 0 is CAR."""
    squares = distances**2
    shares = np.exp(-theta * squares)
    shares /= shares.sum(axis=0)
    weights = -shares
    np.fill_diagonal(weights, 0)
    # Not 1 - share: for a remote electrode that difference would round to nothing.
    np.fill_diagonal(weights, -weights.sum(axis=0))
    return weights, shares * (squares - (shares * squares).sum(axis=0))
