"""Zero mean and unit variance for one axis of the control signal, as BCI2000's Normalizer does."""

import math
from collections import deque
from collections.abc import Sequence

# A signal that hardly varies is not amplified without bound.
_MIN_DEVIATION = 1e-3


class Normaliser:
    """Learns from the last trials of each target, and only between trials.

    The targets count equally, however many or long their trials were. Otherwise a person who
    reaches one target quickly and struggles for the other would have the offset turn against them.
    """

    def __init__(self, labels: Sequence[str], memory_trials: int) -> None:
        self.offset = 0.0
        self.gain = 1.0
        self._recent: dict[str, deque[Sequence[float]]] = {
            label: deque(maxlen=memory_trials) for label in labels
        }

    def __call__(self, value: float) -> float:
        return (value - self.offset) * self.gain

    def learn(self, label: str, values: Sequence[float]) -> None:
        """Take in a finished trial. Nothing changes until each target has had one."""
        if label not in self._recent or not values:
            return
        self._recent[label].append(values)
        pools = [[v for trial in trials for v in trial] for trials in self._recent.values()]
        if not all(pools):
            return
        self.offset = sum(sum(pool) / len(pool) for pool in pools) / len(pools)
        spreads = [sum((v - self.offset) ** 2 for v in pool) / len(pool) for pool in pools]
        self.gain = 1 / max(math.sqrt(sum(spreads) / len(pools)), _MIN_DEVIATION)
