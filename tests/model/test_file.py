import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from online_bci import BciError, Decoder, load_model
from online_bci.model import file
from online_bci.model.shaping import Adaptation, Shaping
from tests.random_models import noise, random_model

MODEL = random_model(
    branches=({"delays": (0, 2)}, {"feature": "tangent"}, {"feature": "kernel"}),
    rbf=True,
    shaping=Shaping(threshold=0.6, adaptation=Adaptation(centre=[0], low=[-1], high=[1])),
)
CONTENT = file.model_to_bytes(MODEL)


def repacked(change, *, checksum=True):
    members = file._unzip(CONTENT)
    old = members.pop("checksum.sha256")
    manifest = json.loads(members["manifest.json"])
    change(manifest, members)
    members["manifest.json"] = json.dumps(manifest).encode()
    members["checksum.sha256"] = file._checksum(members) if checksum else old
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_a_saved_model_decodes_the_same(tmp_path):
    file.save_model(
        replace(MODEL, provenance={"score": np.float64(0.8), "any": [{}]}), tmp_path / "m.bci"
    )
    loaded = load_model(tmp_path / "m.bci")
    assert loaded.provenance == {"score": 0.8, "any": [{}]}
    assert Decoder(loaded).push(noise(400)) == Decoder(MODEL).push(noise(400))
    assert loaded.id == MODEL.id != replace(MODEL, shaping=Shaping()).id
    assert [path.name for path in tmp_path.iterdir()] == ["m.bci"]


@given(at=st.integers(0, len(CONTENT) - 1), byte=st.integers(0, 255), cut=st.booleans())
def test_damage_is_refused_or_harmless(at, byte, cut):
    damaged = CONTENT[:at] if cut else CONTENT[:at] + bytes([byte]) + CONTENT[at + 1 :]
    try:
        assert file.model_from_bytes(damaged, "m.bci").id == MODEL.id
    except BciError as error:
        assert str(error).startswith("m.bci ")


def pickled_array(_, members):
    buffer = io.BytesIO()
    np.save(buffer, np.array([{}], dtype=object))
    members["arrays/0.npy"] = buffer.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, _: m.update(version=99), "version 99.*Upgrade"),
        (lambda m, _: m.update(version=0), "no version 0"),
        (lambda m, _: m.update(signature="x"), "unknown field signature.*Upgrade"),
        (lambda m, _: m["model"].update(gain=2), "unknown field model.gain"),
        (lambda m, _: m["model"]["branches"][1].update(notch=50), r"branches\[1\]\.notch"),
        (lambda m, _: m["model"]["shaping"]["adaptation"].update(x=0), "adaptation.x"),
        (lambda m, _: m["model"].update(channels=["C3"]), "does not fit the channels"),
        (lambda m, _: m["model"].update(step_samples=10**9), "a step must be"),
        (lambda m, _: m["model"].update(rate_hz=20), "above half the rate"),
        (lambda _, members: members.pop("arrays/1.npy"), "lacks 'arrays/1.npy'"),
        (pickled_array, "not plain float64"),
    ],
)
def test_a_model_that_does_not_hold_together_is_refused(change, message):
    with pytest.raises(BciError, match=message):
        file.model_from_bytes(repacked(change), "m.bci")


def test_an_edit_breaks_the_checksum():
    with pytest.raises(BciError, match="checksum"):
        file.model_from_bytes(repacked(lambda *_: None, checksum=False), "m.bci")


def test_size_is_checked_before_unpacking(monkeypatch):
    monkeypatch.setattr(file, "MAX_MODEL_BYTES", 1000)
    with pytest.raises(BciError, match="past the limit"):
        file.model_from_bytes(CONTENT, "m.bci")


def test_missing_and_foreign_files(tmp_path):
    with pytest.raises(BciError, match="no model file"):
        load_model(tmp_path / "none.bci")
    np.savez(tmp_path / "x.npz", a=[1])
    with pytest.raises(BciError, match="not an online-bci model"):
        load_model(tmp_path / "x.npz")


def test_an_older_file_goes_through_each_migration(monkeypatch):
    def as_version_1(manifest, _):
        manifest["version"] = 1
        manifest["model"]["hertz"] = manifest["model"].pop("rate_hz")

    def renamed(model):
        return {"rate_hz" if key == "hertz" else key: value for key, value in model.items()}

    monkeypatch.setitem(file.MIGRATIONS, 1, renamed)
    assert file.model_from_bytes(repacked(as_version_1), "m.bci").id == MODEL.id


def test_a_model_replaces_only_a_model(tmp_path):
    np.save(tmp_path / "run.npy", noise(10))
    with pytest.raises(BciError, match=r"run\.npy is not a model"):
        file.save_model(MODEL, tmp_path / "run.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "run.npy"), noise(10))
    for model in (MODEL, random_model()):
        file.save_model(model, tmp_path / "m.bci")
        assert load_model(tmp_path / "m.bci").id == model.id
