"""A hash of a model's content, the same in memory as after saving and loading."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass

import numpy as np


def fingerprint(record: object, *, ignore: str) -> str:
    """SHA-256, in hex, of a tree of dataclasses, less any field called ``ignore``."""
    digest = hashlib.sha256()
    for piece in _pieces(record, ignore):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()


def _pieces(value: object, ignore: str) -> Iterator[bytes]:
    if is_dataclass(value):
        # A field that is None is left out, so a later release can add one and keep old ids.
        items = ((field.name, getattr(value, field.name)) for field in fields(value))
        value = {name: item for name, item in items if name != ignore and item is not None}
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, tuple | list):
        yield b"["
        for item in value:
            yield from _pieces(item, ignore)
        yield b"]"
    elif isinstance(value, str):
        yield value.encode()
    else:
        array = np.asarray(value, dtype="<f8")
        yield str(array.shape).encode() + array.tobytes()
