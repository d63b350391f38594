"""MATLAB and NumPy files. All are simulated, in the layouts that the competitions describe."""

import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from online_bci.errors import BciError
from tests.recordings.files import cues_of, noise, notes_of, opened, samples_of

VALUES = noise(1200, 3)
NAMES = np.array(["C3", "Cz", "C4"], dtype=object)
TRIALS = VALUES.reshape(6, 200, 3).transpose(0, 2, 1)


def test_cnt_mrk_nfo_with_hidden_test_labels(tmp_path):
    path, counts = tmp_path / "aa.mat", (10 * VALUES).astype(np.int16)
    marks = {"pos": [101, 301, 501, 701], "y": [1, 2, np.nan, np.nan], "className": NAMES[:2]}
    info = {"fs": 100, "clab": NAMES, "xpos": [-1.0, 0, 1], "ypos": [0.0, 0, 0]}
    savemat(path, {"cnt": counts, "mrk": marks, "nfo": info})
    recording = opened(path)
    assert np.allclose(samples_of(recording), counts / 10)
    assert (recording.rate_hz, recording.positions["C4"]) == (100, (1, 0, 0))
    assert cues_of(recording) == [(100, "1"), (300, "2")]
    assert "2 of its 4 cues have no label" in notes_of(recording)

    savemat(tmp_path / "true.mat", {"true_y": [1, 2, 2, 1], "test_idx": [3, 4]})
    (tmp_path / "true.txt").write_text("2\r\n1\r\n")
    for labels in (str(tmp_path / "true.mat"), str(tmp_path / "true.txt")):
        assert cues_of(opened(path, stream="test", labels=labels)) == [(500, "2"), (700, "1")]
        assert len(opened(path, labels=labels).events) == 4
    (tmp_path / "true.txt").write_text("2 1 1")
    with pytest.raises(BciError, match="3 labels do not fit the 4 cues"):
        opened(path, labels=str(tmp_path / "true.txt"))


