"""The hot path: project first, band-pass the few virtual channels, keep one sum per step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from online_bci.decoding import features
from online_bci.decoding.alignment import Aligner, AlignmentMemory
from online_bci.decoding.bandpass import SLOW_START_S, BlockFilter
from online_bci.decoding.checks.health import all_true
from online_bci.decoding.intake import BlockHistory
from online_bci.model.parts import Branch, Model

# Keeps the estimate stable where the calibration data was rank-deficient.
REPAIR_RIDGE = 1e-5
_HEADROOM = 10.0  # over the power of another signal's first window


class Running(ABC):
    """What the engine asks of its branches, alone or as a bank."""

    refusal = "artifact: far more power than at calibration"  # where there are no features
    n_start = 1  # samples, whose mean the band-pass takes the signal to have been at

    def __init__(self, model: Model, sos: np.ndarray, n_filters: int, ceiling: np.ndarray) -> None:
        self._step = model.step_samples
        self._n_channels = len(model.channels)
        self._filter = BlockFilter(sos, model.step_samples, n_filters)
        # The sums' last row holds what a repair misses, so the window's mean adds it for free.
        self._average = np.append(np.full(model.window_steps, 1 / model.window_samples), 1.0)
        self._slot = 0
        self._good: np.ndarray | None = None
        self._taps: list[tuple[int, np.ndarray]] = []  # each delay, with its weights
        self._ceiling = self._calibrated_ceiling = ceiling

    def exclude(self, bad: list[int]) -> None:
        """Estimate these channels from the others. Takes effect with ``rerun``."""
        self._good = np.setdiff1d(np.arange(self._n_channels), bad) if bad else None

    def rerun(self, history: BlockHistory, n_blocks: int) -> None:
        """Start afresh and run over the latest ``n_blocks`` blocks."""
        start = history.end - n_blocks * self._step
        first = history.samples[start : history.end][: self.n_start].mean(axis=0)
        first = first if self._good is None else first[self._good]
        self._filter.settle(first @ sum(weights for _, weights in self._taps))
        self._slot = 0
        for end in range(start + self._step, history.end + 1, self._step):
            self.advance(history.samples, end)

    @abstractmethod
    def advance(self, samples: np.ndarray, end: int) -> None:
        """Take in the block of ``samples`` that ends at row ``end``."""

    @abstractmethod
    def features(self) -> np.ndarray | None:
        """The window's features, or None if it has far more power than any at calibration."""

    @abstractmethod
    def _power(self) -> np.ndarray:
        """The window's, shaped as the ceiling is."""

    def make_room(self) -> None:
        """Raise the ceiling where this window, of a signal that is known to be sound, nears it."""
        self._ceiling = np.fmax(self._calibrated_ceiling, _HEADROOM * self._power())

    def _filtered(self, samples: np.ndarray, end: int, times: Callable[..., Any]) -> np.ndarray:
        virtual, first = self._filter.block, True
        for delay, weights in self._taps:
            block = samples[end - delay - self._step : end - delay]
            if self._good is not None:
                block = block.take(self._good, axis=1)  # a zero weight would not stop a NaN
            if first:
                times(block, weights, virtual)
                first = False
            else:
                virtual += times(block, weights)
        return self._filter.advance()


class RunningBranch(Running):
    """The running state of one branch that is not aligned."""

    def __init__(self, branch: Branch, model: Model) -> None:
        super().__init__(model, branch.sos, branch.n_filters, branch.ceiling)
        self._branch = branch
        self._diagonal = branch.feature in ("log_power", "potential")
        self._repair = Repair(branch, model.rate_hz)
        n = branch.n_filters
        self._sums = np.zeros((model.window_steps + 1, n if self._diagonal else n * n))
        self._rows = [row if self._diagonal else row.reshape(n, n) for row in self._sums[:-1]]
        self._ones = np.ones(model.step_samples)
        self.exclude([])

    def exclude(self, bad: list[int]) -> None:
        super().exclude(bad)
        weights, missed = self._repair.without(bad, self._good)
        power = np.maximum(missed.diagonal(), 0) + features.TINY  # as in features.log_power
        self._sums[-1] = power if self._diagonal else missed.ravel()
        self._taps = list(zip(self._branch.delays, weights, strict=True))

    def advance(self, samples: np.ndarray, end: int) -> None:
        filtered = self._filtered(samples, end, np.ndarray.dot)
        if self._diagonal:
            self._ones.dot(np.square(filtered, filtered), self._rows[self._slot])
        else:
            filtered.T.dot(filtered, out=self._rows[self._slot])
        self._slot = (self._slot + 1) % len(self._rows)

    def features(self) -> np.ndarray | None:
        mean = self._average.dot(self._sums)
        power = mean if self._diagonal else mean[:: len(self._ceiling) + 1]
        if not all_true(power < self._ceiling):
            return None
        if self._diagonal:
            return np.log(mean)
        return features.of_covariance(self._branch, mean.reshape(len(power), -1))

    def _power(self) -> np.ndarray:
        return self._average.dot(self._sums)[:: 1 if self._diagonal else len(self._ceiling) + 1]


