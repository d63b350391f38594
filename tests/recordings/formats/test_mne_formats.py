import mne
import numpy as np
import pytest
from scipy.io import savemat

from calibration.data.task import find_cues
from online_bci.errors import BciError
from online_bci.model.parts import Task
from tests.recordings.files import (
    cues_of,
    noise,
    notes_of,
    opened,
    samples_of,
    write_brainvision,
    write_edf,
)

VALUES = noise(1000, 3)


@pytest.fixture
def raw():
    trigger = np.zeros(1000)
    trigger[300:303] = 5
    info = mne.create_info(["C3", "E1", "E2", "STI 014"], 100, ["eeg", "ecog", "eog", "stim"])
    raw = mne.io.RawArray(np.c_[VALUES * 1e-6, trigger].T, info, first_samp=700, verbose="error")
    return raw.set_annotations(mne.Annotations([1, 6], [2, 0], ["left", "EDGE boundary"]))


@pytest.mark.parametrize("name", ["run_raw.fif", "any name.fif.gz"])
def test_fif_with_annotations_a_trigger_and_a_join(tmp_path, raw, name):
    raw.save(tmp_path / name, verbose="error")
    recording = opened(tmp_path / name)
    assert np.allclose(samples_of(recording), VALUES, atol=1e-4)
    assert (recording.kinds, recording.breaks) == (("eeg", "ecog", "other"), (600,))
    assert cues_of(recording) == [(100, "left"), (300, "5"), (600, "EDGE boundary")]
    assert cues_of(opened(tmp_path / name, labels="sti 014")) == [(300, "5")]
    assert (300, "5") not in cues_of(opened(tmp_path / name, labels="annotations"))


def test_fif_epochs_have_their_cue_at_time_zero(tmp_path, raw):
    events = np.array([[800, 0, 1], [1000, 0, 2]])
    epochs = mne.Epochs(raw, events, {"a": 1, "b": 2}, -0.2, 0.79, None, verbose="error")
    epochs.save(tmp_path / "run-epo.fif", verbose="error")
    recording = opened(tmp_path / "run-epo.fif", labels="annotations")
    assert (recording.epoched, recording.segments) == (True, [(0, 100), (100, 200)])
    assert cues_of(recording) == [(20, "a"), (120, "b")]
    assert np.allclose(recording.read(120, 121), VALUES[300], atol=1e-4)


@pytest.mark.parametrize("kept", [0.3, 0.6, 0.95])
def test_a_truncated_fif_gives_its_whole_buffers(tmp_path, raw, kept, capfd):
    path = tmp_path / "run_raw.fif"
    raw.save(path, verbose="error")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    cut = opened(path)
    assert 1000 * kept - 300 < cut.n_samples <= 1000 * kept
    assert np.allclose(samples_of(cut), VALUES[: cut.n_samples], atol=1e-4)
    assert "cut short" in notes_of(cut)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(BciError, match="damaged or cut short"):
        opened(path)
    assert capfd.readouterr() == ("", "")


def test_brainvision_by_any_of_its_files(tmp_path):
    markers = ["New Segment,,1,1,0", "Stimulus,S  1,101,1,0", "New Segment,,501,1,0"]
    path = write_brainvision(tmp_path / "run.vhdr", VALUES, ["C3", "C4", "Cz"], markers)
    recording = opened(path.with_suffix(".eeg"))
    assert np.allclose(samples_of(recording), VALUES, atol=1e-4)
    assert (cues_of(recording)[0], recording.breaks) == ((100, "Stimulus/S 1"), (500,))
    path.with_suffix(".eeg").write_bytes(path.with_suffix(".eeg").read_bytes()[:-5])
    assert "cut short, after 999 whole samples" in notes_of(opened(path))
    path.with_suffix(".eeg").unlink()
    with pytest.raises(BciError, match=r"missing: .*run\.eeg"):
        opened(path)


def test_eeglab_with_samples_beside_it_and_a_boundary(tmp_path):
    VALUES.astype("<f4").tofile(tmp_path / "run.fdt")
    events = np.array([("left", 101.0), ("boundary", 500.5)], [("type", "O"), ("latency", "O")])
    places = np.array([("C3",), ("C4",), ("Cz",)], [("labels", "O")])
    content = {"nbchan": 3, "pnts": 1000, "trials": 1, "srate": 100.0, "xmin": 0.0, "xmax": 9.99}
    content |= {"data": "run.fdt", "event": events, "chanlocs": places}
    savemat(tmp_path / "run.set", {"EEG": content}, appendmat=False)
    recording = opened(tmp_path / "run.set")
    assert np.allclose(samples_of(recording), VALUES, atol=1e-4)
    assert (cues_of(recording)[0], recording.breaks) == ((100, "left"), (500,))


def test_bids_side_files_apply_by_inheritance(tmp_path):
    folder = tmp_path / "sub-01/ieeg"
    folder.mkdir(parents=True)
    path = write_brainvision(folder / "sub-01_task-grip_run-1_ieeg.vhdr", VALUES, ["A", "B", "F"])
    (tmp_path / "task-grip_channels.tsv").write_text(
        "name\ttype\tstatus\nF\tMISC\tgood\nA\tECOG\tgood\nB\tECOG\tbad\n"
    )
    (folder / "sub-01_task-grip_run-1_events.tsv").write_text(
        "onset\tduration\ttrial_type\tvalue\n1.5\t2\tgrip hard\t1\n4\tn/a\tn/a\t2\n"
    )
    (folder / "sub-01_task-grip_run-10_events.tsv").write_text("onset\tvalue\n1\t9\n")
    (folder / "sub-01_space-x_electrodes.tsv").write_text("name\tx\ty\tz\nA\t1\t2\t3\n")
    recording = opened(path)
    assert recording.kinds == ("ecog", "other", "other")
    assert "bad, so they are unused: B" in notes_of(recording)
    assert (cues_of(recording), recording.positions) == ([(150, "grip hard")], {"A": (1, 2, 3)})
    assert cues_of(opened(path, labels="value")) == [(150, "1"), (400, "2")]


