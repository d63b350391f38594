import sys
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from online_bci.hand.simulated import SimulatedHand
from tests.hand.rig import Publisher


@pytest.fixture
def hand():
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    with SimulatedHand() as simulated:
        yield simulated


@pytest.fixture
def publisher():
    with closing(Publisher()) as plain:
        yield plain


@contextmanager
def stalls():
    """The waits of an idle thread that took ten times too long."""
    found, done = [], threading.Event()

    def watch():
        before_s = time.monotonic()
        while not done.wait(0.015):
            if (now_s := time.monotonic()) - before_s > 0.15:
                found.append(now_s - before_s)
            before_s = now_s

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield found
    finally:
        done.set()
        thread.join()


def pytest_runtest_protocol(item, nextitem):
    """No program keeps a 300 ms deadline while the machine stands still: then try once more."""
    live = {"hand", "publisher"} & set(getattr(item, "fixturenames", ()))
    if item.path.parent != Path(__file__).parent or not live:
        return None
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    with stalls() as found:
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
    if found and any(report.failed for report in reports):
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True
