"""What holds for every format: names, kinds, units, messages and the inspect command."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest

from online_bci.errors import BciError
from online_bci.model.file import save_model
from online_bci.recordings.formats import is_recording_name
from online_bci.recordings.open import open_for_model, open_recording
from online_bci.recordings.options import ReadOptions
from tests.program import refusal, run
from tests.random_models import random_model
from tests.recordings.files import (
    cues_of,
    inspected,
    noise,
    notes_of,
    opened,
    samples_of,
    write_edf,
)

VALUES = noise(500, 2)


@pytest.fixture
def path(tmp_path):
    return write_edf(tmp_path / "run.edf", VALUES, 100, annotations=[(1, 2, "2.0"), (3, 1, "2")])


def test_only_brain_channels_have_a_brain_kind(tmp_path):
    brain = [
        "Fp1",
        "T3",
        "EEG Cz-Ref",
        "EXG1",
        "Channel 1",
        "Temporal1",
        "RACC1",
        "ECoG_1",
        "LFP 2",
    ]
    rest = ["HEOG", "EOG-left", "ECG", "EMG2", "AccX", "Gyro_Y", "COUNTER", "TimeStamp", "Force"]
    recording = opened(write_edf(tmp_path / "a.edf", noise(500, 18), 100, brain + rest))
    assert recording.kinds == ("eeg",) * 7 + ("ecog", "depth") + ("other",) * 9


def test_channel_names_rename_in_order(path):
    recording = opened(path, channel_names=("c4",))
    assert (recording.channels, recording.kinds) == (("c4", "unused 2"), ("eeg", "other"))
    with pytest.raises(BciError, match=r"lists 3 names.*has 2 channels"):
        opened(path, channel_names=("A", "B", "C"))
    with pytest.raises(BciError, match="repeats A, a"):
        opened(path, channel_names=("A", "a"))


def test_a_wrong_unit_is_corrected_aloud_unless_the_user_insists(tmp_path, caplog):
    path = write_edf(tmp_path / "a.edf", VALUES, 100, unit="mV")
    assert np.allclose(samples_of(opened(path)), VALUES, atol=0.01)
    assert len(caplog.messages) == 1
    assert "stated unit is mV" in caplog.messages[0]
    assert opened(path, unit="uV").notes == ()
    insisted = opened(path, unit="mV")
    assert np.allclose(samples_of(insisted), 1000 * VALUES, atol=10)
    assert "Check --unit" in notes_of(insisted)
    with pytest.raises(BciError, match="'furlong' is not known"):
        opened(path, unit="furlong")


def test_no_option_is_ignored(path):
    assert "states 100 Hz, but is read at 50 Hz" in notes_of(opened(path, rate=50))
    with pytest.raises(BciError, match="--stream EEG cannot apply"):
        opened(path, stream="EEG")
    with pytest.raises(BciError, match=r"no file of labels true\.txt"):
        opened(path, labels="true.txt")


def test_the_content_decides_the_format(path):
    assert opened(path.rename(path.with_suffix(".rec"))).format == "EDF"


@pytest.mark.parametrize(
    "suffix", ["edf", "bdf", "gdf", "xdf", "fif", "vhdr", "set", "dat", "mat", "npz", "csv", "pdf"]
)
@pytest.mark.parametrize(
    "content", [b"", b"%PDF-1.7\n" + bytes(range(256)) * 9], ids=["empty", "pdf"]
)
def test_a_foreign_file_gives_a_message_that_names_it(tmp_path, suffix, content):
    (tmp_path / f"run.{suffix}").write_bytes(content)
    with pytest.raises(BciError, match=f"run.{suffix}"):
        opened(tmp_path / f"run.{suffix}")


def test_inspect_with_flags_over_a_config(path, tmp_path):
    config = tmp_path / "lab.toml"
    config.write_text('[recording]\nrate = 50\nchannel_names = ["A", "B"]\n', encoding="utf-16")
    result = run("inspect", path, "--json", "--config", config, "--rate", 200)
    summary = json.loads(result.stdout)
    assert (summary["format"], summary["rate"], summary["n_samples"]) == ("EDF", 200, 500)
    assert (summary["channels"], summary["events"]) == (["A", "B"], {"2": 2})
    assert result.stderr.count("is read at 200 Hz") == 1


def test_inspect_refuses_with_one_message(path):
    assert "There is no file" in refusal("inspect", path.with_name("other.edf"))
    with pytest.raises(BciError, match=r"is a folder\. Give a recording's file, such as run\.edf"):
        opened(path.parent)
    with pytest.raises(BciError, match="rate = -1"):
        inspected(path, "--rate", -1)


def test_inspect_tells_a_model_from_another_zip_file(tmp_path):
    np.savez(tmp_path / "a.npz", data=VALUES, rate=100)
    assert json.loads(inspected(tmp_path / "a.npz", "--json"))["format"] == "NumPy"
    model = random_model()
    save_model(model, tmp_path / "a.bci")
    assert model.channels[0] in inspected(tmp_path / "a.bci", "--json")
    with pytest.raises(BciError, match="is a model"):
        inspected(tmp_path / "a.bci", "--rate", 100)


def reopened(path, **stored):
    model = replace(random_model(), provenance={"settings": {"recording": stored}})
    return open_for_model(model, path, ReadOptions())


@pytest.mark.parametrize(
    ("names", "expected"), [(("Channel 1", "Channel 2"), ("A", "B")), (("F3", "F4"), ("F3", "F4"))]
)
def test_only_numbered_channels_are_renamed(tmp_path, caplog, names, expected):
    path = write_edf(tmp_path / "a.edf", VALUES, 100, names, unit="")
    assert reopened(path, channel_names=["A", "B"]).channels == expected
    assert caplog.text.count("No voltage unit") == 1


@pytest.mark.parametrize(
    ("factor", "unit", "expected"), [(100, "", 0.1), (100, "uV", 100), (1, "", 1)]
)
def test_the_given_unit_beats_a_guess_where_it_fits(tmp_path, factor, unit, expected):
    path = write_edf(tmp_path / "a.edf", factor * VALUES, 100, unit=unit)
    samples = samples_of(reopened(path, unit="nV"))
    assert np.allclose(samples / expected, VALUES, atol=0.01)


def test_keywords_are_checked_and_a_recording_passes_through(path):
    recording = open_recording(str(path), rate=np.float32(50), channel_names=["A", "B"])
    assert (recording.rate_hz, recording.channels) == (50, ("A", "B"))
    assert open_recording(recording) is recording
    with pytest.raises(BciError, match=r"open already\. Give rate"):
        open_recording(recording, rate=100)
    with pytest.raises(BciError, match="rate = -1"):
        open_recording(path, rate=-1)
    with pytest.raises(BciError, match="ndarray is no recording"):
        open_recording(VALUES)


@pytest.mark.parametrize("preload", [False, True])
def test_an_mne_object_opens_as_its_file_does_and_stays_apart(path, preload):
    raw = mne.io.read_raw(path, preload=preload, verbose="error")
    recording, expected = open_recording(raw), opened(path)
    epochs = mne.Epochs(raw, tmin=0, tmax=0.99, baseline=None, preload=preload, verbose="error")
    assert np.allclose(open_recording(epochs).read(0, 100), expected.read(100, 200))
    assert np.abs(epochs.get_data(verbose="error")).max() < 1e-3
    raw.drop_channels("C3")
    assert np.allclose(samples_of(recording), samples_of(expected))
    assert (cues_of(recording), recording.files) == (cues_of(expected), ())


def test_every_format_is_listed_but_no_companion(tmp_path):
    names = ["a.CSV", "b.npz", "c.fif.gz", "d.dat", "e.vhdr", "e.dat", "e.eeg", "f.bci"]
    for name in names:
        (tmp_path / name).touch()
    assert [name for name in names if is_recording_name(tmp_path / name)] == names[:5]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("Left.2020-01-01 10_01_00.100", "Left"),
        ("S01_run2_left_hand-03", "left_hand"),
        ("OpenBCI-RAW-2020-01-01T10-00_feet", "feet"),
        ("class2_07", "class2"),
        ("L_03", "L"),
        ("2_07", "2"),
    ],
)
def test_the_class_in_a_files_name_or_folder(tmp_path, name, label):
    (tmp_path / "both hands").mkdir()
    path = write_edf(tmp_path / "both hands" / f"{name}.edf", VALUES, 100)
    assert cues_of(opened(path, class_from="name")) == [(0, label)]
    assert cues_of(open_recording(path, class_from="folder")) == [(0, "both hands")]
    with pytest.raises(BciError, match="Give one of them"):
        opened(path, class_from="name", labels="annotations")


def test_inspect_accounts_for_every_column(tmp_path):
    cues = np.repeat(["start", "mi, 1", "mi, 2", "mi, 1", "mi, 2"], 100)
    rows = (f'{i},{a},{b},1,"{cues[i]}",7\n' for i, (a, b) in enumerate(VALUES))
    path = tmp_path / "my run.csv"
    path.write_text("Sample,C3,C4,Battery,label,subject\n" + "".join(rows))
    lines = inspected(path, "--rate", 100).splitlines()
    assert [" ".join(line.split()) for line in lines[3:8]] == [
        "EEG 2: C3, C4",
        "Clock Sample (a counter)",
        "Cue label",
        "Unused Battery (not from the brain, by its name)",
        "subject (bookkeeping)",
    ]


def test_a_cue_without_an_onset_is_not_dropped_in_silence(path):
    path.with_name("cues.csv").write_text("onset,label\nn/a,left\n1,right\n")
    recording = opened(path, labels=str(path.with_name("cues.csv")))
    assert (cues_of(recording), recording.unplaced) == ([(100, "right")], ("left",))
