"""Keeps LSL on loopback for every test and subprocess, and finds the real recordings."""

import gc
import os
import signal
import tempfile
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.program import WORKER

# liblsl falls back to multicast on any parse error: no comments or indents in this text.
# The session keeps parallel workers from seeing each other's streams. Each has its own ports too,
# since a stream that gets none of the range is not found. The tuning is the product's own.
_PORT = 12_000 + 50 * WORKER
LSL_CONFIG = f"""[ports]
IPv6 = disable
MulticastPort = {_PORT}
BasePort = {_PORT + 1}

[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}

[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {uuid.uuid4().hex}

[tuning]
MulticastMinRTT = 0.1
UnicastMinRTT = 0.15

[log]
level = -2
"""

_COMPUTING = Path(__file__).parent / "calibration"
_LONGEST = ("test_browser", "test_manual")

_folder = tempfile.TemporaryDirectory(prefix="online-bci-tests-")
_config = Path(_folder.name, "lsl_api.cfg")
_config.write_text(LSL_CONFIG)
os.environ["LSLAPICFG"] = str(_config)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # else hundreds of commands compile it all anew
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Keeps two cores busy to the end: the longest files first, and then those that compute
    spread among those that mostly wait for signal in real time."""
    files = list(dict.fromkeys(item.path for item in items))
    computing = [file for file in files if file.is_relative_to(_COMPUTING)]
    others = [file for file in files if file not in computing]
    place = {file: i / len(others) for i, file in enumerate(others)}
    place |= {file: 0.7 * i / len(computing) for i, file in enumerate(computing)}
    items.sort(key=lambda item: -1 if item.path.name.startswith(_LONGEST) else place[item.path])
    gc.freeze()  # no collection need go through all that was imported


def pytest_unconfigure():
    _folder.cleanup()


@pytest.fixture
def heeding_hangups():
    """Under nohup, programs would inherit an ignored SIGHUP. A handler is not handed down."""
    ignored = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    if ignored:
        signal.signal(signal.SIGHUP, lambda *_: None)
    yield
    if ignored:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("ONLINE_BCI_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set ONLINE_BCI_TEST_DATA to their folder")
    return Path(folder).resolve()
