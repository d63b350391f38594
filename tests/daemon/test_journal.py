"""What the daemon and the console record, read by pyxdf, by our own reader and by ``verify``."""

import json
import signal
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from online_bci import BciError, Decoder
from online_bci.daemon.verify import verify_recording
from online_bci.lsl.outlets import marker_outlet
from online_bci.model.file import save_model
from online_bci.recordings.open import open_recording
from tests.daemon.rig import MODEL, RATE, Amplifier, content, launched, new_name, running, serving
from tests.decoding.test_alignment import aligned_model
from tests.decoding.test_evidence import self_paced_model
from tests.program import refusal, run, wait_until
from tests.random_models import noise, random_model

VERSION_1 = Path(__file__).with_name("version_1.xdf")


def by_type(path):
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    return {stream["info"]["type"][0]: stream for stream in streams}


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """A run in volts with a cue, a gap, a repair, a swap, a pause and a reconnection."""
    folder, name = tmp_path_factory.mktemp("eventful"), new_name()
    save_model(random_model(1, outputs=("x", "y")), folder / "other.bci")
    samples = (noise(1500) / 1e6).astype(np.float32)
    samples[500:560, 3] = 0
    options = {"unit": None, "format": "float32"}
    cues = marker_outlet(f"{name}-cues")
    with running(name, record=folder / "run.xdf", channel_names=MODEL.channels) as live:
        with Amplifier(name, (), n_channels=8, **options) as amplifier:
            stamps = amplifier.await_consumer().push(samples[:305])
            cues.push_sample(["left <&> ü"], stamps[150])
            amplifier.next_stamp += 0.2
            amplifier.push(samples[305:703])
            live.through(703)
            live.command("load", model=folder / "other.bci")
            for command, start, stop in [("pause", 703, 800), ("resume", 800, 1200)]:
                live.command(command)
                amplifier.push(samples[start:stop])
                live.through(stop)
        with Amplifier(name, (), n_channels=8, **options) as returned:
            returned.await_consumer().next_stamp = amplifier.next_stamp + 3
            returned.push(samples[1200:])
            live.through(1500)
    return folder / "run.xdf", samples, live.decisions


def test_pyxdf_reads_the_raw_samples_markers_decisions_events_and_models(eventful):
    path, samples, decisions = eventful
    streams = by_type(path)
    np.testing.assert_array_equal(streams["EEG"]["time_series"], samples)
    assert streams["Markers"]["time_series"] == [["left <&> ü"]]
    texts = {kind: [s[0] for s in stream["time_series"]] for kind, stream in streams.items()}
    assert list(map(json.loads, texts["online-bci decisions"])) == decisions
    events = {json.loads(text)["event"] for text in texts["online-bci events"]}
    assert events == {"start", "connect", "scale", "gap", "swap", "pause", "disconnect", "stop"}
    assert len(texts["online-bci models"]) == 2


def test_it_opens_as_a_recording_to_calibrate_on(eventful):
    path, samples, _ = eventful
    recording = open_recording(path)
    assert (recording.channels, recording.rate_hz) == (MODEL.channels, RATE)
    assert recording.breaks == (305, 1200)
    assert [(event.sample, event.label) for event in recording.events] == [(150, "left <&> ü")]
    np.testing.assert_allclose(recording.read(0, 1500), samples * 1e6, rtol=1e-6)


def test_verify_reproduces_every_decision_across_gaps_repairs_and_swaps(eventful):
    path, _, decisions = eventful
    assert {d["state"] for d in decisions} == {"ok", "degraded", "invalid"}
    assert (
        f"All {len(decisions)} decisions are reproduced bit for bit" in run("verify", path).stdout
    )


def test_verify_names_the_first_decision_that_differs(eventful, tmp_path):
    path, samples, _ = eventful
    old = samples[205].tobytes()
    changed = path.read_bytes().replace(old, struct.pack("<f", 1e-5) + old[4:])
    (tmp_path / "changed.xdf").write_bytes(changed)
    assert "Decision 11, at sample 210," in refusal("verify", tmp_path / "changed.xdf")


