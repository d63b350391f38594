"""Replacing a file that another program reads. Windows refuses that, and is played here."""

from pathlib import Path

import pytest

from online_bci import BciError, atomic

TEXT = atomic.FileKind("a text", b"old")


@pytest.fixture
def read_for(monkeypatch, tmp_path):
    """Gives a file that cannot be replaced for that many seconds, on the test's own clock."""
    pauses_s, replace = [], Path.replace
    monkeypatch.setattr(atomic, "_READERS_BLOCK", True)
    monkeypatch.setattr(atomic.time, "sleep", pauses_s.append)

    def file(seconds):
        def refusing(draft, path):
            if sum(pauses_s) < seconds:
                raise PermissionError(13, "Access is denied")
            return replace(draft, path)

        monkeypatch.setattr(Path, "replace", refusing)
        (tmp_path / "file").write_bytes(b"old")
        return tmp_path / "file"

    return file


def test_a_brief_reader_is_waited_for(read_for):
    atomic.write_atomically(path := read_for(1.0), b"new", TEXT)
    assert path.read_bytes() == b"new"


def test_a_lasting_reader_is_named_as_the_cause_and_the_file_stays(read_for):
    with pytest.raises(BciError, match="another program has it open"):
        atomic.write_atomically(path := read_for(60), b"new", TEXT)
    assert path.read_bytes() == b"old" and list(path.parent.iterdir()) == [path]
