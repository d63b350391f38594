"""A continuous target is the same thing whatever holds it, and is NaN wherever it is unknown."""

import gzip
import json

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

from calibration import calibrate, evaluate
from calibration.data.task import describe_targets, read_targets
from online_bci import open_recording
from online_bci.errors import BciError
from tests.recordings.files import (
    Xdf,
    arrival_stamps,
    cues_of,
    inspected,
    noise,
    notes_of,
    write_bci2000,
    write_edf,
)

RATE, SLOW = 200, 25
TIMES = np.arange(20 * RATE) / RATE
SIGNAL = lfilter([0.4], [1, -0.9], noise(len(TIMES), 2), axis=0)  # its power falls, as EEG's does
OWN = np.arange(20 * SLOW) / SLOW


def force(times):
    return 2 + np.sin(times)


def xdf(folder, times, values, signal_times=TIMES, rate=SLOW):
    file = Xdf()
    file.signal(100 + signal_times, SIGNAL, RATE, labels=["C3", "C4"])
    known = ~np.isnan(values)
    file.signal(100 + times[known], values[known, None], rate, "glove", "Mocap", labels=["force"])
    return file.save(folder / "run.xdf")


def between_nan(times, values):
    sparse = np.full(len(TIMES), np.nan)
    sparse[np.rint(times * RATE).astype(int)] = values
    return sparse


def channel(folder, times, values):
    info = mne.create_info(["C3", "C4", "force"], RATE, ["eeg", "eeg", "misc"])
    return mne.io.RawArray(np.c_[SIGNAL / 1e6, between_nan(times, values)].T, info, verbose=False)


def column(folder, times, values):
    rows = np.c_[TIMES, SIGNAL, between_nan(times, values)]
    lines = (",".join(f"{cell:.4f}" for cell in row).replace("nan", "") for row in rows)
    (folder / "run.csv").write_text("\n".join(["time,C3,C4,force", *lines]))
    return folder / "run.csv"


def array(folder, times, values):
    savemat(folder / "run.mat", {"data": SIGNAL, "fs": RATE, "force": between_nan(times, values)})
    return folder / "run.mat"


def physio(folder, times, values, ending="physio.tsv.gz", **sidecar):
    text = "".join(f"{i}\t{value:.4f}\n" for i, value in enumerate(values)).replace("nan", "n/a")
    packed = gzip.compress if ending.endswith("gz") else bytes
    (folder / f"sub-1_task-a_{ending}").write_bytes(packed(text.encode()))
    fields = {"SamplingFrequency": SLOW, "StartTime": times[0], "Columns": ["n", "force"]} | sidecar
    (folder / f"sub-1_task-a_{ending.split('.')[0]}.json").write_text(json.dumps(fields))
    return write_edf(folder / "sub-1_task-a_ieeg.edf", SIGNAL, RATE, ("G1", "G2"))


def target(source, name="force"):
    return read_targets(open_recording(source), [name])[:, 0]


@pytest.mark.parametrize("holder", [xdf, channel, column, array, physio])
def test_a_glove_that_starts_late_has_a_hole_and_ends_early(tmp_path, holder):
    times = OWN[2 * SLOW : 17 * SLOW + 1]
    values = np.where((times > 8) & (times < 11), np.nan, force(times))
    values[20] = np.nan  # one lost sample is no hole
    recording = open_recording(holder(tmp_path, times, values))
    known = ((TIMES >= 2) & (TIMES <= 8)) | ((TIMES >= 11) & (TIMES <= 17))
    found = read_targets(recording, ["force"])[:, 0]
    np.testing.assert_allclose(found, np.where(known, force(TIMES), np.nan), atol=1e-3)
    (note,) = describe_targets([recording], ["force"])
    assert "12.0 s of 20.0 s (60%)" in note
    assert "0.0 to 2.0 s, 8.0 to 11.0 s, 17.0 to 20.0 s" in note


