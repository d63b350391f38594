"""Several filters for one quotient: all at once, or sparse and one by one with deflation."""

from collections.abc import Callable, Sequence

import numpy as np

from calibration.spatial.quotient import Quotient

_ELBOW_FRACTION = 0.1


def shrink(covariance: np.ndarray, fraction: float) -> np.ndarray:
    """Add ``fraction`` of the typical channel's power to the diagonal."""
    return covariance + fraction * np.median(covariance.diagonal()) * np.eye(len(covariance))


def dense_filters(a: np.ndarray, b: np.ndarray, n_filters: int) -> np.ndarray:
    """The (n, n_filters) weights with the greatest wᵀAw / wᵀBw, best first, with wᵀBw = 1."""
    quotient = Quotient(a, b)
    vectors = quotient.solve(list(range(len(a))))[1][:, : -n_filters - 1 : -1]
    weights = vectors / quotient.scale[:, None]
    return weights * np.sign(weights[abs(weights).argmax(axis=0), np.arange(weights.shape[1])])


def _project_away(a: np.ndarray, b: np.ndarray, found: np.ndarray) -> np.ndarray:
    """PᵀAP, with P the B-orthogonal projector away from the filters: Goksu's eq. 13, symmetric."""
    projector = np.eye(len(a)) - found @ np.linalg.pinv(found.T @ b @ found) @ found.T @ b
    return projector.T @ a @ projector


def _schur(a: np.ndarray, b: np.ndarray, found: np.ndarray) -> np.ndarray:
    """What is left of A once the filters' outputs are regressed out (Mackey 2009)."""
    return a - a @ found @ np.linalg.pinv(found.T @ a @ found) @ found.T @ a


DEFLATIONS = {"projection": _project_away, "schur": _schur}


def deflated_filters(
    a: np.ndarray,
    b: np.ndarray,
    first: np.ndarray,
    n_filters: int,
    deflation: str,
    find: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """(n, n_filters): ``first``, then what ``find`` gives with the earlier ones deflated out."""
    found = first[:, None]
    while found.shape[1] < n_filters:
        found = np.column_stack([found, find(DEFLATIONS[deflation](a, b, found), b)])
    return found


def elbow(sizes: Sequence[int], quotients: np.ndarray) -> int:
    """The cardinality past which a channel adds under a tenth of what the best one added."""
    slopes = np.diff(quotients) / np.diff(sizes)
    steep = np.flatnonzero(slopes > _ELBOW_FRACTION * slopes.max(initial=0))
    return sizes[steep[-1] + 1] if len(steep) else sizes[0]
