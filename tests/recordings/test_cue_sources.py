"""Any source of labels goes with any signal, and a class may be a pattern."""

import gzip
import json

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

from calibration import calibrate, evaluate
from calibration.data.task import find_trials, make_task
from calibration.settings import Settings
from online_bci import BciError
from online_bci.recordings.cues.labels import match_cues
from tests.recordings.files import (
    Xdf,
    cues_of,
    imagined,
    noise,
    notes_of,
    opened,
    write_bci2000,
    write_edf,
    write_gdf,
)

VALUES = noise(1000, 2)
ONSETS, CODES = [100, 300, 500, 700], [2, 1, 1, 2]
RIGHT = list(zip(ONSETS, map(str, CODES), strict=True))


def unlabelled_gdf(folder):
    marks = [mark for at in ONSETS for mark in ((at - 49, 768), (at + 1, 783))]
    return write_gdf(folder / "a.gdf", VALUES, 100, ["C3", "C4"], marks)


def unlabelled_edf(folder):
    marks = [(0.2, None, "start"), *((at / 100, None, "go") for at in ONSETS)]
    return write_edf(folder / "a.edf", VALUES, 100, annotations=marks)


def unlabelled_trigger(folder):
    rows = np.c_[VALUES, np.isin(np.arange(1000), ONSETS)]
    return write_edf(folder / "a.edf", rows, 100, ["C3", "C4", "Trigger"])


def unlabelled_csv(folder):
    rows = np.c_[np.arange(1000) / 100, VALUES, 9 * np.isin(np.arange(1000), ONSETS)]
    np.savetxt(folder / "a.csv", rows, "%g", ",", header="time,C3,C4,marker", comments="")
    return folder / "a.csv"


def unlabelled_arrays(folder):
    marks = {"epos": [[at] for at in (0, *ONSETS)], "etyp": [[32766]] + [[783]] * 4}
    np.savez(folder / "a.npz", s=VALUES, fs=100, edur=[[0]] * 5, **marks)
    return folder / "a.npz"


def text(content):
    return lambda path: path.write_text(content)


def annotations(path):
    marks = [edfio.EdfAnnotation(at / 100, None, label) for at, label in RIGHT]
    edfio.Edf([], annotations=marks).write(path)


ROWS = "".join(f"{at / 100},0,{code},7\n" for at, code in RIGHT)
LABEL_FILES = {
    "list.txt": text("label\n2\n1\n1\n2\n"),
    "trials.csv": text("trial,class\n1,2\n2,1\n3,1\n4,2\n"),
    "list.npy": lambda path: np.save(path, CODES),
    "true.mat": lambda path: savemat(path, {"classlabel": np.c_[CODES]}),
    "each.npy": lambda path: np.save(path, np.bincount(ONSETS, CODES, 1000)),
    "events.npy": lambda path: np.save(path, np.c_[ONSETS, [0] * 4, CODES]),
    "events.npz": lambda path: np.savez(path, onsets=ONSETS, labels=CODES),
    "events.mat": lambda path: savemat(path, {"pos": np.add(ONSETS, 1), "y": CODES}),
    "emotiv.csv": text("latency,duration,type,marker_value,timestamp\n" + ROWS),
    "cues.csv.gz": lambda path: path.write_bytes(
        gzip.compress(f"onset,a,label,b\n{ROWS}".encode())
    ),
    "cues.edf": annotations,
}
SIGNALS = [unlabelled_gdf, unlabelled_edf, unlabelled_trigger, unlabelled_csv, unlabelled_arrays]


@pytest.mark.parametrize("signal", SIGNALS)
def test_any_file_of_labels_goes_with_any_signal(tmp_path, signal):
    path = signal(tmp_path)
    for name, write in LABEL_FILES.items():
        write(tmp_path / name)
        recording = opened(path, labels=str(tmp_path / name))
        assert [cue for cue in cues_of(recording) if cue[1] in "12"] == RIGHT, name
        assert tmp_path / name in recording.files


def test_labels_that_fit_no_cues_or_several_are_refused(tmp_path):
    np.save(tmp_path / "three.npy", [1, 2, 1])
    with pytest.raises(BciError, match=r"3 labels do not fit the 8 cues.*4 768, 4 783"):
        opened(unlabelled_gdf(tmp_path), labels=str(tmp_path / "three.npy"))
    marks = [(i, None, "ab"[i % 2]) for i in range(6)]
    path = write_edf(tmp_path / "a.edf", VALUES, 100, annotations=marks)
    with pytest.raises(BciError, match="3 markers each of a, b"):
        opened(path, labels=str(tmp_path / "three.npy"))


def test_what_lacks_its_labels_asks_for_them(tmp_path):
    assert "783, which hides their class" in notes_of(opened(unlabelled_gdf(tmp_path)))
    np.save(tmp_path / "trials.npy", noise(8, 200).reshape(4, 2, 200))
    np.save(tmp_path / "labels.npy", CODES)
    assert "4 trials have no labels" in notes_of(opened(tmp_path / "trials.npy", rate=100))
    recording = opened(tmp_path / "trials.npy", rate=100, labels=str(tmp_path / "labels.npy"))
    assert cues_of(recording) == [(0, "2"), (200, "1"), (400, "1"), (600, "2")]


