"""The model file: a zip of one JSON manifest and ``.npy`` arrays. Loading executes nothing."""

import hashlib
import io
import math
import re
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from online_bci.atomic import FileKind, write_atomically
from online_bci.errors import BciError, listing
from online_bci.model.parts import Model

FORMAT = "online-bci model"
MAX_MODEL_BYTES = 256 << 20
MAX_MANIFEST_BYTES = 4 << 20
MAX_MEMBERS = 8192
MODEL_FILE = FileKind("a model", rb"PK\x03\x04.{26}manifest\.json")

# Each takes the manifest's ``model`` of that version to the next. So far each only adds fields.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: dict, 2: dict}
FORMAT_VERSION = max(MIGRATIONS) + 1

_MANIFEST = "manifest.json"
_CHECKSUM = "checksum.sha256"
_REMEDY = "Copy it again, or make a new one with `online-bci calibrate`."
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, msgspec.MsgspecError, tokenize.TokenError, SyntaxError),
    *(ValueError, KeyError, TypeError, EOFError, OverflowError, RuntimeError, OSError),
)


class _Manifest(msgspec.Struct):
    format: str
    version: int
    model: msgspec.Raw = msgspec.Raw(b"null")


def save_model(model: Model, path: str | Path) -> None:
    """Write a model, whole or not at all. It replaces no file but another model.

    Parameters
    ----------
    model : Model
    path : str or Path

    Examples
    --------
    >>> model = load_model("model.bci")
    >>> save_model(model, "copy.bci")
    >>> load_model("copy.bci").id == model.id
    True
    """
    write_atomically(Path(path), model_to_bytes(model), MODEL_FILE)


def load_model(path: str | Path) -> Model:
    """Read a model file of this release or of any earlier one.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Model

    Raises
    ------
    BciError
        If the file is missing, damaged, something else, or from a newer release.

    Examples
    --------
    >>> load_model("model.bci").classes
    ('left', 'right')
    """
    path = Path(path)
    if not path.is_file():
        raise BciError(
            f"There is no model file {path}. Check the path, or make one with "
            "`online-bci calibrate`."
        )
    if (size := path.stat().st_size) > MAX_MODEL_BYTES:
        raise BciError(
            f"{path} is too large: it has {size >> 20} MB, and the limit for a model is 256 MB. "
            "Give the file that `online-bci calibrate` wrote."
        )
    try:
        content = path.read_bytes()
    except OSError as error:
        raise BciError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    return model_from_bytes(content, str(path))


def is_model_file(path: Path) -> bool:
    """Whether a file starts as a model does, even if the rest is damaged."""
    return MODEL_FILE.matches(path)


def model_to_bytes(model: Model) -> bytes:
    """The content of a model's file. The same model always gives the same bytes."""
    arrays: dict[str, bytes] = {}

    def store(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        buffer = io.BytesIO()
        np.save(buffer, value.astype("<f8"), allow_pickle=False)
        name = f"arrays/{len(arrays)}.npy"
        arrays[name] = buffer.getvalue()
        return name

    body = msgspec.Raw(msgspec.json.encode(model, enc_hook=store))
    manifest = msgspec.json.format(msgspec.json.encode(_Manifest(FORMAT, FORMAT_VERSION, body)))
    members = {_MANIFEST: manifest, **arrays}
    members[_CHECKSUM] = _checksum(members)
    if sum(map(len, members.values())) > MAX_MODEL_BYTES:
        raise BciError("The model would be over 256 MB. Use fewer channels or a sparse method.")
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def model_from_bytes(content: bytes, source: str) -> Model:
    """The model in a file's content. ``source`` is named in errors."""
    if not re.match(MODEL_FILE.start, content, re.S) and not _holds_manifest(content):
        raise BciError(
            f"{source} is not an online-bci model. Give the file that `online-bci calibrate` wrote."
        )
    try:
        members = _unzip(content)
        manifest = msgspec.json.decode(members[_MANIFEST], type=_Manifest)
        if manifest.format != FORMAT:
            raise ValueError(f"its format is {manifest.format!r}")
        if manifest.version > FORMAT_VERSION:
            newer = f"model format version {manifest.version}"
        else:
            model, unknown = _decode(manifest, members)
            if not unknown:
                return model
            newer = f"the unknown field {listing(unknown)}"
    except _DAMAGE as error:
        cause = "it is cut short or corrupt" if isinstance(error, zipfile.BadZipFile) else error
        cause = f"it lacks {error}" if isinstance(error, KeyError) else cause
        raise BciError(f"{source} is a damaged model: {cause}. {_REMEDY}") from error
    raise BciError(
        f"{source} has {newer}, so it comes from a newer release than this one, which reads up "
        f"to version {FORMAT_VERSION}. Upgrade online-bci."
    )


def _decode(manifest: _Manifest, members: dict[str, bytes]) -> tuple[Model, list[str]]:
    """The model, and the fields of the file that it has no place for."""
    if members.pop(_CHECKSUM) != _checksum(members):
        raise ValueError("its checksum does not match")
    if manifest.version < min(MIGRATIONS):
        raise ValueError(f"there is no version {manifest.version}")
    table = msgspec.json.decode(manifest.model, type=dict)
    for version in range(manifest.version, FORMAT_VERSION):
        table = MIGRATIONS[version](table)
    # Each array is taken once, so a manifest cannot multiply one past the size limit.
    model = msgspec.convert(table, Model, dec_hook=lambda _, name: _read_array(members.pop(name)))
    beside = msgspec.json.decode(members[_MANIFEST]).keys() - set(_Manifest.__struct_fields__)
    return model, [*sorted(beside), *_unknown_fields(table, model, "model")]


def _unknown_fields(stored: Any, loaded: Any, where: str) -> Iterator[str]:
    """To drop a field could change the decisions. Plain tables, as provenance is, hold anything."""
    if is_dataclass(loaded):
        known = {field.name for field in fields(loaded)}
        for name, value in stored.items():
            if name in known:
                yield from _unknown_fields(value, getattr(loaded, name), f"{where}.{name}")
            else:
                yield f"{where}.{name}"
    elif isinstance(loaded, tuple):
        for index, pair in enumerate(zip(stored, loaded, strict=True)):
            yield from _unknown_fields(*pair, f"{where}[{index}]")


def _holds_manifest(content: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _MANIFEST in archive.namelist()
    except _DAMAGE:
        return False


def _unzip(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = archive.infolist()
        if len(entries) > MAX_MEMBERS or sum(e.file_size for e in entries) > MAX_MODEL_BYTES:
            raise ValueError(f"it is past the limit of 256 MB in {MAX_MEMBERS} members")
        if archive.getinfo(_MANIFEST).file_size > MAX_MANIFEST_BYTES:
            raise ValueError("its manifest is past the limit of 4 MB")
        members = {}
        for entry in entries:
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it uses an unknown compression")
            with archive.open(entry) as member:
                members[entry.filename] = member.read(entry.file_size)
        return members


def _checksum(members: dict[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(name.encode() + b"\0" + hashlib.sha256(members[name]).digest())
    return digest.hexdigest().encode()


def _read_array(content: bytes) -> np.ndarray:
    # np.load would allocate whatever shape the header claims.
    file = io.BytesIO(content)
    if np.lib.format.read_magic(file) != (1, 0):
        raise ValueError("an array is not in .npy version 1")
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype != "<f8" or fortran_order or 8 * math.prod(shape) != len(content) - file.tell():
        raise ValueError("an array is not plain float64 of its stated shape")
    return np.frombuffer(content, "<f8", offset=file.tell()).reshape(shape)
