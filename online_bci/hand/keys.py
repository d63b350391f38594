"""The operator's keys: single presses on a terminal, whole words from a pipe."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Literal

Order = Literal["arm", "disarm", "quit"]

_WORDS: dict[bytes, Order] = {b"a": "arm", b"arm": "arm", b"q": "quit", b"quit": "quit"}


def order_of(typed: bytes) -> Order:
    """Anything but a lone ``a`` or ``q`` disarms, so a hand slapped on the keyboard does too."""
    return _WORDS.get(typed, "disarm")


@contextmanager
def listening(obey: Callable[[Order], None]) -> Iterator[bool]:
    """Call ``obey`` from a thread for each order. Yields whether single keys work."""
    with _source() as (chunks, single_keys):

        def listen() -> None:
            for typed in chunks:
                obey(order_of(typed))

        threading.Thread(target=listen, name="hand keys", daemon=True).start()
        yield single_keys


@contextmanager
def _source() -> Iterator[tuple[Iterator[bytes], bool]]:
    if sys.stdin is None:
        yield iter(()), False
    elif not sys.stdin.isatty():
        yield _lines(), False
    elif sys.platform == "win32":
        yield _windows_keys(), True
    elif _in_background():
        yield iter(()), False  # touching the terminal would suspend this process
    else:
        import termios
        import tty

        before = termios.tcgetattr(0)
        tty.setcbreak(0)  # this also discards what was typed ahead
        try:
            yield _chunks(), True
        finally:
            with suppress(termios.error):  # the terminal may have been closed
                termios.tcsetattr(0, termios.TCSANOW, before)


def _in_background() -> bool:
    try:
        return os.tcgetpgrp(0) != os.getpgrp()
    except OSError:
        return False


def _chunks() -> Iterator[bytes]:
    # Not sys.stdin: a daemon thread that holds its lock would abort the interpreter's exit.
    try:
        yield from iter(lambda: os.read(0, 1024), b"")
    except OSError:
        return


def _lines() -> Iterator[bytes]:
    pending = b""
    for chunk in _chunks():
        *lines, pending = (pending[:64] + chunk).split(b"\n")
        yield from (line.strip() for line in lines)


def _windows_keys() -> Iterator[bytes]:
    console = import_module("msvcrt")
    while True:
        time.sleep(0.01)
        typed = b""
        while console.kbhit():  # an arrow key is two bytes, the second a letter
            typed += console.getch()
        if typed:
            yield typed
