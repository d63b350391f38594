"""The serial port: it never blocks for long, and opens again after it is unplugged."""

import errno
from contextlib import suppress

import serial

from online_bci.errors import BciError, listing
from online_bci.hand.drivers import make_driver
from online_bci.hand.joints import Reading
from online_bci.hand.settings import HandSettings

_REOPEN_S = 0.25
# Not zero: pyserial's non-blocking write spins for as long as the buffer is full.
_WRITE_TIMEOUT_S = 0.1
# pyserial also reports a timeout when the write went through but this process was slow.
_MAX_TIMEOUTS = 3


class Link:
    """One hand on one port. ``fault`` says why the port is closed, if it is."""

    def __init__(self, port: str, settings: HandSettings, now_s: float) -> None:
        self.port = port
        self._settings = settings
        self.driver = make_driver(settings)
        self.fault: str | None = None
        self.n_damaged = 0
        self._serial: serial.Serial | None = None
        self._open(now_s)

    def receive(self, now_s: float) -> Reading | None:
        """The latest reading, if a new one has come."""
        # The number of a closed pseudo-terminal goes to the next terminal that anyone opens.
        reopens = not self.port.startswith("/dev/pts/")
        if self._serial is None and reopens and now_s - self._opened_s >= _REOPEN_S:
            with suppress(BciError):
                self._open(now_s)
        if self._serial is None:
            return None
        try:
            received = self._serial.read(1 << 16)
        except OSError:
            self._drop("was unplugged")
            return None
        if now_s - self._opened_s < self.driver.boot_s:
            return None
        replies = self.driver.parse(received)
        self.n_damaged += replies.count(None)
        return next(filter(None, reversed(replies)), None)

    def send(self, command: bytes) -> None:
        if self._serial is None or not command:
            return
        try:
            self._serial.write(command)
            self._n_timeouts = 0
        except serial.SerialTimeoutException:
            self._n_timeouts += 1
            if self._n_timeouts >= _MAX_TIMEOUTS:
                self._drop("takes no more bytes")
        except OSError:
            self._drop("was unplugged")

    def close(self) -> None:
        if self._serial is not None:
            with suppress(OSError):
                self._serial.close()
            self._serial = None

    def _open(self, now_s: float) -> None:
        self._opened_s = now_s
        baud = self._settings.baud or self.driver.baud
        try:
            self._serial = serial.Serial(
                self.port, baud, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
            )
        except Exception as error:  # pyserial lets termios.error and ValueError through
            raise BciError(f"Cannot open the port {self.port}: {_explain(error)}") from error
        self.driver = make_driver(self._settings)
        self.fault, self._n_timeouts = None, 0

    def _drop(self, what: str) -> None:
        # Old commands must not reach a hand that returns, and closing would wait for them.
        with suppress(Exception):
            if self._serial is not None:
                self._serial.reset_output_buffer()
        self.close()
        self.fault = f"the hand on {self.port} {what}"


def _explain(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it. Stop that program first."
    if code == errno.EACCES:
        return "permission denied. On Linux, join the group that owns it, usually dialout."
    from serial.tools.list_ports import comports

    cause = "there is no such device" if code == errno.ENOENT else str(error)
    return (
        f"{cause}. Serial ports here: {listing(sorted(port.device for port in comports()))}. "
        "Plug the hand in and give its port, or try --port simulated."
    )
