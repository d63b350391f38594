"""Telling a failed electrode, or a gross artifact, from the raw samples of each step."""

import numpy as np

from online_bci.decoding.history import BlockHistory
from online_bci.decoding.neighbours import N_ROWS, Neighbours, row_filter
from online_bci.errors import listing
from online_bci.model.parts import Model

_MIN_SPAN_SAMPLES = 8
_MIN_SPAN_S = 0.02
# The unexplained part spans a quarter of a second, so short steps need not each test it.
_STRAY_EVERY_S = 0.085
# Muscle comes in bursts and a bad contact stays, so noise that lasts meets a lower limit.
_LASTING_SHARE = 0.2
_LASTING_S = 1.5
_REVIEW_S = 0.25


def all_true(flags: np.ndarray) -> bool:
    """``flags.all()``, ten times faster on the small arrays of a step."""
    return 0 not in flags.tobytes()


def span_samples(rate_hz: float) -> int:
    """The shortest stretch that is judged: a real signal never stays flat for this long."""
    return max(_MIN_SPAN_SAMPLES, round(_MIN_SPAN_S * rate_hz))


class HealthMonitor:
    """Keeps ``faults``, the electrodes that are not to be used, with what was wrong with each.

    An electrode stays there for ``quarantine_steps`` after its last bad block. Three mean
    squares are tested: of the last few sample-to-sample changes, of the block's changes over
    the lag, and of the part of the recent signal that the other electrodes do not explain.
    """

    def __init__(self, model: Model, quarantine_steps: int) -> None:
        health, n_channels = model.health, len(model.channels)
        self._names = model.channels
        self._step_samples = model.step_samples
        self._lag = health.lag_samples
        self._flat_span = flat = span_samples(model.rate_hz)
        self._noise_span = noise = max(flat, model.step_samples)
        self._squares = np.zeros((flat + noise, n_channels))
        self._short, self._long = np.split(self._squares, [flat])
        # One product takes both. The first is negated, so that one comparison tests them.
        self._means = np.repeat(np.diag([-1 / flat, 1 / noise]), [flat, noise], axis=1)
        self._limits = np.stack([-health.flat, health.noisy])

        self._spacing = health.tap_samples
        self._rows = row_filter(health.taps, self._spacing, model.rate_hz, N_ROWS)
        self._rows_reach = (self._rows.shape[1] - 1) * self._spacing + 1
        self._row_mean = np.full(N_ROWS, 1 / N_ROWS)
        self._recent, self._unexplained = np.zeros((2, N_ROWS, n_channels))
        self._neighbours = Neighbours(health.covariance)
        self._stray = np.zeros(n_channels)  # as multiples of what is expected
        self._stray_limit = self._burst_limit = health.stray / self._neighbours.variance
        self._stray_steps = max(1, int(_STRAY_EVERY_S / model.step_s))
        self._review_steps = max(1, round(_REVIEW_S / model.step_s))
        self._review_s = self._review_steps * model.step_s
        self._raised_s = np.zeros(n_channels)

        self.reach_samples = max(noise + self._lag, self._rows_reach)
        self._excluded: set[int] = set()
        self._max_faults = n_channels // 3
        self._quarantine_steps = quarantine_steps
        self._release: dict[int, int] = {}
        self._n_steps = 0
        self.faults: dict[int, str] = {}

    def check(self, history: BlockHistory) -> str | None:
        """Judge the latest block. Returns why it is unusable, or None if it can be decoded."""
        self._n_steps = n_steps = self._n_steps + 1
        if n_steps % self._review_steps == 0:
            self._review()
        if not self._excluded:
            self._take_changes(history)
            squares, limits = self._squares, self._limits
            passed = self._means.dot(np.square(squares, squares)) < limits
            if all_true(passed) and (n_steps % self._stray_steps or self._none_strays(history)):
                return None
        for channel in [c for c, step in self._release.items() if step <= n_steps]:
            del self._release[channel], self.faults[channel]
        found = self._find_faults(history)
        if len(self.faults.keys() | found.keys()) > self._max_faults:
            return f"artifact: {self.describe(self.faults | found)}"
        for channel, fault in found.items():
            # A rail may lie near zero, and the way to and from it looks like noise.
            if fault == "railed" or self.faults.get(channel) != "railed":
                self.faults[channel] = fault
            self._release[channel] = n_steps + self._quarantine_steps
        self._exclude(set(self.faults))
        return None

    def describe(self, faults: dict[int, str]) -> str:
        """For example ``C3 flat; Cz, C4 noisy``."""
        groups: dict[str, list[str]] = {}
        for channel, fault in sorted(faults.items()):
            groups.setdefault(fault, []).append(self._names[channel])
        return "; ".join(f"{listing(names, 8)} {fault}" for fault, names in groups.items())

    def _review(self) -> None:
        """Lower the limit of each electrode that has long been straying."""
        raised = self._stray >= _LASTING_SHARE * self._burst_limit
        # Once it has lasted, a dip or two does not clear it.
        after_dip = (self._raised_s >= _LASTING_S) * (self._raised_s - self._review_s)
        grown = np.minimum(self._raised_s + self._review_s, _LASTING_S + 2 * self._review_s)
        self._raised_s = np.where(raised, grown, after_dip)
        share = np.where(self._raised_s >= _LASTING_S, _LASTING_SHARE, 1.0)
        self._stray_limit = share * self._burst_limit

    def _take_changes(self, history: BlockHistory) -> None:
        x, end, lag = history.samples, history.end, self._lag
        flat, noise = end - self._flat_span, end - self._noise_span
        np.subtract(x[flat:end], x[flat - 1 : end - 1], self._short)
        np.subtract(x[noise:end], x[noise - lag : end - lag], self._long)

    def _take_recent(self, history: BlockHistory) -> np.ndarray:
        spaced = history.samples[history.end - self._rows_reach : history.end : self._spacing]
        return np.matmul(self._rows, spaced, self._recent)

    def _none_strays(self, history: BlockHistory) -> bool:
        residuals = self._neighbours.residuals(self._take_recent(history), self._unexplained)
        self._stray = (
            self._row_mean.dot(np.square(residuals, residuals)) / self._neighbours.variance
        )
        return all_true(self._stray < self._stray_limit)

    def _find_faults(self, history: BlockHistory) -> dict[int, str]:
        self._take_changes(history)
        fine, coarse = _mean_square(self._short), _mean_square(self._long)
        found = dict.fromkeys(np.flatnonzero(~np.isfinite(fine + coarse)).tolist(), "NaN")
        if history.n_blocks * self._step_samples >= self._flat_span:
            for channel in np.flatnonzero(-fine >= self._limits[0]).tolist():
                level = history.samples[history.end - 1, channel]
                found[channel] = "railed" if level**2 > 9 * self._limits[1, channel] else "flat"
        large = coarse >= self._limits[1]
        if len(found.keys() | np.flatnonzero(large).tolist()) > self._max_faults:
            return dict.fromkeys(np.flatnonzero(large).tolist(), "noisy") | found

        # A noisy electrode spoils its neighbours' predictions, so they are taken one at a time.
        while len(suspects := self.faults.keys() | found.keys()) <= self._max_faults:
            self._exclude(suspects)
            self._stray = stray = self._straying(self._take_recent(history), suspects)
            # A spike may fall between the recent rows. A blink is large too, but is explained.
            if large.any():
                stray = np.maximum(stray, large * self._straying(self._long, suspects))
            over = np.flatnonzero(stray >= self._stray_limit).tolist()
            found = dict.fromkeys(suspects.intersection(over), "noisy") | found
            if suspects.issuperset(over):
                break
            others = [channel for channel in range(len(stray)) if channel not in suspects]
            found[others[stray[others].argmax()]] = "noisy"
        return found

    def _straying(self, changes: np.ndarray, suspects: set[int]) -> np.ndarray:
        """The unexplained mean square, as a multiple of what is expected."""
        changes = np.where(np.isfinite(changes), changes, 0)
        trusted = changes.copy()
        trusted[:, list(suspects)] = 0
        residuals = self._neighbours.residuals(trusted, np.empty(changes.shape))
        return _mean_square(residuals + (changes - trusted)) / self._neighbours.variance

    def _exclude(self, channels: set[int]) -> None:
        if channels != self._excluded:
            self._excluded = channels
            self._neighbours.exclude(channels)


def _mean_square(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", rows, rows) / len(rows)
