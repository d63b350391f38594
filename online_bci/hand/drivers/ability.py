"""The PSYONIC Ability Hand in position mode, with byte stuffing on. Not run on hardware."""

import struct

from online_bci.hand.drivers.stuffing import FrameReader, frame
from online_bci.hand.joints import JOINTS, Angles, Reading, clamp
from online_bci.hand.settings import HandSettings

DEFAULT_ADDRESS = 0x50
# The first two ask for reply variant 1. Adding 1 or 2 asks for variant 2 or 3.
POSITION, READ_ONLY, LEAVE_API = 0x10, 0xA0, 0x7C
REPLY_BYTES = (71, 71, 38)  # of each variant, less the checksum
COUNTS_PER_DEGREE = 32767 / 150


class AbilityHand:
    baud = 460_800
    boot_s = 0.0
    measures = True
    hint = (
        "Check its power and wiring, the baud rate and the address, and that it is set to UART "
        "(We16) with byte stuffing on (We46 and We47)."
    )

    def __init__(self, settings: HandSettings) -> None:
        self._address = DEFAULT_ADDRESS if settings.address is None else settings.address
        self._frames = FrameReader()

    def move(self, target: Angles) -> bytes:
        counts = (int(angle * COUNTS_PER_DEGREE) for angle in clamp(target))
        return frame(struct.pack("<BB6h", self._address, POSITION, *counts))

    def query(self) -> bytes:
        return frame(bytes([self._address, READ_ONLY]))

    def release(self) -> bytes:
        return frame(bytes([self._address, LEAVE_API]))

    def parse(self, received: bytes) -> list[Reading | None]:
        bodies = self._frames.feed(received)
        return [_reading(body) if body else None for body in bodies if not self._is_echo(body)]

    def _is_echo(self, body: bytes | None) -> bool:
        """A two-wire RS-485 adapter may hear its own commands."""
        return body is not None and len(body) in (2, 14) and body[0] == self._address


def _reading(body: bytes) -> Reading | None:
    variant = body[0] & 0x0F
    # A header of zero would let a line held low pass for an open hand: zeros sum to zero.
    if not body[0] or variant >= len(REPLY_BYTES) or len(body) != REPLY_BYTES[variant]:
        return None
    counts = struct.unpack_from("<12h", body, 1)[::2]
    return Reading(
        tuple(count / COUNTS_PER_DEGREE for count in counts),
        tuple(joint for bit, joint in enumerate(JOINTS) if body[-1] >> bit & 1),
    )
