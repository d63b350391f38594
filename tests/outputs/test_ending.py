"""However ``send`` ends or is held up, no key stays down."""

import os
import signal
import sys

import psutil
import pytest

from tests.outputs.rig import RIGHT, sending, x_server
from tests.program import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="would type on this desktop")

PRESS = "--press", "left=shift+a", "--arm"
HELD = {"Shift_L", "a"}


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
def test_a_signal_releases_the_keys_and_tells_the_receivers(
    source, screen, port, name, heeding_hangups
):
    with sending(source.endpoint, *PRESS, "--udp", port.address) as send:
        wait_until(lambda: screen.down() == HELD)
        (watchdog,) = psutil.Process(send.pid).children()
        for process in (watchdog, send):
            process.send_signal(getattr(signal, name))
        assert send.wait(30) == 0
        assert not screen.down() and is_gone(watchdog)
        assert port.decisions()[-1]["reason"] == "held: send has stopped"


def test_suspending_and_killing_its_whole_group_release_the_keys_too(source, screen, port):
    with sending(source.endpoint, *PRESS, "--udp", port.address, process_group=0) as send:
        process = psutil.Process(send.pid)
        for number in (signal.SIGTSTP, signal.SIGSTOP):
            wait_until(lambda: screen.down() == HELD)
            os.killpg(send.pid, number)
            wait_until(lambda: process.status() == psutil.STATUS_STOPPED and not screen.down())
            if number == signal.SIGTSTP:
                assert port.decisions()[-1]["reason"] == "held: send is suspended"
            os.killpg(send.pid, signal.SIGCONT)
        wait_until(lambda: screen.down() == HELD)
        (watchdog,) = process.children()
        os.killpg(send.pid, signal.SIGKILL)
        wait_until(lambda: is_gone(watchdog) and not screen.down())


def test_it_lets_go_and_ends_if_its_watchdog_is_killed(source, screen):
    with sending(source.endpoint, *PRESS) as send:
        wait_until(lambda: screen.down() == HELD)
        psutil.Process(send.pid).children()[0].kill()
        assert send.wait(30) == 1 and not screen.down()
        assert send.log().count("Error: The process that releases the keys") == 1


def test_an_error_in_one_output_makes_the_others_let_go(source, screen, port, tmp_path):
    (tmp_path / "faulty.py").write_text(
        "from online_bci import Output\n"
        "class Faulty(Output):\n"
        "    flags = {'fail-on': ('CLASS', 'Fails from then on.')}\n"
        "    def __init__(self, fail_on): self.label, self.n = fail_on, 1\n"
        "    def send(self, decision): self.n -= decision.label == self.label; 1 / self.n\n"
        "class Clashing(Faulty):\n"
        "    flags = {'udp': ('X', 'Taken.')}\n"
    )
    (info := tmp_path / "faulty-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: faulty\nVersion: 1\n")
    points = "[online_bci.outputs]\nfaulty = faulty:Faulty\nclashing = faulty:Clashing\n"
    (info / "entry_points.txt").write_text(points)
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    flags = "--press", "left=a,right=a", "--arm", "--udp", port.address, "--fail-on", "right"
    with sending(source.endpoint, *flags, env=env) as send:
        wait_until(screen.down)
        source.fields = RIGHT
        assert send.wait(30) == 1 and not screen.down()
        assert port.decisions()[-1]["state"] == "invalid"
        assert send.log().count("Error: The output faulty failed with ZeroDivisionError") == 1
        assert "The plug-in clashing is left out for its flags: udp is taken" in send.log()


def test_a_display_that_closes_gets_one_message(source):
    with x_server() as (name, server):
        env = os.environ | {"DISPLAY": name}
        with sending(source.endpoint, *PRESS, "--pointer", env=env) as send:
            wait_until(lambda: "Sending." in send.log())
            server.terminate()
            assert send.wait(30) == 1
            assert send.log().count("Error: The desktop no longer takes input") == 1
