"""Whether the messages so far are reason enough to move, and where to. Pure: no clock, no I/O."""

import math
from collections.abc import Iterator
from typing import Literal

from online_bci.errors import listing
from online_bci.hand.latch import Latch
from online_bci.hand.poses import HOLD, Angles, Goal, PoseMap
from online_bci.hand.ranges import Ranges
from online_bci.hand.ratchet import Ratchet
from online_bci.hand.rest import Rest
from online_bci.hand.settings import CONFIDENCE, DWELL_S, HandSettings
from online_bci.messaging.gate import MAX_AGE_S, Arrival, Gate, Hold
from online_bci.messaging.messages import DecisionMessage, Message, StatusMessage

Awaited = Literal["arming", "decisions", "rest"]


class Intent:
    """Turns messages into a ``Goal`` or a ``Hold``. Every hold makes the dwell start afresh.

    The ``gate`` says which decisions may be acted on. Times are seconds on the bridge's clock.
    """

    def __init__(self, settings: HandSettings) -> None:
        self.poses = PoseMap(settings)
        self.gate, self.ranges = Gate(), Ranges(settings)
        self._settings, self._rest, self._ratchet = settings, Rest(), Ratchet(self.poses)
        self._latch = Latch(settings, self.poses, self._rest)
        self._offered: tuple[str, ...] = ()  # the model's classes or outputs, once they are known
        self._mistake: str | None = None
        self._unused: str | None = None
        self._verdict: Goal | Hold = Hold("waiting for the first decision")
        self._usable: DecisionMessage | None = None  # the last with a label or outputs
        self._seq, self._arrival_s = 0, 0.0
        self._model: str | None = None
        self._repaired: set[str] = set()
        self._settled_s = -math.inf
        self._candidate: str | None = None
        self._candidate_s = 0.0
        self._awaited: Awaited | None = "decisions"

    def verdict(self, now_s: float) -> Goal | Hold:
        if self._mistake:  # no fault, so that it does not open the hand either
            return Hold("the map does not fit the model")
        passed = self.gate.verdict(now_s)
        # A changed model is named before what the gate holds against its decision.
        if isinstance(passed, Hold) and passed is not self.gate.objection:
            return passed
        if isinstance(self._verdict, Hold) or self._settings.open_by == "brain":
            return self._verdict
        graded = self._usable is not None and self._usable.values is not None
        return (self._ratchet.of_values if graded else self._ratchet.of_class)(self._verdict)

    def awaited(self, now_s: float) -> Awaited | None:
        """What must come before a command can count."""
        stopped = self._mistake or self.ranges.missing or isinstance(self.gate.verdict(now_s), Hold)
        if self._awaited or stopped:
            return self._awaited or "decisions"
        return "rest" if (self._rest.objection if self._paced else self._rest.owed) else None

    @property
    def latch(self) -> Latch | None:
        """The latch, if it was asked for and the model is self-paced."""
        return self._latch if self._settings.latch and self._paced else None

    @property
    def _paced(self) -> bool:
        return self._usable is not None and self._usable.evidence is not None

    def warnings(self) -> list[str | None]:
        """What is wrong with the set-up, and which settings do nothing with this model."""
        if self._usable is None or self._mistake:
            return [self._mistake or self._unused]
        of_latch = latch.warning() if (latch := self.latch) else None
        return [self._unused, of_latch, *_without_effect(self._settings, self._usable)]

    def see(self, target: Angles) -> None:
        """Where the hand is being sent."""
        self._latch.see(target)
        self._ratchet.target = target

    def restart(self, *, arming: bool) -> None:
        """Let nothing heard so far count. Arming also accepts the model, and drops the latch."""
        self._hold(Hold("waiting for a decision"))
        if arming:
            self._model = self._ratchet.pose = None
            self._awaited = "decisions"
            self._latch.interrupt(forget=True)
            self._rest.interrupt(see_again=True)
            if not self._paced:  # an output may never come near open, and must not lock itself out
                self._rest.waive()

    def let_go(self) -> None:
        """The switch is opening the hand. What has been asked so far must not close it again."""
        self._hold(Hold("waiting for a decision"))
        self._latch.interrupt(forget=True)
        self._rest.require("the switch")

    def hear(self, message: Message, arrival: Arrival) -> None:
        """Time that it may have spent in the queue counts toward its age, not the dwell."""
        is_new, arrival_s = self.gate.hear(message, arrival), arrival.earliest_s
        if is_new or isinstance(message, StatusMessage):
            self.ranges.hear(message, arrival)
        if isinstance(message, StatusMessage):
            self._check_map(message.classes or message.outputs)
            self._latch.learn(message)
            if self.gate.halt:
                self._hold(self.gate.halt)
            return
        if not is_new:
            return
        if restarted := message.seq < self._seq:
            self._repaired = set()
        if restarted or arrival_s - self._arrival_s > MAX_AGE_S:
            self._start_afresh()
        if message.label is not None or message.values is not None:
            self._usable = message
        # A lone probability is only the winner's.
        odds = message.probabilities or {}
        self._check_map(tuple(odds if len(odds) > 1 else message.values or ()))
        self._seq, self._arrival_s = message.seq, arrival_s
        if hold := self._objection(message, arrival.read_s) or self.gate.halt:
            self._hold(hold)
            return
        wish, self._awaited = self._wish(message), None
        too_soon = self._heed_rest(message, wish, arrival_s)
        if message.label is not None and (latch := self.latch):
            self._verdict = latch.hear(message, arrival_s) or Hold(latch.reason)
            return
        self._latch.interrupt(forget=True)
        if too_soon and isinstance(wish, Goal):
            wish = Hold(f"ignored {message.label or wish.pose}: {too_soon}")
        if isinstance(wish, Hold):
            self._verdict, self._candidate = wish, None
            return
        if wish.pose != self._candidate:
            self._candidate, self._candidate_s = wish.pose, arrival.read_s
        dwell_s = DWELL_S if self._settings.dwell is None else self._settings.dwell
        dwelt = max(arrival_s - self._candidate_s, 0.0) >= dwell_s
        # A self-paced label has had its evidence. To ask for more would only make it late.
        confirmed = dwelt or message.evidence is not None
        if self.ranges.missing:  # the dwell runs meanwhile
            self._verdict = Hold(f"waiting for the range of {listing(self.ranges.missing)}")
        else:
            self._verdict = wish if confirmed else Hold(f"confirming {wish.pose}")

    def _heed_rest(
        self, decision: DecisionMessage, wish: Goal | Hold, arrival_s: float
    ) -> str | None:
        """Counts the decision as rest or not, and says why its wish comes too soon, if it does."""
        if decision.label in (decision.evidence or {}):
            self._rest.hear_command()
            return self._rest.objection
        closing = isinstance(wish, Goal) and self.poses.is_bent(wish.angles)
        if closing and decision.evidence is None:
            # Other models flicker, and might never give a rest that is unbroken.
            self._rest.interrupt(see_again=False)
        else:
            self._rest.hear_rest(arrival_s)
        return self._rest.owed if closing else None

    def _check_map(self, offered: tuple[str, ...]) -> None:
        if offered and offered != self._offered:
            self._offered, self._mistake = offered, self.poses.mistake(offered)
            self._unused = self.poses.unused(offered)

    def _hold(self, hold: Hold) -> None:
        self._verdict, self._awaited = hold, self._awaited or "decisions"
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._candidate = None
        self._latch.interrupt()
        # A hand that follows may go on with its command. A latch would take it for the next.
        self._rest.interrupt(see_again=self.latch is not None)

    def _objection(self, decision: DecisionMessage, read_s: float) -> Hold | None:
        """Why this decision is not to be trusted, whatever it says."""
        if decision.model != self._model:
            if self._model is not None and self._settings.on_new_model == "hold":
                self._awaited = "arming"
                return Hold(f"the model changed to {decision.model}: arm again", fault=True)
            self._model = decision.model
            self._start_afresh()
        self._awaited = "decisions"
        if decision.state == "invalid":
            return self.gate.objection
        degraded = decision.state == "degraded"
        repaired = set(decision.repaired or ["an electrode"]) if degraded else set()
        if repaired - self._repaired:
            self._settled_s = read_s + self._settings.settle
            self._start_afresh()
        self._repaired = repaired
        if self.gate.objection:
            return self.gate.objection
        if self._mistake:  # a latch would remember it
            return Hold("waiting for a decision")
        # Neither is a fault: with on_fault = "open", a loose electrode would then move the hand.
        if degraded and self._settings.on_degraded == "hold":
            return Hold(f"degraded decision: {decision.reason or 'no reason given'}")
        if self._arrival_s < self._settled_s:
            return Hold(f"settling after the repair of {listing(sorted(repaired) or ['a fault'])}")
        return None

    def _wish(self, decision: DecisionMessage) -> Goal | Hold:
        if decision.values is not None:
            shares = self.ranges.shares(decision.values)
            return self.poses.of_shares(shares) or Hold("no output is mapped")
        if decision.label is None:
            return Hold("idle")
        if (goal := self.poses.of_class(decision.label)) is None:
            return Hold(f"{decision.label} is mapped to no pose")
        # A self-paced model vouches for its label, as does a publisher with no probabilities.
        odds = decision.probabilities if decision.evidence is None else None
        probability = 1.0 if odds is None else odds.get(decision.label, -1.0)
        needed = CONFIDENCE if self._settings.confidence is None else self._settings.confidence
        return goal if needed <= probability <= 1 + 1e-6 else Hold("not sure")


