"""Watching the signal as a whole: is it a brain, is it free of muscle, and is it the same one?

Health judges each electrode against the others, so it cannot see a fault that hits them all. The
watch compares each quarter second with the baseline, which only says that something is odd.
While it is, there is time for a closer look: no brain, muscle, or a steady brain that is simply
another, which is then adopted.

It needs only what every model holds, and learns the rest from the signal.
"""

import math
from typing import NamedTuple

import numpy as np

from online_bci.decoding.bandpass import MAINS_HZ
from online_bci.decoding.checks import brain
from online_bci.decoding.checks.baseline import (
    FALL,
    RISE,
    SLOPES,
    STRANGE,
    Baseline,
    BaselineCovariance,
)
from online_bci.decoding.checks.brain import HIGH, LOW, MIDDLE, MUSCLE
from online_bci.decoding.checks.health import FLAT_SHARE
from online_bci.decoding.checks.slices import N_KEPT, SECOND, SHARED, TAPS, Slices
from online_bci.decoding.intake import BlockHistory
from online_bci.model.parts import Model
from online_bci.names import channel_key

CHANGED = (
    "changed: the cap, the person or the gain is not as it was. "
    "Let the person rest for 15 s, while the decoder starts afresh."
)
OUT_OF_SCALE = (
    "changed: the gain is over 30 times off the calibration's. Check the amplifier, and --unit."
)
OTHER_MAINS = (
    "artifact: hum at {0:g} Hz, which this model does not remove. Calibrate with --mains {0:g}."
)

_LOOK, _STEADY, _PATIENCE = N_KEPT // 2, N_KEPT, 2 * N_KEPT  # slices
_CREEP = 0.05, 0.006  # how fast steady muscle becomes usual: until that patience ends, and after
_SAME_GAIN, _MAX_GAIN = 1.2, 7.0  # as levels: 1.8 and 33 times the amplitude
_CLEAR_HUM = 10.0, 2.0  # as ratios of power: to begin, and to go on
_MAX_LOOSENESS = 5.0
_FAMILIAR = 0.2  # a distance between covariances


class SignalScale(NamedTuple):
    """A signal against calibration's."""

    gain: float = 1.0  # in amplitude
    looseness: float = 1.0  # the factor that the electrodes' limits need beyond that gain
    hum: float = 0.0  # µV² that they must let pass, after the gain

    @property
    def level(self) -> float:
        return 2 * math.log(self.gain)


class WatchMemory(NamedTuple):
    """What the signal has been like. Most of it applies only to the channels with these keys."""

    keys: tuple[str, ...]
    levels: np.ndarray  # (bands, 2) of the signal as it comes, in µV² a hertz
    n_learnt: int
    shape: tuple[np.ndarray, int]
    muscle: tuple[float, float, float]
    scale: SignalScale
    n_absent: int
    reason: str | None


