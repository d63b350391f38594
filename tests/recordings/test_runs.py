"""Several runs in one file, and the marks that each format leaves where stretches were joined."""

import json

import edfio
import numpy as np
import pytest
from scipy.io import savemat

from online_bci import BciError
from tests.recordings.files import (
    cues_of,
    inspected,
    noise,
    notes_of,
    opened,
    samples_of,
    write_edf,
    write_gdf,
)

VALUES = noise(600, 2)
RUNS = [{"X": k * VALUES, "trial": [101, 401], "y": [k, 5], "fs": 100} for k in (1, 2, 3)]
RUNS[0] |= {"trial": [], "y": []}


def as_cells(path):
    savemat(path, {"data": np.array(RUNS, dtype=object)})


def as_structure_array(path):
    rows = [tuple(run.values()) for run in RUNS]
    savemat(path, {"data": np.array(rows, [(name, object) for name in RUNS[0]])})


def by_name(path):
    runs = {f"run{i}": {k: v for k, v in run.items() if k != "fs"} for i, run in enumerate(RUNS, 1)}
    savemat(path, runs | {"fs": 100, "baseline": VALUES[:50], "onsets": [5], "y": [9]})


@pytest.mark.parametrize("write", [as_cells, as_structure_array, by_name])
def test_all_runs_that_have_cues_are_used(tmp_path, write):
    write(path := tmp_path / "a.mat")
    recording = opened(path)
    assert np.array_equal(samples_of(recording), np.r_[2 * VALUES, 3 * VALUES])
    assert cues_of(recording) == [(100, "2"), (400, "5"), (700, "3"), (1000, "5")]
    assert recording.breaks == (600,)
    assert "runs 2, 3 are read, end to end. It has no cues in 1." in notes_of(recording)
    assert np.array_equal(samples_of(opened(path, stream="3")), 3 * VALUES)
    with pytest.raises(BciError, match=r"no run '4'.*1, 2, 3"):
        opened(path, stream="4")


def test_every_stream_flag_counts_and_labels_span_the_runs(tmp_path):
    as_cells(path := tmp_path / "a.mat")
    summary = json.loads(inspected(path, "--stream", 1, "--stream", 3, "--json"))
    assert (summary["n_samples"], summary["events"]) == (1200, {"3": 1, "5": 1})
    (tmp_path / "true.txt").write_text("a b b a")
    labels = [label for _, label in cues_of(opened(path, labels=str(tmp_path / "true.txt")))]
    assert labels == [*"abba"]


def test_runs_that_differ_are_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"run1": RUNS[1], "run2": RUNS[2] | {"fs": 200}})
    with pytest.raises(BciError, match=r"at 100.* Hz, .*at 200.* Hz.*--stream"):
        opened(tmp_path / "a.mat")


def edf(folder):
    return write_edf(folder / "a.edf", VALUES, 100, annotations=[(3, 0, "EDGE boundary")])


def gdf(folder):
    return write_gdf(folder / "a.gdf", VALUES, 100, ["C3", "C4"], [(1, 32766), (301, 32766)])


def biosemi(folder):
    status = 0x10000 * (np.arange(600) % 300 < 100)
    full = (-(2**23), 2**23 - 1)
    signals = [edfio.BdfSignal(VALUES[:, 0], 100, label="C3")]
    signals += [edfio.BdfSignal(1.0 * status, 100, label="Status", physical_range=full)]
    edfio.Bdf(signals).write(folder / "a.bdf")
    return folder / "a.bdf"


def eeglab(folder, suffix=".set"):
    events = np.array([(1, 101.0), (-99, 300.5)], [("type", object), ("latency", object)])
    places = np.array([("C3",), ("C4",)], [("labels", object)])
    sizes = {"nbchan": 2, "pnts": 600, "trials": 1, "srate": 100.0, "xmin": 0.0, "xmax": 5.99}
    structure = {"data": VALUES.T, "event": events, "chanlocs": places, **sizes}
    savemat(folder / f"a{suffix}", {"EEG": structure}, appendmat=False)
    return folder / f"a{suffix}"


def eeglab_as_arrays(folder):
    return eeglab(folder, ".mat")


def table(folder):
    rows = np.c_[np.arange(600) / 100, VALUES, np.arange(600) // 300]
    np.savetxt(folder / "a.csv", rows, "%g", ",", header="time,C3,C4,run", comments="")
    return folder / "a.csv"


def bids(folder):
    (folder / "sub-1_events.tsv").write_text("onset\tduration\ttrial_type\n3\t0\tboundary\n")
    return write_edf(folder / "sub-1_eeg.edf", VALUES, 100)


@pytest.mark.parametrize("write", [edf, gdf, biosemi, eeglab, eeglab_as_arrays, table, bids])
def test_every_formats_mark_of_a_join_is_a_break_wherever_the_cues_come_from(tmp_path, write):
    path = write(tmp_path)
    (tmp_path / "cues.csv").write_text("onset,label\n1,left\n")
    assert opened(path).breaks == opened(path, labels=str(tmp_path / "cues.csv")).breaks == (300,)
