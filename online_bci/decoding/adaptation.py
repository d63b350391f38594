"""Following slow drift in the scores, without labels."""

from online_bci.model.parts import Adaptation

_TREND_S = 2.0


class Recentring:
    """Subtracts a running mean of how far the scores sit from their calibration centre.

    A score that stays on one side for longer than a trial lasts is an intention being held,
    or a large drift. Only what lies beyond that intention's usual score is then taken for drift.
    Plain floats are used because NumPy is slower on a handful of numbers.
    """

    def __init__(self, settings: Adaptation, step_s: float, *, classes: bool) -> None:
        self._settings = settings
        self._step_s = step_s
        self._centre = settings.centre.tolist()
        self._low = settings.low.tolist()
        self._high = settings.high.tolist()
        n_scores = len(self._centre)
        self._boundary = [0.0] * n_scores if classes else self._centre
        self._trend_gain = min(1.0, step_s / _TREND_S)
        self._trend = [0.0] * n_scores
        self._held_s = [0.0] * n_scores
        self._evidence_s = settings.prior_s
        self.offsets = [0.0] * n_scores

    def apply(self, scores: list[float], *, frozen: bool) -> list[float]:
        """Re-centre one valid window's scores and, unless frozen, learn from them."""
        centred = [score - offset for score, offset in zip(scores, self.offsets, strict=True)]
        if not frozen:
            self._learn(centred)
        return centred

    def _learn(self, centred: list[float]) -> None:
        self._evidence_s = min(self._evidence_s + self._step_s, self._settings.memory_s)
        gain = min(1.0, self._step_s / self._evidence_s)
        for i, score in enumerate(centred):
            before = self._trend[i]
            self._trend[i] = trend = before + self._trend_gain * (
                score - self._boundary[i] - before
            )
            self._held_s[i] = self._held_s[i] + self._step_s if trend * before > 0 else 0.0
            if self._held_s[i] < self._settings.hold_s:
                drift = score - self._centre[i]
            else:
                level = trend + self._boundary[i]
                drift = level - min(max(level, self._low[i]), self._high[i])
            self.offsets[i] += gain * drift
