"""The Rayleigh quotient wᵀAw / wᵀBw on subsets of channels, and the best one to drop or add.

Both moves are exact, and solve the current subset only once. The best quotient of each
neighbouring subset is the root of a secular equation, and one bisection over all candidates
together isolates the greatest root. A backward search then updates its decomposition.
"""

import math
from collections.abc import Callable, Iterator
from itertools import repeat

import numpy as np
from scipy.linalg import blas, eigh, lapack

_RIDGE = 1e-10
_RESOLUTION = 1e-15
_MIN_ITERATED_SIZE = 48
_MAX_ITERATIONS = 40
_N_LANCZOS = 24
_MIN_UPDATED_SIZE = 20
_MIN_GAP = 1e-9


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

    def eliminate(self, channels: list[int]) -> Iterator[tuple[list[int], np.ndarray]]:
        """Each smaller subset of a backward search, with its best weights."""
        solution = self.solve(channels)
        while len(channels) > 1:
            row = self._least_missed(*solution)
            channels = channels[:row] + channels[row + 1 :]
            updated = _without_row(*solution, row) if self.n_taps == 1 else None
            solution = updated or self.solve(channels)
            yield channels, solution[1][:, -1]

    def _least_missed(self, values: np.ndarray, vectors: np.ndarray) -> int:
        """The place in the subset of the channel whose loss lowers the quotient least."""
        n_channels = len(values) // self.n_taps
        depths = values[-1] - values
        size = max(abs(values[0]), abs(values[-1]), 1e-100)
        first = None
        if self.n_taps == 1:
            squares = vectors**2
            if depths[-2] > _MIN_GAP * size:
                # One step from the top overestimates each fall, and mostly leaves one candidate.
                falls = squares[:, -1] / (squares[:, :-1] @ (1 / depths[:-1]) + 1e-300)
                first = min(max(1.001 * falls.min(), _RESOLUTION * size), depths[-2] / 2)

            def stays_above(depth: float, among: np.ndarray) -> np.ndarray:
                return (squares @ (1 / (depth - depths)))[among] < 0

        else:
            blocks = vectors.reshape(n_channels, self.n_taps, -1)

            def stays_above(depth: float, among: np.ndarray) -> np.ndarray:
                # Of the eigenvalues above this level, the constraint takes away as many as
                # the small secular matrix has positive ones.
                gaps = np.where(depths == depth, -_RESOLUTION * size, depth - depths)
                secular = blocks[among] / gaps @ blocks[among].mT
                return (np.linalg.eigvalsh(secular) > 0).sum(axis=1) < (gaps > 0).sum()

        tied = _isolate(
            stays_above, _RESOLUTION * size, depths[-1 - self.n_taps], n_channels, first
        )
        if len(tied) == 1:
            return int(tied[0])
        return int(tied[abs(vectors[:, -1]).reshape(n_channels, -1)[tied].max(axis=1).argmin()])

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


