"""Units, channel names and the choice of stream."""

import numpy as np
import pytest

from online_bci import BciError, Decoder
from online_bci.daemon.loop import Daemon
from online_bci.daemon.settings import DaemonSettings
from tests.daemon.rig import ANY_PORT, MODEL, Amplifier, content, expected, new_name, running
from tests.program import refusal
from tests.random_models import noise, random_model

SAMPLES = noise(400)


def decode(name, samples, labels=MODEL.channels, choice=None, **options):
    with Amplifier(name, labels, **options) as amplifier, running(name, **choice or {}) as live:
        amplifier.await_consumer().push(samples)
        return live.through(len(samples)), live.statuses[-1]


def refused(name, model=MODEL, **choice):
    settings = DaemonSettings(stream=name, publish=ANY_PORT, **choice)
    with Daemon(model, settings) as daemon, pytest.raises(BciError) as caught:
        daemon.run()
    return str(caught.value)


@pytest.mark.parametrize(
    ("unit", "given", "inferred"),
    [("volts", None, False), (None, None, True), ("microvolts", None, True), ("mV", "V", False)],
)
def test_volts_give_the_same_decisions_and_a_guess_is_announced(name, unit, given, inferred):
    decisions, status = decode(name, SAMPLES / 1e6, unit=unit, choice={"unit": given})
    assert content(decisions) == expected(SAMPLES / 1e6 * 1e6)
    assert any("taken as V" in note for note in status["notes"]) == inferred


def test_the_unit_is_judged_again_if_the_stream_starts_flat(name):
    with Amplifier(name, unit=None) as amplifier, running(name) as live:
        amplifier.await_consumer().push(np.zeros((200, 8)))
        assert {d["state"] for d in live.through(200)} == {"invalid"}
        amplifier.push(noise(1000) / 1e6)
        assert live.through(1200)[-1]["state"] == "ok"


def test_channels_match_by_name_whatever_their_order_case_and_number(name):
    labels = ["counter", *(f" {label.lower()}." for label in reversed(MODEL.channels)), "<&'>"]
    columns = np.c_[np.arange(400), SAMPLES[:, ::-1], np.zeros(400)].astype(np.float32)
    decisions, _ = decode(name, columns, labels, format="float32")
    assert content(decisions) == expected(SAMPLES.astype(np.float32))


def test_integers_at_another_rate_are_resampled(name):
    samples = noise(1000).astype(np.int16)
    decisions, _ = decode(name, samples, rate=500, format="int16")
    assert content(decisions) == content(Decoder(MODEL, rate_hz=500).push(samples))
    assert len(decisions) > 20


def test_missing_channels_are_listed_and_leave_no_recording(name, model_file, tmp_path):
    with Amplifier(name, MODEL.channels[:6]):
        flags = ["--stream", name, "--publish", ANY_PORT, "--record", tmp_path / "run.xdf"]
        assert "E7, E8" in refusal("run", model_file, *flags)
    assert not (tmp_path / "run.xdf").exists()


@pytest.mark.parametrize("labels", [(), ("EEG",) * 8, tuple("abcdefgh"), MODEL.channels[:5]])
def test_absent_repeated_or_junk_labels_ask_for_a_list_or_positions(name, labels):
    with Amplifier(name, labels, n_channels=8):
        message = refused(name)
    assert "--channel-names" in message
    assert "--by-position" in message


def test_a_list_or_positions_stand_in_for_labels(name):
    decisions, _ = decode(name, SAMPLES, ("EEG",) * 8, {"by_position": True})
    assert content(decisions) == expected(SAMPLES)
    columns = np.c_[SAMPLES[:, ::-1], np.zeros((400, 2))]
    choice = {"channel_names": MODEL.channels[::-1]}
    decisions, _ = decode(new_name(), columns, (), choice, n_channels=10)
    assert content(decisions) == expected(SAMPLES)


@pytest.mark.parametrize("labels", [(), ("Counter", *(f"Ch{i}" for i in range(9)))])
def test_a_list_passes_over_a_counter_as_it_does_in_a_file(name, labels):
    columns = np.c_[np.arange(400) % 256, SAMPLES, noise(400)[:, 0]]
    decisions, _ = decode(name, columns, labels, {"channel_names": MODEL.channels}, n_channels=10)
    assert content(decisions) == expected(SAMPLES)


def test_a_shared_reference_is_no_part_of_the_names(name):
    decisions, _ = decode(name, SAMPLES, [f"EEG {channel}-LE" for channel in MODEL.channels])
    assert content(decisions) == expected(SAMPLES)


def test_positions_need_the_models_number_of_channels(name):
    with Amplifier(name, (), n_channels=9):
        assert "has 9" in refused(name, by_position=True)


def test_a_name_with_quotes_is_only_a_name(name):
    decisions, status = decode(f"{name}' or name='\"<Ü>", SAMPLES)
    assert content(decisions) == expected(SAMPLES)
    assert status["stream"].endswith('"<Ü>')


def test_without_a_name_it_takes_the_only_stream_that_fits(name):
    model = random_model(channels=[f"{name}-{i}" for i in range(8)])
    with (
        Amplifier(new_name(), ("x", "y", "z"), type="Accelerometer").stream(),
        Amplifier(new_name(), ("cue",), type="Markers", rate=0, format="string"),
        running(None, model) as live,
    ):
        assert "Signals in reach" in live.status("waiting", "No LSL stream")["reason"]
        with Amplifier(name, model.channels).stream():
            assert live.status("running")["stream"] == name
            with Amplifier(new_name(), model.channels).stream():
                assert "--stream NAME" in refused(None, model)


@pytest.mark.parametrize("unit", [None, "uV"])
def test_counts_are_multiplied_by_their_scaling_factor(name, unit):
    counts = (SAMPLES / 0.1).astype(np.int16)
    decisions, _ = decode(name, counts, choice={"unit": unit}, format="int16", scaling_factor="0.1")
    assert content(decisions) == expected(counts * 0.1)


def test_a_stream_of_an_odd_type_that_has_no_labels_is_named_with_that_cause(name):
    model = random_model(channels=[f"{name}-{i}" for i in range(8)])
    with Amplifier(name, (), n_channels=17, type="Data"), running(None, model) as live:
        assert "--channel-names" in live.status("waiting", "does not label its 17")["reason"]
