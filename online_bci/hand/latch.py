"""A hand for carrying: one command closes it, and the next opens it. Pure: no clock, no I/O.

Nobody can imagine a grasp for as long as it takes to drink, so the hand holds through rest.
Dropping a cup is worse than a missed grasp, so opening needs more evidence than closing.
"""

import math

from online_bci.decoding.decision import evidence_needed
from online_bci.errors import listing
from online_bci.hand.poses import Angles, Goal, PoseMap
from online_bci.hand.ratchet import ONLY_THE_SWITCH
from online_bci.hand.rest import Rest
from online_bci.hand.settings import OPEN_FALSE_PER_MINUTE, HandSettings
from online_bci.messaging.messages import DecisionMessage, StatusMessage

RESUME_S = 2.0  # a move that was stopped for longer is no longer what the person expects


class Latch:
    """Turns the trusted decisions of a self-paced model into the pose to keep."""

    def __init__(self, settings: HandSettings, poses: PoseMap, rest: Rest) -> None:
        self.ignored: str | None = None  # why the last decision's command does nothing
        self._poses, self._rest, self._resumes = poses, rest, settings.on_fault == "hold"
        self._by_switch = settings.open_by == "switch"
        self._budget = settings.open_false_per_minute or OPEN_FALSE_PER_MINUTE
        self._kept = math.inf  # the budget in force: the nearest to it that any model has reached
        self._status: StatusMessage | None = None  # the last one, for its curve
        self._goal: Goal | None = None
        self._obeyed: str | None = None  # the command under way, if it has had its effect
        self._bent = False
        self._heard_s = -math.inf
        self._model: str | None = None

    @property
    def closed(self) -> bool:
        """In doubt it is closed: so is a hand that was stopped halfway, or armed around a cup."""
        return self._bent or (self._goal is not None and self._goal.pose != "open")

    @property
    def reason(self) -> str:
        until = "the switch opens it" if self._by_switch else "the next command"
        usual = f"latched until {until}" if self.closed else "waiting for a command"
        return self.ignored or usual

    @property
    def open_evidence(self) -> float | None:
        """What a command needs in order to open, if any can."""
        status = self._described
        if self._by_switch or status is None or status.curve[0].false_per_minute > self._kept:
            return None
        return max(evidence_needed(status.curve, self._budget), 1.0)

    @property
    def _described(self) -> StatusMessage | None:
        """The status, if it gives the curve of the model that is deciding."""
        status = self._status
        return status if status and status.model == self._model and status.curve else None

    def see(self, target: Angles) -> None:
        self._bent = self._poses.is_bent(target)

    def learn(self, status: StatusMessage) -> None:
        self._status = status
        if status.curve:
            self._kept = min(self._kept, max(self._budget, status.curve[0].false_per_minute))

    def interrupt(self, *, forget: bool = False) -> None:
        if forget or not self._resumes:
            self._goal = self._obeyed = None

    def hear(self, decision: DecisionMessage, arrival_s: float) -> Goal | None:
        if arrival_s - self._heard_s > RESUME_S:
            self._goal = None
        self._heard_s, self._model, self.ignored = arrival_s, decision.model, None
        command, evidence = decision.label, decision.evidence or {}
        if command is None or command not in evidence:
            self._obeyed = None
        elif command != self._obeyed:
            if isinstance(asked := self._asked(command, evidence), str):
                self.ignored = f"ignored {command}: {asked}"
            elif too_soon := self._rest.objection:
                self.ignored = f"ignored {command}: {too_soon}"
            else:
                self._goal, self._obeyed = asked, command
                self._rest.require("a command")
        return self._goal

    def _asked(self, command: str, evidence: dict[str, float]) -> Goal | str:
        """Where the command sends the hand, or why nowhere."""
        goals = {name: goal for name in evidence if (goal := self._poses.of_class(name))}
        openers = [name for name, goal in goals.items() if goal.pose == "open"]
        if command not in goals:
            return "it is mapped to no pose"
        if not self.closed:
            return "the hand is open already" if command in openers else goals[command]
        if self._by_switch:
            return ONLY_THE_SWITCH
        if command not in (openers or goals):
            return f"only {listing(openers)} opens the hand"
        if (needed := self.open_evidence) is None:
            return "no evidence is known that keeps to the budget for opening"
        if evidence[command] >= needed:
            return Goal("open", self._poses.opened)
        return f"its evidence is {evidence[command]:.2f}, and opening takes {needed:.2f}"

    def warning(self) -> str | None:
        if self._by_switch:
            return None
        if (status := self._described) is None:
            unknown = "The hand cannot open until the daemon's status gives this model's curve."
            return unknown if self.closed else None
        if (least := status.curve[0].false_per_minute) > self._kept:
            return (
                f"No command can open the hand: this model cannot keep to {self._kept:g} false "
                f"openings a minute. Use the switch, or start again with --open-false-per-minute "
                f"{least:g}."
            )
        if self._budget >= (status.false_per_minute or math.inf):
            return (
                f"Opening is no stricter than closing, which allows {status.false_per_minute:g} "
                "false commands a minute. Give --open-false-per-minute less than that."
            )
        if self._budget < least:
            return f"Opening keeps to {least:g} false commands a minute, the least of this model."
        return None
