import numpy as np
import pytest

from online_bci.errors import BciError
from tests.recordings.files import humming, noise, notes_of, opened

VALUES = noise(2000, 4)


def saved(tmp_path, samples, **more):
    np.savez(tmp_path / "a.npz", data=samples, unit="uV", **more)
    return tmp_path / "a.npz"


@pytest.mark.parametrize(
    ("samples", "rate", "note"),
    [
        (VALUES, 1, "At 1 Hz it cannot hold"),
        (VALUES, 294_383, "294383 Hz is faster than"),
        (noise(700, 600), 250, "600 channels of 700 samples"),
        (VALUES * [1, 0, 1, np.nan], 250, "flat or empty: 2, 4"),
        (VALUES * [0.15, 0.005, 0.005, 0.005], 250, "switched off: 2, 3, 4"),
        (VALUES * [1, 1, 200, 1], 250, "as large as the rest, so they are loose or no EEG: 3"),
        (np.repeat(VALUES, 2, axis=0), 250, "50% of its samples repeat"),
    ],
    ids=range(7),
)
def test_nothing_absurd_passes_in_silence(tmp_path, samples, rate, note):
    (found,) = opened(saved(tmp_path, samples, fs=rate), signal="eeg").notes
    assert note in found


@pytest.mark.parametrize("samples", [VALUES * [0.3, 1, 2, 8], VALUES / 20, (VALUES / 10).round()])
def test_an_ordinary_recording_gets_no_note(tmp_path, samples):
    assert opened(saved(tmp_path, samples, fs=250)).notes == ()


def test_a_file_of_band_powers_has_no_brain_channel(tmp_path):
    path = saved(tmp_path, VALUES[:, :2], fs=250, channels=["Alpha_TP9", "POW.AF3.Theta"])
    assert "None of its channels is EEG" in notes_of(opened(path))


def test_the_hum_hints_at_a_missing_rate(tmp_path):
    with pytest.raises(BciError, match=r"mains at 250 or 300 Hz\. Give it with --rate"):
        opened(saved(tmp_path, humming(3000, 250, 50)))


@pytest.mark.parametrize(
    "column", [5000 + np.arange(2000) / 250, np.arange(2000) % 256, np.arange(2000) // 10 * 0.04]
)
def test_a_clock_or_a_counter_is_no_signal_wherever_it_stands(tmp_path, column):
    table = np.c_[VALUES[:, :2], column, VALUES[:, 2:]]
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="C3,C4,lsl,Cz,Pz", comments="")
    for path in (saved(tmp_path, table), tmp_path / "a.csv"):
        assert opened(path, rate=250).kinds == ("eeg", "eeg", "other", "eeg", "eeg")


def test_an_unnamed_row_of_class_numbers_is_no_signal(tmp_path):
    path = saved(tmp_path, np.c_[VALUES, np.arange(2000) // 300 % 2], fs=250)
    assert opened(path).kinds == (*["eeg"] * 4, "other")
    assert len(opened(path, labels="5").events) == 3


def test_a_harmonic_is_not_taken_for_the_mains(tmp_path):
    times = np.arange(4000)[:, None] / 1000
    hum = sum(size * np.sin(2 * np.pi * hz * times) for hz, size in ((100, 9), (150, 30), (250, 9)))
    np.save(tmp_path / "a.npy", noise(4000, 4) / 2 + hum)
    with pytest.raises(BciError, match=r"sampling rate\. Give it with --rate"):
        opened(tmp_path / "a.npy")
