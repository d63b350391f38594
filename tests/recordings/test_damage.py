"""However a file is cut or damaged, it opens or gives a BciError, in bounded memory."""

import contextlib
import gzip
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online_bci.errors import BciError
from online_bci.recordings.electrodes import read_electrodes
from tests.recordings.files import (
    Xdf,
    noise,
    opened,
    samples_of,
    write_bci2000,
    write_edf,
    write_gdf,
)

VALUES = noise(100, 2).round(2)
CODES = np.repeat([0, 1, 0, 2], 25)
MAX_BYTES = 32 << 20
SPLICES = [b"\xff" * 8, b"\0" * 4, b"99999999", b"-1", b"0", b"1e308", b"nan", b"inf", b'"', b"\n"]


def xdf(path):
    file = Xdf()
    stream = file.signal(np.arange(100) / 50, VALUES.astype("f4"), 50, labels=["C3", "C4"])
    file.markers([0.5, 1.0], ["left", "right"])
    file.markers([0.7], np.array([3], "i4"))
    for at in (0, 1, 2):
        file.offset(stream, at, 0.001)
    file.save(path)


def edf(path):
    write_edf(path, VALUES, 50, annotations=[(1, 0.5, "left")])
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))


def bci2000(path):
    parameters = ["S int SamplingRate= 50", "S list SourceChGain= 2 1 1"]
    write_bci2000(path, VALUES.astype("i2"), {"TargetCode": (11, CODES)}, parameters)


def npz(path):
    np.savez(path, data=VALUES[:30], fs=50, channels=["C3", "C4"], events=[[5, 0, 1], [9, 0, 2]])


def csv(path):
    rows = np.c_[np.arange(100) / 50, VALUES, CODES]
    np.savetxt(path, rows, "%g", ",", header="time,C3,C4,label", comments="")


def openvibe(path):
    rows = (f"{i / 50},0,{VALUES[i, 0]},{f'1,{i / 50},0' if i % 3 else ',,'}\n" for i in range(40))
    path.write_text("Time:50Hz,Epoch,C3,Event Id,Event Date,Event Duration\n" + "".join(rows))


def openbci(path):
    rows = (
        f"{i}, {a}, {b}, 1, 2, 0, 0, 0, 12:00:{i / 50:06.3f}\n" for i, (a, b) in enumerate(VALUES)
    )
    path.write_text("%OpenBCI Raw EEG Data\n%Sample Rate = 50 Hz\n" + "".join(rows))


def gdf(path):
    write_gdf(path, VALUES, 50, ["C3", "C4"], [(11, 769)], tags=b"\1")


def packed(path):
    csv(path.with_suffix(""))
    path.write_bytes(gzip.compress(path.with_suffix("").read_bytes(), mtime=0))


def zipped(path):
    csv(path.with_suffix(".csv"))
    with zipfile.ZipFile(path, "w") as archive:
        content = path.with_suffix(".csv").read_bytes()
        archive.writestr(zipfile.ZipInfo("a.csv"), content, zipfile.ZIP_DEFLATED)


WRITERS = {"a.xdf": xdf, "a.edf": edf, "a.dat": bci2000, "a.npz": npz, "a.csv": csv}
WRITERS |= {"b.csv": openvibe, "a.txt": openbci, "a.gdf": gdf, "a.csv.gz": packed, "a.zip": zipped}


@st.composite
def damaged(draw, content):
    content = bytearray(content if isinstance(content, bytes) else content.read_bytes())
    places = st.integers(0, len(content) - 1)
    patches = st.sampled_from(SPLICES) | st.binary(min_size=1, max_size=4)
    for at, patch in draw(st.lists(st.tuples(places, patches), max_size=3)):
        content[at : at + len(patch)] = patch
    return bytes(content[: draw(st.none() | places)])


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_recording_opens_soundly_or_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    whole = opened(path)

    @given(damaged(path.read_bytes()))
    @settings(max_examples=60)
    def check(content):
        path.write_bytes(content)
        tracemalloc.start()
        try:
            recording = opened(path)
            assert samples_of(recording).shape == (recording.n_samples, len(recording.channels))
            assert all(0 <= event.sample < recording.n_samples for event in recording.events)
            assert all(len(extra()) == recording.n_samples for extra in recording.extras.values())
            assert 0 < recording.n_samples < 100 * whole.n_samples
        except BciError as error:
            assert name in str(error)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < MAX_BYTES

    check()


@given(damaged(b"name,x,y,z\nC3,-1.5,0,2\nC4,1.5,0,2\nEOG,n/a,n/a,n/a\n"))
def test_a_damaged_electrode_table_gives_finite_positions_or_is_refused(tmp_path, content):
    (tmp_path / "grid.csv").write_bytes(content)
    with contextlib.suppress(BciError):
        assert np.isfinite(list(read_electrodes(tmp_path / "grid.csv").values())).all()
