"""What the bridge needs of a driver: bytes for commands, and readings from bytes."""

from typing import Protocol

from online_bci.hand.joints import Angles, Reading


class Driver(Protocol):
    """Does no I/O and holds no safety logic. A new one is made each time the port opens."""

    baud: int
    boot_s: float  # how long the hand needs after the port opens
    measures: bool  # whether readings come from the hand, or are only what was last sent
    hint: str  # what to check when the hand never answers

    def move(self, target: Angles) -> bytes:
        """Go to these angles. Sent at every tick while armed."""

    def query(self) -> bytes:
        """Ask for a reading and move nothing. Sent at the ticks that have no target."""

    def release(self) -> bytes:
        """Give up control. Sent on disarming and on exit."""

    def parse(self, received: bytes) -> list[Reading | None]:
        """The replies that these bytes complete, with None for each damaged one."""