def test_mnes_events_count_from_the_start_of_the_acquisition(tmp_path):
    info = mne.create_info(["C3", "C4"], 100, "eeg")
    raw = mne.io.RawArray(VALUES.T / 1e6, info, first_samp=70, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    np.save(tmp_path / "events.npy", np.c_[np.add(ONSETS, 70), [0] * 4, CODES])
    assert cues_of(opened(tmp_path / "a_raw.fif", labels=str(tmp_path / "events.npy"))) == RIGHT


def test_a_blank_first_onset_is_named_and_the_header_kept(tmp_path):
    (tmp_path / "cues.csv").write_text("onset,label\n,left\n1,right\n2,left\n")
    with pytest.raises(BciError, match="line 2: the cue 'left' has no onset"):
        opened(unlabelled_edf(tmp_path), labels=str(tmp_path / "cues.csv"))


def two_streams(folder, second_times):
    file = Xdf()
    file.signal(np.arange(1000) / 100, VALUES.astype("f4"), 100, labels=["C3", "C4"])
    file.markers([1, 2, 3, 4], ["1", "2", "1", "2"], name="task")
    file.markers(second_times, ["1", "2", "1", "2"], name="buttons")
    return file.save(folder / "a.xdf")


def test_two_sources_that_share_labels_are_not_merged_in_silence(tmp_path):
    path = two_streams(tmp_path, [1.6, 2.5, 3.7, 4.5])
    recording, settings = opened(path), Settings(classes=("1", "2"))
    assert "task, buttons. Give --labels" in notes_of(recording)
    with pytest.raises(BciError, match=r"task, buttons\. Give --labels"):
        find_trials([recording], make_task([recording], settings))
    assert [at for at, _ in cues_of(opened(path, labels="task"))] == [100, 200, 300, 400]
    rows = np.c_[VALUES, np.bincount([150, 350], [1, 2], 1000)]
    path = write_edf(
        tmp_path / "a.edf", rows, 100, ["C3", "C4", "Trigger"], [(1, 0, "1"), (4, 0, "2")]
    )
    assert opened(path).disputed["1"] == ("annotations", "Trigger")


@pytest.mark.parametrize(("times", "n_cues"), [([1.02, 2.02, 3.02, 4.02], 4), ([6, 7, 8, 9], 8)])
def test_a_source_may_repeat_another_or_go_on_from_it(tmp_path, times, n_cues):
    recording = opened(two_streams(tmp_path, times))
    assert (len(recording.events), recording.notes) == (n_cues, ())


def test_an_exact_label_wins_over_a_pattern():
    labels = ["1 Left", "2 left", "not left", "BAD_left", "[a]", "a"]
    found = match_cues({"*left": "left", "not left": "rest", "[a]": "x"}, labels)
    assert found == {"1 Left": "*left", "2 left": "*left", "not left": "not left", "[a]": "[a]"}
    with pytest.raises(BciError, match=r"'1 Left' fits both '\*left' and '1\*'"):
        match_cues({"*left": "left", "1*": "one"}, labels)


def test_a_json_marker_goes_by_what_its_fields_hold():
    def markers(*events, **fields):
        return [json.dumps({"event": e, "trial": i} | fields) for i in range(6) for e in events]

    left = markers("cue", data={"hand": "left"})
    assert list(match_cues({"left": "l"}, left + markers("cue", hand="right"))) == left
    first = markers("cue", code=1)
    assert list(match_cues({"1": "l"}, first)) == first
    both = markers("cue", "end", hand="left")
    with pytest.raises(BciError, match="one of cue/left, end/left"):
        match_cues({"left": "l"}, both)
    assert list(match_cues({"cue/left": "l"}, both)) == both[::2]
    with pytest.raises(BciError, match="one of: code:1, trial:1"):
        match_cues({"1": "l"}, first + markers("cue", code=2))
    assert list(match_cues({"code:1": "l"}, first + markers("cue", code=2))) == first


def test_a_model_keeps_its_patterns_for_later_runs(tmp_path):
    sides, paths = [0, 1, 1, 0] * 3, []
    for run in range(2):
        marks = [(4 * i, None, f"{run}{i}_{'lr'[side]}") for i, side in enumerate(sides)]
        signal = imagined(sides, seed=run)
        paths.append(write_edf(tmp_path / f"{run}.edf", signal, 100, "abcd", marks))
    model = calibrate(paths[0], classes={"*l": "left", "*r": "right"}, method="csp").model
    score = evaluate(model, paths[1]).score
    assert (score.n_trials, score.accuracy) == (12, 1)


def test_the_default_epoch_of_a_cursor_task_lies_in_its_feedback(tmp_path):
    targets = np.repeat([0, 1, 1, 1, 1, 1, 0, 2, 2, 2, 2, 2], 100)
    states = {"TargetCode": (2, targets), "Feedback": (1, np.repeat([0, 0, 0, 1, 1, 1] * 2, 100))}
    values = noise(1200, 2).astype("i2")
    recording = opened(
        write_bci2000(tmp_path / "a.dat", values, states, ["S int SamplingRate= 100"])
    )
    classes = ("TargetCode=1", "TargetCode=2")
    assert "feedback starts 2 s after" in notes_of(recording)
    assert make_task([recording], Settings(classes=classes)).epoch_s == pytest.approx((2.5, 4.99))
    assert make_task([recording], Settings(classes=classes, epoch=(1, 3))).epoch_s == (1, 3)
