"""Whole sessions in headless Chromium, over real LSL and ZeroMQ, with a simulated person."""

import json
import re
import time
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
import zmq
from playwright.sync_api import expect

from online_bci import Subscriber
from online_bci.messaging.messages import DecisionMessage, StatusMessage
from online_bci.messaging.publisher import Publisher
from online_bci.model.file import load_model, save_model
from online_bci.recordings.open import open_recording
from online_bci.recordings.recording import from_array
from online_bci.simulation.brain import make_anatomy
from online_bci.simulation.recording import simulate
from tests.console.browser import go, snap
from tests.console.rig import (
    children_of,
    console,
    is_alive,
    new_person,
    obeying_markers,
    program,
    recorded_cues,
    saved,
)
from tests.decoding.test_evidence import self_paced_model
from tests.program import free_endpoint, run, wait_until
from tests.random_models import random_model
from tests.simulated_files import save_fif
from tools.accuracy import faults

SIDES = ("left", "right")


@pytest.mark.timeout(600)
def test_a_guided_run_from_the_start_to_tomorrow_and_through_a_crash(browser, tmp_path):
    # The trials are short, but all that comes before the first one is as a user has it.
    settings = "[cursor]\nrest_s = 0.2\nresult_s = 0.1\nreach_s = 1.0\nstale_s = 1.0\n"
    settings += "[training]\nattempt_s = 2.0\ntrials_per_class = 15\nfirst_fit_trials = 5\n"
    settings += "refit_every = 2\n"
    folder, page, started = tmp_path / "person", browser.new_page(), time.monotonic()
    person, stream = new_person()
    with person, console(folder, settings=settings) as process, obeying_markers(person):
        page.add_init_script("window.clicks = 0; addEventListener('click', () => clicks++, true)")
        page.goto(process.address)
        page.get_by_role("button", name=stream).click()
        expect(page.locator("#quality-summary")).to_contain_text("16 of 16 good")
        page.get_by_role("button", name="Start", exact=True).click()
        expect(page.locator("#guided-stage")).to_contain_text("Sit still")
        expect(page.locator("#guided-stage .cursor:not(.still)")).to_be_visible(timeout=120_000)
        assert 30 < time.monotonic() - started < 120 and page.evaluate("clicks") == 2

        expect(page.locator("#guided-count")).to_have_text(re.compile(r"^[2-9] of 30"))
        page.reload()
        expect(page.locator("#guided-verify")).to_contain_text("daemon-001.xdf", timeout=300_000)
        expect(page.locator("#advice-title")).to_have_text("Good control")
        expect(page.locator("#rhythms")).to_contain_text("C4 mu")
        result = saved(folder / "training-001.json")
        n_right = sum(trial["decoded"] == trial["label"] for trial in result["scored"])
        assert n_right >= 24  # guessing does that once in 1,400 runs
        assert page.locator("#curve circle.chart-right").count() == n_right + 1
        assert result["completed"] and len(result["trials"]) == 30
        snap(page, "guided-done")
    verdict = json.loads(run("verify", folder / "daemon-001.xdf", "--json").stdout)
    last = load_model(folder / "training-001.bci")
    assert verdict["difference"] is None and verdict["complete"] and verdict["n_decisions"] > 400
    assert verdict["models"][0] == result["scored"][0]["model"] != verdict["models"][-1] == last.id
    assert last.provenance["score"]["n_trials"] >= 10

    person, stream = new_person()
    again = console(folder, "--stream", stream, settings=f"{settings}still_s = 2\n")
    with person, again as process, obeying_markers(person):
        page.goto(process.address)
        expect(page.locator("#guided-last")).to_contain_text(
            re.compile("training-001.bci.*Person 1")
        )
        expect(page.locator("#chip-signal")).to_have_text("Signal live")
        page.click("#guided-start")
        expect(page.locator("#guided-count")).to_have_text(re.compile(r"^[2-9] of 30"))
        expect(page.locator("#curve")).to_contain_text("earlier runs")
        expect(page.locator("#advice-whose")).to_contain_text("Person 1, with their runs since")
        snap(page, "guided-running")
        wait_until(lambda: len(saved(folder / "training-002.json")["labels"]) >= 2)
        children = children_of(process)
        process.kill()
        wait_until(lambda: not any(map(is_alive, children)), 60)
    result = saved(folder / "training-002.json")
    assert result["scored"][0]["model"] == last.id and not result["completed"]
    cues = [e.label for e in open_recording(folder / "training-002.xdf").events if e.label in SIDES]
    assert cues[: len(result["labels"])] == result["labels"]


