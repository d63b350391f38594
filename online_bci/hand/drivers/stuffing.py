"""Checksummed frames between 0x7E flags, with flags and escapes inside them escaped."""

import re

_FLAG = b"\x7e"
_ESCAPED = re.compile(rb"\x7d(.)", re.S)
_MAX_STUFFED_BYTES = 512


def frame(body: bytes) -> bytes:
    """Append the checksum, which makes the bytes sum to 0 modulo 256, and stuff."""
    whole = body + bytes([-sum(body) % 256])
    return _FLAG + whole.replace(b"\x7d", b"\x7d\x5d").replace(_FLAG, b"\x7d\x5e") + _FLAG


class FrameReader:
    """Finds frames in a byte stream, however it is cut up."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, received: bytes) -> list[bytes | None]:
        """The body of each frame that is now complete, or None where its checksum is wrong."""
        *pieces, pending = (self._pending + received).split(_FLAG)
        self._pending = pending[:_MAX_STUFFED_BYTES]
        bodies: list[bytes | None] = []
        for piece in pieces:
            # Some RS-485 adapters put a zero byte or two between frames.
            if len(piece) > 2:
                whole = _ESCAPED.sub(lambda match: bytes([match[1][0] ^ 0x20]), piece)
                sound = sum(whole) % 256 == 0 and len(piece) < _MAX_STUFFED_BYTES
                bodies.append(whole[:-1] if sound else None)
        return bodies