class PartedBranch(RunningBranch):
    """Log-power in each part of the window, so that the head can weigh the past.

    A notch lets hum through for a moment when it sets in. That lifts all filters in some parts.
    """

    refusal = "artifact: the power jumped, as when a cable moves, hum sets in or the gain changes"

    def __init__(self, branch: Branch, model: Model) -> None:
        super().__init__(branch, model)
        lengths, n = np.array(branch.parts), model.window_steps
        oldest_first = np.repeat(np.diag(1 / lengths / self._step), lengths, axis=1)[:, ::-1]
        twice = np.tile(oldest_first, 2)
        self._shares = [twice[:, n - slot : 2 * n - slot] for slot in range(n)]
        self._steps, self._missed = self._sums[:-1], self._sums[-1]
        self._mean = np.full(branch.n_filters, 1 / branch.n_filters)
        self._jump = branch.jump or np.inf

    def features(self) -> np.ndarray | None:
        means = self._shares[self._slot].dot(self._steps)
        means += self._missed
        if not all_true(means < self._ceiling):
            return None
        levels = np.log(means, means).dot(self._mean).tolist()
        return means.ravel() if max(levels) - min(levels) < self._jump else None

    def _power(self) -> np.ndarray:
        return (self._shares[self._slot].dot(self._steps) + self._missed).max(axis=0)


class PotentialBranch(PartedBranch):
    """The signal's own mean in each part. The engine scales it."""

    def __init__(self, branch: Branch, model: Model) -> None:
        super().__init__(branch, model)
        self.n_start = round(SLOW_START_S * model.rate_hz)

    def advance(self, samples: np.ndarray, end: int) -> None:
        self._ones.dot(self._filtered(samples, end, np.ndarray.dot), self._rows[self._slot])
        self._slot = (self._slot + 1) % len(self._rows)

    def features(self) -> np.ndarray | None:
        means = self._shares[self._slot].dot(self._steps)
        return means.ravel() if all_true(means * means < self._ceiling) else None

    def _power(self) -> np.ndarray:
        return np.square(self._shares[self._slot].dot(self._steps)).max(axis=0)


