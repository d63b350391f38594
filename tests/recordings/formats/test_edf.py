import subprocess
import sys

import edfio
import numpy as np
import pytest

from tests.recordings.files import cues_of, noise, notes_of, opened, samples_of, write_edf

VALUES = noise(500, 2)


@pytest.fixture
def path(tmp_path):
    return write_edf(tmp_path / "run.edf", VALUES, 100, annotations=[(1.5, 2, "größer")])


def test_samples_and_annotations(path):
    recording = opened(path)
    assert np.allclose(samples_of(recording), VALUES, atol=0.01)
    assert [(e.sample, e.label, e.duration_samples) for e in recording.events] == [
        (150, "größer", 200)
    ]
    assert (recording.notes, recording.files) == ((), (path,))


def test_a_discontinuous_file_keeps_its_gap(tmp_path):
    marks = [(1.0, None, "before"), (3.5, None, "during"), (4.5, None, "after")]
    path = write_edf(tmp_path / "run.edf", VALUES, 100, annotations=marks)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+4.5\x14", b"+8.5\x14")
    path.write_bytes(
        content.replace(b"+4\x14\x14", b"+8\x14\x14").replace(b"+3\x14\x14", b"+7\x14\x14")
    )
    recording = opened(path)
    assert (recording.breaks, recording.unplaced) == ((300,), ("during",))
    assert cues_of(recording) == [(100, "before"), (450, "after")]


def test_a_truncated_or_unclosed_file_gives_its_whole_records(path):
    content, whole = path.read_bytes()[:-100], samples_of(opened(path))
    path.write_bytes(content)
    assert np.array_equal(samples_of(opened(path)), whole[:400])
    assert "cut short: 4 of its 5 data records" in notes_of(opened(path))
    path.write_bytes(content[:236] + b"-1      " + content[244:])
    assert opened(path).n_samples == 400
    assert "not have been closed" in notes_of(opened(path))


@pytest.mark.parametrize("always_set", [0, 0xFF00, 0xF8])
def test_bdf_cues_come_from_the_status_bits_that_change(tmp_path, always_set):
    status = np.full(500, -0x700000 + always_set, np.int32)
    status[100:110] += 7
    status[300:] += 0x10000  # the amplifier's state
    full = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(VALUES[:, 0], 100, label="C3", physical_dimension="uV"),
        edfio.BdfSignal(status.astype(float), 100, label="Status", physical_range=full),
    ]
    edfio.Bdf(signals).write(tmp_path / "run.bdf")
    recording = opened(tmp_path / "run.bdf")
    assert (recording.channels, cues_of(recording)) == (("C3",), [(100, "7")])
    assert np.allclose(samples_of(recording)[:, 0], VALUES[:, 0], atol=1e-4)


def test_a_channel_at_another_rate_is_held_and_unused(tmp_path):
    signals = [edfio.EdfSignal(VALUES[:, i], 100, label=f"C{i}") for i in (0, 1)]
    signals.append(edfio.EdfSignal(np.arange(50.0), 10, label="Belt"))
    edfio.Edf(signals).write(tmp_path / "run.edf")
    recording = opened(tmp_path / "run.edf")
    assert (recording.rate_hz, recording.kinds) == (100, ("eeg", "eeg", "other"))
    assert np.allclose(samples_of(recording)[:, 2], np.arange(500) // 10, atol=0.01)


def test_a_date_in_the_place_of_the_version_as_emotiv_writes_it(path):
    path.write_bytes(b"20160817" + path.read_bytes()[8:])
    assert np.allclose(samples_of(opened(path)), VALUES, atol=0.01)


def test_reading_edf_and_writing_xdf_import_nothing_heavy(path):
    code = (
        "import sys, online_bci.recordings.formats.xdf.writer;"
        "from online_bci.recordings.open import open_recording;"
        "open_recording(sys.argv[1]).read(0, 100);"
        "print({'mne', 'scipy', 'matplotlib', 'pymatreader'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "set()\n"