def _without_row(
    values: np.ndarray, vectors: np.ndarray, row: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The decomposition after a row is dropped, or None where solving afresh is safer or quicker.

    With z that row of the eigenvectors, the new eigenvalues μ solve Σ z² / (λ - μ) = 0. Times
    (λ_top - μ), that is the secular equation of a rank-one update, which LAPACK solves.
    """
    z = vectors[row] / math.sqrt(vectors[row] @ vectors[row])
    heights = values - values[0]
    gap = (values[1:] - values[:-1]).min()
    if len(z) < _MIN_UPDATED_SIZE or gap <= _MIN_GAP * heights[-1] or abs(z).min() < _MIN_GAP:
        return None
    poles, update = np.sqrt(heights[:-1]), z[:-1] * np.sqrt(heights[-1] - heights[:-1])
    strength = update @ update
    update /= math.sqrt(strength)
    found = map(lapack.dlasd4, range(len(poles)), repeat(poles), repeat(update), repeat(strength))
    differences, listed, _, failed = zip(*found, strict=True)
    roots = np.array(listed)
    squares = roots * roots
    gaps = np.empty((len(poles), len(z)))  # λ - μ, without the cancellation of subtracting them
    np.add(roots[:, None], poles, out=gaps[:, :-1])
    gaps[:, :-1] *= np.concatenate(differences).reshape(len(poles), -1)
    gaps[:, -1] = np.maximum(heights[-1] - squares, 1e-100 * heights[-1])
    turn = np.divide(z, gaps, out=gaps)
    turn *= (np.vecdot(turn, turn) ** -0.5)[:, None]
    if any(failed) or not abs(turn @ z).max() < 1e-9:
        return None
    return values[0] + squares, np.concatenate([vectors[:row], vectors[row + 1 :]]) @ turn.T


def top_eigenpair(a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray]:
    values, vectors = eigh(a, b, subset_by_index=[len(a) - 1] * 2, check_finite=False)
    if not len(values):  # LAPACK's subset solver can come back empty on a repeated eigenvalue
        values, vectors = _solve(a, b)
    return float(values[-1]), vectors[:, -1]


def near_top_eigenpair(a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray]:
    """About ``top_eigenpair``, from a few Lanczos steps. The quotient errs on the high side."""
    upper = np.linalg.cholesky(b).T
    basis, images = np.zeros((2, _N_LANCZOS, len(a)))
    vector = np.random.default_rng(0).standard_normal(len(a))
    for k in range(_N_LANCZOS):
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        basis[k] = vector / (np.linalg.norm(vector) + 1e-300)
        images[k] = vector = blas.dtrsv(upper, a @ blas.dtrsv(upper, basis[k]), trans=True)
    values, vectors = np.linalg.eigh(basis @ images.T)
    residual = np.linalg.norm(vectors[:, -1] @ (images - values[-1] * basis))
    return float(values[-1] + residual), blas.dtrsv(upper, vectors[:, -1] @ basis)


def top_eigenpair_below(
    a: np.ndarray, b: np.ndarray, bound: float, start: np.ndarray, settled: Callable[..., bool]
) -> tuple[float, np.ndarray]:
    """``top_eigenpair``, given the quotient and weights from before a channel was dropped.

    The old quotient lies just above the new one, so inverse iteration from there needs one
    Cholesky factor and a few solves in place of a decomposition. It ends early once
    ``settled(weights, error)``, where each weight is off by no more than about ``error``.
    """
    if len(start) < _MIN_ITERATED_SIZE:
        return top_eigenpair(a, b)
    shift = bound + 1e-6 * abs(bound)
    shifted = np.multiply(b, shift, order="F")
    shifted -= a
    try:
        upper = np.linalg.cholesky(shifted).T  # unlike SciPy's, it lets other folds' threads run
    except np.linalg.LinAlgError:
        return top_eigenpair(a, b)
    # The constant keeps the start from being orthogonal to the answer.
    weights = start + 1e-4 * abs(start).max()
    pushed, last_change = b @ weights, 0.0
    for _ in range(_MAX_ITERATIONS):
        halfway = blas.dtrsv(upper, pushed, trans=True)
        previous, weights = weights, blas.dtrsv(upper, halfway)
        pushed = b @ weights
        norm = math.sqrt(weights @ pushed)
        weights /= norm
        pushed /= norm
        change = abs(weights - previous).max()
        # The changes shrink by a steady ratio, so their sum from here on is known.
        if change < last_change:
            error, size = change * last_change / (last_change - change), abs(weights).max()
            if error < 1e-10 * size or (error < 1e-3 * size and settled(weights, error)):
                return shift - float(halfway @ halfway) / norm**2, weights
        last_change = change
    return top_eigenpair(a, b)


def _isolate(
    passes: Callable[[float, np.ndarray], np.ndarray],
    hard: float,
    easy: float,
    n_candidates: int,
    first: float | None = None,
) -> np.ndarray:
    """The candidates that pass the hardest level that any passes: one, unless they tie.

    The levels span many decades, so the bisection is geometric. It tries ``first`` first.
    """
    among = np.arange(n_candidates)
    while len(among) > 1 and easy > 0 and abs(hard / easy - 1) > 1e-13:
        level, first = first or (hard * easy) ** 0.5, None
        passed = among[passes(level, among)]
        if len(passed):
            among, easy = passed, level
        else:
            hard = level
    return among
