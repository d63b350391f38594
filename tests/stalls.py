"""No program keeps a 300 ms deadline while the machine stands still.

A live test that fails is tried again only if a stall was measured while it ran, and the summary
names it.
"""

import gc
import os
import threading
import time
from contextlib import contextmanager

from _pytest.runner import runtestprotocol

LIVE = ("tests/console/", "tests/hand/", "tests/streaming/", "tests/test_manual.py")
ATTEMPTS = 5


@contextmanager
def stalls():
    """The waits of idle threads that took ten times too long.

    There is one on each core, since the host of a virtual machine can take a single core away.
    """
    found, done = [], threading.Event()

    def watch(core):
        if core is not None:
            os.sched_setaffinity(0, {core})  # this thread alone
        before_s = time.monotonic()
        while not done.wait(0.015):
            if (now_s := time.monotonic()) - before_s > 0.15:
                found.append(now_s - before_s)
            before_s = now_s

    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else [None]
    threads = [threading.Thread(target=watch, args=(core,)) for core in cores]
    for thread in threads:
        thread.start()
    try:
        yield found
    finally:
        done.set()
        for thread in threads:
            thread.join()


def pytest_runtest_protocol(item, nextitem):
    if not item.nodeid.startswith(LIVE):
        return None
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    gc.freeze()  # going through all that earlier tests imported would itself be a stall
    for _ in range(ATTEMPTS):
        with stalls() as found:
            reports = runtestprotocol(item, log=False, nextitem=nextitem)
        if not (found and any(report.failed for report in reports)):
            break
        item.user_properties.append(("stall_s", max(found)))
    gc.unfreeze()
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


def pytest_terminal_summary(terminalreporter):
    for report in terminalreporter.getreports("passed") + terminalreporter.getreports("failed"):
        if stall_s := dict(report.user_properties).get("stall_s"):
            terminalreporter.line(f"Tried again after a stall of {stall_s:.2f} s: {report.nodeid}")
