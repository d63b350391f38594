"""What holds for every format: names, kinds, units, messages and the inspect command."""

import json

import numpy as np
import pytest

from online_bci.errors import BciError
from online_bci.model.file import save_model
from tests.program import refusal, run
from tests.random_models import random_model
from tests.recordings.files import noise, notes_of, opened, samples_of, write_edf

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
    assert "EEG        2: C3, C4" in run("inspect", path).stdout


def test_inspect_refuses_with_one_message(path):
    assert "There is no file" in refusal("inspect", path.with_name("other.edf"))
    assert "is a folder. Give a recording's file, such as run.edf" in refusal(
        "inspect", path.parent
    )
    assert "rate = -1" in refusal("inspect", path, "--rate", -1)


def test_inspect_tells_a_model_from_another_zip_file(tmp_path):
    np.savez(tmp_path / "a.npz", data=VALUES, rate=100)
    assert json.loads(run("inspect", tmp_path / "a.npz", "--json").stdout)["format"] == "NumPy"
    model = random_model()
    save_model(model, tmp_path / "a.bci")
    assert model.channels[0] in run("inspect", tmp_path / "a.bci", "--json").stdout
    assert "is a model" in refusal("inspect", tmp_path / "a.bci", "--rate", 100)
