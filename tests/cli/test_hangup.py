"""Closing a real terminal under the commands that run for long."""

import os
import select
import signal
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from online_bci.daemon.verify import verify_recording
from online_bci.messaging.control import find_control, send_command
from online_bci.model.file import save_model
from tests.amplifiers.cyton import Cyton
from tests.daemon.rig import MODEL, Amplifier, Listener, new_name
from tests.hand.rig import PlainPublisher
from tests.program import PROGRAM, free_endpoint, wait_until
from tests.random_models import noise

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
LOG_IN = "import os, sys; os.login_tty(0); os.execvp(sys.argv[1], sys.argv[1:])"


class Terminal:
    """A command in a terminal of its own."""

    def __init__(self, *args, before=(), cwd=None):
        self._window, tty = os.openpty()
        command = [sys.executable, "-c", LOG_IN, *before, *PROGRAM, *map(str, args)]
        self.process, self.shown = subprocess.Popen(command, stdin=tty, cwd=cwd), ""
        os.close(tty)

    def shows(self, text):
        while select.select([self._window], [], [], 0)[0]:
            assert self.process.poll() is None, self.shown
            self.shown += os.read(self._window, 4096).decode(errors="replace")
        return text in self.shown

    def hang_up(self):
        os.close(self._window)
        self._window = None

    def close(self):
        self.process.kill()
        self.process.wait()
        if self._window is not None:
            self.hang_up()


@pytest.fixture
def terminal(heeding_hangups):
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(closing(Terminal(*args, **options)))


@pytest.fixture
def model_file(tmp_path):
    save_model(MODEL, tmp_path / "random.bci")
    return tmp_path / "random.bci"


def test_run_leaves_a_whole_recording(terminal, model_file, tmp_path):
    name, endpoint, file = new_name(), free_endpoint(), tmp_path / "live.xdf"
    with Amplifier(name).stream(), Listener(endpoint) as listener:
        window = terminal(
            "run", model_file, "--stream", name, "--publish", endpoint, "--record", file
        )
        wait_until(lambda: window.shows("Publishing") and listener.decisions)
        window.hang_up()
        assert window.process.wait(30) == 0
    verdict = verify_recording(file, 0.0)
    assert verdict.complete and verdict.n_decisions and verdict.difference is None


def test_acquire_releases_the_board(terminal):
    with Cyton(noise(1000)) as board:
        window = terminal("acquire", "cyton", "--port", board.port, "--name", new_name())
        wait_until(lambda: window.shows("Offering"))
        window.hang_up()
        assert window.process.wait(30) == 0
        wait_until(lambda: "s" in board.commands.rpartition("b")[2])


def test_the_hand_ends_cleanly_though_it_writes_to_the_dead_terminal(terminal):
    flags = ["--map", "grasp=power", "--connect", free_endpoint(), "--telemetry", free_endpoint()]
    window = terminal("hand", "--port", "simulated", *flags)
    wait_until(lambda: window.shows("disarmed"))
    window.hang_up()
    assert window.process.wait(30) == 0


def test_a_command_with_no_handler_of_its_own_ends_as_on_ctrl_c(terminal):
    with closing(PlainPublisher()) as publisher:
        publisher.frames = [b'status {"state":"paused"}']
        window = terminal("listen", publisher.endpoint)
        wait_until(lambda: window.shows("paused"))
    window.hang_up()
    assert window.process.wait(30) == 128 + signal.SIGINT


def test_under_nohup_the_daemon_outlives_its_terminal(terminal, model_file, tmp_path):
    endpoint = free_endpoint()
    flags = ["--stream", new_name(), "--publish", endpoint]
    window = terminal("run", model_file, *flags, before=["nohup"], cwd=tmp_path)
    control = find_control(endpoint, None, 30)
    window.hang_up()
    window.process.send_signal(signal.SIGHUP)  # so that it has come before the command does
    for command in ("pause", "resume", "stop"):
        send_command(command, control, timeout_s=30)
    assert window.process.wait(30) == 0