class AlignedBank(Running):
    """Aligned branches of one shape, as a stack: eight bands then cost about as much as two."""

    def __init__(self, branches: Sequence[Branch], model: Model) -> None:
        self._like = like = branches[0]
        sos, ceiling = np.array([b.sos for b in branches]), np.array([b.ceiling for b in branches])
        super().__init__(model, sos, like.n_filters, ceiling)
        n_bands, n_steps, n = len(branches), model.window_steps, like.n_directions
        self._repairs = [Repair(branch, model.rate_hz) for branch in branches]
        self._blocks = np.zeros((n_bands, n_steps, model.step_samples, like.n_filters))
        self.aligners = [Aligner(b, model, x) for b, x in zip(branches, self._blocks, strict=True)]
        self._turns = np.array([aligner.filters for aligner in self.aligners])
        self._sums = np.zeros((n_bands, n_steps + 1, n * n))
        self._squares = self._sums.reshape(n_bands, -1, n, n)
        # What a step needs is made here, so that it only has to be filled while a decision waits.
        self._turned = np.zeros((n_bands, model.step_samples, n))
        self._mean = np.zeros((n_bands, n * n))
        self._covariances = self._mean.reshape(n_bands, n, n)
        self._diagonals = np.arange(self._mean.size).reshape(n_bands, -1)[:, :: n + 1].copy()
        self._precision = None
        if like.feature == "precision" and like.matrix is not None:
            self._precision = features.StackedPrecision(like.matrix, n_bands)
        self._steps = [(self._blocks[:, at], self._squares[:, at]) for at in range(n_steps)]
        self.exclude([])

    @property
    def listening(self) -> bool:
        return any(aligner.listening for aligner in self.aligners)

    def exclude(self, bad: list[int]) -> None:
        super().exclude(bad)
        weights, missed = zip(*(one.without(bad, self._good) for one in self._repairs), strict=True)
        self._missed = list(missed)
        self._squares[:, -1] = self._turns.mT @ np.array(missed) @ self._turns
        self._taps = list(zip(self._like.delays, np.stack(weights, axis=1), strict=True))
        plain = all(np.array_equal(one, [np.eye(self._n_channels)]) for one in weights)
        self._project = _copy if plain else np.matmul

    def advance(self, samples: np.ndarray, end: int) -> None:
        block, square = self._steps[self._slot]
        block[...] = filtered = self._filtered(samples, end, self._project)
        turned = np.matmul(filtered, self._turns, self._turned)
        np.matmul(turned.mT, turned, square)
        self._slot = (self._slot + 1) % len(self._steps)

    def features(self) -> np.ndarray | None:
        if not all_true(self._power() < self._ceiling):
            return None
        if self._precision:
            return self._precision.of(self._covariances)
        return features.of_covariance(self._like, self._covariances).ravel()

    def _power(self) -> np.ndarray:
        """It leaves the window's ``_covariances`` behind."""
        return np.matmul(self._average, self._sums, self._mean).take(self._diagonals)

    def learn(self) -> bool:
        """Let alignment learn from the window, which was valid. Returns whether it began anew."""
        restarted = False
        for band, aligner in enumerate(self.aligners):
            if aligner.learn(self._missed[band]):
                self._realign(band)
                restarted |= aligner.restarted
        return restarted

    def start_afresh(self, *, listen: bool) -> None:
        """Takes effect with ``rerun``."""
        for band, aligner in enumerate(self.aligners):
            aligner.start_afresh(listen=listen)
            self._turns[band] = aligner.filters

    def recall(self, alignment: AlignmentMemory, scale: float) -> None:
        for band, aligner in enumerate(self.aligners):
            aligner.recall(alignment, scale)
            self._realign(band)

    def _realign(self, band: int) -> None:
        """Take the window's sums again, so that none of it is whitened the old way."""
        self._turns[band] = turn = self.aligners[band].filters
        turned = self._blocks[band] @ turn
        self._squares[band, :-1] = turned.mT @ turned
        self._squares[band, -1] = turn.T @ self._missed[band] @ turn


def _copy(block: np.ndarray, _identity: np.ndarray, out: np.ndarray) -> None:
    """The product with weights that leave each channel as it is, as aligned branches' mostly do."""
    out[...] = block


def start_branches(model: Model) -> list[Running]:
    """In the model's order, with neighbours that are aligned alike in one bank."""

    def kind(branch: Branch) -> Hashable:
        if branch.alignment is None or branch.matrix is None:
            return None
        shapes = branch.sos.shape, branch.alignment.basis.shape
        adapts = bool(branch.alignment.memory_s)
        return branch.feature, branch.delays, shapes, adapts, branch.matrix.tobytes()

    running: list[Running] = []
    for group in (list(alike) for _, alike in groupby(model.branches, kind)):
        if group[0].alignment:
            running.append(AlignedBank(group, model))
        else:
            running += [_alone(branch)(branch, model) for branch in group]
    return running


def _alone(branch: Branch) -> type[RunningBranch]:
    if branch.feature == "potential":
        return PotentialBranch
    return PartedBranch if branch.parts else RunningBranch


class Repair:
    """A branch's weights with some channels left out."""

    def __init__(self, branch: Branch, rate_hz: float) -> None:
        self._branch = branch
        lags_s = np.subtract.outer(branch.delays, branch.delays) / rate_hz
        low, high = branch.band_hz
        # The autocorrelation of noise that fills the band.
        self._correlation = np.sinc((high - low) * lags_s) * np.cos(np.pi * (high + low) * lags_s)

    @cached_property
    def _precision(self) -> np.ndarray:
        covariance = self._branch.covariance
        ridge = REPAIR_RIDGE * np.diag(covariance.diagonal())
        return np.linalg.pinv(covariance + ridge, hermitian=True)

    def without(self, bad: list[int], good: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Weights (delays, good, filters), and the covariance (filters, filters) that they miss.

        An estimate has less power than the real electrode. Adding the missed part back as a
        constant keeps the features, and so the decisions, from leaning to one class.
        """
        weights = self._branch.weights
        if good is None:
            return weights, np.zeros((self._branch.n_filters,) * 2)
        residual = np.linalg.pinv(self._precision[np.ix_(bad, bad)], hermitian=True)
        estimate = -self._precision[np.ix_(good, np.array(bad))] @ residual
        lost = weights[:, bad]
        mixed = np.tensordot(self._correlation, residual @ lost, axes=1)
        return weights[:, good] + estimate @ lost, (lost.mT @ mixed).sum(axis=0)
