"""Compressed files, archives and workbooks. Each is unpacked, and its contents opened as usual."""

import bz2
import csv
import gzip
import lzma
import re
import shutil
import struct
import tempfile
import warnings
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, Self

from online_bci.errors import BciError, listing
from online_bci.recordings.contents import MAX_UNPACKED_BYTES, damaged
from online_bci.recordings.formats import FORMATS, suffixes, without_packing
from online_bci.recordings.recording import Recording

# No signal packs this well. It stops a hostile file long before the disk is full.
_MAX_RATIO, _ANY_RATIO_BYTES = 200, 256 << 20
_BLOCK_BYTES = 1 << 18
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_ZIP = b"PK\x03\x04"
_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError, ValueError, struct.error)
_CLUTTER = re.compile(r"(^|/)(\.(?!\.?/)|__MACOSX/|(readme|licen[cs]e)[^/]*$)|/$", re.I)
_CUT = "It is cut short. What is whole was unpacked."


class Unpacked:
    """The file to read in the place of ``origin``. In a ``with``, errors name the origin.

    Attributes
    ----------
    is_chosen
        Whether it is the member or the sheet that was asked for.
    """

    def __init__(self, origin: Path, path: Path) -> None:
        self.origin, self.path = origin, path
        self.notes: list[str] = []
        self.is_chosen = False

    @classmethod
    def temporary(cls, origin: Path, name: str) -> Self:
        """A file that is still to be written, in a folder that goes when this object does."""
        folder = tempfile.mkdtemp(prefix="online-bci-")
        file = cls(origin, Path(folder, name))
        weakref.finalize(file, shutil.rmtree, folder, ignore_errors=True)
        return file

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, BciError):
            error.args = (str(error).replace(str(self.path), str(self.origin)),)

    def call(self, function: Callable[..., Any], *arguments: int) -> Any:
        """For what reads the file later. It stays for as long as this method is held."""
        with self:
            return function(*arguments)

    def keeping(self, recording: Recording) -> Recording:
        """The recording, which now keeps the file for as long as it may read from it."""
        if self.path == self.origin:
            return recording
        return replace(
            recording,
            read=partial(self.call, recording.read),
            extras={name: partial(self.call, read) for name, read in recording.extras.items()},
            notes=tuple(n.replace(str(self.path), str(self.origin)) for n in recording.notes),
            files=tuple(file for file in recording.files if file.parent != self.path.parent),
        )


def unpack(path: Path, wanted: str | None = None) -> Unpacked:
    """An ordinary file stands for itself. ``wanted`` is ``--stream``, or None if it has no say."""
    try:
        with path.open("rb") as source:
            start = re.sub(rb"^BZh\d", b"BZh9", source.read(8))
    except OSError as error:
        raise BciError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    opener = next((opener for mark, opener in _STREAMS.items() if start.startswith(mark)), None)
    if not (opener or start.startswith(_ZIP)) or _is_packed_by_nature(path):
        return Unpacked(path, path)
    try:
        if opener:
            file = Unpacked.temporary(path, _plain_name(without_packing(path.name)))
            with opener(path) as source:
                _write(file, file.path, _blocks(source))
            return file
        return _from_zip(path, wanted) if zipfile.is_zipfile(path) else _from_cut_zip(path)
    except BciError:
        raise
    except (*_FAULTS, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, 22):  # the disk, not the file
            raise
        raise damaged(path, f"it cannot be unpacked ({str(error)[:100]})") from error


def _is_packed_by_nature(path: Path) -> bool:
    """As ``.npz`` is. A text or a format with a mark of its own is not."""
    own = (known for name, known in FORMATS.items() if name != "text" and known.start is None)
    return any(path.name.lower().endswith(known.suffixes) for known in own)


def _plain_name(name: str) -> str:
    """A member's own name, which cannot lead out of the folder."""
    return re.split(r"[/\\:\0]", name)[-1].lstrip(".")[-120:] or "contents"


def _blocks(source: IO[bytes]) -> Iterator[bytes]:
    # Unlike read, this gives what precedes a cut before it raises.
    return iter(partial(source.read1, _BLOCK_BYTES), b"")  # type: ignore[attr-defined]


