"""The baseline: the signal of the last half minute, and whether a slice is unlike it.

This runs four times a second, so it works on a few floats: each band's level in the median
channel. Levels are logarithms of power, and go in pairs: the channel whole, and its own part,
which the others do not explain. ``tools.accuracy.room`` shows what the limits keep and catch.
"""

import math
from typing import NamedTuple

import numpy as np

from online_bci.decoding.checks.brain import HIGH, LOW
from online_bci.decoding.checks.slices import N_KEPT, SECOND, TAPS, Slices
from online_bci.model.parts import Model

RISE = 0.65  # of the high band, beyond what chance gives
FALL = 1.6
SLOPES = 0.25, 0.7  # that a brain must keep: where it had little, and where it had plenty
STRANGE = 0.3, 0.4  # distances between covariances: above 14 Hz, and below

_SCALP_HZ = 45.0  # a model that reads above it reads ECoG, where movement raises the high band
_MEMORY = 30 * SECOND
_VERY_STRANGE = 0.8, 0.8
_SUNK = 2.8  # a fall of the low band: to a quarter of its amplitude
_SPIKE = 5.0  # a rise that is enough by itself
_FAINT = -0.5  # of µV² a hertz: under about 3 µV in the high band, muscle is ordinary
_GAIN = 1.6  # against calibration: 2.2 times the amplitude
_GAIN_LEAD = 0.8  # all bands rise together far less often than one does
_FLAT = 5.0  # the sum of the shortfalls from half the usual slope


class _Sum(NamedTuple):
    """A leaky sum of what lies ``beyond`` a level, in units of its ``limit``."""

    beyond: float
    most: float  # for one slice
    keep: float
    limit: float

    def add(self, total: float, rise: float) -> float:
        if rise <= self.beyond:
            return self.keep * total
        total = self.keep * total + min(rise - self.beyond, self.most) / self.limit
        return min(total, self.keep**-2.5)  # so that it outlasts its cause by two slices


# Muscle counts if it is strong, if it lasts, or if it keeps setting in anew, as in chewing. A
# twitch of a second, which sound recordings are full of, fills none of the three.
_STRONG = _Sum(beyond=1.6, most=2.5, keep=0.87, limit=3.4)
_LASTING = _Sum(beyond=RISE, most=0.5, keep=0.95, limit=4.0)
_REPEATED = _Sum(beyond=0.4, most=0.5, keep=0.9, limit=1.2)


