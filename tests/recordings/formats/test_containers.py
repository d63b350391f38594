"""Compressed files, archives and workbooks open as their contents would, also when cut short."""

import bz2
import gc
import gzip
import lzma
import tempfile
import zipfile

import numpy as np
import pytest
from openpyxl import Workbook

from online_bci import BciError
from online_bci.recordings.electrodes import read_electrodes
from tests.recordings.files import (
    Xdf,
    cues_of,
    noise,
    notes_of,
    opened,
    samples_of,
    write_brainvision,
    write_edf,
)

VALUES = noise(800, 2).round(2)
ROWS = [["time", "C3", "C4", "label"]]
ROWS += [[i / 100, a, b, {100: "left"}.get(i, "")] for i, (a, b) in enumerate(VALUES.tolist())]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in ROWS).encode()


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def workbook(path, **sheets):
    book = Workbook()  # its first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


PACKERS = {
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(TEXT)),
    "a.csv.bz2": lambda path: path.write_bytes(bz2.compress(TEXT, 1)),
    "a.csv.xz": lambda path: path.write_bytes(lzma.compress(TEXT, preset=0)),
    "a.zip": lambda path: zipped(
        path, {"../in/a.csv": TEXT, "__MACOSX/._a.csv": "", "README.txt": ""}
    ),
    "a.xlsx": lambda path: workbook(path, run=ROWS),
}


@pytest.mark.parametrize("name", PACKERS)
def test_a_packed_table_is_the_table(tmp_path, name):
    PACKERS[name](path := tmp_path / name)
    recording = opened(path)
    assert np.array_equal(samples_of(recording), VALUES)
    assert (recording.rate_hz, cues_of(recording)) == (100, [(100, "left")])
    assert (recording.name, recording.files) == (str(path), (path,))


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip"])
def test_one_that_is_cut_gives_what_is_whole(tmp_path, name):
    PACKERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:4000])
    recording = opened(path)
    assert recording.n_samples > 400
    assert np.array_equal(samples_of(recording), VALUES[: recording.n_samples])
    assert "cut short" in notes_of(recording)


def test_formats_that_are_read_later_keep_their_file_for_just_as_long(tmp_path, monkeypatch):
    file = Xdf()
    file.signal(np.arange(800) / 100, VALUES, 100)
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(file.save(tmp_path / "a.xdf").read_bytes()))
    write_brainvision(tmp_path / "b.vhdr", VALUES, ["C3", "C4"], ["Stimulus,S  1,101,1,0"])
    zipped(tmp_path / "b.zip", {part.name: part.read_bytes() for part in tmp_path.glob("b.*")})
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    recordings = [opened(tmp_path / "a.xdfz"), opened(tmp_path / "b.zip")]
    gc.collect()
    assert all(np.allclose(samples_of(one), VALUES, atol=1e-4) for one in recordings)
    assert cues_of(recordings[1]) == [(100, "Stimulus/S 1")]
    del recordings
    gc.collect()
    assert not list(scratch.iterdir())


def test_several_tables_need_a_choice(tmp_path):
    for path, name in (
        (zipped(tmp_path / "a.zip", {"a.csv": "", "b.csv": TEXT}), "b.csv"),
        (workbook(tmp_path / "a.xlsx", notes=[["none"]], run=ROWS[:50]), "run"),
    ):
        with pytest.raises(BciError, match=f"holds 2 .*, {name}. Give --stream"):
            opened(path)
        assert opened(path, stream=name).channels == ("C3", "C4")


def test_messages_name_the_file_that_was_given(tmp_path):
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(TEXT.replace(b"\n0.5,", b"\n0.5,x")))
    with pytest.raises(BciError) as caught:
        opened(path)
    assert str(caught.value).startswith(f"{path}, line 52")


def test_cues_electrodes_and_a_class_in_the_name(tmp_path):
    signal = write_edf(tmp_path / "a.edf", VALUES, 100)
    cues = workbook(tmp_path / "cues.xlsx", cues=[["onset", "label"], [1.5, "left"]])
    assert cues_of(opened(signal, labels=str(cues))) == [(150, "left")]
    grid = workbook(tmp_path / "grid.xlsx", grid=[["name", "x", "y"], ["C3", -1.5, 2]])
    assert read_electrodes(grid) == {"C3": (-1.5, 2, 0)}
    (tmp_path / "feet_1.edf.gz").write_bytes(gzip.compress(signal.read_bytes()))
    assert cues_of(opened(tmp_path / "feet_1.edf.gz", class_from="name")) == [(0, "feet")]


def test_past_a_limit_the_refusal_names_it(tmp_path, monkeypatch):
    monkeypatch.setattr("online_bci.recordings.formats.containers._ANY_RATIO_BYTES", 1 << 20)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0" * (2 << 20)))
    with pytest.raises(BciError, match="over 200 times its size"):
        opened(tmp_path / "a.csv.gz")
    header = ",".join(f"c{i}" for i in range(300_000))
    (tmp_path / "wide.csv").write_text(header + ("\n" + "1," * 300_000) * 3)
    with pytest.raises(BciError, match="300000 columns, and the limit is 4096"):
        opened(tmp_path / "wide.csv")


def test_an_array_that_is_cut_gives_its_whole_samples_but_not_a_few_channels(tmp_path):
    np.save(path := tmp_path / "a.npy", VALUES)
    path.write_bytes(path.read_bytes()[:-100])
    assert np.array_equal(samples_of(opened(path, rate=100)), VALUES[:793])
    assert "cut short: 793 of 800" in notes_of(opened(path, rate=100))
    np.save(path, VALUES.T.copy())
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(BciError, match="cut short"):
        opened(path, rate=100)
