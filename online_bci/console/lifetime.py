"""Running until told to stop, and opening the browser."""

import asyncio
import logging
import os
import signal
import sys
import threading
import webbrowser
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

_log = logging.getLogger(__name__)


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Ctrl-C, SIGTERM or a closed terminal cancel ``work`` once, so that it can clean up."""

    async def main() -> None:
        task = asyncio.ensure_future(work)

        def cancel() -> None:
            if not task.cancelling():
                task.cancel()

        loop = asyncio.get_running_loop()
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            # nohup asks to outlive the terminal.
            if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
                signal.signal(number, lambda *_: task.done() or loop.call_soon_threadsafe(cancel))
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(main())


def announce(address: str, *, browser: bool) -> None:
    """Print the address, and open it if there is a desktop to open it on."""
    print(address, flush=True)
    # With no display, Python would start a text browser in this terminal.
    desktop = sys.platform in ("win32", "darwin") or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    )
    if browser and desktop:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        _log.info("If no browser opens, open that address in one. Ctrl-C ends the console.")
    else:
        _log.info("Open that address in a browser on this machine. Ctrl-C ends the console.")
