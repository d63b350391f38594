"""How far each command's score has lately been above rest, and where rest lies today."""

import math
from typing import NamedTuple

from online_bci.model.shaping import SelfPaced

_PRIOR_S = 0.75  # the resting level at calibration counts as this much of today's signal
_MOST_LIFT = 0.5  # of one window on the resting level, since it may be a missed attempt
_SETTLING_S = 30.0  # of rest, before another signal's resting level is sure enough to freeze
_LAG_GAIN = 0.5


class Levels(NamedTuple):
    """For each command, in standard deviations of its score at rest. They are never negative."""

    starting: list[float]  # what starts a command
    lasting: list[float]  # what keeps it going


class EvidenceMemory(NamedTuple):
    """The evidence so far, and the resting level, which applies to the same scores only."""

    levels: tuple[float, ...]
    held_s: float
    starting_s: float
    drift: tuple[float, ...]
    learnt_s: float
    afresh: bool
    layers: tuple[float, tuple[float, ...], tuple[float, ...]] | None = None


class Accumulator:
    """A leaky average of how far each command's score lies above its resting level.

    The resting level is learnt only while nothing seems to be asked for, so it assumes nothing
    about how often commands are used.

    Attributes
    ----------
    afresh
        Whether it is learning the rest of another signal.
    """

    def __init__(self, settings: SelfPaced, step_s: float) -> None:
        self._settings, self._step_s = settings, step_s
        self._gain = -math.expm1(-step_s / settings.accumulation_s)
        self._centre, self._spread = settings.centre.tolist(), settings.spread.tolist()
        self._limit = settings.limit.tolist()
        self.start_afresh()
        self.afresh = self._uprooted = False
        self._starting_s *= bool(settings.drift_s)

    def start_afresh(self) -> None:
        """Learn rest anew, even if frozen: against the old one, anything may be a command."""
        self.afresh = self._uprooted = True  # calibration's level then says nothing
        self._drift = [0.0] * len(self._centre)
        self._levels = self._drift.copy()
        self._learnt_s = self._held_s = 0.0
        self._starting_s = self._settings.start_s

    def interrupt(self) -> None:
        """Evidence starts again from nothing. What was learnt about rest stays."""
        self._levels = [0.0] * len(self._levels)

    def thaw(self) -> None:
        """Rest as calibrated has been in use, so what comes next is not taken for today's."""
        if self._starting_s > 0 and not self.afresh:
            self._starting_s, self._learnt_s = 0.0, self._settings.drift_s

    def memory(self) -> EvidenceMemory:
        so_far = tuple(self._levels), self._held_s, self._starting_s
        return EvidenceMemory(*so_far, tuple(self._drift), self._learnt_s, self.afresh)

    def recall(self, old: EvidenceMemory, *, same_scores: bool, commanding: bool) -> None:
        """Other scores have another resting level, which a command under way must not set."""
        if old.afresh:
            self.start_afresh()
            return
        if same_scores or commanding:
            self._levels, self._held_s = list(old.levels), old.held_s
            self._starting_s = min(self._starting_s, old.starting_s)
        if same_scores and self._settings.drift_s:
            self._drift, self._learnt_s = list(old.drift), old.learnt_s

    def add(self, log_odds: list[float], *, frozen: bool) -> Levels:
        """Take in one valid window."""
        settings, levels = self._settings, self._levels
        offsets = [
            (log_odds[k] - self._centre[k]) / self._spread[k] - self._drift[k]
            for k in range(len(levels))
        ]
        self.afresh &= self._starting_s > 0
        if self._starting_s > 0 and (self.afresh or not frozen):
            # Today's rest may lie anywhere, and must not be taken for a command.
            self._starting_s -= self._step_s
            self._learn_drift(offsets)
            self.interrupt()
            return Levels([0.0] * len(levels), [0.0] * len(levels))
        shares = self._shares()
        for k, limit in enumerate(self._limit):
            offsets[k] = min(max(offsets[k], -limit), limit)  # no single window decides
            levels[k] += self._gain * (offsets[k] - levels[k])
        found = self._read(shares)
        begin, end = settings.hold_levels
        holding = max(found.lasting) >= end if self._held_s else max(found.starting) >= begin
        self._held_s = self._held_s + self._step_s if holding else 0.0
        settling = self._uprooted and self._learnt_s < _SETTLING_S
        if self._at_rest() and (settling or (settings.drift_s and not frozen)):
            self._learn_drift(offsets)
        return found

    def _read(self, shares: list[float]) -> Levels:
        levels = [
            share * max(level, 0.0) for share, level in zip(shares, self._levels, strict=True)
        ]
        return Levels(levels, levels)

    def _at_rest(self) -> bool:
        return not 0 < self._held_s <= self._settings.max_hold_s

    def _learn_drift(self, offsets: list[float]) -> None:
        self._learnt_s += self._step_s
        slow = min(1.0, self._step_s / (self._settings.drift_s or math.inf))
        quick = max(slow, self._step_s / (_PRIOR_S + self._learnt_s))  # a plain mean, at first
        for k, offset in enumerate(offsets):
            share = slow if self._is_sinking(k, offset) else quick
            self._drift[k] += share * self._push(k, offset, slow)

    def _is_sinking(self, k: int, offset: float) -> bool:
        """After a start with closed eyes, ordinary rest would pass for a command."""
        return offset < 0 and self._drift[k] <= 0 and not self._uprooted

    def _push(self, k: int, offset: float, share: float) -> float:
        sure = self._held_s or self._starting_s > 0  # of rest, by a long hold or by the start
        return offset if sure else min(offset, _MOST_LIFT)

    def _shares(self) -> list[float]:
        """Similar commands rise together. The likeliest keeps its level; the others go by odds."""
        if len(self._levels) == 1:
            return [1.0]
        parts = zip(self._levels, self._spread, self._centre, strict=True)
        log_odds = [level * spread + centre for level, spread, centre in parts]
        top = max(log_odds)
        return [math.exp(value - top) for value in log_odds]


