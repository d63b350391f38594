"""Self-paced commands: evidence that builds up against rest, and the label that it triggers.

The evidence does not depend on the threshold. So one pass over a recording tells what every
threshold would have done, and the budget can change while a command is building up.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from online_bci.decoding.accumulator import EvidenceMemory, Levels, make_accumulator
from online_bci.decoding.decision import OperatingPoint
from online_bci.errors import BciError
from online_bci.model.parts import Model
from online_bci.model.shaping import SelfPaced


def against_rest(scores: list[float], n_classes: int, rest: int) -> list[float]:
    """Each command's log-odds against rest, from the pairs'. They never saturate."""
    if n_classes == 2:
        return [scores[0] if rest else -scores[0]]
    rivals = [[0.0] for _ in range(n_classes)]
    for (i, j), score in zip(combinations(range(n_classes), 2), scores, strict=True):
        rivals[i].append(-score)
        rivals[j].append(score)
    logs = []
    for odds in rivals:
        top = max(odds)
        logs.append(-top - math.log(sum([math.exp(value - top) for value in odds])))
    return [value - logs[rest] for index, value in enumerate(logs) if index != rest]


class CommandMemory(NamedTuple):
    """The command under way. It applies to a model with the same classes and this rest."""

    rest: str
    command: int
    wait_s: float
    spent: bool
    evidence: EvidenceMemory


class Trigger:
    """A command starts at the threshold and lasts until its level has fallen well below."""

    def __init__(self, settings: SelfPaced, step_s: float) -> None:
        self._release, self._refractory_s = settings.release, settings.refractory_s
        self._step_s = step_s
        self.command = -1  # for rest
        self.wait_s = 0.0

    def interrupt(self) -> None:
        """An invalid window ends the command."""
        if self.command >= 0:
            self.command, self.wait_s = -1, self._refractory_s
        else:
            self.wait_s -= self._step_s

    def update(self, levels: Levels, threshold: float) -> int:
        """The command that is in force after this window."""
        if self.command >= 0:
            if levels.lasting[self.command] < self._release * threshold:
                self.interrupt()
        elif self.wait_s > self._step_s / 2:
            self.wait_s -= self._step_s
        elif (top := max(levels.starting)) >= threshold:
            self.command = levels.starting.index(top)
        return self.command


class CommandDetector:
    """The running state of a self-paced model's shaping."""

    def __init__(self, model: Model, settings: SelfPaced) -> None:
        classes = model.task.classes
        self.settings = settings
        self._n_classes, self._rest = len(classes), classes.index(settings.rest)
        self._commands = [name for name in classes if name != settings.rest]
        self._accumulator = make_accumulator(settings, model.step_s)
        self._trigger = Trigger(settings, model.step_s)
        self._spent = False  # the command under way began in a pause
        self.evidence: dict[str, float] = {}
        self.set_budget(settings.false_per_minute)

    def set_budget(self, false_per_minute: float) -> None:
        """Move along the curve. The evidence so far is kept."""
        settings = self.settings
        if not settings.allows(false_per_minute):
            raise BciError(
                f"A budget of {false_per_minute:g} false commands a minute is off this model's "
                f"curve. Give {settings.budgets[0]:g} to {settings.budgets[-1]:g}."
            )
        self.false_per_minute = float(false_per_minute)
        self._threshold = settings.threshold(false_per_minute)
        points = np.column_stack(
            [settings.budgets, settings.true_shares, settings.thresholds / self._threshold]
        )
        self.curve = tuple(OperatingPoint(*point) for point in points.tolist())

    def interrupt(self) -> None:
        """An invalid window makes no command, and adds nothing toward one."""
        self._accumulator.interrupt()
        self._trigger.interrupt()

    def start_afresh(self) -> None:
        self._accumulator.start_afresh()

    def thaw(self) -> None:
        self._accumulator.thaw()

    def resume(self) -> None:
        """What was attempted during a pause counts for nothing after it."""
        self._spent = self._trigger.command >= 0
        if not self._spent:
            self.interrupt()

    def memory(self) -> CommandMemory:
        trigger, evidence = self._trigger, self._accumulator.memory()
        return CommandMemory(
            self.settings.rest, trigger.command, trigger.wait_s, self._spent, evidence
        )

    def recall(self, old: CommandMemory, *, same_scores: bool) -> None:
        """After a swap between models with the same classes, a command under way goes on."""
        if old.rest == self.settings.rest:
            self._trigger.command, self._trigger.wait_s = old.command, old.wait_s
            self._spent, commanding = old.spent, old.command >= 0
            self._accumulator.recall(old.evidence, same_scores=same_scores, commanding=commanding)

    def decide(self, scores: list[float], *, frozen: bool) -> str | None:
        """One valid window's label, or None while rest is learnt anew. ``evidence`` is its own."""
        log_odds = against_rest(scores, self._n_classes, self._rest)
        levels = self._accumulator.add(log_odds, frozen=frozen)
        command = self._trigger.update(levels, self._threshold)
        if self._accumulator.afresh:
            return None
        self._spent &= command >= 0
        if self._spent:
            self.evidence = dict.fromkeys(self._commands, 0.0)
            return self.settings.rest
        self.evidence = {
            name: level / self._threshold
            for name, level in zip(self._commands, levels.starting, strict=True)
        }
        return self._commands[command] if command >= 0 else self.settings.rest
