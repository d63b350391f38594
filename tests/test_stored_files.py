"""However a model, a population or a config is damaged, it works or gives one clear message."""

import io
import json
import zipfile
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration import starter
from calibration.configuring import make_settings, with_defaults
from calibration.population.file import SHIPPED, load_population, population_path
from online_bci import BciError, Decoder, load_model
from online_bci.config import presets, read_config
from online_bci.model.file import _checksum
from online_bci.recordings.recording import from_array
from tests.recordings.files import imagined, noise
from tests.recordings.test_damage import damaged

ODD = st.sampled_from([None, True, -1, 0, 1e-300, 1e300, -1e300, 10**30, "", "x", [], [[]], {}])
MODEL = Path(__file__).parent / "released/version_2/self-paced.bci"
RECORDING = from_array(imagined([0, 1, 0]), 100, ["C3", "Cz", "C4", "Pz"])


@st.composite
def altered(draw, table):
    """Sound JSON, with one value somewhere inside it replaced."""
    table, keys = json.loads(table), []
    while (inner := reduce(getitem, keys, table)) and isinstance(inner, dict | list):
        keys.append(
            draw(st.sampled_from([*inner] if isinstance(inner, dict) else range(len(inner))))
        )
        if not draw(st.integers(0, 5)):
            break
    reduce(getitem, keys[:-1], table)[keys[-1]] = draw(ODD)
    return json.dumps(table).encode()


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()[:-1]}


@st.composite
def altered_models(draw):
    """With a checksum that fits, as from a program of somebody else's."""
    members, buffer = members_of(MODEL), io.BytesIO()
    manifest = json.loads(members["manifest.json"])
    manifest["model"] = json.loads(draw(altered(json.dumps(manifest["model"]))))
    members["manifest.json"] = json.dumps(manifest).encode()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in (members | {"checksum.sha256": _checksum(members)}).items():
            archive.writestr(name, content)
    return buffer.getvalue()


@given(st.data())
def test_a_damaged_model_decodes_or_is_refused(tmp_path, data):
    (tmp_path / "a.bci").write_bytes(data.draw(damaged(MODEL) | altered_models()))
    try:
        model = load_model(tmp_path / "a.bci")
    except BciError as error:
        assert "a.bci" in str(error)
    else:
        assert Decoder(model).push(noise(2 * model.step_samples, len(model.channels)))


@pytest.fixture(scope="module")
def population():
    """The shipped one, for its first three electrodes."""
    table = json.loads(population_path(SHIPPED).read_bytes())
    for band in table["bands"]:
        band["reference"] = [row[:3] for row in band["reference"][:3]]
        for name in ("covariances", "weights"):
            band[name] = [[row[:3] for row in matrix[:3]] for matrix in band[name]]
    return json.dumps(
        table | {"channels": table["channels"][:3], "excerpts": table["excerpts"][:1]}
    )


@given(st.data())
def test_a_damaged_population_starts_a_model_or_is_refused(tmp_path, population, data):
    (tmp_path / "a.json").write_bytes(data.draw(damaged(population.encode()) | altered(population)))
    with suppress(BciError):
        assert starter(RECORDING, prior=tmp_path / "a.json").classes


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("weights", 1e300, "1e\\+300"), ("covariances", -1, "variance of -")],
)
def test_a_population_with_impossible_numbers(tmp_path, population, name, value, message):
    table = json.loads(population)
    table["bands"][0][name][0][1][1] = value
    (tmp_path / "a.json").write_text(json.dumps(table))
    with pytest.raises(BciError, match=message):
        load_population(tmp_path / "a.json")


@given(st.one_of([damaged(path) for path in presets().values()]))
def test_a_damaged_config_gives_settings_or_is_refused(tmp_path, content):
    (tmp_path / "a.toml").write_bytes(content)
    with suppress(BciError):
        assert with_defaults(make_settings(tmp_path / "a.toml", {})).step > 0


@pytest.mark.parametrize(
    ("content", "message"), [(bytes(900), "NUL byte"), (b"window = " + b"9" * 5000, "300 digits")]
)
def test_a_config_of_zeros_or_with_an_endless_number(tmp_path, content, message):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(BciError, match=message):
        read_config(tmp_path / "a.toml")


def test_a_model_past_the_limit_is_called_too_large(tmp_path):
    with (tmp_path / "a.bci").open("wb") as file:
        file.write(MODEL.read_bytes())
        file.truncate(300 << 20)
    with pytest.raises(BciError, match=r"too large: it has 300 MB.*256 MB"):
        load_model(tmp_path / "a.bci")
