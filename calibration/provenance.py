"""What a model records of its input files."""

import hashlib
from collections.abc import Iterable
from pathlib import Path


def describe_files(paths: Iterable[Path]) -> list[dict[str, str]]:
    """Each file's name and hash. Its folder is left out, since it may identify a participant."""
    described = []
    for path in dict.fromkeys(paths):
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        described.append({"name": path.name, "sha256": digest})
    return described
