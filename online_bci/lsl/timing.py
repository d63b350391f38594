"""What a stream's clock is told of a replay, and the records that it gives out."""

from dataclasses import dataclass
from typing import Literal

import msgspec
import numpy as np

StampKind = Literal["clock", "counted", "replay"]


@dataclass(frozen=True)
class ReplayClock:
    """A replay's stamps keep the nominal spacing, on a clock that runs ``speed`` times as fast."""

    origin: float  # when it read the same as the LSL clock
    speed: float

    def reading(self, lsl_time: float) -> float:
        return self.origin + (lsl_time - self.origin) * self.speed

    def lsl_time(self, reading: float) -> float:
        return self.origin + (reading - self.origin) / self.speed


class Timing(msgspec.Struct, frozen=True):
    """What a stream's stamps have shown so far. Times are on this machine's LSL clock."""

    kind: StampKind
    wrong_hz: float | None = None  # the measured rate, while it is not the stated one
    lost: float = 0.0  # the share of the last ten seconds' samples
    age_s: float = 0.0  # of the newest sample, when it came
    shift_s: float = 0.0
    speed: float = 1.0  # of the stamps' clock
    # Faster than real time a queue is expected, so samples are excused for being old: those from
    # the first moment on, until the second, by when the reader must have been held up.
    excused: tuple[float, float] | None = None

    def local_time(self, stamp: float) -> float:
        return stamp / self.speed + self.shift_s

    def is_late(self, taken: float, now: float, max_delay_s: float) -> bool:
        excused = self.excused and self.excused[0] <= taken and now <= self.excused[1]
        return now - taken > max_delay_s and not excused


class Piece(msgspec.Struct, frozen=True):
    samples: np.ndarray
    stamps: np.ndarray
    gap: str | None  # why it does not follow on from the piece before
    n_lost: int  # just before it, if they are few enough to be filled in
    timing: Timing
