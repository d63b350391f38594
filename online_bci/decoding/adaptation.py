"""Following slow drift in the scores, without labels."""

from collections.abc import Sequence
from typing import NamedTuple

from online_bci.model.shaping import Adaptation

_TREND_S = 2.0
_UNDO_AFTER_HOLDS = 6


class DriftMemory(NamedTuple):
    """What was learnt of one score's drift. It applies to the same scores only."""

    value: float
    trend: float
    side_s: float
    evidence_s: float
    before_stretch: tuple[float, float]


class Recentring:
    """Subtracts a running mean of how far each score sits from its calibration centre."""

    def __init__(self, settings: Adaptation, step_s: float, *, classes: bool) -> None:
        self._settings, self._step_s, self._classes = settings, step_s, classes
        self.start_afresh()

    def start_afresh(self) -> None:
        settings, step_s, classes = self._settings, self._step_s, self._classes
        self._unlearnt: Sequence[float] = ()
        bounds = zip(settings.centre, settings.low, settings.high, strict=True)
        self._offsets = [
            _Offset(settings, step_s, float(centre), float(low), float(high), classes=classes)
            for centre, low, high in bounds
        ]

    def apply(self, scores: list[float], *, frozen: bool) -> list[float]:
        """Re-centre one valid window's scores. Unless frozen, they are to be learnt from."""
        if self._unlearnt:
            self.learn()
        centred = scores.copy()
        for index, offset in enumerate(self._offsets):
            centred[index] -= offset.value
        self._unlearnt = () if frozen else centred
        return centred

    def learn(self) -> None:
        """From the last scores, once their decision is out; or else before it matters."""
        for index, centred in enumerate(self._unlearnt):
            self._offsets[index].learn(centred)
        self._unlearnt = ()

    def memory(self) -> tuple[DriftMemory, ...]:
        self.learn()
        return tuple(offset.memory() for offset in self._offsets)

    def recall(self, drifts: tuple[DriftMemory, ...]) -> None:
        self._unlearnt = ()
        for offset, drift in zip(self._offsets, drifts, strict=True):
            offset.recall(drift)


class _Offset:
    """One score's drift.

    A score that stays on one side for longer than a trial lasts is an intention being held, or
    a large drift. Only what lies beyond that intention's usual score then counts as drift. If
    it stays there far longer, what was learnt before the hold was noticed is taken back too.
    """

    def __init__(
        self,
        settings: Adaptation,
        step_s: float,
        centre: float,
        low: float,
        high: float,
        *,
        classes: bool,
    ) -> None:
        self._settings = settings
        self._step_s = step_s
        self._centre, self._low, self._high = centre, low, high
        self._boundary = 0.0 if classes else centre
        self._trend_gain = min(1.0, step_s / _TREND_S)
        self._trend = self._boundary
        self._side_s = 0.0
        self._evidence_s = settings.prior_s
        self.value = 0.0
        self._before_stretch = self.value, self._evidence_s

    def memory(self) -> DriftMemory:
        return DriftMemory(
            self.value, self._trend, self._side_s, self._evidence_s, self._before_stretch
        )

    def recall(self, drift: DriftMemory) -> None:
        self.value, self._trend, self._side_s, self._evidence_s, self._before_stretch = drift

    def learn(self, centred: float) -> None:
        before = self._trend
        self._trend += self._trend_gain * (centred - before)
        if (self._trend - self._boundary) * (before - self._boundary) <= 0:
            self._side_s = 0.0
            self._before_stretch = self.value, self._evidence_s
        undo_s = _UNDO_AFTER_HOLDS * self._settings.hold_s
        undone = self._side_s >= undo_s
        self._side_s += self._step_s
        if self._side_s < self._settings.hold_s:
            self._evidence_s = min(self._evidence_s + self._step_s, self._settings.memory_s)
            self.value += min(1.0, self._step_s / self._evidence_s) * (centred - self._centre)
        elif undone or self._side_s < undo_s:
            self.value += min(1.0, self._step_s / self._evidence_s) * self._excess(self._trend)
        else:
            earlier, self._evidence_s = self._before_stretch
            level = self._trend + self.value - earlier
            self.value = earlier + self._excess(level)
            self._trend = level - self._excess(level)

    def _excess(self, level: float) -> float:
        return level - min(max(level, self._low), self._high)