def test_version_7_3(tmp_path):
    path, counts = tmp_path / "aa.mat", (10 * VALUES).astype(np.int16)
    with h5py.File(path, "w", userblock_size=512) as file:
        content = {
            "cnt": counts,
            "mrk/pos": [[101.0, 301]],
            "mrk/y": [[-1.0, 1]],
            "nfo/fs": [[100.0]],
        }
        for name, value in content.items():
            file[name] = np.transpose(value)
            file[name].attrs["MATLAB_class"] = np.bytes_("int16" if name == "cnt" else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    recording = opened(path)
    assert np.allclose(samples_of(recording), counts / 10)
    assert cues_of(recording) == [(100, "-1"), (300, "1")]


@pytest.mark.parametrize("compressed", [False, True])
def test_a_truncated_or_corrupt_file_is_refused(tmp_path, compressed):
    path = tmp_path / "a.mat"
    savemat(path, {"cnt": VALUES, "nfo": {"fs": 100}}, do_compression=compressed)
    content = path.read_bytes()
    path.write_bytes(content[:-20])
    with pytest.raises(BciError, match="runs past the end"):
        opened(path)
    path.write_bytes(content[:176] + b"\x63" + content[177:])  # the type of the samples
    with pytest.raises(BciError, match="is corrupt"):
        opened(path)


def test_ecog_with_a_glove(tmp_path):
    path, glove = tmp_path / "sub1_comp.mat", noise(1200, 5, seed=1)
    savemat(path, {"train_data": VALUES, "train_dg": glove, "test_data": VALUES[:600]})
    with pytest.raises(BciError, match="--rate"):
        opened(path)
    recording = opened(path, rate=1000)
    assert (recording.kinds, recording.named) == (("ecog",) * 3, False)
    assert np.array_equal(recording.extras["index"](), glove[:, 1])
    assert not opened(path, rate=1000, stream="test").extras
    savemat(tmp_path / "true.mat", {"test_dg": glove[600:]})
    recording = opened(path, rate=1000, stream="test", labels=str(tmp_path / "true.mat"))
    assert np.array_equal(recording.extras["little"](), glove[600:, 4])


@pytest.mark.parametrize(
    "content",
    [
        {"x_train": TRIALS.T, "y_train": [0, 1] * 3, "x_test": TRIALS.T[:, :, :2]},
        {"X": TRIALS, "Y": np.array([[0], [1]] * 3)},
    ],
)
def test_epoched_layouts(tmp_path, content):
    savemat(tmp_path / "a.mat", content)
    recording = opened(tmp_path / "a.mat", rate=100)
    assert np.array_equal(recording.read(150, 1100), VALUES[150:1100])
    assert (recording.epoched, recording.breaks) == (True, (200, 400, 600, 800, 1000))
    assert cues_of(recording)[:2] == [(0, "0"), (200, "1")]


@pytest.mark.parametrize(
    "cues",
    [
        {"events": [[100, 0, 1], [400, 0, 2]]},
        {"onsets": [100, 400], "labels": ["1", "2.0"]},
        {"labels": np.repeat([0, 1, 0, 0, 2] + [0] * 7, 100)},
        {"y": np.repeat(["", "1", "", "", "2"] + [""] * 7, 100)},
    ],
)
@pytest.mark.parametrize("samples", [VALUES, VALUES.T])
def test_npz_layouts(tmp_path, samples, cues):
    names = NAMES.astype(str)
    np.savez(tmp_path / "a.npz", data=samples * 1e-6, sfreq=100, ch_names=names, unit="V", **cues)
    recording = opened(tmp_path / "a.npz")
    assert np.allclose(samples_of(recording), VALUES)
    assert (recording.channels, recording.notes) == (("C3", "Cz", "C4"), ())
    assert cues_of(recording) == [(100, "1"), (400, "2")]


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_large_npz_reads_in_pieces(tmp_path, save, order):
    samples = np.asarray(np.tile(VALUES, (150, 1)), order=order)
    save(tmp_path / "a.npz", data=samples, fs=100)
    recording = opened(tmp_path / "a.npz")
    tracemalloc.start()
    piece = recording.read(100_000, 101_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(piece, samples[100_000:101_000])
    assert peak < samples.nbytes / 10


def test_nothing_is_unpickled_and_an_unknown_layout_is_listed(tmp_path):
    np.savez(tmp_path / "a.npz", data=VALUES, channels=NAMES)
    with pytest.raises(BciError, match="Python objects in 'channels'"):
        opened(tmp_path / "a.npz", rate=100)
    np.savez(tmp_path / "a.npz", one=VALUES, two=-VALUES)
    with pytest.raises(BciError, match=r"one \(1200, 3\).*--stream"):
        opened(tmp_path / "a.npz", rate=100)
    assert np.array_equal(samples_of(opened(tmp_path / "a.npz", rate=1, stream="two")), -VALUES)


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (1, 2, 0), (2, 1, 0)])
@pytest.mark.parametrize(
    "cues", [{"y": [1, 2] * 3}, {"events": [[0, 0, 1], [9, 0, 2]] * 3}, {"arr_1": [1, 2] * 3}]
)
def test_trials_with_their_axes_in_any_order(tmp_path, axes, cues):
    np.savez(tmp_path / "a.npz", X=TRIALS.transpose(axes), fs=100, **cues)
    recording = opened(tmp_path / "a.npz")
    assert np.array_equal(samples_of(recording), VALUES)
    assert cues_of(recording)[:2] == [(0, "1"), (200, "2")]


@pytest.mark.parametrize("unit_s", [1, 1e-3])
def test_the_times_of_trials_place_the_cue(tmp_path, unit_s):
    times = (np.arange(200) / 100 - 0.5) / unit_s
    np.savez(tmp_path / "a.npz", X=TRIALS, y=[1, 2] * 3, fs=100, times=times)
    assert cues_of(opened(tmp_path / "a.npz"))[0] == (50, "1")


@pytest.mark.parametrize(
    "cues",
    [
        {"onsets": [1, 4, 7], "labels": [1, 2, 1]},
        {"onsets": [1.001, 4, 7], "labels": [1, 2, 1]},
        {"event_times": [1, 4, 7], "event_labels": [1, 2, 1]},
        {"event_onsets": [100, 400, 700], "event_codes": [1, 2, 1]},
        {"events": [[100, 1, 300], [400, 2, 300], [700, 1, 300]]},
    ],
)
def test_cues_in_seconds_or_with_durations(tmp_path, cues):
    np.savez(tmp_path / "a.npz", data=VALUES, fs=100, **cues)
    assert cues_of(opened(tmp_path / "a.npz")) == [(100, "1"), (400, "2"), (700, "1")]