def test_a_channel_marked_bad_is_unused(tmp_path, raw):
    raw.info["bads"] = ["E1"]
    raw.save(tmp_path / "run_raw.fif", verbose="error")
    recording = opened(tmp_path / "run_raw.fif")
    assert recording.kinds == ("eeg", "other", "other")
    assert "bad, so they are unused: E1" in notes_of(recording)


def three_electrodes():
    info = mne.create_info(["C3", "Cz", "C4"], 100, "eeg")
    return mne.io.RawArray(VALUES.T * 1e-6, info, verbose="error")


def in_epochs(raw, **options):
    return mne.Epochs(raw, [[0, 0, 1]], None, 0, 9.99, None, verbose="error", **options)


@pytest.mark.parametrize("proj", [None, False, "delayed"])
def test_a_projector_that_waits_is_not_applied(tmp_path, proj):
    raw = three_electrodes().set_eeg_reference(projection=True, verbose="error")
    data = raw if proj is None else in_epochs(raw, proj=proj)
    path = tmp_path / ("run_raw.fif" if proj is None else "run-epo.fif")
    data.copy().save(path, verbose="error")
    for source in (data, path):
        recording = opened(source)
        assert np.allclose(samples_of(recording), VALUES, atol=1e-4)
        assert not recording.rereferenced


def averaged_by_projector(raw):
    # Without one of the electrodes the rest do not sum to zero, so only the mark can tell.
    return raw.set_eeg_reference(projection=True).apply_proj().drop_channels("Cz")


@pytest.mark.parametrize("epoched", [False, True])
@pytest.mark.parametrize(
    ("process", "expected"),
    [
        (lambda raw: raw, (False, False, (0, np.inf))),
        (lambda raw: raw.set_eeg_reference(["Cz"]), (True, False, (0, np.inf))),
        (averaged_by_projector, (True, False, (0, np.inf))),
        (lambda raw: mne.set_bipolar_reference(raw, "C3", "Cz"), (False, True, (0, np.inf))),
        (
            lambda raw: raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1)).apply_proj(),
            (False, True, (0, np.inf)),
        ),
        (lambda raw: raw.filter(8, 30), (False, False, (8, 30))),
    ],
)
def test_what_mne_did_to_the_signal_is_known(tmp_path, process, expected, epoched):
    path = tmp_path / ("run-epo.fif" if epoched else "run_raw.fif")
    with mne.use_log_level("error"):
        data = process(three_electrodes())
        data = in_epochs(data) if epoched else data
        data.copy().save(path)
    for recording in (opened(data), opened(path)):
        assert (recording.rereferenced, recording.remixed, recording.passband_hz) == expected


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("ref", ["common", "", "average", "averef", "TP9 TP10"])
def test_eeglab_names_a_new_reference(tmp_path, ref, nested):
    content = {"nbchan": 3, "pnts": 1000, "trials": 1, "srate": 100.0, "xmin": 0.0, "xmax": 9.99}
    places = np.array([("C3",), ("C4",), ("Cz",)], [("labels", "O")])
    content |= {"data": VALUES.T, "event": [], "chanlocs": places, "ref": ref}
    savemat(tmp_path / "run.set", {"EEG": content} if nested else content, appendmat=False)
    assert opened(tmp_path / "run.set").rereferenced == (ref not in ("common", ""))


def test_an_average_reference_shows_in_a_format_that_has_no_mark_for_it(tmp_path):
    averaged = VALUES - VALUES.mean(axis=1, keepdims=True)
    for values, expected in ((VALUES, False), (averaged, True), (0 * VALUES, False)):
        write_edf(tmp_path / "run.edf", values, 100, ("C3", "Cz", "C4"))
        assert opened(tmp_path / "run.edf").rereferenced is expected


def test_the_cue_of_an_eeglab_epoch_is_its_event_at_time_zero(tmp_path):
    marks = [[("cross", -20), ("left", 0)], [("right", 0), ("left", 30)], [("press", 9)]]
    events = [(label, 100.0 * i + 26 + at) for i, own in enumerate(marks) for label, at in own]
    epochs = [(np.array([label for label, _ in own], object),) for own in marks]
    content = {"nbchan": 3, "pnts": 100, "trials": 3, "srate": 100.0, "xmin": -0.25, "xmax": 0.74}
    content |= {
        "data": VALUES[:300].reshape(3, 100, 3).T,
        "chanlocs": np.array([("C3",), ("C4",), ("Cz",)], [("labels", "O")]),
        "event": np.array(events, [("type", "O"), ("latency", "O")]),
        "epoch": np.array(epochs, [("eventtype", "O")]),
    }
    savemat(tmp_path / "run.set", {"EEG": content}, appendmat=False)
    recording = opened(tmp_path / "run.set")
    assert cues_of(recording) == [(25, "left"), (125, "right"), (225, "press")]
    joined = Task(classes=("a", "b"), cues={"cross/left": "a", "cross/right": "b"})
    assert [label for _, label in find_cues(recording, joined)] == [0, 1]