def test_calibration_and_evaluation_use_only_the_known_time(tmp_path):
    times, file = np.arange(12_000) / RATE, Xdf()
    signal = lfilter([1], [1, -0.8], noise(len(times), 3), axis=0)
    signal[:, 0] *= force(times)
    file.signal(times, signal, RATE, labels=["C3", "Cz", "C4"])
    own = times[:8000:8]
    file.signal(own, force(own)[:, None], SLOW, "glove", "Mocap", labels=["index"])
    result = calibrate(file.save(tmp_path / "run.xdf"), target="glove")
    assert result.model.task.outputs == ("glove/index",)
    for found in (result, evaluate(result.model, tmp_path / "run.xdf")):
        assert "known for 40.0 s of 60.0 s" in "".join(found.notes)
        assert max(o.trial.start for o in found.outcomes if len(o.truth)) < 40 * RATE


def test_a_slow_edf_channel_is_interpolated(tmp_path):
    signals = [edfio.EdfSignal(SIGNAL[:, i], RATE, label=f"C{i + 3}") for i in range(2)]
    edfio.Edf([*signals, edfio.EdfSignal(force(OWN), SLOW, label="force")]).write(
        tmp_path / "a.edf"
    )
    expected = np.where(OWN[-1] + 1e-9 >= TIMES, force(TIMES), np.nan)
    np.testing.assert_allclose(target(tmp_path / "a.edf"), expected, atol=1e-3)
    assert describe_targets([open_recording(tmp_path / "a.edf")], ["force"]) == []


def test_a_stream_keeps_its_time_across_a_break_in_the_signal(tmp_path):
    stamps, times = TIMES + 5 * (TIMES >= 10), np.arange(26 * SLOW) / SLOW
    found = target(xdf(tmp_path, times, force(times), stamps))
    np.testing.assert_allclose(found, force(stamps), atol=1e-3)


def test_a_side_file_keeps_its_time_across_a_break_in_the_signal(tmp_path):
    times = np.arange(-3 * SLOW, 26 * SLOW) / SLOW
    path = physio(tmp_path, times, force(times))
    content = write_edf(path, SIGNAL, RATE, ("G1", "G2"), [(0, 0, "start")]).read_bytes()
    for second in range(19, 9, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 5))
    path.write_bytes(content.replace(b"EDF+C", b"EDF+D"))
    np.testing.assert_allclose(target(path), force(TIMES + 5 * (TIMES >= 10)), atol=1e-3)


def test_a_channel_is_not_bridged_across_a_break(tmp_path):
    raw = channel(tmp_path, OWN, force(OWN))
    found = target(raw.set_annotations(mne.Annotations([10.02], [0], ["EDGE boundary"])))
    assert np.flatnonzero(np.isnan(found[:-8])).tolist() == list(range(2001, 2008))


def test_a_stream_that_comes_back_is_one_target(tmp_path):
    file = Xdf()
    file.signal(TIMES, SIGNAL, RATE)
    for times in (OWN[: 5 * SLOW], OWN[10 * SLOW :]):
        file.signal(times, force(times)[:, None], SLOW, "glove", "Mocap", labels=["force"])
    found = target(file.save(tmp_path / "run.xdf"))[[2 * RATE, 7 * RATE, 12 * RATE]]
    np.testing.assert_allclose(found, [force(2), np.nan, force(12)])


def test_samples_that_come_unevenly_or_in_bursts_leave_no_holes(tmp_path):
    uneven = np.cumsum(np.random.default_rng(0).gamma(2, 0.01, 1100)) - 1
    counts = np.round(1000 * force(uneven))  # whole numbers at no stated rate, as markers are
    recording = open_recording(xdf(tmp_path, uneven, counts, rate=0))
    assert not recording.events
    assert np.allclose(read_targets(recording, ["force"])[:, 0], 1000 * force(TIMES), atol=3)
    stamps = arrival_stamps(2200, 100, 25)[1] - 1
    found = target(xdf(tmp_path, stamps, force(np.arange(2200) / 100 - 1), rate=100))
    assert np.allclose(found, force(TIMES), atol=0.02)


