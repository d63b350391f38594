"""What ``inspect`` proposes runs, and uses the population where it applies. Else it says why."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from online_bci import BciError, load_model
from online_bci.recordings.formats import is_recording_name
from tests.program import call, refusal, run
from tests.recordings.files import imagined, inspected, noise, write_edf

NAMES = ("C3", "Cz", "C4", "Pz")
SIDES = [0, 1, 1, 0, 1, 0, 0, 1, 0, 1, 1, 0]
SIGNAL = imagined(SIDES)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    (tmp_path / "runs").mkdir()
    monkeypatch.chdir(tmp_path / "runs")


def marked(labels_of_trial, signal=SIGNAL, names=NAMES, name="my run.edf", every_s=4):
    """Each trial has its markers a little after each other."""
    marks = [
        (every_s * trial + 0.2 * at, None, label)
        for trial, side in enumerate(SIDES)
        for at, label in enumerate(labels_of_trial(trial, side))
    ]
    return write_edf(Path(name), signal, 100, names, marks)


def follow(command):
    """Run it as a shell would, and give the model."""
    words = shlex.split(command)[2:]
    files = sorted(Path().glob(words[0])) if "*" in words[0] else words[:1]
    call("calibrate", *files, *words[1:], "--no-report")
    return load_model("model.bci")


def hand(side):
    return ["left", "right"][side]


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (lambda i, side: ["768", f"{769 + side}"], "769=left,770=right"),
        (lambda i, side: [f"cue_{hand(side)}_hand"], "cue_left_hand=left,cue_right_hand=right"),
        (
            lambda i, side: [f"{hand(side)} start", f"{hand(side)} end"],
            "left start=left,right start=right",
        ),
        (lambda i, side: [f"trial_{i}_{hand(side)}"], "trial_*_left=left,trial_*_right=right"),
        (lambda i, side: [json.dumps({"trial": i, "label": hand(side)})], "left,right"),
        (
            lambda i, side: [json.dumps({"a": e, "n": i, "b": hand(side)}) for e in ("cue", "end")],
            "cue/left=left,cue/right=right",
        ),
        (lambda i, side: [f"{hand(side)} foot"], "left foot,right foot"),
        (lambda i, side: ["1111", f"{side + 1}", "9"], "1,2"),
        (lambda i, side: [f"[{i}] class {side}"], "[[]*] class 0=class 0,[[]*] class 1=class 1"),
        (lambda i, side: [["feet", "hands"][side], f"key_{hand(i % 2)}"], "feet,hands"),
        (lambda i, side: [f"mi, {side}"], r"mi\, 0,mi\, 1"),
        (lambda i, side: [f"Code={side}"], "Code=0=Code0,Code=1=Code1"),
        (lambda i, side: [f"\x1b[2J{'ab'[side]}"], "?[2Ja,?[2Jb"),
    ],
)
def test_the_proposed_classes_run(labels, classes):
    command = json.loads(inspected(marked(labels), "--json"))["calibrate"]
    assert shlex.split(command)[2:] == ["my run.edf", "--classes", classes, "-o", "model.bci"]
    model = follow(command)
    assert bool(model.provenance["population"]) == (model.classes == ("left", "right"))


def test_short_trials_get_a_short_epoch_and_flags_carry_over():
    path = marked(lambda i, side: [hand(side)], imagined(SIDES, seconds=2), "abcd", every_s=2)
    command = inspected(path, "--channel-names", ",".join(NAMES)).splitlines()[-1]
    assert follow(command).task.epoch_s == (0.5, 2)
    assert load_model("model.bci").provenance["population"]
    assert "No population was used" in inspected(path)


@pytest.mark.parametrize("form", ["{}_hand_{}.edf", "../{}/{}.edf"])
def test_a_class_to_each_file(form):
    for trial, side in enumerate(SIDES):
        (path := Path(form.format(hand(side), trial))).parent.mkdir(exist_ok=True)
        write_edf(path, SIGNAL[400 * trial :][:400], 100, NAMES)
    assert follow(inspected(path).splitlines()[-1]).classes == ("left", "right")


@pytest.mark.parametrize(
    ("labels", "signal", "need"),
    [
        (lambda i, side: ["768", "783"], SIGNAL, "cannot be told"),
        (lambda i, side: ["get set", "imagine"], SIGNAL, "cannot be told"),
        (lambda i, side: ["10", "20"], SIGNAL, "cannot be told"),
        (lambda i, side: [hand(side)] * (i < 6), SIGNAL, "Too few usable trials"),
        (lambda i, side: [hand(side)], noise(4800, 4), "no brain"),
        (lambda i, side: [], SIGNAL, "Give --labels"),
    ],
)
def test_where_it_cannot_know_it_proposes_nothing(labels, signal, need):
    summary = json.loads(inspected(marked(labels, signal), "--json"))
    assert summary["calibrate"] is None
    assert need in summary["advice"]
    assert "online-bci calibrate" not in inspected("my run.edf")


def test_labels_beside_the_trials_are_no_second_class():
    np.save("data.npy", SIGNAL.reshape(12, 400, 4))
    np.save("labels.npy", SIDES)
    assert json.loads(inspected("data.npy", "--rate", 100, "--json"))["calibrate"] is None
    command = inspected("data.npy", "--rate", 100, "--labels", "labels.npy").splitlines()[-1]
    assert follow(command).classes == ("0", "1")


def test_for_every_sample_file_the_advice_runs_or_there_is_none(data):
    paths = [
        *(data / "formats").rglob("*"),
        *(data / "field").glob("*"),
        *data.glob("*/S001R04.edf"),
    ]
    n_followed = 0
    for path in sorted(path for path in paths if path.is_file() and is_recording_name(path)):
        try:
            command = json.loads(inspected(path, "--json"))["calibrate"]
        except BciError:
            continue
        n_followed += bool(command and follow(command))
    assert n_followed >= 8


def test_escapes_in_a_file_never_reach_the_terminal():
    path = marked(lambda i, side: [f"\x1b[3{side}m"], names=("#[2J", "Cz", "C4", "Pz"))
    path.write_bytes(path.read_bytes().replace(b"#[2J", b"\x1b[2J", 1))
    shown = inspected(path)
    shown += call("calibrate", path, "--method", "csp", "--no-report", "-o", "m.bci").stdout
    shown += inspected("m.bci") + call("evaluate", "m.bci", path).stdout
    shown += refusal("calibrate", path, "--channels", "a,b", "-o", "n.bci")
    shown += run("inspect", path.rename("\x1b[2J.edf"), "--unit", "V").stderr
    assert ("\x1b" in shown, "?[2J" in shown) == (False, True)
