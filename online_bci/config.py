"""TOML configs. One file serves a whole set-up; each command reads the part that it needs."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from online_bci.errors import BciError, listing
from online_bci.text import decode_text

CONFIG_VERSION = 1
MAX_CONFIG_BYTES = 1 << 20

Settings = TypeVar("Settings")


def presets() -> dict[str, Path]:
    """The shipped configs by name."""
    package = Path(__file__).parent
    # A wheel carries them inside the package; a checkout keeps them beside it.
    folder = package / "presets" if (package / "presets").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_config(name: str | Path) -> Path:
    """The file that ``--config`` means: a path, or the name of a preset."""
    path = Path(name)
    if path.is_file():
        return path
    if (preset := presets().get(str(name).removesuffix(".toml"))) is not None:
        return preset
    raise BciError(
        f"There is no config file {name}. Give a TOML file or a preset: {listing(presets())}."
    )


def read_config(name: str | Path | None) -> dict[str, Any]:
    """The keys of a config, less its version. No config gives no keys."""
    if name is None:
        return {}
    path = find_config(name)
    if path.stat().st_size > MAX_CONFIG_BYTES:
        raise BciError(f"{path} is over 1 MB, so it is no config. Give a TOML file.")
    text = decode_text(path.read_bytes(), str(path))
    if re.search(r"(?<![\w.])(\d[\d_]{300}|0[xob]\w{250})", text):  # past what a float holds
        raise BciError(f"{path} has a number of over 300 digits, which is the limit. Correct it.")
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BciError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, "
            'as in method = "csp", and numbers need a decimal point.'
        ) from error
    version = table.pop("version", CONFIG_VERSION)
    if version != CONFIG_VERSION:
        raise BciError(
            f"{path} has version = {version!r}, but this release reads version {CONFIG_VERSION}. "
            "Correct the key or upgrade online-bci."
        )
    return table


def read_section(name: str | Path | None, section: str, kind: type[Settings]) -> Settings:
    """One ``[section]`` of a config, validated as the struct ``kind``."""
    return validate(read_config(name).get(section, {}), kind, str(name), section)


def validate(table: object, kind: type[Settings], source: str, section: str = "") -> Settings:
    """Convert a table to the struct ``kind``, or say which key is wrong and how."""
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, where = str(error).partition(" - at `$")
        keys = re.findall(r"\.(\w+)", where)
        if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.S):
            known = _known_keys(kind, keys)
            close = difflib.get_close_matches(unknown[1].strip().lower(), known, n=1)
            remedy = f"Did you mean {close[0]}?" if close else f"Use one of: {listing(known, 40)}."
            key = ".".join(filter(None, [section, *keys, unknown[1]]))
            raise BciError(f"{source}: unknown key {key}. {remedy}") from error
        value = table
        for step in keys:
            value = value.get(step, value) if isinstance(value, dict) else value
        key = ".".join(filter(None, [section, *keys]))
        if not keys:
            raise BciError(f"{source}: {f'[{key}]: ' if key else ''}{problem}") from error
        if problem.startswith("Invalid enum value"):
            problem = f"Use one of: {listing(_choices(_type_at(kind, keys)), 40)}"
        raise BciError(
            f"{source}: {key} = {value!r} is not allowed. {problem.replace('`', '').rstrip('.')}."
        ) from error


def _type_at(kind: type, keys: list[str]) -> msgspec.inspect.Type:
    info = msgspec.inspect.type_info(kind)
    for key in keys:
        if isinstance(info, msgspec.inspect.StructType):
            info = next(field.type for field in info.fields if field.encode_name == key)
        if isinstance(info, msgspec.inspect.Metadata):  # a key with a description
            info = info.type
    return info


def _known_keys(kind: type, keys: list[str]) -> list[str]:
    return [field.encode_name for field in getattr(_type_at(kind, keys), "fields", ())]


def _choices(info: msgspec.inspect.Type) -> list[object]:
    members = getattr(info, "types", [info])
    return [value for member in members for value in getattr(member, "values", ())]