@pytest.mark.timeout(400)
def test_from_record_through_calibrate_to_a_cursor_run(browser, tmp_path):
    folder, page = tmp_path / "session", browser.new_page()
    person, stream = new_person()
    with person, console(folder) as process, obeying_markers(person) as heard:
        page.goto(f"{process.address}#check")
        page.get_by_role("button", name=stream).click()
        expect(page.locator("#quality-summary")).to_contain_text("16 of 16 good")
        expect(page.locator("#simulated")).to_be_visible()
        snap(page, "check")

        go(page, "record")
        page.click("#record-start")
        expect(page.locator("#record-count")).to_have_text(re.compile(r"^[2-9] of 10"))
        page.reload()
        expect(page.locator("#record-status")).to_have_text("Saved 10 trials in cues-001.xdf.")
        labels, stamps = recorded_cues(folder / "cues-001.xdf")
        whole = [event.label for event in open_recording(folder / "cues-001.xdf").events]
        assert Counter(label for label in whole if label != "BAD_void") == {"left": 5, "right": 5}
        assert labels == [label for label, _ in heard]
        assert stamps == pytest.approx([stamp for _, stamp in heard], abs=1e-3, rel=0)
        assert not open_recording(folder / "cues-001.xdf").breaks

        go(page, "calibrate")
        expect(page.locator("#calibrate-classes")).to_have_value("left, right")
        page.click("#calibrate-start")
        expect(page.locator("#calibration-figures")).to_contain_text("cross-validated accuracy")
        with browser.expect_page() as report:
            page.get_by_role("link", name="Open report").click()
        expect(report.value.locator("h1")).to_contain_text("left")
        report.value.close()
        page.get_by_role("button", name="Start decoder").click()
        expect(page.locator("#chip-daemon")).to_have_text("Decoder running")

        go(page, "control")
        page.fill("#control-trials", "1")
        page.click("#control-start")
        expect(page.locator("#control-status")).to_have_text("Saved 2 trials in cursor-001.xdf.")
        result = json.loads((folder / "cursor-001.json").read_text())
        assert (result["version"], result["simulated"], result["completed"]) == (1, True, True)
        assert page.locator("#control-outcomes .hit").count() == result["scores"]["hits"]
        events = open_recording(folder / "cursor-001.xdf").events
        assert [event.label for event in events if event.label in SIDES] == result["labels"]
        snap(page, "control")

        # The feedback run trains the next model, which is swapped in.
        go(page, "calibrate")
        expect(page.get_by_role("checkbox", name="cursor-001.xdf")).to_be_checked()
        page.get_by_role("checkbox", name="cues-001.xdf").check()
        page.select_option("#calibrate-output", "directions")
        page.select_option("#calibrate-method", "alap")
        page.click("#calibrate-start")
        expect(page.locator("#calibration-figures")).to_contain_text("correlation")
        assert load_model(folder / "model-002.bci").provenance["score"]["n_trials"] == 12
        page.get_by_role("button", name="Swap in").click()
        expect(page.locator("#models li").first).to_contain_text(
            re.compile("alap.*correlation.*Person 1.*cursor-001.xdf.*In use")
        )
        snap(page, "calibrate-done")
        go(page, "monitor")
        expect(page.locator("#daemon-facts")).to_contain_text("model-002.bci")
        (daemon,) = children_of(process)
    assert process.returncode == 0 and not daemon.is_running()


def test_faults_are_explained_and_the_daemon_outlives_page_and_console(browser, tmp_path):
    folder, page, publish = tmp_path / "session", browser.new_page(), free_endpoint()
    person, stream = new_person()
    model = random_model(channels=make_anatomy("eeg", 16).channels, rate_hz=250.0)
    save_model(model, tmp_path / "m.bci")
    daemon = program("run", tmp_path / "m.bci", "--stream", stream, "--publish", publish)
    with person, daemon, console(folder, "--stream", stream, publish=publish) as process:
        page.goto(f"{process.address}#control")
        expect(page.locator("#chip-daemon")).to_have_text("Decoder running")
        expect(page.locator("#chip-signal")).to_have_text("Signal live")
        page.select_option("#control-dimensions", "2")
        page.click("#control-start")
        expect(page.locator("#control-error")).to_contain_text("the classes left, right")
        page.select_option("#control-dimensions", "1")
        page.fill("#control-trials", "100")
        page.click("#control-start")
        expect(page.locator("#control-stop")).to_be_enabled()

        go(page, "monitor")
        with program("hand", "--port=simulated", "--map=left=power", "--connect", publish):
            expect(page.locator("#hand")).to_contain_text("Disarmed")
        expect(page.locator("#hand")).to_contain_text("No bridge")
        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#history-why")).to_have_text("The decoder is paused.")
        go(page, "control")
        expect(page.locator("#control-stage .notice")).to_contain_text("decoder is paused")
        go(page, "monitor")
        page.get_by_role("button", name="Resume").click()
        go(page, "control")
        expect(page.locator("#chip-daemon")).to_have_text("Decoder running")

        person.close()
        expect(page.locator("#control-stage .notice")).to_contain_text("signal was lost")
        expect(page.locator("#chip-signal")).to_have_text("Signal lost")
        with new_person(stream)[0]:
            expect(page.locator("#chip-signal")).to_have_text("Signal live")
            expect(page.locator("#control-stage .notice")).to_be_hidden()

            process.terminate()
            assert process.wait(60) == 0
            expect(page.locator("#offline")).to_contain_text("does not answer")
            with Subscriber(publish) as messages:
                assert any(isinstance(messages.receive(1), DecisionMessage) for _ in range(60))
    assert len(open_recording(folder / "cursor-001.xdf").breaks) == 1
    assert not json.loads((folder / "cursor-001.json").read_text())["completed"]


