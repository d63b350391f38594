"""One line of six angles per update, for Arduino-class hands. Not run on hardware."""

from online_bci.errors import BciError
from online_bci.hand.joints import OPEN, Angles, Reading, clamp
from online_bci.hand.settings import HandSettings


class TextHand:
    """Servos report nothing, so the hand is taken to start open and to be where it was sent."""

    baud = 115_200
    boot_s = 2.0  # opening the port resets an Arduino
    measures = False
    hint = "Check that the board reads its serial port."

    def __init__(self, settings: HandSettings) -> None:
        if settings.address is not None:
            raise BciError(
                f"The text driver has no address, but {settings.address} was given. Leave it out."
            )
        self._sent = OPEN

    def move(self, target: Angles) -> bytes:
        self._sent = clamp(target)
        return ",".join(f"{angle:z.1f}" for angle in self._sent).encode() + b"\n"

    def query(self) -> bytes:
        return b""

    def release(self) -> bytes:
        return b""

    def parse(self, received: bytes) -> list[Reading | None]:
        return [Reading(self._sent)]
