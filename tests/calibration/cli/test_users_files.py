"""Calibrating on files as users have them: a class to a file, or cues in files of their own."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest

from calibration import calibrate, evaluate
from calibration.data.folds import make_folds
from online_bci import BciError, Event
from online_bci.recordings.recording import from_array
from tests.program import call
from tests.random_models import brain_like

RATE = 128
NAMES = ["C3", "C4", "Cz", "Pz"]
QUICK = ["--rate", RATE, "--method", "csp", "--no-report", "--json"]


def signal(sides, seconds, seed):
    """For each side, a stretch of 10 µV noise with a mu rhythm over the other hemisphere."""
    rng = np.random.default_rng(seed)
    samples = 10 * rng.standard_normal((len(sides), seconds * RATE, 4))
    for stretch, side in zip(samples, sides, strict=True):
        phase = rng.uniform(0, 7) + np.cumsum(rng.normal(2 * np.pi * 11 / RATE, 0.1, len(stretch)))
        stretch[:, side] += 12 * np.sin(phase)
    return samples.reshape(-1, 4)


def save(path, samples):
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".npy":
        np.save(path, samples)
    else:
        np.savetxt(path, samples, "%.2f", ",", header=",".join(NAMES), comments="")
    return path


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: call(*words).stdout


@pytest.fixture
def calibrated(command):
    return lambda *words: json.loads(command("calibrate", *words, *QUICK, "-o", "model.bci"))


def test_a_file_for_each_trial(tmp_path, calibrated, command):
    files = [
        save(tmp_path / f"{name}.2020-01-01 10_{i:02}.csv", signal([side], 4, [side, i]))
        for side, name in enumerate(["Left", "Right"])
        for i in range(8)
    ]
    result = calibrated(*files, "--class-from", "name")
    assert (result["n_trials"], result["classes"]) == (16, ["Left", "Right"])
    assert (result["verdict"], result["provenance"]["validation"]) == (
        "control",
        "by file, 5 folds",
    )
    assert json.loads(command("evaluate", "model.bci", *files, "--json"))["n_trials"] == 16


def test_a_folder_of_short_trials_for_each_class(tmp_path, calibrated, caplog):
    files = [
        save(tmp_path / name / f"{1600000000 + 16 * i + side}.npy", signal([side], 1, [side, i]))
        for side, name in enumerate(["hands", "feet"])
        for i in range(12)
    ]
    result = calibrated(*files, "--class-from", "folder", "--window", 0.5)
    assert (result["n_trials"], result["classes"], result["epoch"]) == (
        24,
        ["feet", "hands"],
        [0, 1],
    )
    assert result["accuracy"] >= 0.85
    assert caplog.text.count("No voltage unit") == 1


def test_with_one_file_for_each_class_the_score_says_that_it_is_confounded(tmp_path, calibrated):
    files = [
        save(tmp_path / f"{n}.csv", signal([i], 32, i)) for i, n in enumerate(["right", "left"])
    ]
    result = calibrated(*files, "--class-from", "name")
    assert (result["n_trials"], result["classes"]) == (18, ["left", "right"])
    assert result["accuracy"] >= 0.85
    assert (result["verdict"], result["better_than_chance"]) == ("confounded", False)
    assert "Class and time are confounded" in " ".join(result["summary"])


def test_pieces_of_a_file_share_a_fold_and_count_as_one():
    """Each file has a signature of its own, and the classes do not differ."""
    runs = []
    for i in range(8):
        samples = brain_like(32 * RATE, 4, seed=i) / 10
        samples *= 10 * np.random.default_rng(100 + i).uniform(1, 2, 4)
        run = from_array(samples, RATE, NAMES, [Event(0, "ab"[i % 2], len(samples))], name=f"{i}")
        runs.append(replace(run, one_class=True))
    result = calibrate(runs, method="csp")
    file_of = np.array([trial.recording for trial in result.source.trials])
    for training, test in make_folds(result.source).splits:
        assert not set(file_of[training.index]) & set(file_of[test.index])
        assert set(test.labels) == {0, 1}
    assert result.score.n_trials == 72
    assert np.ptp(result.score.interval) > 0.32  # as wide as 8 trials leave it; 72 give under 0.23


@pytest.fixture
def runs_with_cue_files(tmp_path):
    words = []
    for run in range(2):
        sides = np.random.default_rng(run).permutation([0, 1] * 8)
        words.insert(run, save(tmp_path / f"run{run}.csv", signal(sides, 4, run)))
        rows = (f'{4 * i},"{["mi, left", "mi, right"][side]}"\n' for i, side in enumerate(sides))
        (tmp_path / f"cues{run}.csv").write_text("onset,label\n" + "".join(rows))
        words += ["--labels", f"cues{run}.csv"]
    return words


def test_label_files_pair_with_the_runs_in_order(runs_with_cue_files, calibrated):
    result = calibrated(*runs_with_cue_files, "--classes", r"mi\, left=left,mi\, right=right")
    assert (result["n_trials"], result["classes"]) == (32, ["left", "right"])
    assert result["accuracy"] >= 0.9
    with pytest.raises(BciError, match="--labels is given 3 times for 2 recordings"):
        calibrated(*runs_with_cue_files, "--labels", "cues0.csv")


def test_a_label_with_commas_is_shown_as_it_is_typed(runs_with_cue_files, calibrated, command):
    with pytest.raises(BciError, match=r"found: mi\\, left \(16\).*comma as \\,"):
        calibrated(*runs_with_cue_files, "--classes", "mi, left,right")
    line = command("inspect", "run0.csv", "--labels", "cues0.csv", "--rate", RATE).splitlines()[-1]
    pasted = command(*shlex.split(line)[1:], "--no-report", "--method", "csp")
    assert (r"mi\, left=left" in line, "left, right" in pasted) == (True, True)


def cued(seed, gains):
    sides = np.random.default_rng(seed).permutation([0, 1] * 8)
    spare = 10 * np.random.default_rng(seed + 50).standard_normal((64 * RATE, 2))
    samples = np.c_[signal(sides, 4, seed), spare] * gains
    cues = [Event(4 * RATE * i, "ab"[side]) for i, side in enumerate(sides)]
    return from_array(samples, RATE, [*NAMES, "O1", "O2"], cues)


def test_switched_off_inputs_are_left_out_and_named():
    result = calibrate(cued(0, [0.3] * 4 + [0.01] * 2), method="csp")
    assert result.model.channels == tuple(NAMES)
    assert [note.split()[1] for note in result.notes if "switched off" in note] == ["O1", "O2"]


def test_evaluate_names_the_electrodes_behind_its_degraded_share():
    result = evaluate(calibrate(cued(0, 1), method="csp").model, cued(1, [1, 1, 1, 1, 0, 1]))
    assert result.repaired == {"O1": pytest.approx(result.states["degraded"])}
    assert result.states["degraded"] > 0.9
    assert "estimated from the others: O1" in result.notes[0]
