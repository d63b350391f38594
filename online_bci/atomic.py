"""Writing a file whole or not at all."""

import os
import secrets
from pathlib import Path

from online_bci.errors import BciError


def check_writable(path: Path) -> None:
    """Refuse a destination that cannot work, before time is spent on what goes into it."""
    if path.is_dir():
        raise BciError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise BciError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise BciError(f"Cannot write {path}: its folder is read-only. Choose another.")


def write_atomically(path: Path, content: bytes) -> None:
    """Replace ``path`` with ``content``. On any failure, what was there stays."""
    check_writable(path)
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise BciError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another place."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
