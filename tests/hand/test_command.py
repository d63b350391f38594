"""``online-bci hand`` as an operator meets it."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial

from online_bci.errors import BciError
from online_bci.hand import orders
from online_bci.hand.drivers import DRIVERS
from online_bci.hand.link import SerialLink
from online_bci.hand.poses import POSES
from online_bci.hand.settings import HandSettings
from online_bci.messaging.keys import load_keys, make_keys
from tests.hand.rig import HandProgram, PlainPublisher
from tests.program import PROGRAM, free_endpoint, refusal, run, wait_until

MAP = ("--map", "grasp=power,relax=open", "--dwell", "0")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_releases_the_hand(serial_hand, publisher, ending, heeding_hangups):
    options = {"port": serial_hand.port, "stdin": subprocess.DEVNULL}
    with HandProgram(publisher.endpoint, *MAP, "--arm", **options) as program:
        wait_until(lambda: program.states and "move" in serial_hand.frames)
        program.process.send_signal(getattr(signal, ending))
        assert "Disarmed" in program.end()
    wait_until(lambda: serial_hand.frames[-2:] == ["release"] * 2)


@pytest.mark.parametrize("flags", [(), ("--arm",)])
def test_the_end_of_the_input_that_armed_it_disarms(publisher, flags):
    publisher.say("grasp")
    with HandProgram(publisher.endpoint, *MAP, *flags) as program:
        wait_until(lambda: program.states and program.angles)
        program.order("arm")
        program.wait_for("following")
        program.process.stdin.close()
        assert program.wait_for("disarmed", "input has ended")["target"] is None


@pytest.mark.parametrize("stdin", [subprocess.DEVNULL, subprocess.PIPE])
def test_with_no_input_at_all_it_stays_armed(publisher, stdin):
    publisher.say("grasp")
    with HandProgram(publisher.endpoint, *MAP, "--arm", stdin=stdin) as program:
        if program.process.stdin:
            program.process.stdin.close()
        wait_until(lambda: program.states and program.angles[:1] == [85])
        assert program.states[-1]["armed"]


@posix
def test_keys_arm_disarm_and_quit_and_the_terminal_is_restored(publisher):
    import termios

    keyboard, tty = os.openpty()
    before = termios.tcgetattr(tty)
    os.write(keyboard, b"a")  # typed ahead: it must not count
    publisher.say("grasp")
    with HandProgram(publisher.endpoint, *MAP, stdin=tty) as program:
        program.wait_for("disarmed", "not armed yet")
        os.write(keyboard, b" ")
        program.wait_for("disarmed", "operator")
        assert not any(state["armed"] for state in program.states)
        for stop in (b" ", b"sad", None):
            os.write(keyboard, b"a")
            program.wait_for("following")
            if stop:
                os.write(keyboard, stop)
            else:
                program.process.send_signal(signal.SIGTSTP)
            program.wait_for("disarmed", "operator")
        os.write(keyboard, b"q")
        program.end()
    assert termios.tcgetattr(tty) == before
    os.close(keyboard)
    os.close(tty)


@posix
def test_a_switch_that_types_a_key_opens_the_hand_with_the_daemon_gone(publisher):
    keyboard, tty = os.openpty()
    publisher.say("grasp")
    flags = "--arm", "--speed", 500, "--switch", "o", "--open-by", "switch"
    with HandProgram(publisher.endpoint, *MAP, *flags, stdin=tty) as program:
        wait_until(lambda: program.states and program.angles[:1] == [85])
        publisher.fall_silent()
        program.wait_for("holding", "no decision")
        os.write(keyboard, b"oOo")  # held down, and Caps Lock makes no difference
        wait_until(lambda: program.angles == [0] * 6)
        assert program.states[-1]["armed"]
        os.write(keyboard, b"q")
        assert "o to open" in program.end()
    os.close(keyboard)
    os.close(tty)


def test_the_line_open_reaches_a_text_hand_that_an_earlier_bridge_left_closed(serial_hand):
    settings = HandSettings(port=serial_hand.port, driver="text")
    with closing(SerialLink(settings, time.monotonic)) as earlier:
        earlier.send(POSES["power"], armed=True)
    closed = wait_until(lambda: serial_hand.received.endswith(b"\n") and serial_hand.received)
    flags = *MAP, "--driver", "text", "--arm", "--open-by", "switch", "--switch", "space"
    with HandProgram(free_endpoint(), *flags, port=serial_hand.port) as program:
        program.order("open")
        program.process.stdin.close()
        wait_until(lambda: serial_hand.received.endswith(b"0.0,0.0,0.0,0.0,0.0,0.0\n"))
        program.process.terminate()
        assert "--switch space needs a keyboard" in program.end()
    assert serial_hand.received.startswith(closed * 2)


@posix
@pytest.mark.parametrize(("has_keyboard", "words"), [(True, "no --switch"), (False, "nor a pipe")])
def test_a_hand_that_nothing_could_open_is_refused(has_keyboard, words):
    keyboard, tty = os.openpty()
    stdin = tty if has_keyboard else subprocess.DEVNULL
    with HandProgram(free_endpoint(), *MAP, "--open-by", "switch", stdin=stdin) as program:
        assert program.process.wait(30) and words in program.process.stderr.read()
    os.close(keyboard)
    os.close(tty)


@pytest.mark.parametrize(
    ("key", "words"),
    [("a", "key to arm"), ("Q", "key to quit"), *((key, "is no key") for key in ("", "f1", "é"))],
)
def test_a_key_that_cannot_be_the_switch_is_refused(key, words):
    with pytest.raises(BciError, match=words):
        orders.Orders(HandSettings(switch=key))


def test_keys_from_a_stand_in_for_the_windows_console(monkeypatch):
    presses, heard = [b"a", b"\xe0a", b" ", b"\r", b"q"], []  # the second is a key with two bytes
    waiting = bytearray()
    console = SimpleNamespace(kbhit=lambda: bool(waiting), getch=lambda: bytes([waiting.pop(0)]))
    monkeypatch.setitem(sys.modules, "msvcrt", console)
    windows = SimpleNamespace(platform="win32", stdin=SimpleNamespace(isatty=lambda: True))
    monkeypatch.setattr(orders, "sys", windows)
    with orders.Orders(HandSettings(switch="enter")).listening(heard.append):
        for n_before, press in enumerate(presses):
            waiting += press
            wait_until(lambda n=n_before: len(heard) > n)
        assert heard == ["arm", "disarm", "disarm", "open", "quit"]


def test_a_blocked_terminal_does_not_starve_the_hand(serial_hand, publisher):
    import termios

    screen, tty = os.openpty()
    command = [*PROGRAM, "hand", "--port", serial_hand.port, "--connect", publisher.endpoint, *MAP]
    with subprocess.Popen(command, stdin=tty, stdout=tty, stderr=tty) as process:
        try:
            shown = b""
            while b"disarmed: not armed yet | index" not in shown:
                shown += os.read(screen, 4096)
            termios.tcflow(tty, termios.TCOOFF)  # as Ctrl-S does
            n_frames = len(serial_hand.frames)
            wait_until(lambda: len(serial_hand.frames) > n_frames + 25)
            wait_until(lambda: os.write(screen, b"a") and "move" in serial_hand.frames)
        finally:
            process.kill()
    os.close(screen)
    os.close(tty)


def test_a_config_and_orders_from_a_pipe(tmp_path, publisher):
    config = tmp_path / "hand.toml"
    config.write_text(
        '[hand]\nspeed = 1\nmap = { force = "hook" }\nposes.hook = { index = 60, middle = 80 }\n'
    )
    publisher.say(None, values={"force": 10.0})
    options = ["--config", config, "--speed", 400, "--range", "force=0:40", "--confidence", 0.9]
    with HandProgram(publisher.endpoint, *options) as program:
        assert program.wait_for("disarmed")["simulated"]
        program.order("arm")
        wait_until(lambda: program.angles == [15, 20, 0, 0, 0, 0])
        program.process.stdin.write("quit")  # with no end of line
        program.process.stdin.close()
        assert "Warning: --confidence has no effect" in (log := program.end())
        assert log.count("Range of force: open at 0, full at 40, as given by --range") == 1


def test_the_help_lists_the_drivers():
    text = " ".join(run("hand", "--help").stdout.split())
    assert all(f"{name} is {kind.summary}" in text for name, kind in DRIVERS.items())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--map a=power", "Give --port"),
        ("--port simulated", "Give --map"),
        ("--port simulated --map grasp", "'grasp', which is no pair"),
        ("--port simulated --map a=power --map a=key", "names a twice"),
        ("--port simulated --map a=fist", "'fist', which is no pose. Use one of: open, power"),
        ("--port simulated --map a=key --speed nan", "speed = nan is not allowed"),
        ("--port simulated --map a=key --on-fault drop", "Use one of: hold, open"),
        ("--port simulated --map a=key --range a=1", "Give two numbers"),
        ("--port simulated --map a=key --address fifty", "fifty is no number"),
        ("--port simulated --map a=key --telemetry tcp://127.0.0.1:70000", "not an endpoint"),
        ("--port missing --map a=key", "missing: there is no such device"),
        ("--port notes.txt --map a=key", "Cannot open the port notes.txt"),
    ],
)
def test_bad_flags_are_refused(arguments, words, tmp_path):
    (tmp_path / "notes.txt").touch()
    assert words in refusal("hand", "--connect", free_endpoint(), *arguments.split(), cwd=tmp_path)


def test_keys_and_a_baud_rate_reach_the_socket_and_the_port(serial_hand, tmp_path):
    import termios

    make_keys(tmp_path)
    with closing(PlainPublisher(load_keys(tmp_path, "daemon"))) as publisher:
        publisher.say("grasp")
        options = ["--map", "grsp=power", "--keys", tmp_path, "--baud", 115200]
        with HandProgram(publisher.endpoint, *options, port=serial_hand.port) as program:
            wait_until(lambda: "Did you mean grasp?" in str(program.states))
            assert termios.tcgetattr(serial_hand.terminal)[5] == termios.B115200


def test_a_port_in_use_is_refused(serial_hand):
    with serial.Serial(serial_hand.port, exclusive=True):
        message = refusal("hand", "--connect", free_endpoint(), "--port", serial_hand.port, *MAP)
    assert "another program is using it" in message


def test_the_example_subscriber_prints_labels_and_silence(publisher):
    script = Path(__file__).parents[2] / "tools" / "subscriber.py"
    assert len(list(filter(None, script.read_text().splitlines()))) <= 10
    publisher.say("grasp")
    command = [sys.executable, script, publisher.endpoint]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "ok grasp\n" in process.stdout
            publisher.fall_silent()
            assert "missing None\n" in process.stdout
        finally:
            process.kill()