def _check_size(path: Path, n_bytes: int) -> None:
    if n_bytes > min(MAX_UNPACKED_BYTES, max(_ANY_RATIO_BYTES, _MAX_RATIO * path.stat().st_size)):
        raise BciError(
            f"{path} unpacks to over 64 GB, or to over {_MAX_RATIO} times its size, which are the "
            "limits. Unpack it yourself, and give its contents."
        )


def _write(file: Unpacked, target: Path, blocks: Iterable[bytes]) -> None:
    with target.open("wb") as output:
        try:
            for block in blocks:
                _check_size(file.origin, output.tell() + len(block))
                output.write(block)
        except EOFError:
            file.notes.append(_CUT)
        if not output.tell() and target == file.path:
            raise damaged(file.origin, "there is nothing in it")


def _choose(path: Path, names: Sequence[str], wanted: str | None, what: str) -> tuple[str, bool]:
    """One of the names, and whether ``wanted`` chose it."""
    key = (wanted or "").casefold()
    named = [n for n in names if key in (n.casefold(), PurePosixPath(n).name.casefold())]
    if len(named) == 1 or len(names) == 1:
        return (named or names)[0], bool(named)
    if not names:
        raise BciError(f"{path} holds no {what}. Check that it is the right file.")
    remedy = "Keep just one in it" if wanted is None else "Give --stream the one to read"
    raise BciError(f"{path} holds {len(names)} {what}: {listing(names)}. {remedy}.")


def _from_zip(path: Path, wanted: str | None) -> Unpacked:
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(entry.file_size for entry in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            return _from_workbook(path, wanted)
        names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
        stems = {name: name.rpartition(".")[0] for name in names}
        headed = {stems[name] for name in names if name.lower().endswith((".vhdr", ".set"))}
        mains = [
            name
            for name in names
            if name.lower().endswith((".vhdr", ".set") if stems[name] in headed else suffixes())
        ]
        main, is_chosen = _choose(path, mains, wanted, "recordings or tables")
        file = Unpacked.temporary(path, _plain_name(main))
        file.is_chosen = is_chosen
        for name in [n for n in names if stems[n] == stems[main] in headed] or [main]:
            with archive.open(name) as source:
                _write(file, file.path.with_name(_plain_name(name)), _blocks(source))
        return file


def _from_cut_zip(path: Path) -> Unpacked:
    """The list of members is lost with the end, but the first has a header of its own."""
    with path.open("rb") as source:
        method, n_name, n_extra = struct.unpack("<8xH16xHH", source.read(30))
        name = source.read(n_name + n_extra)[:n_name].decode(errors="replace")
        if method != zipfile.ZIP_DEFLATED or not name.lower().endswith(suffixes()):
            raise damaged(path, "its list of contents, at its end, is missing")
        file, inflater = Unpacked.temporary(path, _plain_name(name)), zlib.decompressobj(-15)
        packed = iter(partial(source.read, 1 << 12), b"")
        _write(file, file.path, (inflater.decompress(block) for block in packed))
    file.notes.append(
        f"It is cut short. What is whole of {file.path.name}, its first file, is read."
    )
    return file


def _from_workbook(path: Path, wanted: str | None) -> Unpacked:
    """One sheet as text, with the values that its formulas last had."""
    from openpyxl import load_workbook

    file = Unpacked.temporary(path, "sheet.tsv")
    with path.open("rb") as source, warnings.catch_warnings(action="ignore"):
        try:
            sheets = load_workbook(source, read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            filled = {s.title: s for s in sheets if any(map(any, s.iter_rows(values_only=True)))}
            title, file.is_chosen = _choose(path, list(filled), wanted, "sheets with a table")
            with file.path.open("w", encoding="utf-8", newline="") as output:
                rows = filled[title].iter_rows(values_only=True)
                csv.writer(output, delimiter="\t").writerows(rows)
        except (BciError, MemoryError):
            raise
        except Exception as error:  # openpyxl raises nearly anything on a bad file
            raise damaged(path, f"it cannot be read as a workbook ({str(error)[:100]})") from error
    return file
