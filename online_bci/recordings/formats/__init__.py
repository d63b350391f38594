"""The table of file formats. A new format is a module with a reader, and one line here."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from online_bci.errors import BciError, listing
from online_bci.plugins import Registry

if TYPE_CHECKING:
    from online_bci.recordings.contents import Contents
    from online_bci.recordings.options import ReadOptions


@dataclass(frozen=True)
class Format:
    """A file format. A package offers its own under the entry points ``online_bci.formats``.

    Parameters
    ----------
    reader : callable or str
        ``reader(path, options)`` returns the file's `Contents`. Given as ``module:function``,
        it is imported only when such a file is opened.
    suffixes : tuple of str
        How its files' names end, in lower case and with the dot.
    start : bytes, optional
        A regular expression for the first 256 bytes. A file that matches may have any name.
    has_streams : bool
        Whether a file can hold several signals, of which ``options.stream`` names one.
    companions : tuple of str
        Suffixes of the files that lie beside the main one. Opening them opens the main one.
    takes_label_lists : bool
        Whether the reader takes a file of bare labels, without times, as ``options.labels``.

    Examples
    --------
    >>> Format("my_lab.rec:read_rec", (".rec",), start=rb"REC1").suffixes
    ('.rec',)
    """

    reader: "str | Callable[[Path, ReadOptions], Contents]"
    suffixes: tuple[str, ...]
    start: bytes | None = None
    has_streams: bool = False
    companions: tuple[str, ...] = ()
    takes_label_lists: bool = False


# Some of Emotiv's programs write a date in the place of the version, 0.
_EDF_START = rb"0[ \0]{7}[^\n]{176}[ \d\0]{8}|\d[^\n]{167}(\d\d[.:]\d\d[.:]\d\d){2}\d+[ \0]"


# A module with a leading dot is one of this folder.
_BUILT_IN = {
    "XDF": Format(".xdf:read_xdf", (".xdf",), rb"XDF:", has_streams=True),
    "EDF": Format(".edf:read_edf", (".edf",), _EDF_START),
    "BDF": Format(".edf:read_edf", (".bdf",), rb"\xffBIOSEMI"),
    "GDF": Format(".gdf:read_gdf", (".gdf",), rb"GDF ?\d"),
    "FIF": Format(".mne_formats:read_fif", (".fif",), rb"\0\0\0d\0\0\0\x1f"),
    "compressed FIF": Format(".mne_formats:read_fif", (".fif.gz",)),
    "BrainVision": Format(
        ".mne_formats:read_brainvision", (".vhdr", ".ahdr"), companions=(".eeg", ".vmrk", ".dat")
    ),
    "EEGLAB": Format(".mne_formats:read_eeglab", (".set",), companions=(".fdt",)),
    "BCI2000": Format(".bci2000:read_bci2000", (".dat",), rb"\s*(BCI2000V|HeaderLen)="),
    "NWB": Format(".nwb:read_nwb", (".nwb",), has_streams=True),
    "MATLAB": Format(
        ".arrays.reader:read_arrays", (".mat",), has_streams=True, takes_label_lists=True
    ),
    "NumPy": Format(
        ".arrays.reader:read_arrays", (".npz", ".npy"), has_streams=True, takes_label_lists=True
    ),
    "text": Format(".text:read_text", (".csv", ".tsv", ".txt")),
}
FORMATS = Registry("online_bci.formats", Format, _BUILT_IN)


def suffixes() -> tuple[str, ...]:
    """How the names of recordings end."""
    return tuple(dict.fromkeys(suffix for known in FORMATS.values() for suffix in known.suffixes))


def is_recording_name(path: Path) -> bool:
    """Whether a file is named as a recording is, and is no mere companion of another."""
    name = without_packing(path.name).lower()
    return name.endswith((*suffixes(), ".xlsx")) and main_file(path) == path


def without_packing(name: str) -> str:
    """A file's name as it was before it was compressed."""
    return re.sub(r"\.(gz|bz2|xz|zip)$|(?<=\.xdf)z$", "", name, flags=re.I)


def main_file(path: Path) -> Path:
    """The file that describes this one, if it has been picked in that one's place."""
    is_built_in = any(path.suffix.lower() in known.suffixes for known in _BUILT_IN.values())
    for known in (_BUILT_IN if is_built_in else FORMATS).values():
        if path.suffix.lower() in known.companions:
            main = path.with_suffix(known.suffixes[0])
            if main.is_file():
                return main
    return path


def find_format(path: Path) -> Format:
    """A file's format, by its first bytes or else by its name."""
    try:
        with path.open("rb") as file:
            start = file.read(256)
    except OSError as error:
        raise BciError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    for known in chain(_BUILT_IN.values(), FORMATS.values()):  # plug-ins are slow to look for
        if known.start and re.match(known.start, start, re.S):
            return known
    named = {k: known for k, known in FORMATS.items() if path.name.lower().endswith(known.suffixes)}
    if unmarked := [known for known in named.values() if known.start is None]:
        return unmarked[0]
    if named:
        raise BciError(
            f"{path} is named as {listing(named)} but does not start as that format does: "
            f"{start[:16]!r}. It is damaged or of another format. Copy or export it again."
        )
    raise BciError(
        f"{path} is not a recording in a known format. Give one of: {listing(suffixes(), 40)}, "
        "compressed or not, or .xlsx."
    )
