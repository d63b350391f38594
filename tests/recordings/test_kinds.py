"""Files that do not say which of their channels are electrodes, or where those lie."""

import json

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter, resample_poly

from calibration import calibrate
from online_bci import open_recording
from online_bci.errors import BciError
from online_bci.recordings.open import open_for_model
from online_bci.recordings.options import ReadOptions
from tests.recordings.files import (
    brain_channels,
    cues_of,
    inspected,
    noise,
    notes_of,
    write_edf,
)

SCALP_UV, CORTEX_UV = 15, 60


def brain(size_uv, n_channels=4, rate=1000, seconds=6):
    """Its power falls with frequency."""
    samples = lfilter([1], [1, -np.exp(-50 / rate)], noise(rate * seconds, n_channels), axis=0)
    return size_uv * samples / samples.std()


def saved(folder, samples, names=None, rate=1000, key="data"):
    np.savez(folder / "a.npz", **{key: samples}, fs=rate, **({"channels": names} if names else {}))
    return folder / "a.npz"


def counted(prefix, n=4):
    return [f"{prefix}{i + 1}" for i in range(n)]


@pytest.mark.parametrize(
    ("names", "size_uv", "rate", "kind", "advice"),
    [
        (counted("G"), SCALP_UV, 1000, "ecog", "--signal eeg"),
        (counted("POL LTG"), SCALP_UV, 256, "ecog", "--signal eeg"),
        (counted("EEG Grid-0"), SCALP_UV, 512, "ecog", "--signal eeg"),
        (None, CORTEX_UV, 1200, "ecog", "--signal eeg"),
        (counted("ch"), CORTEX_UV, 500, "ecog", "--signal eeg"),
        (None, CORTEX_UV, 250, "eeg", "--signal ecog"),
        (None, SCALP_UV, 1000, "eeg", "--signal ecog"),
        (counted("A", 32), CORTEX_UV, 2048, "eeg", "--signal ecog"),
        (counted("E", 64), CORTEX_UV, 1000, "eeg", "--signal ecog"),
        (None, SCALP_UV, 250, "eeg", None),
        (["C3", "C4", "Fp1-F7", "X"], CORTEX_UV, 1000, "eeg", None),
    ],
)
def test_names_rate_and_size_tell_the_kind(tmp_path, names, size_uv, rate, kind, advice):
    samples = brain(size_uv, len(names) if names else 4, rate)
    recording = open_recording(saved(tmp_path, samples, names, rate), unit="uV")
    assert set(recording.kinds) == {kind}
    assert advice in notes_of(recording) if advice else not recording.notes


@pytest.mark.parametrize(("size_uv", "kind"), [(SCALP_UV, "eeg"), (CORTEX_UV, "ecog")])
def test_neither_counts_nor_hum_make_a_scalp_large(tmp_path, size_uv, kind):
    hum = sum(100 * np.sin(2 * np.pi * hz * np.arange(6000) / 1000) for hz in (50, 100, 150))
    counts = (10 * (brain(size_uv) + hum[:, None])).astype("i2")
    assert set(open_recording(saved(tmp_path, counts)).kinds) == {kind}


def test_real_signals_without_their_names(data, tmp_path):
    cortex = np.load(data / "ecog/macaque.npz")["ecog"][:20_000]
    assert set(open_recording(saved(tmp_path, cortex), unit="uV").kinds) == {"ecog"}
    for name in ("formats/bdf/test.bdf", "physionet/S017R08.edf"):  # the second is very large
        run = open_recording(data / name)
        scalp = resample_poly(run.read(0, 2048)[:, :32], 2048, int(run.rate_hz), padtype="mean")
        assert set(open_recording(saved(tmp_path, scalp, rate=2048)).kinds) == {"eeg"}


def test_what_is_said_wins_over_a_guess_and_the_flag_over_both(tmp_path):
    path = saved(tmp_path, brain(CORTEX_UV), counted("G"), key="eeg")
    assert set(open_recording(path).kinds) == {"eeg"}
    (tmp_path / "lab.toml").write_text('[recording]\nsignal = "ecog"')
    for flags in (["--signal", "ECoG"], ["--config", tmp_path / "lab.toml"]):
        summary = json.loads(inspected(path, "--json", *flags))
        assert set(summary["kinds"]) == {"ecog"}
    recording = open_recording(saved(tmp_path, brain(CORTEX_UV), counted("G")), signal="eeg")
    assert (set(recording.kinds), "--signal" in notes_of(recording)) == ({"eeg"}, False)
    with pytest.raises(BciError, match="meg"):
        open_recording(path, signal="meg")


def test_a_clinical_amplifier_has_more_inputs_than_electrodes(tmp_path):
    contacts = ["POL G1", "POL PR1", "POL LOC2", "POL DCG3"]
    others = ["POL DC01", "DC12", "POL $A1", "POL E", "POL EKG1", "OSAT", "PR", "Pleth", "POL TRIG"]
    samples = brain(CORTEX_UV, len(contacts + others), seconds=2)
    path = write_edf(tmp_path / "a.edf", samples, 1000, contacts + others)
    assert brain_channels(open_recording(path)) == contacts


@pytest.mark.parametrize("glove_range", [1, 4096])
def test_one_matrix_of_time_electrodes_cue_and_glove(tmp_path, glove_range):
    times = np.arange(7200) / 1200
    cue = (times > 1.1) & (times < 1.2)  # which no probe of the file meets
    glove = glove_range * np.sin(times[::16]).repeat(16)
    rows = np.c_[times, brain(CORTEX_UV, rate=1200) + 5e4, 2 * cue, glove].T
    savemat(tmp_path / "a.mat", {"y": rows})
    recording = open_recording(tmp_path / "a.mat", labels="6")
    assert (recording.rate_hz, cues_of(recording)) == (1200, [(1321, "2")])
    assert recording.kinds == ("other", *["ecog"] * 4, "other", "other")


def test_the_kind_sets_the_band_and_a_model_needs_no_guess(tmp_path):
    samples, force = brain(CORTEX_UV, 3, 500, 20), np.sin(np.arange(10_000) / 300)
    np.savez(path := tmp_path / "a.npz", data=samples, fs=500, force=force)
    guessed = calibrate(path, target="force")
    told = calibrate(path, target="force", recording={"signal": "eeg"})
    assert (guessed.source.intracranial, told.source.intracranial) == (True, False)
    assert "--signal" not in notes_of(open_for_model(guessed.model, path, ReadOptions()))
    assert set(open_for_model(told.model, path, ReadOptions()).kinds) == {"eeg"}