def test_codes_in_another_stream_are_not_interpolated(tmp_path):
    path = xdf(tmp_path, OWN, np.repeat([0.0, 4, 0, 2], 125))
    assert cues_of(open_recording(path, labels="glove/force")) == [(1000, "4"), (3000, "2")]


@pytest.mark.parametrize(
    ("shift_s", "message"), [(1.7e9, r"The clocks differ.*'glove'.*Unix"), (30, "known at no time")]
)
def test_a_target_that_never_meets_the_signal(tmp_path, shift_s, message):
    with pytest.raises(BciError, match=message):
        calibrate(xdf(tmp_path, OWN + shift_s, force(OWN)), target="glove/force")


def test_several_physio_files_and_an_inherited_sidecar(tmp_path):
    (folder := tmp_path / "sub-1/ieeg").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-a_physio.json").write_text('{"SamplingFrequency": 25, "StartTime": 9}')
    physio(folder, OWN, force(OWN), "recording-left_physio.tsv")
    path = physio(folder, OWN, -force(OWN), "recording-right_physio.tsv.gz")
    own = '{"StartTime": -1, "Columns": ["n", "force"]}'
    (folder / "sub-1_task-a_recording-right_physio.json").write_text(own)
    (folder / "sub-1_task-b_physio.tsv").write_text("another run's")
    recording = open_recording(path)
    assert list(recording.extras) == ["left/n", "left/force", "right/n", "right/force"]
    found = read_targets(recording, ["left/force", "right/force"])[RATE]
    assert found == pytest.approx([force(1), -force(2)], abs=1e-3)
    with pytest.raises(BciError, match=r"left/force, right/force\. Give one"):
        read_targets(recording, ["force"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"0\t1.5\n1\thigh\n", "line 2, column 'force': 'high' is not a number"),
        (b"0\t1.5\n1,2\n", "line 2: 1 cells.*n, force.*tabs"),
        (b"Run 1\t\n0\t1.5\n", "line 1.*'Run 1' is not a number"),
        (gzip.compress(b"0\t1.5\n" * 99)[:-9], "damaged or cut short"),
    ],
    ids=["word", "width", "title", "cut"],
)
def test_a_faulty_physio_file_is_named_when_it_is_used(tmp_path, content, message):
    path = physio(tmp_path, OWN, force(OWN))
    (tmp_path / "sub-1_task-a_physio.tsv.gz").write_bytes(content)
    recording = open_recording(path)
    with pytest.raises(BciError, match=message):
        read_targets(recording, ["force"])


def test_a_faulty_sidecar_gets_a_note(tmp_path):
    recording = open_recording(physio(tmp_path, OWN, force(OWN), SamplingFrequency="n/a"))
    assert not recording.extras
    assert "physio.tsv.gz is not used" in notes_of(recording)
    assert "SamplingFrequency" in notes_of(recording)


@pytest.mark.parametrize("holder", [xdf, column, array, physio])
def test_inspect_proposes_the_target(tmp_path, holder):
    printed = inspected(holder(tmp_path, OWN, force(OWN)))
    assert printed.endswith("force -o model.bci\n")


def test_inspect_proposes_a_joystick_beside_the_cues(tmp_path):
    moving, codes = 1000 * force(TIMES), np.tile(np.repeat([0, 1, 0, 2], 75), 14)[:4000]
    states = {"JoystickXpos": (16, moving), "JoystickYpos": (16, 0 * moving)}
    states |= {"TargetPosX": (16, moving), "TargetCode": (2, codes)}
    rate = [f"S int SamplingRate= {RATE}", "S list SourceChGain= 2 1 1"]
    printed = inspected(write_bci2000(tmp_path / "a.dat", SIGNAL.astype("i2"), states, rate))
    assert "--target JoystickXpos -o" in printed
    assert "--classes" in printed.splitlines()[-1]
