"""MATLAB files of any version, as named arrays."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from online_bci.recordings.contents import damaged
from online_bci.recordings.formats.arrays.npz import Array

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_TEXT, _SPARSE, _LAST_NUMERIC = 4, 5, 15  # array classes
_COMPLEX = 0x800
_MAX_DEPTH = 100


def load_matlab(path: Path) -> dict[str, Array]:
    """The numbers and texts of a file. A structure's fields are named as in ``mrk.pos``."""
    from pymatreader import read_mat  # slow to import, and NumPy's files do without

    check_matlab(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            content = read_mat(path)
    except Exception as error:  # SciPy and h5py raise nearly anything on a bad file
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise damaged(path, f"it cannot be read as a MATLAB file ({reason})") from error
    return _flatten(content, "")


def _flatten(structure: dict[str, Any], prefix: str) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for name, value in structure.items():
        if isinstance(value, dict) and _holds_runs(value):
            value = [
                dict(zip(value, run, strict=True)) for run in zip(*value.values(), strict=True)
            ]
        if isinstance(value, dict):
            arrays |= _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
            for number, element in enumerate(value, 1):
                arrays |= _flatten(element, f"{prefix}{name}({number}).")
        elif not name.startswith("__"):
            try:
                array = np.asarray(value.tolist() if _is_cell(value) else value)
            except ValueError:  # a cell array of unlike things
                continue
            if array.dtype.kind in "biufU":
                arrays[prefix + name] = array
    return arrays


def _holds_runs(structure: dict[str, Any]) -> bool:
    """An array of structures comes as one, with a list in each field. Runs have their own cues."""
    fields = list(structure.values())
    if not all(isinstance(field, list) and len(field) == len(fields[0]) > 1 for field in fields):
        return False
    shapes = [{item.shape for item in field if isinstance(item, np.ndarray)} for field in fields]
    signals = [own for own in shapes if own and all(len(shape) == 2 for shape in own)]
    sizes = {0, *(size for own in signals for shape in own for size in shape)}
    cued = any(len(shape) == 1 and shape[0] not in sizes for own in shapes for shape in own)
    return bool(signals) and (cued or any(len(own) > 1 for own in shapes))


def _is_cell(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.hasobject


def check_matlab(path: Path) -> None:
    """Refuse a file whose elements don't nest, or whose checksums fail: SciPy can crash on it."""
    with path.open("rb") as file:
        if order := {b"\0\1IM": "<", b"\1\0MI": ">"}.get(file.read(128)[124:]):
            _elements(path, file, order, 128, path.stat().st_size, 0)


def _elements(path: Path, file: BinaryIO, order: str, at: int, end: int, depth: int) -> list[int]:
    """Check the elements from ``at`` to ``end``, and return their types."""
    kinds = []
    while at + 8 <= end:
        file.seek(at)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        if kind >> 16:  # up to four bytes of data, packed into the tag
            kind, length = kind & 0xFFFF if kind >> 16 <= 4 else 0, 0
        if kind == _MATRIX and depth:  # some writers overstate the length of a nested one
            length = min(length, end - at - 8)
        if at + 8 + length > end or depth > _MAX_DEPTH:
            raise damaged(path, f"the variable at byte {at} runs past the end")
        if kind == _MATRIX and length >= 16:
            (flags,) = struct.unpack(f"{order}8xI", file.read(12))
            is_sound = _fits(
                flags, _elements(path, file, order, at + 8, at + 8 + length, depth + 1)
            )
        elif kind == _COMPRESSED:
            is_sound = not depth and _inflates(file, length)
        else:
            is_sound = kind in _PLAIN_TYPES or (kind == _MATRIX and not length)
        if not is_sound:
            raise damaged(path, f"the variable at byte {at} is corrupt")
        kinds.append(kind)
        at += 8 + length + (0 if kind == _COMPRESSED else -length % 8)
    return kinds


def _fits(flags: int, kinds: list[int]) -> bool:
    """Whether an array of numbers or text has just the parts that its flags promise."""
    array_class = flags & 0xFF
    if not _TEXT <= array_class <= _LAST_NUMERIC:
        return True
    n_parts = (6 if array_class == _SPARSE else 4) + bool(flags & _COMPLEX)
    return len(kinds) >= n_parts and _MATRIX not in kinds


def _inflates(file: BinaryIO, length: int) -> bool:
    inflater, block = zlib.decompressobj(), 1 << 14
    try:
        for done in range(0, length, block):
            inflater.decompress(file.read(min(block, length - done)))
    except zlib.error:
        return False
    return inflater.eof
