"""NumPy's ``.npz`` and ``.npy``. Large arrays stay on disk, and nothing is unpickled."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from online_bci.errors import BciError
from online_bci.recordings.contents import MAX_UNPACKED_BYTES, Scratch, damaged, read_bytes

_HEADER_BYTES = 1 << 14
_SMALL_BYTES = 1 << 22
_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OSError, RuntimeError)
_HEADER_FAULTS = (SyntaxError, TypeError, tokenize.TokenError)


@dataclass(frozen=True)
class StoredArray:
    read_bytes: Callable[[int, int], bytes]
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    is_fortran: bool

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def slice(self, axis: int, start: int, stop: int) -> np.ndarray:
        shape = self.shape[::-1] if self.is_fortran else self.shape
        axis = self.ndim - 1 - axis if self.is_fortran else axis
        stride = math.prod(shape[axis + 1 :]) * self.dtype.itemsize
        pieces = [
            self.read_bytes(
                self.offset + (row * shape[axis] + start) * stride, (stop - start) * stride
            )
            for row in range(math.prod(shape[:axis]))
        ]
        block = np.frombuffer(b"".join(pieces), self.dtype)
        block = block.reshape(*shape[:axis], stop - start, *shape[axis + 1 :])
        return block.T if self.is_fortran else block


Array = np.ndarray | StoredArray


def take(array: Array, axis: int, start: int, stop: int) -> np.ndarray:
    """The entries from ``start`` to ``stop`` along one axis."""
    if isinstance(array, StoredArray):
        return array.slice(axis, start, stop)
    return array[(slice(None),) * axis + (slice(start, stop),)]


def whole(array: Array) -> np.ndarray:
    """The array in memory."""
    if isinstance(array, np.ndarray):
        return array
    axis = array.ndim - 1 if array.is_fortran else 0
    return array.slice(axis, 0, array.shape[axis])


def load_numpy(path: Path, notes: list[str]) -> dict[str, Array]:
    """The arrays of a file by name. That of an ``.npy`` is called ``data``."""
    try:
        if read_bytes(path, 0, 6) == b"\x93NUMPY":
            with path.open("rb") as file:
                return {"data": _array(path, "data", file, path.stat().st_size, 0, notes)}
        return _members(path)
    except BciError:
        raise
    except (*_FAULTS, *_HEADER_FAULTS) as error:
        raise damaged(path, f"NumPy cannot read it ({str(error)[:100]})") from error


def _members(path: Path) -> dict[str, Array]:
    members = {}
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
            raise BciError(f"{path} unpacks to over 64 GB. Split it into runs.")
        for entry in entries:
            with archive.open(entry) as file:
                place = None
                if entry.compress_type == zipfile.ZIP_STORED:
                    # The data follows the member's own header, whose last fields are two lengths.
                    lengths = np.frombuffer(read_bytes(path, entry.header_offset + 26, 4), "<u2")
                    place = entry.header_offset + 30 + int(lengths.sum())
                name = entry.filename.removesuffix(".npy")
                members[name] = _array(path, name, file, entry.file_size, place)
    return members


def _array(
    path: Path,
    name: str,
    file: IO[bytes],
    size: int,
    place: int | None,
    notes: list[str] | None = None,
) -> Array:
    """``place`` is where it lies in the file, unless compressed. With ``notes``, it may be cut."""
    formats = np.lib.format
    head = io.BytesIO(file.read(_HEADER_BYTES))
    is_old = formats.read_magic(head) == (1, 0)
    with warnings.catch_warnings(action="ignore"):  # about headers from Python 2
        header = formats.read_array_header_1_0 if is_old else formats.read_array_header_2_0
        shape, is_fortran, dtype = header(head)
    if dtype.hasobject:
        raise BciError(
            f"{path} holds Python objects in {name!r}, and loading them could run code. "
            "Save numbers and text only, as in np.array(names, dtype=str)."
        )
    start = file.seek(head.tell())
    n_bytes = math.prod(shape) * dtype.itemsize
    if notes is not None and len(shape) > 1 and 0 < size - start < n_bytes and min(shape) > 0:
        outer, *inner = shape[::-1] if is_fortran else shape
        n_whole = (size - start) // (n_bytes // outer)
        # Whole samples or trials are of use, but not a few of the channels.
        if n_whole > (max(inner) if len(inner) == 1 else 0) and (len(inner) == 1 or not is_fortran):
            notes.append(
                f"It is cut short: {n_whole} of {outer} samples or trials are there, and are read."
            )
            shape = (*inner[::-1], n_whole) if is_fortran else (n_whole, *inner)
            n_bytes = n_bytes // outer * n_whole
            size = start + n_bytes
    if min(shape, default=0) < 0 or n_bytes != size - start or not dtype.itemsize:
        raise damaged(path, f"an array of shape {shape} has {size - start} bytes")
    if n_bytes <= _SMALL_BYTES:
        return np.frombuffer(file.read()[:n_bytes], dtype).reshape(
            shape, order="F" if is_fortran else "C"
        )
    scratch = Scratch()
    while block := file.read(_SMALL_BYTES):  # reading to the end checks the checksum
        if place is None:
            scratch.append(block)
    read: Callable[[int, int], bytes] = scratch.read if place is None else partial(read_bytes, path)
    return StoredArray(read, 0 if place is None else place + start, dtype, shape, is_fortran)