def test_a_file_cut_anywhere_verifies_as_far_as_it_goes(eventful, tmp_path):
    whole, counts = eventful[0].read_bytes(), []
    for size in range(len(whole) // 4, len(whole), len(whole) // 23):
        (tmp_path / "cut.xdf").write_bytes(whole[:size])
        verdict = verify_recording(tmp_path / "cut.xdf")
        assert verdict.difference is None
        counts.append(verdict.n_decisions)
    assert counts == sorted(counts)
    assert counts[-1] > 50


@pytest.mark.parametrize(
    "file", ["version_1.xdf", "version_1_swaps.xdf", "version_2.xdf", "version_3.xdf"]
)
def test_a_recording_of_each_version_still_verifies(file):
    """In the second, models that adapt are swapped both live and while the stream is away.

    In the last, samples are lost.
    """
    verdict = verify_recording(VERSION_1.with_name(file), tolerance=1e-9)
    assert (verdict.difference, verdict.complete, len(verdict.models)) == (None, True, 2)
    assert verdict.n_decisions > 20


def test_verify_refuses_what_no_daemon_of_this_version_wrote(tmp_path, model_file):
    newer = VERSION_1.read_bytes().replace(b'"version":1', b'"version":9')
    (tmp_path / "newer.xdf").write_bytes(newer)
    causes = {tmp_path / "newer.xdf": "version 9", model_file: "XDF", tmp_path / "x": "no file"}
    foreign = VERSION_1.read_bytes().replace(b"online-bci events", b"some-other-stream")
    (tmp_path / "foreign.xdf").write_bytes(foreign)
    causes[tmp_path / "foreign.xdf"] = "no decisions"
    for path, cause in causes.items():
        with pytest.raises(BciError, match=cause):
            verify_recording(path)


def test_a_recording_never_overwrites(name, tmp_path):
    (path := tmp_path / "run.xdf").write_text("yesterday")
    with pytest.raises(BciError, match="never overwritten"), serving(name, record=path):
        pass
    assert path.read_text() == "yesterday"


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_what_a_killed_daemon_wrote_as_it_ran_is_whole(name, model_file, tmp_path):
    flags = ["--stream", name, "--record", path := tmp_path / "run.xdf"]
    with Amplifier(name).stream(), launched(model_file, *flags) as (process, _):
        wait_until(lambda: b'"seq":11,' in path.read_bytes())
        process.kill()
        process.wait()
    verdict = verify_recording(path)
    assert (verdict.difference, verdict.complete) == (None, False)
    assert len(by_type(path)["EEG"]["time_stamps"]) >= 200


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_full_disk_is_reported_and_decoding_goes_on(name, model_file, tmp_path):
    import resource

    flags = ["--stream", name, "--record", path := tmp_path / "run.xdf"]
    with Amplifier(name).stream(), launched(model_file, *flags) as (process, live):
        wait_until(lambda: live.decisions and holds_decisions(path))
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (path.stat().st_size + 999,) * 2)
        assert "has stopped" in wait_until(lambda: live.statuses[-1]["recording_error"])
        assert live.next_ok()["state"] == "ok"
        live.command("stop")
        assert process.wait(30) == 0
    assert verify_recording(path).difference is None


def holds_decisions(path):
    return b"online-bci decisions" in path.read_bytes()


def test_verify_notices_decisions_that_are_missing_from_a_whole_file(eventful, tmp_path):
    hidden = eventful[0].read_bytes().replace(b"online-bci decisions", b"some other decisions")
    (tmp_path / "hidden.xdf").write_bytes(hidden)
    assert "was not recorded" in verify_recording(tmp_path / "hidden.xdf").difference


def test_a_budget_and_a_swap_act_as_in_the_decoder_and_verify_exactly(name, tmp_path):
    model, samples = self_paced_model(spread=[0.15]), noise(6000)
    save_model(model, tmp_path / "same.bci")
    decoder = Decoder(model)
    wanted = decoder.push(samples[:2000])
    decoder.set_false_per_minute(4)
    wanted += decoder.push(samples[2000:4000])
    decoder.swap(model, samples[3200:4000])
    wanted += decoder.push(samples[4000:])
    with Amplifier(name) as amplifier, running(name, model, record=tmp_path / "run.xdf") as live:
        amplifier.await_consumer().push(samples[:2000])
        live.through(2000)
        control = ["--control", live.statuses[0]["control"], "--timeout", 30]
        status = json.loads(run("control", "budget", 4, *control).stdout)
        for budget, cause in ((400, "400"), (None, "needs a number")):
            with pytest.raises(BciError, match=cause):
                live.command("budget", false_per_minute=budget)
        amplifier.push(samples[2000:4000])
        live.through(4000)
        assert live.command("load", model=tmp_path / "same.bci").curve == decoder.curve
        amplifier.push(samples[4000:])
        decisions = live.through(6000)
    assert (status["rest"], status["false_per_minute"]) == (decoder.rest, 4)
    assert content(decisions) == content(wanted) != content(Decoder(model).push(samples))
    assert [d["evidence"] for d in decisions] == [d.evidence for d in wanted]
    verdict = verify_recording(tmp_path / "run.xdf")
    assert (verdict.difference, verdict.n_decisions) == (None, len(wanted))


def test_alignment_obeys_freeze_outlives_a_swap_and_a_gap_and_verifies_exactly(name, tmp_path):
    first, second = aligned_model(0), aligned_model(1)
    save_model(second, tmp_path / "second.bci")
    parts = np.split(noise(6000) * np.linspace(0.6, 1.4, 8), 3)
    decoder = Decoder(first)
    decoder.frozen = True
    wanted = decoder.push(parts[0])
    decoder.frozen = False
    wanted += decoder.push(parts[1])
    decoder.swap(second, parts[1][-800:])
    decoder.mark_gap("gap: 200 ms of samples were lost")
    wanted += decoder.push(parts[2])
    settings = {"frozen": True, "record": tmp_path / "run.xdf"}
    with Amplifier(name) as amplifier, running(name, first, **settings) as live:
        amplifier.await_consumer().push(parts[0])
        live.through(2000)
        assert live.command("unfreeze").adapts
        amplifier.push(parts[1])
        live.through(4000)
        live.command("load", model=tmp_path / "second.bci")
        amplifier.next_stamp += 0.2
        amplifier.push(parts[2])
        assert content(live.through(6000)) == content(wanted)
    assert wanted[-1].values != Decoder(second).push(parts[2])[-1].values
    verdict = verify_recording(tmp_path / "run.xdf")
    assert (verdict.difference, verdict.n_decisions) == (None, len(wanted))