def test_the_keyboard_is_enough_names_stay_text_and_cues_wait_for_a_screen(browser, tmp_path):
    folder, page = tmp_path / "session", browser.new_page()
    person, stream = new_person('<u>it\'s & "so"</u>')
    classes = ["<u>a</u>", "größe"]

    def tab_to(selector):
        trail = []
        for _ in range(40):
            if page.locator(f"{selector}:focus").count():
                return
            trail.append(
                page.evaluate("document.activeElement.id || document.activeElement.tagName")
            )
            page.keyboard.press("Tab")
        pytest.fail(f"the keyboard does not reach {selector} on {page.url}: {trail}")

    with person, console(folder) as process:
        page.goto(process.address.partition("?")[0])
        expect(page.locator("#offline")).to_contain_text("token")
        page.goto(process.address)
        expect(page.locator("#streams")).to_contain_text(stream)
        tab_to("#streams button")
        page.keyboard.press("Enter")
        expect(page.locator("#hint-check")).to_have_text(stream)
        page.keyboard.press("2")
        expect(page.locator("#title")).to_have_text("Record")
        tab_to("#record-classes")
        page.keyboard.type(", ".join(classes))
        page.keyboard.press("Tab")
        page.keyboard.type("1")
        page.keyboard.press("Enter")
        expect(page.locator("#record-stage")).to_be_focused()
        page.keyboard.press("1")
        expect(page.locator("#chip-run")).to_have_text("Run waiting")

        participant = browser.new_page()
        participant.goto(f"{process.address}#participant")
        participant.keyboard.press("f")
        expect(participant.locator(":fullscreen#participant-stage")).to_be_visible()
        expect(page.locator("#hint-record")).to_have_text("1 recording")
        assert sorted(saved(folder / "cues-001.json")["labels"]) == classes
        assert set(recorded_cues(folder / "cues-001.xdf")[0]) >= set(classes)

        page.keyboard.press("3")
        expect(page.locator("#title")).to_have_text("Calibrate")
        expect(page.locator("#calibrate-files")).to_contain_text(classes[0])
        tab_to("#calibrate-start")
        page.keyboard.press("Enter")
        expect(page.locator("#calibration-failed")).to_contain_text("trial")
        assert not page.locator("u").count() and not participant.locator("u").count()
    assert not list(folder.glob("model*"))


