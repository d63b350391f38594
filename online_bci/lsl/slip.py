"""The part of a stream's clock that sets stamps against the count of samples, to find jumps.

A sample's slip is its stamp less its count times the period.
"""

import math

import numpy as np

from online_bci.lsl.rate import TREND_S

EVEN = 0.002  # of a period: what a counter may depart by, once it is proven
PROOF_S = 1.5, 10.0  # longer than a chunk lasts in real time, and than any lasts
JITTER_S = 0.06, 0.25


class SlipTracker:
    """Only a ``StreamClock`` feeds it. ``declared``: the sender says that its stamps are exact.

    Attributes
    ----------
    count
        Of the samples so far, with those that were filled in.
    last, high
        The last sample's slip, and the top of its late range.
    latest
        The greatest stamp since the last gap.
    n_even, even_since
        How many samples in a row were spaced as by a counter, and from when on.
    """

    def __init__(self, period_s: float, opened: float, *, declared: bool) -> None:
        self._period, self._declared = period_s, declared
        self.count = self.n_even = 0
        self.even_since = opened
        self.last = self._low = self.high = math.nan
        self.latest = -math.inf

    @property
    def is_counted(self) -> bool:
        unbroken = self.n_even == self.count
        return self._declared or unbroken or self.n_even * self._period >= PROOF_S[0]

    @property
    def jitter_s(self) -> float:
        return max(min(JITTER_S[0] + self.high - self._low, JITTER_S[1]), 1.5 * self._period)

    def begin(self, now: float, *, by_clock: bool) -> None:
        """The first samples came ``now``. ``by_clock``: they are known to be no counter's."""
        self.even_since = now
        if by_clock:
            self.n_even = -1

    def is_smooth(self, stamps: np.ndarray, n: int) -> bool:
        """A quick test of the two ends of the next ``n``, which nearly every piece passes."""
        first, last = self._ends(stamps, n)
        if self.is_counted:
            return abs(first - self.last) + abs(last - first) < self._period / 2
        top, back = self.high + self.jitter_s, self.latest - self.jitter_s
        return first <= top and last <= top and back <= stamps.item(0) <= stamps.item(n - 1)

    @np.errstate(invalid="ignore")
    def n_before_jump(self, stamps: np.ndarray, *, slipping: bool) -> int:
        """``slipping`` says that the rate is wrong. Then only a step back is a jump."""
        slips = stamps - (self.count + np.arange(len(stamps))) * self._period
        steps = slips - np.concatenate([[self.last], slips[:-1]])
        jumps = stamps < np.maximum.accumulate(np.maximum(stamps, self.latest)) - self.jitter_s
        if not slipping:  # else no decision is usable, and gaps would stop them
            jumps |= (slips > self.high + self.jitter_s) & (steps > JITTER_S[0] / 2)
            jumps |= self.is_counted & (abs(steps) > self._period / 2)
        return int(jumps.argmax()) if jumps.any() else len(stamps)

    def skip(self, n_lost: int) -> None:
        """Count samples that are filled in."""
        self.count, self.n_even = self.count + n_lost, self.n_even + n_lost

    def learn(self, stamps: np.ndarray, n_lost: int, now: float, *, after_gap: bool) -> bool:
        """Count a piece, which came after ``n_lost``. Returns whether its stamps are times."""
        n = len(stamps)
        first, last = self._ends(stamps, n)
        self.count += n
        if not math.isfinite(first + last):
            return False
        if afresh := after_gap or math.isnan(self.last):
            self.last, self.latest = first, -math.inf
            self._low, self.high = first - JITTER_S[0] / 3, first + JITTER_S[0] / 3
        even = self._is_even(first - self.last, 1 + n_lost) and self._is_even(last - first, n)
        if afresh or even:
            self.n_even += n
        else:
            self.n_even, self.even_since = 0, now
        keep = math.exp(-n * self._period / TREND_S)
        self._low = min(first, last, last + keep * (self._low - last))
        self.high = max(first, last, last + keep * (self.high - last))
        self.last, self.latest = last, max(self.latest, stamps.item(-1))
        return True

    def _ends(self, stamps: np.ndarray, n: int) -> tuple[float, float]:
        """The slips of the first and the nth of the samples that come next."""
        start_s = self.count * self._period
        return stamps.item(0) - start_s, stamps.item(n - 1) - start_s - (n - 1) * self._period

    def _is_even(self, step_s: float, n: int) -> bool:
        """Whether a counter could slip by this much over so many samples, with any losses."""
        slack_s = EVEN * (n * self._period + step_s)
        return max(-step_s, abs(math.remainder(step_s, self._period))) < slack_s
