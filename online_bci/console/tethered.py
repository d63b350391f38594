"""``python -m online_bci.console.tethered PID COMMAND...``: a command that ends with its parent.

A console that is killed cannot end its children, and a daemon left behind would hold its ports.
"""

import os
import runpy
import signal
import sys
import threading
import time


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    parent = int(sys.argv.pop(1))
    # On Windows, the parent's id outlives it, and may be that of the environment's launcher.
    if sys.platform != "win32":
        threading.Thread(target=_end_with, args=[parent], name="tether", daemon=True).start()
    runpy.run_module("online_bci", run_name="__main__")
