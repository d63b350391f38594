"""The quotient wᵀAw / wᵀBw on subsets of channels, and the best channel to drop or add.

Both moves are exact, and solve the current subset only once. The best quotient of each
neighbouring subset is the root of a secular equation, and one bisection over all candidates
together isolates the greatest root.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, eigh, lapack

_RIDGE = 1e-10
_RESOLUTION = 1e-15
_MIN_ITERATED_SIZE = 48
_MAX_ITERATIONS = 40


class Quotient:
    """A pair of (n, n) matrices whose rows come in groups of ``n_taps``, one group a channel.

    Weights are in units of each row's deviation; dividing by ``scale`` gives the real ones.
    """

    def __init__(self, a: np.ndarray, b: np.ndarray, n_taps: int = 1) -> None:
        variance = b.diagonal()
        largest = variance.max() if variance.max() > 0 else 1.0
        self.scale = np.sqrt(np.where(variance > 1e-24 * largest, variance, largest))
        outer = np.outer(self.scale, self.scale)
        self.a = (a + a.T) / (2 * outer)
        self.b = (b + b.T) / (2 * outer)
        identity = np.eye(len(b))
        if lapack.dpotrf(self.b - _RIDGE * identity)[1]:
            # Rank-deficient. A ridge gives the empty directions a quotient of zero.
            self.b += (_RIDGE - min(np.linalg.eigvalsh(self.b)[0], 0)) * identity
        self.n_taps = n_taps
        self.n_channels = len(b) // n_taps

    def rows(self, channels: list[int]) -> np.ndarray:
        return (
            np.array(channels, dtype=int)[:, None] * self.n_taps + np.arange(self.n_taps)
        ).ravel()

    def restrict(self, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        rows = self.rows(channels)
        # Both are symmetric, and LAPACK copies whatever is not in Fortran order.
        a, b = (matrix.take(rows, axis=0).take(rows, axis=1).T for matrix in (self.a, self.b))
        return a, b

    def solve(self, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """All eigenvalues, rising, and B-orthonormal eigenvectors."""
        return _solve(*self.restrict(channels))

    def top(self, channels: list[int]) -> tuple[float, np.ndarray]:
        """The best quotient on these channels, and its weights."""
        return top_eigenpair(*self.restrict(channels))

    def best_to_drop(self, channels: list[int]) -> int:
        """The channel whose loss lowers the quotient least."""
        values, vectors = self.solve(channels)
        depths = values[-1] - values
        size = max(abs(values[0]), abs(values[-1]), 1e-100)
        if self.n_taps == 1:
            squares = vectors**2

            def stays_above(depth: float, among: np.ndarray) -> np.ndarray:
                return (squares @ (1 / (depth - depths)))[among] < 0

        else:
            blocks = vectors.reshape(len(channels), self.n_taps, -1)

            def stays_above(depth: float, among: np.ndarray) -> np.ndarray:
                # Of the eigenvalues above this level, the constraint takes away as many as
                # the small secular matrix has positive ones.
                gaps = np.where(depths == depth, -_RESOLUTION * size, depth - depths)
                secular = blocks[among] / gaps @ blocks[among].mT
                return (np.linalg.eigvalsh(secular) > 0).sum(axis=1) < (gaps > 0).sum()

        tied = _isolate(stays_above, _RESOLUTION * size, depths[-1 - self.n_taps], len(channels))
        top_weights = abs(vectors[:, -1]).reshape(len(channels), -1).max(axis=1)
        return channels[tied[top_weights[tied].argmin()]]

    def best_to_add(self, channels: list[int]) -> int:
        """The channel outside the subset that raises the quotient most."""
        others = sorted(set(range(self.n_channels)) - set(channels))
        if not channels:
            return max(others, key=lambda channel: self.top([channel])[0])
        values, vectors = self.solve(channels)
        inside, outside = self.rows(channels), self.rows(others).reshape(len(others), -1)
        cross_a, cross_b = (m[outside][:, :, inside] @ vectors for m in (self.a, self.b))
        own_a, own_b = (m[outside[:, :, None], outside[:, None, :]] for m in (self.a, self.b))

        def rises_above(height: float, among: np.ndarray) -> np.ndarray:
            # The bordered A - μB has a positive eigenvalue if its Schur complement has.
            level = values[-1] + height
            border = cross_a[among] - level * cross_b[among]
            schur = own_a[among] - level * own_b[among]
            schur += border / (height + (values[-1] - values)) @ border.mT
            return np.linalg.eigvalsh(schur)[:, -1] > 0

        size = max(abs(values[0]), abs(values[-1]), 1e-12)
        reach = size
        while reach < 1e30 * size and rises_above(reach, np.arange(len(others))).any():
            reach *= 16
        return others[_isolate(rises_above, reach, _RESOLUTION * size, len(others))[0]]


def _solve(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors, failed = lapack.dsygvd(a, b)
    if failed:
        raise np.linalg.LinAlgError("The generalised eigenproblem did not converge.")
    return values, vectors


def top_eigenpair(a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray]:
    values, vectors = eigh(a, b, subset_by_index=[len(a) - 1] * 2, check_finite=False)
    if not len(values):  # LAPACK's subset solver can come back empty on a repeated eigenvalue
        values, vectors = _solve(a, b)
    return float(values[-1]), vectors[:, -1]


def top_eigenpair_below(
    a: np.ndarray, b: np.ndarray, bound: float, start: np.ndarray
) -> tuple[float, np.ndarray]:
    """``top_eigenpair``, given the quotient and weights from before a channel was dropped.

    The old quotient lies just above the new one, so inverse iteration from there needs one
    Cholesky factor and a few solves in place of a decomposition.
    """
    if len(start) < _MIN_ITERATED_SIZE:
        return top_eigenpair(a, b)
    shifted = (bound + 1e-9 * abs(bound)) * b
    shifted -= a
    factor, failed = lapack.dpotrf(shifted, lower=True, clean=False, overwrite_a=True)
    # The constant keeps the start from being orthogonal to the answer.
    weights = start + 1e-3 * abs(start).max()
    pushed = b @ weights
    for _ in range(0 if failed else _MAX_ITERATIONS):
        halfway = blas.dtrsv(factor, pushed, lower=True)
        previous, weights = weights, blas.dtrsv(factor, halfway, lower=True, trans=True)
        pushed = b @ weights
        norm = np.sqrt(weights @ pushed)
        weights, pushed = weights / norm, pushed / norm
        if abs(weights - previous).max() < 1e-10 * abs(weights).max():
            return float(weights @ (a @ weights)), weights
    return top_eigenpair(a, b)


def _isolate(
    passes: Callable[[float, np.ndarray], np.ndarray], hard: float, easy: float, n_candidates: int
) -> np.ndarray:
    """The candidates that pass the hardest level that any passes: one, unless they tie.

    The levels span many decades, so the bisection is geometric.
    """
    among = np.arange(n_candidates)
    while len(among) > 1 and easy > 0 and abs(hard / easy - 1) > 1e-13:
        level = (hard * easy) ** 0.5
        passed = among[passes(level, among)]
        if len(passed):
            among, easy = passed, level
        else:
            hard = level
    return among
