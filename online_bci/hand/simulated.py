"""A simulated Ability Hand on a pseudo-terminal. POSIX only.

with SimulatedHand() as hand:
    ...  # give hand.port to `online-bci hand --port`, or to a Bridge
    print(hand.angles)
"""

import os
import select
import struct
import sys
import tempfile
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from online_bci.errors import BciError
from online_bci.hand.drivers import ability
from online_bci.hand.drivers.stuffing import FrameReader, frame
from online_bci.hand.joints import JOINTS, OPEN, Angles
from online_bci.hand.simulated_fingers import SimulatedFingers

API_TIMEOUT_S = 0.3
_POLL_S = 0.01
_KEPT_FRAMES = 30_000


@dataclass(frozen=True, slots=True)
class Received:
    """One valid frame, and when it came on ``time.monotonic``."""

    time_s: float
    kind: Literal["move", "query", "release"]
    target: Angles | None = None


class SimulatedHand:
    """Answers on ``port`` from its own thread until it is closed.

    Attributes
    ----------
    fingers
        Its mechanics. Put an object in the way with ``fingers.obstacles``.
    answers
        Clear it, and the hand still obeys but sends no replies.
    n_timeouts
        How often 300 ms without a command made it leave API mode.
    """

    def __init__(self, angles: Angles = OPEN, *, address: int | None = None) -> None:
        self.fingers = SimulatedFingers(angles)
        self.answers = True
        self.in_api_mode = False
        self.n_timeouts = 0
        self._address = ability.DEFAULT_ADDRESS if address is None else address
        self._received: deque[Received] = deque(maxlen=_KEPT_FRAMES)
        self._thread: threading.Thread | None = None
        # A link keeps its name when the hand is plugged in again, as /dev/serial/by-id does.
        self._folder = tempfile.TemporaryDirectory(prefix="online-bci-")
        self.port = str(Path(self._folder.name, "simulated-hand"))
        self.plug_in()

    @property
    def angles(self) -> Angles:
        return self.fingers.angles

    @property
    def received(self) -> list[Received]:
        """The frames of the last ten minutes or so."""
        return list(self._received.copy())

    def plug_in(self) -> None:
        if sys.platform == "win32":
            raise BciError(
                "The simulated hand needs a pseudo-terminal, which Windows lacks. "
                "Run it under WSL, or give a real hand's port."
            )
        import tty

        self.unplug()
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        Path(self.port).symlink_to(os.ttyname(self._slave))
        self._unplugged = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="simulated hand", daemon=True)
        self._thread.start()

    def unplug(self) -> None:
        if self._thread is not None:
            self._unplugged.set()
            self._thread.join()
            self._thread, self.in_api_mode = None, False
            Path(self.port).unlink()
            os.close(self._master)
            os.close(self._slave)

    def close(self) -> None:
        self.unplug()
        self._folder.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self) -> None:
        frames = FrameReader()
        before_s = self._commanded_s = time.monotonic()
        while not self._unplugged.is_set():
            readable, _, _ = select.select([self._master], [], [], _POLL_S)
            now_s = time.monotonic()
            self.fingers.advance(now_s - before_s)
            before_s = now_s
            if self.in_api_mode and now_s - self._commanded_s >= API_TIMEOUT_S:
                self.n_timeouts += 1
                self._leave_api_mode()
            if readable:
                for body in frames.feed(os.read(self._master, 4096)):
                    if body and len(body) >= 2 and body[0] == self._address:
                        self._obey(body[1], body[2:], now_s)

    def _obey(self, header: int, payload: bytes, now_s: float) -> None:
        if header - ability.POSITION in range(3) and len(payload) == 12:
            target = tuple(n / ability.COUNTS_PER_DEGREE for n in struct.unpack("<6h", payload))
            self.fingers.drive(target)
            self.in_api_mode, self._commanded_s = True, now_s
            self._received.append(Received(now_s, "move", target))
            self._reply(header)
        elif header - ability.READ_ONLY in range(3) and not payload:
            self._received.append(Received(now_s, "query"))
            self._reply(header)
        elif header == ability.LEAVE_API and not payload:
            self._leave_api_mode()
            self._received.append(Received(now_s, "release"))

    def _leave_api_mode(self) -> None:
        if self.in_api_mode:
            self.in_api_mode = False
            self.fingers.let_go()

    def _reply(self, header: int) -> None:
        """Positions and the status byte are simulated. Currents, speeds and touch are zero."""
        body = bytearray(ability.REPLY_BYTES[header & 0x0F])
        body[0] = header
        for i, angle in enumerate(self.angles):
            struct.pack_into("<h", body, 1 + 4 * i, round(angle * ability.COUNTS_PER_DEGREE))
        body[-1] = sum(1 << JOINTS.index(joint) for joint in self.fingers.stalled)
        if self.answers:
            with suppress(BlockingIOError):  # nobody is reading
                os.write(self._master, frame(bytes(body)))
