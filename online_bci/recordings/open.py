"""Opening a recording of any format."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import msgspec
import numpy as np

from online_bci.errors import BciError, listing
from online_bci.recordings.assemble import assemble
from online_bci.recordings.bids import add_side_files
from online_bci.recordings.event_table import is_event_table, read_event_table
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Recording
from online_bci.recordings.source import Source
from online_bci.recordings.table import Table

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Format:
    name: str
    reader: str  # module:function, imported only when it is needed
    suffixes: tuple[str, ...]
    start: bytes | None = None  # a pattern; a file that matches it may have any suffix
    has_streams: bool = False


_FORMATS = (
    _Format("XDF", "xdf:read_xdf", (".xdf",), rb"XDF:", has_streams=True),
    _Format("EDF", "edf:read_edf", (".edf",), rb"0[ \0]{7}[^\n]{176}[ \d\0]{8}"),
    _Format("BDF", "edf:read_edf", (".bdf",), rb"\xffBIOSEMI"),
    _Format("GDF", "mne_formats:read_gdf", (".gdf",), rb"GDF ?\d"),
    _Format("FIF", "mne_formats:read_fif", (".fif",), rb"\0\0\0d\0\0\0\x1f"),
    _Format("FIF", "mne_formats:read_fif", (".fif.gz",)),
    _Format("BrainVision", "mne_formats:read_brainvision", (".vhdr", ".ahdr")),
    _Format("EEGLAB", "mne_formats:read_eeglab", (".set",)),
    _Format("BCI2000", "bci2000:read_bci2000", (".dat",), rb"\s*(BCI2000V|HeaderLen)="),
    _Format("MATLAB", "arrays:read_matlab", (".mat",), has_streams=True),
    _Format("NumPy", "npz:read_npz", (".npz", ".npy"), has_streams=True),
    _Format("text", "delimited:read_delimited", (".csv", ".tsv", ".txt")),
)
# The files that people pick by mistake, and the suffix of the one that describes them.
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


def open_recording(path: str | Path, options: ReadOptions = ReadOptions()) -> Recording:  # noqa: B008
    """Open a file of any known format. What had to be corrected is logged, and kept in notes."""
    return announced(open_quietly(path, options))


def announced(recording: Recording) -> Recording:
    for note in recording.notes:
        _log.warning(note)
    return recording


def open_quietly(path: str | Path, options: ReadOptions) -> Recording:
    """As ``open_recording``, for those who open a file more than once."""
    path = _main_file(Path(path))
    found = _format(path)
    if options.stream is not None and not found.has_streams:
        raise BciError(
            f"{path} has just one signal, so --stream {options.stream} cannot apply. Leave it out."
        )
    module, _, function = found.reader.partition(":")
    reader = getattr(import_module(f"online_bci.recordings.{module}"), function)
    with np.errstate(all="ignore"):  # any bits may turn up in a file, and NaN is a valid sample
        return assemble(path, _read(path, reader, options), options)


def _read(
    path: Path, reader: Callable[[Path, ReadOptions], Source], options: ReadOptions
) -> Source:
    """The file, with its side files and any table of cues that ``--labels`` names."""
    cues = Path(options.labels or "")
    if not (cues.suffix.lower() in (".tsv", ".csv", ".txt") and is_event_table(cues)):
        return add_side_files(path, reader(path, options), options)
    options = msgspec.structs.replace(options, labels=None)
    source = add_side_files(path, reader(path, options), options)
    events = read_event_table(Table(cues), options.rate or source.rate_hz or 1.0)
    return replace(source, events=events, labels_settled=True, files=[*source.files, cues])


def _main_file(path: Path) -> Path:
    if path.is_dir():
        suffixes = tuple(suffix for known in _FORMATS for suffix in known.suffixes)
        inside = sorted(item.name for item in path.iterdir() if item.name.endswith(suffixes))
        hint = f", such as {listing(inside, 3)}" if inside else ""
        raise BciError(f"{path} is a folder. Give a recording's file{hint}.")
    if not path.exists():
        raise BciError(f"There is no file {path}. Check the path.")
    if not path.is_file():
        raise BciError(f"{path} is a pipe or a device. Save the recording to a file first.")
    if not path.stat().st_size:
        raise BciError(f"{path} is empty. Copy or export it again from the original.")
    if (suffix := _COMPANIONS.get(path.suffix.lower())) and path.with_suffix(suffix).is_file():
        return path.with_suffix(suffix)
    return path


def _format(path: Path) -> _Format:
    try:
        with path.open("rb") as file:
            start = file.read(256)
    except OSError as error:
        raise BciError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    for known in _FORMATS:
        if known.start and re.match(known.start, start, re.S):
            return known
    for known in _FORMATS:
        if path.name.lower().endswith(known.suffixes):
            if known.start is None:
                return known
            raise BciError(
                f"{path} is named as {known.name} but does not start as that format does: "
                f"{start[:16]!r}. It is damaged or of another format. Copy or export it again."
            )
    if start.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise BciError(
            f"{path} is an archive or a workbook. Unpack it, or save its sheet as CSV, first."
        )
    suffixes = dict.fromkeys(suffix for known in _FORMATS for suffix in known.suffixes)
    raise BciError(
        f"{path} is not a recording in a known format. Give one of: {listing(suffixes, 40)}."
    )