class SignalWatch:
    """Takes each block, once it has been divided by the gain.

    Attributes
    ----------
    reason
        Why the latest window is not to be used, or None.
    scale
        It changes only when another signal is adopted.
    """

    def __init__(self, model: Model) -> None:
        self._slices = slices = Slices(model)
        self._keys = tuple(channel_key(model.channels[column]) for column in slices.columns)
        self._step, self._n_window = model.step_samples, model.window_samples
        self._n_slice = brain.slice_samples(model.rate_hz)
        self.reach_samples = self._n_slice + self._step
        self._n_settled = self.reach_samples // self._step + 1  # blocks that hold a slice
        self._spare = BlockHistory(self.reach_samples, self._step, len(model.channels))
        self._model = model
        removed = model.branches[0].mains_hz or MAINS_HZ
        self._other_mains = [k for k, hz in enumerate(MAINS_HZ) if hz not in removed]
        # The spectrum must fall only if it did at calibration, which two of health's limits show.
        health = model.health
        if_white = np.sum(health.taps**2) * health.flat[slices.columns] / FLAT_SHARE / 2
        smooth = np.median(slices.covariance.diagonal() / np.maximum(if_white, 1e-30))
        slope = SLOPES[1] if smooth > 2 else SLOPES[0] if smooth > 1.3 else -math.inf
        self._baseline = Baseline(slices, slope, model)
        self.reason: str | None = None
        self.scale = SignalScale()
        self._n_pending = self._n_clean = self._n_refused = 0
        self._trusted: list[float] | None = None  # a slice's levels, until they are learnt
        self._end_spell()

    def _forget(self) -> None:
        self._baseline = Baseline(self._slices, self._baseline.slope, self._model)
        self._n_refused = 0

    def _end_spell(self) -> None:
        self._n_odd = 0  # slices since something was first odd
        self._n_absent = 0  # of those, with no brain
        self._n_brain = 0  # and the last in a row that had one

    def restart(self) -> None:
        """After a gap, no slice reaches back past it. What the signal was like still holds."""
        self._spare.restart()
        self._n_pending = 0

    def hear(self, history: BlockHistory, faults: dict[int, str], refused: bool) -> bool:
        """Returns whether it has adopted another signal. ``refused``: other checks find it loud."""
        n_pending = self._n_pending + self._step
        if n_pending < self._n_slice and history.n_blocks > self._n_settled and not self.reason:
            self._n_pending = n_pending  # as at most steps
            return False
        if young := history.n_blocks < self._n_settled:
            # An artifact wipes the history at every step, and must still be looked at.
            self._n_pending *= bool(self._spare.n_blocks)
            self._spare.append(history.samples[history.end - self._step : history.end])
            history = self._spare
        else:
            self._spare.n_blocks = 0
        self._n_pending += self._step
        if self.reason:
            self._n_clean += self._step
            if not self._n_odd and self._n_clean >= self._n_window:
                self.reason = None
        while self._n_pending >= self._n_slice:
            self.learn()  # a long step holds several
            self._n_pending -= self._n_slice
            end = history.end - self._n_pending
            levels = self._slices.take(history.samples[end - self._n_slice : end], faults)
            if levels is None:
                continue  # health reports NaN
            if self._hears_other_mains():
                continue  # that must never become usual
            self._n_refused = (self._n_refused + 1) * refused
            odd = self._baseline.is_odd(levels, after_artifact=young) or self._n_refused >= _STEADY
            if not odd and not self._n_odd:
                self._trusted = levels
            elif self._look_closer(odd):
                self.restart()
                return True
        return False

    def learn(self) -> None:
        """From a slice that ``hear`` found usual. Call it after each block's decision."""
        if self._trusted is not None:
            self._baseline.learn(self._trusted)
            self._trusted = None

    def memory(self) -> WatchMemory:
        baseline = self._baseline
        levels = np.reshape(baseline.levels, (-1, 2)) + self._slices.units + self.scale.level
        shape = baseline.shape.mean, baseline.shape.n_learnt
        muscle = baseline.strong, baseline.lasting, baseline.repeated
        learnt = self._keys, levels, baseline.n_learnt, shape, muscle
        return WatchMemory(*learnt, self.scale, self._n_absent, self.reason)

    def recall(self, old: WatchMemory) -> bool:
        """Returns whether it can tell that the signal is the one that the old watch trusted."""
        levels = old.levels - self._slices.units
        # This model may have been calibrated at the new gain.
        level = levels[TAPS].mean() if old.n_learnt else old.scale.level
        self.scale = min(old.scale, SignalScale(), key=lambda scale: abs(level - scale.level))
        known = old.keys == self._keys and old.n_learnt >= _STEADY
        if known or self.scale.gain != 1:  # else what it has warmed up on holds
            self._forget()
            self._end_spell()
            self.reason = None
        if known:
            baseline = self._baseline
            baseline.levels = (levels - self.scale.level).ravel().tolist()
            baseline.n_learnt, baseline.shape = old.n_learnt, BaselineCovariance(*old.shape)
            baseline.strong, baseline.lasting, baseline.repeated = old.muscle
            self._n_odd, self._n_absent, self.reason = bool(old.reason), old.n_absent, old.reason
        return known or not old.reason

    def _hears_other_mains(self) -> bool:
        """Where the model removes only one of them."""
        for mains in self._other_mains:
            reason = OTHER_MAINS.format(MAINS_HZ[mains])
            if self._slices.hum_at(mains) > _CLEAR_HUM[self.reason == reason]:
                self.reason, self._n_clean = reason, -self._n_slice
                return True
        return False

    def _look_closer(self, odd: bool) -> bool:
        """Set the reason, end the spell, or adopt the signal, which it returns True for."""
        baseline, slices = self._baseline, self._slices
        if not self._n_odd:  # a strange covariance has lasted for a while by now
            self._n_odd, self._n_brain = baseline.n_strange, baseline.n_strange // 3
        self._n_odd += 1
        n_known = min(slices.n_taken, self._n_odd, _STEADY)
        n_looked_at = min(max(n_known, SECOND - 1), _LOOK, slices.n_taken)
        absent = slices.why_no_brain(n_looked_at, baseline.slope)
        self._n_brain = 0 if absent else self._n_brain + 1
        rises = slices.levels(n_known).mean(axis=0) - np.reshape(baseline.levels, (-1, 2))
        tense = baseline.scalp and baseline.n_learnt > 0 and max(rises[HIGH] - rises[LOW]) > RISE
        if tense and self._n_brain >= _LOOK:
            baseline.follow_tension(_CREEP[self._n_odd > _PATIENCE])
        if absent and tense and self._is_covered(rises, n_known):
            self.reason = MUSCLE
        elif absent:
            self._n_absent, self.reason = self._n_absent + 1, absent
            baseline.lasting = baseline.repeated = 0.0
            if 0 < baseline.n_learnt < _STEADY:  # what was learnt may have been no brain either
                self._forget()
        elif not odd and self._is_back():
            self._end_spell()
            return False
        elif self._n_brain >= _STEADY and self._is_another(rises, tense):
            return self._adopt(rises)
        elif odd and not (self._n_absent and self._n_brain < _LOOK):
            # One slice cannot tell muscle from a gain, and muscle is by far the likelier.
            risen = baseline.has_risen and baseline.scalp and n_known < SECOND
            self.reason = MUSCLE if tense or risen else CHANGED
        self._n_clean = self._n_pending
        return False

    def _is_covered(self, rises: np.ndarray, n: int) -> bool:
        """Strong muscle flattens the spectrum too, but not exactly, and the brain is under it."""
        levels = self._slices.levels(n)[:, : HIGH + 1, 0]
        if max(abs(rises[LOW])) < RISE:  # noise would hardly match both by chance
            return True
        uneven = np.ptp(levels.mean(axis=0)) > RISE or _is_bursting(levels[:, HIGH])
        shared = brain.shared_in_bands(self._slices.sound(n))[LOW] > SHARED
        return bool(uneven and shared and min(rises[LOW]) > -FALL)

    def _is_back(self) -> bool:
        """After a cap has been off, it must also lie as it did."""
        if self._n_absent < SECOND or not self._baseline.n_learnt:
            return self._n_brain > min(self._n_absent, 2)
        n_known = min(self._n_brain, 2 * SECOND)
        return n_known >= _LOOK and self._baseline.shape.distance(self._slices, n_known) < _FAMILIAR

    def _is_another(self, rises: np.ndarray, tense: bool) -> bool:
        """Whether this is a steady brain on nearly all electrodes, and not the old one tensing."""
        baseline, slices, levels = self._baseline, self._slices, self._slices.levels(_STEADY)
        whole, slopes = (
            slices.gains(_STEADY)[0],
            brain.slopes(brain.levels_of(slices.sound(_STEADY))),
        )
        unsound = (whole > np.quantile(whole, 0.25) + 3) | (slopes < min(baseline.slope, SLOPES[0]))
        if unsound.mean() > 0.25:
            return False
        if not tense and self._n_brain >= _PATIENCE:  # whatever is odd, it is here to stay
            return True
        if _is_bursting(levels[:, HIGH, 1]):
            return False
        if self._n_absent >= SECOND or not baseline.n_learnt:
            return True
        if not tense and (baseline.is_off or self._n_refused >= _STEADY):
            return True
        # Muscle leaves the low band as it was, but for a share of its own power.
        now, was = levels.mean(axis=0), np.reshape(baseline.levels, (-1, 2))
        beyond = now[LOW] - np.logaddexp(was[LOW], now[HIGH] - 0.7)
        if min(*beyond, *rises[MIDDLE]) > _SAME_GAIN or np.max(rises[: HIGH + 1, 0]) < -_SAME_GAIN:
            return True
        if tense and rises[LOW, 1] > 0.5 > beyond[1]:
            return False
        return baseline.is_strange(_STEADY, (STRANGE[0], STRANGE[1] + 0.2 * tense))

    def _adopt(self, rises: np.ndarray) -> bool:
        whole, own = np.median(self._slices.gains(_STEADY), axis=1)
        rises = rises[: HIGH + 1] * (self._baseline.n_learnt >= _STEADY)
        only_gain = np.ptp(rises) < _SAME_GAIN < abs(np.median(rises))
        if only_gain or not self._slices.has_taps:  # the last half minute is the better yardstick
            whole, own = np.median(rises, axis=0)
        less, more = sorted([whole + self.scale.level, own + self.scale.level])
        level = (less + more) / 2 if more - less < 1 else max(less, 0.0) + min(more, 0.0)
        if abs(level) > _MAX_GAIN:
            self.reason = OUT_OF_SCALE
            return False
        level *= abs(level) > _SAME_GAIN
        looseness = min(math.exp(max(more - level, 0.0)), _MAX_LOOSENESS)
        hum = math.exp(self.scale.level - level) * self._slices.hum(_STEADY)
        self.scale = SignalScale(math.exp(level / 2), looseness, hum)
        self.reason, self._n_clean = CHANGED, 0
        self._forget()
        self._end_spell()
        return True


def _is_bursting(levels: np.ndarray) -> bool:
    low, high = np.quantile(levels, [0.25, 0.75])
    return bool(high - low > 1)