class LayeredAccumulator(Accumulator):
    """What models of format version 2 were calibrated with, and so must keep.

    To start, a command must also stand out from the last seconds, and pass a margin while the
    person has been idle. The resting level makes up for its lag behind a steady rise.
    """

    def start_afresh(self) -> None:
        super().start_afresh()
        self._recent, self._lag = self._drift.copy(), self._drift.copy()
        self._busy = 0.0  # the share of the last while that was spent in holds

    def interrupt(self) -> None:
        super().interrupt()
        self._recent = [max(level, 0.0) for level in self._recent]

    def memory(self) -> EvidenceMemory:
        return super().memory()._replace(layers=(self._busy, tuple(self._recent), tuple(self._lag)))

    def recall(self, old: EvidenceMemory, *, same_scores: bool, commanding: bool) -> None:
        super().recall(old, same_scores=same_scores, commanding=commanding)
        if old.layers and not old.afresh:
            self._busy, recent, lag = old.layers
            self._recent = list(recent) if same_scores or commanding else self._recent
            self._lag = list(lag) if same_scores and self._settings.drift_s else self._lag

    def _read(self, shares: list[float]) -> Levels:
        settings, found = self._settings, Levels([], [])
        margin = settings.idle_margin * max(1 - self._busy / settings.busy_share, 0.0)
        for share, level, recent in zip(shares, self._levels, self._recent, strict=True):
            found.starting.append(share * max(level - settings.recent_share * recent - margin, 0.0))
            found.lasting.append(max(share * level, found.starting[-1]))
        return found

    def _at_rest(self) -> bool:
        settings = self._settings
        self._busy += -math.expm1(-self._step_s / settings.idle_s) * (
            bool(self._held_s) - self._busy
        )
        if at_rest := super()._at_rest():
            gain = -math.expm1(-self._step_s / settings.recent_s)
            pairs = zip(self._recent, self._levels, strict=True)
            self._recent = [recent + gain * (level - recent) for recent, level in pairs]
        return at_rest

    def _push(self, k: int, offset: float, share: float) -> float:
        if self._learnt_s > self._settings.drift_s:
            gain = _LAG_GAIN if self._settings.lag_gain is None else self._settings.lag_gain
            self._lag[k] = max(self._lag[k] + gain * share * offset, 0.0)
        return offset + self._lag[k]


def make_accumulator(settings: SelfPaced, step_s: float) -> Accumulator:
    layered = settings.recent_share or settings.idle_margin or settings.lag_gain != 0
    return (LayeredAccumulator if layered else Accumulator)(settings, step_s)
