import json

import numpy as np
import pytest

from calibration.fitting import unvalidated
from calibration.settings import Settings
from online_bci import Decoder
from online_bci.recordings.open import open_recording
from tests.program import call


def scores(model, training, test, *flags):
    made = call("calibrate", *training, "-o", model, "--json", "--no-report", *flags)
    tested = call("evaluate", model, *test, "--json")
    return json.loads(made.stdout), json.loads(tested.stdout)


@pytest.mark.parametrize("method", ["csp", "sparse-csp", "auto"])
def test_left_against_right_on_a_later_run(method, data, tmp_path):
    runs = [data / f"physionet/S007R{number:02}.edf" for number in (4, 8, 12)]
    flags = "--classes", "T1=left,T2=right", "--method", method
    made, tested = scores(tmp_path / "m.bci", runs[:2], runs[2:], *flags)
    assert made["better_than_chance"]
    assert tested["n_trials"] == 15
    # This person is in the shipped population, which only auto starts from.
    assert any("population was built from" in n for n in tested["notes"]) == (method == "auto")
    assert tested["accuracy"] >= 0.8
    # This run has four seconds of muscle, and more on PO7, on which dense CSP leans.
    assert tested["states"]["ok"] >= (0.9 if method == "csp" else 0.95)


def test_four_classes_from_runs_that_reuse_their_labels(data, tmp_path):
    runs = {number: data / f"physionet/S001R{number:02}.edf" for number in range(4, 16, 2)}
    config = tmp_path / "four.toml"
    config.write_text(
        """
        method = "sparse-csp"
        classes = ["left", "right", "fists", "feet"]
        [recording.relabel]
        "*R04*, *R08*, *R12*" = { T1 = "left", T2 = "right" }
        "*R06*, *R10*, *R14*" = { T1 = "fists", T2 = "feet" }
        """
    )
    training, test = [runs[n] for n in (4, 6, 8, 10)], [runs[12], runs[14]]
    made, tested = scores(tmp_path / "m.bci", training, test, "--config", config)
    assert (made["n_trials"], tested["n_trials"]) == (60, 30)
    assert tested["classes"] == ["left", "right", "fists", "feet"]
    assert not made["adapts"]  # each run has only two of the classes
    assert made["accuracy"] >= 0.45  # guessing gets 27 of 60 once in 1,600


@pytest.mark.parametrize(
    "flags", [["--config", "ecog-regression"], ["--method", "alap", "--window", 0.5], []]
)
def test_grip_force_end_to_end(flags, data, tmp_path):
    recording = list((data / "ecog-grip-force").rglob("*.vhdr"))
    made, tested = scores(tmp_path / "m.bci", recording, recording, "--target", "MOV_RIGHT", *flags)
    assert made["outputs"] == ["MOV_RIGHT"]
    assert "MOV_RIGHT" not in made["channels"]
    assert tested["correlation"] > 0.5  # on its own training data: a smoke test


def test_one_day_to_the_next(data, tmp_path):
    config = tmp_path / "lab.toml"
    names = ["C3", "C4", "Cz", "FC1", "FC2", "FC5", "FC6", "CP1", "CP2", "CP5", "CP6"]
    config.write_text(f'classes = {{ 2 = "left", 3 = "right" }}\nrecording.channel_names = {names}')
    days = [sorted(data.glob(f"labrecorder/day{day}-*.xdf")) for day in (1, 2)]
    made, tested = scores(tmp_path / "m.bci", *days, "--config", config)
    assert any("day1-run1.xdf: left out, as it runs at 96" in note for note in made["notes"])
    assert tested["n_trials"] == 40
    assert tested["accuracy"] > 0.75  # guessing gets 31 of 40 once in 3,000


def test_epochs_of_half_a_second(data, tmp_path):
    folder, model = data / "bci-competition-2-iv", tmp_path / "m.bci"
    flags = "--rate", 100, "--method", "alap", "--band", 7, 31, "--no-report"
    call("calibrate", folder / "sp1s_aa.mat", "-o", model, *flags)
    test = "--stream", "test", "--labels", folder / "labels_data_set_iv.txt"
    score = json.loads(call("evaluate", model, folder / "sp1s_aa.mat", *test, "--json").stdout)
    assert score["n_trials"] == 100
    assert score["accuracy"] >= 0.72


def test_noise_on_c3_is_borne_while_it_is_faint_and_repaired_once_it_is_loud(data):
    *training, test = (open_recording(data / f"physionet/S007R{n:02}.edf") for n in (4, 8, 12))
    model, _ = unvalidated(training, Settings(classes={"T1": "left", "T2": "right"}))
    clean = test.read(0, 9600)
    before = Decoder(model, channels=test.channels).push(clean)[400:]
    for noise_uv, repaired in ((10, set()), (40, {"C3"})):
        loose = clean.copy()
        loose[3200:, test.channels.index("C3")] += np.random.default_rng(0).normal(
            0, noise_uv, 6400
        )
        after = Decoder(model, channels=test.channels).push(loose)[400:]
        usable = [decision for decision in after if decision.state != "invalid"]
        assert len(usable) == sum(decision.state != "invalid" for decision in before)
        assert all(repaired <= set(decision.repaired) for decision in usable)
        assert np.mean([a.label == b.label for a, b in zip(before, after, strict=True)]) > 0.85
