"""What all of a model's records share: each checks itself, is read-only, and has a hash."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass

import numpy as np

from online_bci.errors import BciError


def require(condition: object, problem: str) -> None:
    if not condition:
        raise BciError(problem)


def freeze(record: object, name: str, *shape: int | None) -> np.ndarray:
    """Check a field's shape (None is any size), and keep it as a read-only float64 array."""
    array = np.array(getattr(record, name), dtype=np.float64, order="C")
    fits = array.ndim == len(shape) and all(
        size > 0 and wanted in (None, size) for size, wanted in zip(array.shape, shape, strict=True)
    )
    require(fits, f"{name} has shape {array.shape}, not {shape}")
    require(np.isfinite(array).all(), f"{name} is not finite")
    array.flags.writeable = False
    object.__setattr__(record, name, array)
    return array


def fingerprint(record: object) -> str:
    """SHA-256 of a tree of dataclasses, the same in memory as after saving and loading."""
    digest = hashlib.sha256()
    for piece in _pieces(record):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()


def _pieces(value: object) -> Iterator[bytes]:
    if is_dataclass(value):
        # A field that is None is left out, so a later release can add one and keep old ids.
        items = ((field.name, getattr(value, field.name)) for field in fields(value))
        value = {name: item for name, item in items if name != "provenance" and item is not None}
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, tuple | list):
        yield b"["
        for item in value:
            yield from _pieces(item)
        yield b"]"
    elif isinstance(value, str):
        yield value.encode()
    else:
        array = np.asarray(value, dtype="<f8")
        yield str(array.shape).encode() + array.tobytes()
