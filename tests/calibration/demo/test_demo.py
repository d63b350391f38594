"""The demo as a user runs it: a simulated or a recorded person over real LSL and ZeroMQ.

A few seconds hold too few trials to tell skill from luck: test_closed_loop.py does that.
"""

import json
import os
import re
import signal
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest
from playwright.sync_api import expect

from online_bci.simulation.recording import simulate
from tests.console.browser import chromium
from tests.console.rig import program
from tests.program import refusal, refused_call, wait_until
from tests.simulated_files import save_edf

TASKS = {"cursor": 90, "cursor-2d": 90, "hand": 12, "hand --proportional": 12}  # seconds


@pytest.fixture(scope="module")
def browser():
    with chromium() as context:
        yield context


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Two recorded people. They are played in real time, so the other tests run meanwhile."""
    folder = tmp_path_factory.mktemp("recorded")

    def run(seed, n_trials, **cues):
        signal = {"n_channels": 8, "rate_hz": 100, "modulation": 2, "rest_s": 3}
        recording = simulate(classes=tuple(cues), n_trials=n_trials, seed=seed, **signal)
        return save_edf(recording, folder / f"run{seed}.edf", cues)

    sides = [run(seed, 4, left="T1", right="T2") for seed in (0, 1)]
    grasps = [run(seed, n, grasp="T1", rest="T0") for seed, n in ((2, 24), (3, 4))]
    cursor = "--classes", "T1=left,T2=right", "--no-browser", "--folder", folder / "session"
    hand = "--classes", "T1=grasp,T0=rest", "--task", "hand", "--headless"
    with (
        program("demo", "--person", *sides, *cursor, "--json") as cursor_demo,
        program("demo", "--person", *grasps, *hand, "--json") as hand_demo,
    ):
        yield cursor_demo, hand_demo, folder / "session"


@pytest.fixture(scope="module")
def recorded_page(recorded, browser):
    page = browser.new_page()
    address = recorded[0].stdout.readline()
    assert address, recorded[0].stderr.read()
    page.goto(address)
    return page


@pytest.fixture(scope="module")
def summaries():
    """Side by side, which saves time and shows that demos do not meet."""
    with ExitStack() as stack:
        demos = {}
        for task, seconds in TASKS.items():
            flags = "--task", *task.split(), "--headless", "--seconds", seconds, "--json"
            demos[task] = stack.enter_context(program("demo", *flags))
        # A cursor waits while its decisions are late, so no length of time is sure to hold a trial.
        for demo in (demos["cursor"], demos["cursor-2d"]):
            said = []
            for line in demo.stderr:
                said.append(line)
                if line.startswith("trial "):
                    break
            else:
                pytest.fail(f"It ended with {demo.wait()} before any trial:\n{''.join(said)}")
            if sys.platform != "win32":  # where that would kill it
                demo.terminate()
        lines = {task: demo.stdout.readline() or demo.stderr.read() for task, demo in demos.items()}
        assert [demo.wait(60) for demo in demos.values()] == [0] * len(TASKS), lines
    print(*(demo.log for demo in demos.values()))  # shown if a test fails
    return {task: json.loads(line) for task, line in lines.items()}


def test_the_page_says_that_a_recorded_person_is_a_recording(recorded_page):
    expect(recorded_page.locator("#simulated")).to_contain_text("cannot learn from feedback")


@pytest.mark.parametrize(("task", "chance"), [("cursor", 0.5), ("cursor-2d", 0.25)])
def test_a_cursor_demo_sums_up_its_trials(summaries, task, chance):
    summary = summaries[task]
    assert (summary["simulated"], summary["task"], summary["chance"]) == (True, task, chance)
    assert summary["trials"] == summary["hits"] + summary["misses"] + summary["timeouts"] > 0
    assert summary["decisions"] > 0 and summary["latency_ms"] > 0 and "void" in summary


def test_the_hand_demo_goes_through_the_fingers(summaries):
    fingers = summaries["hand"]["fingers"]
    assert list(fingers)[:2] == ["thumb", "index"]
    assert summaries["hand"]["trials"] == sum(finger["trials"] for finger in fingers.values())


def test_the_proportional_demo_sums_up_how_the_fingers_followed(summaries):
    summary = summaries["hand --proportional"]
    assert (summary["simulated"], summary["task"], summary["proportional"]) == (True, "hand", True)
    assert summary["trials"] >= 1 and -1 <= summary["correlation"] <= 1
    assert summary["error_degrees"] > 0 and summary["rest_degrees"] >= 0


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send one process a Ctrl-C")
def test_decisions_are_printed_and_ctrl_c_leaves_nothing_behind(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with program("demo", "--headless", cwd=tmp_path, env=environment) as demo:
        assert any(re.search(r"decoded (left|right) +\d+%", line) for line in demo.stdout)
        (daemon,) = psutil.Process(demo.pid).children()
        assert list(tmp_path.iterdir())
        demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
        assert "decisions on simulated data" in demo.stdout.read()
    assert not daemon.is_running() and not list(tmp_path.iterdir())


def test_the_plain_demo_opens_on_the_closed_loop_and_saves_it_when_ended(browser, tmp_path):
    with program("demo", "--no-browser", "--folder", tmp_path) as demo:
        page = browser.new_page()
        page.goto(demo.stdout.readline())
        expect(page.locator("#simulated")).to_contain_text("Simulated person")
        expect(page.locator("#control-outcomes li").first).to_be_visible()
        children = psutil.Process(demo.pid).children()
    assert demo.returncode == 0 and children and not any(c.is_running() for c in children)
    assert json.loads((tmp_path / "cursor-001.json").read_text())["scores"]["trials"] >= 1


def test_bad_flags_are_refused():
    assert "--seconds nan" in refusal("demo", "--seconds", "nan")
    assert "--port 80" in refused_call("demo", "--headless", "--port", 80)
    assert "--person REC" in refused_call("demo", "run1.edf")
    assert "--rate has no use" in refused_call("demo", "--rate", 250)
    assert "--config has no use" in refused_call("demo", "--config", "eeg-cursor")
    assert "--modulation" in refused_call("demo", "--person", "run1.edf", "--modulation", 1)
    assert "Give --task hand" in refused_call("demo", "--proportional")
    assert "--person cannot" in refused_call(
        "demo", "--task=hand", "--proportional", "--person=a.edf"
    )


def test_a_killed_demo_takes_its_daemon_along(tmp_path):
    with program("demo", "--headless", "--folder", tmp_path) as demo:
        (daemon,) = wait_until(psutil.Process(demo.pid).children)
        demo.kill()
        with suppress(psutil.NoSuchProcess):
            wait_until(lambda: daemon.status() == psutil.STATUS_ZOMBIE)


def test_a_recorded_persons_run_ends_when_their_trials_are_used_up(recorded, recorded_page):
    expect(recorded_page.locator("#simulated")).to_contain_text("used up", timeout=180_000)
    expect(recorded_page.locator("#guided-start")).to_be_visible()
    result = json.loads((recorded[2] / "training-001.json").read_text())
    assert result["replayed"] and not result["simulated"] and not result["completed"]
    assert 1 <= len(result["trials"]) == len(result["labels"]) < 8


def test_a_recorded_persons_grasps_are_played_once_and_the_demo_then_ends(recorded):
    line, demo = recorded[1].stdout.readline(), recorded[1]
    assert demo.wait(60) == 0, demo.stderr.read()
    summary = json.loads(line)
    assert (summary["simulated"], summary["task"], summary["trials"]) == (False, "hand", 2)