class Baseline:
    """Ask ``is_odd`` at each slice, and let it ``learn`` those that are trusted.

    Attributes
    ----------
    slope
        The least fall of the spectrum that counts as this person's brain.
    n_strange
        For how many slices the channels have gone together in another way.
    """

    def __init__(self, slices: Slices, slope: float, model: Model) -> None:
        self._slices, self._faint = slices, _FAINT - float(slices.units[0])
        self.scalp = max(branch.band_hz[1] for branch in model.branches) <= _SCALP_HZ
        # Covariances cost more than all the rest. Only a command cannot wait for them.
        self._compare_every = SECOND if model.shaping.self_paced else N_KEPT
        self.slope = self._wary_slope = slope
        self.levels = [0.0] * (2 * (TAPS + 1))
        self.shape = BaselineCovariance(np.zeros((2, len(slices.columns), len(slices.columns))))
        self.n_learnt = self.n_heard = self.n_strange = 0
        self.strong = self.lasting = self.repeated = self._muscle = 0.0
        self._flat = self._whole = self._own = 0.0
        self._by_chance = 1 / math.sqrt(len(slices.columns))  # of one slice's median channel

    @property
    def has_risen(self) -> bool:
        return self.strong > 1 or self.lasting > 1 or self.repeated > 1

    @property
    def is_off(self) -> bool:
        """Whether the level is far from calibration's. A gain moves both of a pair alike."""
        whole, own = self._whole, self._own
        return (whole > _GAIN and own > _GAIN) or (whole < -_GAIN and own < -_GAIN)

    def is_odd(self, levels: list[float], *, after_artifact: bool) -> bool:
        """``after_artifact`` says that health has just stopped decoding, and needs no help."""
        low, _, middle, own_middle, high, own_high, hum, _, taps, own_taps = levels
        was_low, _, was_middle, was_own_middle, was_high, was_own_high, _, _, _, _ = self.levels
        self.n_heard += 1
        self._flat = min(max(self._flat + self._wary_slope - (low - high), 0.0), _FLAT + 1)
        odd = (self._slices.has_taps and self._is_far(taps, own_taps)) or self._flat > _FLAT
        settled = self.n_learnt >= N_KEPT
        if not settled and (n := min(self.n_heard, N_KEPT // 2)) >= SECOND - 1:
            odd = odd or bool(self._slices.why_no_brain(n, self.slope - 2 / math.sqrt(n)))
        if self.n_learnt < SECOND:
            return odd and self.n_heard >= SECOND - 1

        # A gain lifts every band, and muscle the high one, unless that has been filtered away.
        gain = min(low - was_low, middle - was_middle, own_middle - was_own_middle, high - was_high)
        muscle = 0.0
        if self.scalp and high > middle - 3:
            muscle = max(high - was_high - 0.5, own_high - was_own_high)
            muscle = min(muscle, RISE + 2 * (high - self._faint))
        # A packet that is lost unseen breaks the hum, which is a click and no clench.
        spike = muscle > _SPIKE and high > hum and not after_artifact
        self.strong = _STRONG.add(self.strong + 2 * spike, max(muscle, gain * settled + _GAIN_LEAD))
        self.lasting = _LASTING.add(self.lasting, muscle)
        sets_in, self._muscle = muscle > self._muscle + RISE, muscle
        self.repeated = _REPEATED.add(self.repeated, sets_in * (muscle - self._by_chance))
        due = self.n_heard % (SECOND if self.n_strange else self._compare_every) == 0
        if due and self.scalp:  # a grid stays on its head
            odd = self._has_moved() or odd
        fallen = settled and min(was_low - low, was_middle - middle) > FALL
        # An open input's noise may fill the high band. The others then sink to its level.
        fallen = fallen and (
            was_high - high > FALL or (was_low - low > _SUNK and low - high < self.slope)
        )
        return odd or fallen or self.has_risen or self.n_strange >= N_KEPT

    def learn(self, levels: list[float]) -> None:
        self.n_learnt = n = self.n_learnt + 1
        if n <= N_KEPT:  # an amplifier's first samples are often wild, or the person is chewing
            heard = np.sort(self._slices.levels(min(self.n_heard, N_KEPT)), axis=0)
            usual = heard[len(heard) // 2]
            usual[HIGH] = np.minimum(usual[HIGH], heard[len(heard) // 5, HIGH] + RISE)
            self.levels = usual.ravel().tolist()
        else:
            share, pairs = 1 / min(n, _MEMORY), zip(self.levels, levels)  # noqa: B905 (slower)
            self.levels = [
                old + share * (1.0 if new > old + 1 else new - old) for old, new in pairs
            ]
        if n % (N_KEPT if n < _MEMORY else 3 * N_KEPT) == 0 and self.n_heard >= N_KEPT:
            self.shape.learn(self._slices, _MEMORY if n < _MEMORY else _MEMORY // 2)
            if (slope := self.levels[2 * LOW] - self.levels[2 * HIGH]) > 1:
                self.slope = max(self.slope, min(slope / 3, SLOPES[1]))
                self._wary_slope = min(slope / 2, 2 * SLOPES[1])

    def follow_tension(self, most: float) -> None:
        """Some people sit tensely for minutes. Chewing leaves gaps, and so teaches nothing."""
        floors = np.sort(self._slices.levels(N_KEPT // 2)[:, HIGH], axis=0)[1]
        for at, floor in enumerate(floors.tolist(), 2 * HIGH):
            self.levels[at] += most * (floor > self.levels[at] + 0.4)

    def is_strange(self, n: int, limits: tuple[float, float]) -> bool:
        """Muscle changes the upper bands, and closed eyes the low one. Another head does both."""
        slices, distance = self._slices, self.shape.distance
        return distance(slices, n) > limits[0] and distance(slices, n, low=True) > limits[1]

    def _is_far(self, taps: float, own_taps: float) -> bool:
        # A usual slice lies under calibration's mean, which has the bursts in it.
        taps, own_taps, share = taps + 0.3, own_taps + 0.7, 1 / min(self.n_heard + 1, 2 * SECOND)
        self._whole += share * (min(max(taps, -2 * _GAIN), 2 * _GAIN) - self._whole)
        self._own += share * (min(max(own_taps, -2 * _GAIN), 2 * _GAIN) - self._own)
        return self.is_off and (taps + own_taps) / (self._whole + self._own) > 0.4

    def _has_moved(self) -> bool:
        """Count a strange second. Returns whether it is so strange that no more are needed."""
        distance = self.shape.distance(self._slices, SECOND)
        self.n_strange = self.n_strange + SECOND if distance > STRANGE[0] else 0
        if self.n_strange >= N_KEPT and not self.is_strange(N_KEPT, STRANGE):
            self.n_strange = N_KEPT - SECOND
        return distance > _VERY_STRANGE[0] and self.is_strange(SECOND, _VERY_STRANGE)


class BaselineCovariance:
    """A running mean of the channels' covariances, and how far the latest slices lie from it."""

    def __init__(self, mean: np.ndarray, n_learnt: int = 0) -> None:
        self.mean, self.n_learnt = mean, n_learnt  # (2, channels, channels); in slices
        self._white, self._good = mean, [-1]

    def learn(self, slices: Slices, memory: int) -> None:
        self.n_learnt = min(self.n_learnt + N_KEPT, memory)
        self.mean = self.mean + N_KEPT / self.n_learnt * (slices.shapes(N_KEPT) - self.mean)
        self._good = [-1]

    def distance(self, slices: Slices, n: int, *, low: bool = False) -> float:
        """The variance over directions of the log-ratio of power, less what chance gives."""
        good, band = slices.good, 0 if low else 1
        if self.n_learnt < 2 * N_KEPT:
            return 0.0
        if good != self._good:
            usual = self.mean[:, good][:, :, good] + 1e-3 / len(good) * np.eye(len(good))
            self._white = np.linalg.inv(np.linalg.cholesky(usual)) @ np.eye(len(self.mean[0]))[good]
            self._good = good
        rows = slices.even(n, low=low).dot(self._white[band].T)
        ratios = np.linalg.eigvalsh(rows.T.dot(rows)).tolist()
        floor = 0.2 * max(ratios[len(ratios) // 2], 1e-6)  # what has next to no power says little
        logs = [math.log(max(ratio, 0.0) + floor) for ratio in ratios]
        mean = sum(logs) / len(logs)
        chance = 0.7 * len(logs) / len(rows) * (1 + n / self.n_learnt)
        return sum([value * value for value in logs]) / len(logs) - mean * mean - chance