def test_an_amplifier_plain_rest_and_the_evidence_for_a_latching_hand(browser, tmp_path):
    pytest.importorskip("brainflow")
    folder, page, publish = tmp_path / "session", browser.new_page(), free_endpoint()
    folder.mkdir()
    model = random_model(channels=make_anatomy("eeg", 16).channels, classes=("grasp", "relax"))
    save_model(replace(model, shaping=self_paced_model().shaping), folder / "m.bci")
    person, stream = new_person()
    hand = "hand", "--port=simulated", "--map=grasp=power", "--latch", "--arm", "--connect", publish
    with person, console(folder, publish=publish) as process:
        page.goto(process.address)
        page.click("#amplifier summary")
        page.select_option("#amplifier-board", "cyton")
        page.fill("#amplifier-port", str(tmp_path / "no-dongle"))
        page.click("#amplifier-start")
        expect(page.locator("#amplifier-error")).to_contain_text("where its electrodes sit")
        page.fill("#amplifier-channels", "C3, Cz, C4")
        page.click("#amplifier-start")
        expect(page.locator("#amplifier-status")).to_contain_text("There is no serial port")
        page.select_option("#amplifier-board", "synthetic")
        page.fill("#amplifier-rate", "251")
        page.click("#amplifier-start")
        expect(page.locator("#quality-summary")).to_contain_text("of 3 good")
        expect(page.locator("#streams")).to_contain_text("251 Hz")
        page.click("#amplifier-stop")
        expect(page.locator("#chip-signal")).to_have_text("No signal")
        page.get_by_role("button", name=stream).click()
        expect(page.locator("#quality-summary")).to_contain_text("of 16 good")

        go(page, "calibrate")
        page.get_by_role("button", name="Start decoder").click()
        go(page, "record")
        page.fill("#rest-minutes", "0.05")
        page.click("#rest-start")
        expect(page.locator("#record-stage")).to_contain_text("Sit still")
        with program(*hand):
            expect(page.locator("#record-files")).to_contain_text("plain rest")
            assert open_recording(folder / "rest-001.xdf").duration_s > 2.5

            go(page, "monitor")
            expect(page.locator("#monitor-outputs .evidence")).to_have_count(1)
            expect(page.locator("#hand")).to_contain_text("latch")
            expect(page.locator("#budget-words")).to_contain_text("At 1 false a minute, about 70%")
            page.locator("#budget").press("Home")
            with Subscriber(publish) as messages:
                wait_until(lambda: getattr(messages.receive(1), "false_per_minute", 0) == 0.05)
            participant = browser.new_page()
            participant.goto(f"{process.address}#participant")
            expect(participant.locator("#participant-stage")).to_contain_text("Fill the ring")
            snap(page, "monitor")


def test_monitor_draws_outputs_within_the_ranges_of_the_model_that_made_them(browser, tmp_path):
    status = StatusMessage(state="running", model="a", ranges={"force": (0, 40), "x": (-2, 2)})
    page, seqs, stamps = browser.new_page(), count(), {"t_source": None, "t_publish": None}
    # Both in one look, since the page may draw another model's decision between two.
    look = """[
      document.querySelector('#history-legend').textContent,
      [...document.querySelectorAll('#monitor-outputs i')].map(({style}) => style.cssText).join(),
    ]"""

    def shows(model, legend):
        fields = {"sample": 0, "state": "ok", "values": {"force": 30, "x": -1}} | stamps
        publisher.send(status)
        publisher.send(DecisionMessage(seq=next(seqs), model=model, **fields))
        words, bars = page.evaluate(look)
        return words == legend and re.findall(r"([\d.]+)%", bars)

    with (
        zmq.Context() as context,
        closing(Publisher(context, "tcp://127.0.0.1:*", None)) as publisher,
        console(tmp_path, publish=publisher.endpoint) as server,
    ):
        page.goto(f"{server.address}#monitor")
        drawn = wait_until(lambda: shows("a", "forcex% of range"))
        assert drawn == ["0", "75", "25", "25"]  # each bar's left edge and width
        assert wait_until(lambda: shows("b", "forcex"))[:2] == ["50", "50"]


@contextmanager
def checking(browser, folder, recording):
    """Gives the Check view of a console that works in this folder, with the recording replayed."""
    file = save_fif(recording, folder.parent / "cap_raw.fif")
    folder.mkdir()
    name = folder.name
    with program("replay", file, "--name", name), console(folder, "--stream", name) as server:
        page = browser.new_page()
        page.goto(server.address)
        go(page, "check")
        yield page


def test_a_cap_that_is_off_is_not_shown_as_good_and_starts_no_guided_run(browser, tmp_path):
    names = make_anatomy("eeg", 16).channels
    hum = faults.hum(50, 3)(np.zeros((250 * 120, 16)), 250, np.random.default_rng(0))
    with checking(browser, folder := tmp_path / "off", from_array(hum, 250, names)) as page:
        expect(page.locator("#signal-problem")).to_contain_text("no brain: there is only mains hum")
        expect(page.locator("#quality-summary")).to_contain_text("0 of 16 good")
        go(page, "guided")
        page.click("#guided-start")
        expect(page.locator("#guided-error")).to_contain_text("Put the cap on")
    assert not list(folder.glob("training*"))


def test_check_asks_a_person_who_clenches_to_relax(browser, tmp_path):
    sound = simulate(n_channels=16, rate_hz=250, n_trials=20)
    clench = faults.muscle(60, chewing=False)
    tense = clench(sound.read(0, sound.n_samples), 250, np.random.default_rng(0))
    with checking(browser, tmp_path / "tense", from_array(tense, 250, sound.channels)) as page:
        expect(page.locator("#signal-problem")).to_contain_text("Ask the person to relax")
        expect(page.locator("#quality-faults")).to_contain_text("Muscle")
