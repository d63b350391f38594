"""Telling a failed electrode, or a gross artifact, from the raw samples of each step."""

import numpy as np

from online_bci.decoding.history import BlockHistory
from online_bci.errors import listing
from online_bci.model.parts import Model

_MIN_SPAN_SAMPLES = 8
_MIN_SPAN_S = 0.02


def span_samples(rate_hz: float) -> int:
    """The shortest stretch that is judged: a real signal never stays flat for this long."""
    return max(_MIN_SPAN_SAMPLES, round(_MIN_SPAN_S * rate_hz))


class HealthMonitor:
    """Keeps ``faults``, the electrodes that are not to be used, with what was wrong with each.

    An electrode stays there for ``quarantine_steps`` after its last bad block.
    """

    def __init__(self, model: Model, quarantine_steps: int) -> None:
        n_channels = len(model.channels)
        self._names = model.channels
        self._step_samples = model.step_samples
        self._lag = model.health.lag_samples
        self._flat_span = span_samples(model.rate_hz)
        self._noise_span = max(self._flat_span, model.step_samples)
        self.reach_samples = self._noise_span + self._lag
        self._changes = np.zeros((self._flat_span + self._noise_span, n_channels))
        self._short = self._changes[: self._flat_span]
        self._long = self._changes[self._flat_span :]
        # One product takes both mean squares. The first is negated, so one comparison tests both.
        self._means = np.zeros((2, len(self._changes)))
        self._means[0, : self._flat_span] = -1 / self._flat_span
        self._means[1, self._flat_span :] = 1 / self._noise_span
        self._limits = np.stack([-model.health.flat, model.health.noisy])
        self._max_faults = n_channels // 3
        self._quarantine_steps = quarantine_steps
        self._release: dict[int, int] = {}
        self._n_steps = 0
        self.faults: dict[int, str] = {}

    def check(self, history: BlockHistory) -> str | None:
        """Judge the latest block. Returns why it is unusable, or None if it can be decoded."""
        x, end, flat, noise = history.samples, history.end, self._flat_span, self._noise_span
        np.subtract(x[end - flat : end], x[end - flat - 1 : end - 1], out=self._short)
        np.subtract(x[end - noise : end], x[end - self.reach_samples : end - self._lag], self._long)
        np.square(self._changes, out=self._changes)
        means = self._means.dot(self._changes)
        passed = means < self._limits
        self._n_steps += 1
        if not self.faults and np.count_nonzero(passed) == passed.size:
            return None
        for channel in [c for c, step in self._release.items() if step <= self._n_steps]:
            del self._release[channel], self.faults[channel]
        if history.n_blocks * self._step_samples < flat:
            passed[0] = True
        found = {
            int(channel): self._diagnose(int(channel), means[:, channel], history)
            for channel in np.flatnonzero(~(passed[0] & passed[1]))
        }
        if len(self.faults.keys() | found.keys()) > self._max_faults:
            return f"artifact: {self.describe(self.faults | found)}"
        for channel, fault in found.items():
            # The jump to a rail looks like noise. What follows it tells the two apart.
            known = self.faults.get(channel)
            self.faults[channel] = known if known == "railed" and fault == "flat" else fault
            self._release[channel] = self._n_steps + self._quarantine_steps
        return None

    def describe(self, faults: dict[int, str]) -> str:
        """For example ``C3 flat; Cz, C4 noisy``."""
        groups: dict[str, list[str]] = {}
        for channel, fault in sorted(faults.items()):
            groups.setdefault(fault, []).append(self._names[channel])
        return "; ".join(f"{listing(names, 8)} {fault}" for fault, names in groups.items())

    def _diagnose(self, channel: int, means: np.ndarray, history: BlockHistory) -> str:
        if not np.isfinite(means).all():
            return "NaN"
        if means[0] < self._limits[0, channel]:
            return "noisy"
        level = history.samples[history.end - 1, channel]
        return "railed" if abs(level) > 3 * np.sqrt(self._limits[1, channel]) else "flat"