def test_cues_that_are_not_understood_are_not_passed_over(tmp_path):
    np.savez(tmp_path / "a.npz", data=VALUES, fs=100, event_times=[1000, 1100], labels=[1, 2])
    with pytest.raises(BciError, match="not seconds within the signal"):
        opened(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", X=TRIALS, fs=100, hand=[1, 2] * 3)
    assert "If hand holds them" in notes_of(opened(tmp_path / "a.npz"))


def test_fieldtrip_trials(tmp_path):
    cells = np.array([*TRIALS, None], dtype=object)[:-1]
    data = {"trial": cells, "label": NAMES, "fsample": 100, "trialinfo": [1, 2] * 3}
    savemat(tmp_path / "a.mat", {"data": data})
    recording = opened(tmp_path / "a.mat")
    assert (recording.channels, cues_of(recording)[1]) == (tuple(NAMES), (200, "2"))


def test_several_values_for_each_sample_are_targets_or_one_hot_classes(tmp_path):
    np.savez(tmp_path / "a.npz", data=VALUES, fs=100, y=VALUES[:, :2])
    recording = opened(tmp_path / "a.npz")
    assert (recording.events, list(recording.extras)) == ((), ["y1", "y2"])
    np.savez(tmp_path / "a.npz", data=VALUES, fs=100, y=np.repeat([[0, 0], [0, 1], [1, 0]], 400, 0))
    assert cues_of(opened(tmp_path / "a.npz")) == [(400, "2"), (800, "1")]


@pytest.mark.parametrize("has_events", [True, False])
def test_biosig_s_and_h(tmp_path, has_events):
    header = {"SampleRate": 128.0, "Label": NAMES, "ELEC": {"XYZ": np.zeros((3, 3))}}
    header |= {"TRIG": [101.0, 401], "Classlabel": [1.0, 2]}
    events = {"POS": [101.0, 229, 401], "TYP": [768.0, 769, 768], "SampleRate": 128.0}
    savemat(
        tmp_path / "a.mat", {"s": VALUES, "h": header | {"EVENT": events} if has_events else header}
    )
    recording = opened(tmp_path / "a.mat")
    assert (recording.rate_hz, recording.channels) == (128, tuple(NAMES))
    marked = [(100, "768"), (228, "769"), (400, "768")]
    assert cues_of(recording) == (marked if has_events else [(100, "1"), (400, "2")])


def test_gtec_trials_with_their_attributes(tmp_path):
    content = {"data": TRIALS.transpose(0, 2, 1), "samplingfrequency": 128.0, "pretrigger": 50.0}
    content |= {"channels": [1.0, 2, 3], "channelname": NAMES, "unit": [1.0] * 3}
    content["attributename"] = np.array(["ARTIFACT", "REMOVE", "LEFT", "RIGHT"], object)
    content["attribute"] = [[1] + [0] * 5, [0] * 6, [1, 0] * 3, [0, 1] * 3]
    savemat(tmp_path / "a.mat", {"P_C_S": content})
    recording = opened(tmp_path / "a.mat")
    assert (recording.rate_hz, recording.channels) == (128, tuple(NAMES))
    assert np.array_equal(samples_of(recording), VALUES)
    assert cues_of(recording)[:2] == [(50, "LEFT"), (250, "RIGHT")]
    assert "1 of its trials are marked" in notes_of(recording)


def test_a_recorder_with_names_of_its_own(tmp_path):
    content = {"NowData": VALUES.T, "Time": 4.8, "EventSample": [101.0, 501], "EventTime": [0.4, 2]}
    content["EventDescribe"] = np.array(["left", "right"], object)
    savemat(tmp_path / "a.mat", {"RecordData": content})
    assert cues_of(opened(tmp_path / "a.mat", rate=250)) == [(100, "left"), (500, "right")]


def test_a_signal_called_y_with_a_trigger_and_times(tmp_path):
    content = {"y": VALUES, "trig": np.repeat([0, 1, 0, -1], 300), "t": np.arange(1200) / 256}
    savemat(tmp_path / "a.mat", content)
    recording = opened(tmp_path / "a.mat")
    assert (recording.rate_hz, cues_of(recording)) == (256, [(300, "1"), (900, "-1")])


def test_eeglabs_structure_saved_as_mat(tmp_path):
    events = np.array([("left", 101.0), ("right", 401.0)], [("type", "O"), ("latency", "O")])
    places = np.array([(name,) for name in NAMES], [("labels", "O")])
    content = {"data": VALUES.T, "srate": 100.0, "chanlocs": places, "event": events}
    savemat(tmp_path / "a.mat", {"EEG": content})
    recording = opened(tmp_path / "a.mat")
    assert (recording.channels, cues_of(recording)) == (
        tuple(NAMES),
        [(100, "left"), (400, "right")],
    )
