"""Running the program as a user does, and waiting for what it does."""

import io
import itertools
import logging
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress

import pytest

from online_bci.cli.main import make_app
from online_bci.errors import BciError

PROGRAM = [sys.executable, "-m", "online_bci"]
WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 15
_first = 7_000 + 300 * WORKER
_ports = itertools.cycle(range(_first, _first + 300))


def run(*args, check=True, **options):
    """Run a command to its end."""
    result = subprocess.run(
        [*PROGRAM, *map(str, args)], capture_output=True, text=True, timeout=170, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == 0 or not check, result.stderr + result.stdout[-2000:]
    return result


def refusal(*args, **options):
    """The one message with which a command fails."""
    result = run(*args, check=False, **options)
    assert result.returncode != 0, result.stdout
    assert result.stderr.count("Error: ") == 1, result.stderr
    return result.stderr.partition("Error: ")[2]


def call(name, *args):
    """A command in this process, which saves a second of imports where no process is at stake.

    A refusal is raised as the ``BciError`` that it is.
    """
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err), ExitStack() as stack:
        for logger in map(logging.getLogger, ("online_bci", "calibration")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.INFO)
            logger.addHandler(handler := logging.StreamHandler())
            stack.callback(logger.removeHandler, handler)
        code = make_app(name)([name, *map(str, args)], standalone_mode=False)
    assert not code
    return subprocess.CompletedProcess(args, 0, *(s.buffer.getvalue().decode() for s in (out, err)))


def refused_call(name, *args):
    """The message with which a command in this process is refused."""
    with pytest.raises(BciError) as refused:
        call(name, *args)
    return str(refused.value)


def wait_until(condition, timeout_s=30.0):
    """Poll until ``condition()`` is true, and return it."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out waiting for a condition"
        time.sleep(0.01)
    return value


def free_endpoint():
    """A port below those that outgoing connections get, so that none takes it before its use.

    So are the ports for control and telemetry, which follow from it.
    """
    for port in itertools.islice(_ports, 300):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return f"tcp://127.0.0.1:{port}"
    raise AssertionError("this worker's 300 ports are all in use")