def _without_effect(settings: HandSettings, decision: DecisionMessage) -> Iterator[str]:
    poses = set(settings.map.values()) - {HOLD}
    latching = settings.latch and decision.evidence is not None
    by_switch = settings.open_by == "switch"
    if settings.latch and not latching:
        so = "" if by_switch else ", so the hand follows it and does not hold through rest"
        yield f"--latch has no effect: the model is not self-paced{so}. Calibrate with --rest."
    if settings.open_false_per_minute and by_switch:
        yield "--open-false-per-minute has no effect with --open-by switch."
    elif settings.open_false_per_minute and not settings.latch:
        yield "--open-false-per-minute has no effect without --latch."
    if decision.evidence is not None:
        for name in ("confidence", "dwell"):
            if getattr(settings, name) is not None:
                yield f"--{name} has no effect: a self-paced model has its own evidence."
    elif settings.confidence is not None and decision.probabilities is None:
        yield "--confidence has no effect: this model's decisions have no probabilities."
    if decision.values is not None:
        if "open" in poses:
            yield "An output that is mapped to open bends no joint. Give it a pose."
        return
    if settings.ranges:
        yield "--range has no effect: the model gives classes, not outputs."
    if len(poses) == 1 and poses != {"open"} and not latching and not by_switch:
        yield "Nothing in the map opens the hand again. Map a class to open."
