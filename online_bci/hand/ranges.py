"""Which values of a regression output mean an open hand, and its full pose. Pure."""

import math
from typing import Annotated, Literal

import msgspec

from online_bci.hand.poses import HOLD
from online_bci.hand.settings import HandSettings
from online_bci.messaging.gate import MAX_AGE_S, Arrival
from online_bci.messaging.messages import DecisionMessage, Message, StatusMessage, about
from online_bci.names import label_key

# Of a model's range, at each end. A decoded value is noisy and shrinks toward the mean, so
# without it a hand would tremble at rest and never quite close.
MARGIN = 0.15
# A daemon sends a status after any decision that finds the last one 0.25 s old.
_LISTEN_S = 2 * MAX_AGE_S


class OutputRange(msgspec.Struct, frozen=True):
    """The values between which an output bends its joints in proportion."""

    open: Annotated[float, about("The value at which they are open.")]
    full: Annotated[float, about("The value at which they are in the full pose.")]
    source: Annotated[
        Literal["given", "model", "default"],
        about("`given` by `--range` or the config; the `model`'s, less a margin; or 0 to 1."),
    ]

    def share(self, value: float) -> float:
        return min(max((value - self.open) / (self.full - self.open), 0.0), 1.0)


_DEFAULT = OutputRange(0.0, 1.0, "default")


def with_margin(low: float, high: float, margin: float = MARGIN) -> OutputRange:
    """What the hand makes of a model's range."""
    inset = margin * (high - low)
    return OutputRange(low + inset, high - inset, "model")


class Ranges:
    """Hears the statuses and the new decisions. A range that is given wins over the model's.

    Attributes
    ----------
    in_use
        For each mapped output of the last decision that was not invalid, if its range is known.
    missing
        The mapped outputs of that decision whose range is not.
    """

    def __init__(self, settings: HandSettings) -> None:
        self.in_use: dict[str, OutputRange] = {}
        self.missing: list[str] = []
        self._mapped = {label_key(name) for name, pose in settings.map.items() if pose != HOLD}
        self._given = {
            label_key(name): OutputRange(*span, "given") for name, span in settings.ranges.items()
        }
        self._status: StatusMessage | None = None
        self._connection: int | None = None
        self._model: str | None = None
        self._listened_s, self._read_s = 0.0, math.inf

    def hear(self, message: Message, arrival: Arrival) -> None:
        if arrival.connection != self._connection:  # it may be another publisher's
            self._connection, self._status = arrival.connection, None
            self._listened_s, self._read_s = 0.0, math.inf
        if isinstance(message, StatusMessage):
            self._status = message
            return
        self._listen(message, arrival)
        if message.state != "invalid":
            names = [name for name in message.values or () if label_key(name) in self._mapped]
            found = {name: self._find(name, message.model) for name in names}
            self.in_use = {name: span for name, span in found.items() if span}
            self.missing = [name for name in names if name not in self.in_use]

    def shares(self, values: dict[str, float]) -> dict[str, float]:
        """How far the last decision's ``values`` go toward their poses, from 0 to 1.

        One that is ``missing`` must move nothing. It counts as 1, so as not to pass for rest.
        """
        known = {name: span.share(values[name]) for name, span in self.in_use.items()}
        return {name: known.get(name, 1.0) for name in values}

    def _listen(self, decision: DecisionMessage, arrival: Arrival) -> None:
        """Only time in which decisions flow counts: a daemon that is held up sends no status."""
        if self._status and decision.model != self._model:
            self._listened_s = 0.0
        else:
            self._listened_s += min(max(arrival.read_s - self._read_s, 0.0), MAX_AGE_S)
        self._model, self._read_s = decision.model, arrival.read_s

    def _find(self, name: str, model: str) -> OutputRange | None:
        if given := self._given.get(label_key(name)):
            return given
        status = self._status
        if status and status.ranges:
            if status.model != model:
                return None
            if name not in status.ranges:
                return _DEFAULT
            span = with_margin(*status.ranges[name])
            return span if 0 < abs(span.full - span.open) < math.inf else None
        has_none = status is not None and status.model in (None, model)
        return _DEFAULT if has_none or self._listened_s > _LISTEN_S else None
