"""Writing a file whole or not at all, and never over a file of another kind."""

import os
import re
import secrets
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from online_bci.errors import BciError

# Windows replaces no file while a program reads it, as the daemon or a virus scanner briefly may.
_READERS_BLOCK = sys.platform == "win32"
_PAUSES_S = (0.01, 0.03, 0.1, 0.3, 1.0)


class FileKind(NamedTuple):
    """A kind of output, which may replace only its like."""

    name: str  # as in "it is not ...": "a model"
    start: bytes  # a regular expression that the first 4 kB of such a file match

    def matches(self, path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return re.match(self.start, file.read(4096), re.S) is not None
        except OSError:
            return False


# The calibration app reads and writes these, and the console offers them.
POPULATION_FILE = FileKind("a population", rb'\{\s*"format":\s*"online-bci population"')


def check_writable(path: Path, kind: FileKind | None = None) -> None:
    """Refuse a destination that cannot work, before time is spent on what goes into it.

    What is there already must be empty or of this ``kind``. With no kind, nothing may be there.
    """
    if path.is_dir():
        raise BciError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise BciError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise BciError(f"Cannot write {path}: its folder is read-only. Choose another.")
    if path.exists() and not (
        path.is_file() and (not path.stat().st_size or (kind and kind.matches(path)))
    ):
        what = f"is not {kind.name}" if kind else "exists"
        raise BciError(f"{path} {what}, and would be overwritten. Choose another name.")


def write_atomically(path: Path, content: bytes, kind: FileKind | None = None) -> None:
    """Replace ``path`` with ``content``. On any failure, what was there stays."""
    check_writable(path, kind)
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(path, draft)
    except OSError as error:
        raise BciError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another place."
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def _replace(path: Path, draft: Path) -> None:
    for pause_s in _PAUSES_S if _READERS_BLOCK else ():
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause_s)
    try:
        draft.replace(path)
    except PermissionError as error:
        cause = "another program has it open, or " if _READERS_BLOCK else ""
        remedy = "Close that program, or choose" if _READERS_BLOCK else "Choose"
        raise BciError(
            f"Cannot replace {path}: {cause}it is protected. {remedy} another name."
        ) from error
