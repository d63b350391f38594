"""From scores to what is published: re-centred, smoothed, and a label only when sure."""

import math
from itertools import combinations

from online_bci.decoding.adaptation import Recentring
from online_bci.model.parts import Model

_MAX_LOG_ODDS = 200.0


def couple(log_odds: list[float], n_classes: int) -> list[float]:
    """Class probabilities from pairwise log-odds. Exact where the pairs agree with each other."""
    if n_classes == 2:  # the usual case, and a decision is waiting
        score = log_odds[0]
        odds = math.exp(
            score if abs(score) < _MAX_LOG_ODDS else math.copysign(_MAX_LOG_ODDS, score)
        )
        return [odds / (1 + odds), 1 / (1 + odds)]
    against = [1.0] * n_classes
    for (i, j), score in zip(combinations(range(n_classes), 2), log_odds, strict=True):
        odds = math.exp(min(max(score, -_MAX_LOG_ODDS), _MAX_LOG_ODDS))
        against[i] += 1 / odds
        against[j] += odds
    total = sum([1 / value for value in against])
    return [1 / value / total for value in against]


class Shaper:
    """The running state of a model's decision shaping."""

    def __init__(self, model: Model) -> None:
        shaping = model.shaping
        self._classes = model.task.classes
        self._threshold = shaping.threshold
        self._dwell_steps = round(shaping.dwell_s / model.step_s)
        self._keep = math.exp(-model.step_s / shaping.smoothing_s) if shaping.smoothing_s else 0.0
        self._recentring = shaping.adaptation and Recentring(
            shaping.adaptation, model.step_s, classes=bool(self._classes)
        )
        self.interrupt()

    def interrupt(self) -> None:
        """An invalid window: smoothing and dwell start again, and adaptation learns nothing."""
        self._smoothed: list[float] | None = None
        self._leader = -1
        self._lead_steps = 0

    def shape(self, scores: list[float], *, frozen: bool) -> list[float]:
        """Re-centre and smooth one window's scores."""
        if self._recentring:
            scores = self._recentring.apply(scores, frozen=frozen)
        if self._keep:
            if self._smoothed is not None:
                pairs = zip(self._smoothed, scores, strict=True)
                scores = [new + self._keep * (old - new) for old, new in pairs]
            self._smoothed = scores
        return scores

    def classify(self, scores: list[float]) -> tuple[str | None, dict[str, float]]:
        """The label, if a class has been above the threshold for the dwell time, and the odds."""
        probabilities = couple(scores, len(self._classes))
        best = max(probabilities)
        leader = probabilities.index(best) if best >= self._threshold else -1
        self._lead_steps = self._lead_steps + 1 if leader == self._leader else 0
        self._leader = leader
        sure = leader >= 0 and self._lead_steps >= self._dwell_steps
        label = self._classes[leader] if sure else None
        return label, dict(zip(self._classes, probabilities))  # noqa: B905 (strict is slower)
