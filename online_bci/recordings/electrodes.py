"""A table of electrodes and their positions."""

import math
import re
from pathlib import Path

from online_bci.errors import BciError, listing
from online_bci.names import clean_channel
from online_bci.recordings.formats.containers import unpack
from online_bci.recordings.table import TextTable, refuse_summary

_NAME_COLUMN = re.compile(
    r"(channel|electrode|ch)?[ _]?(names?|labels?)|channels?|electrodes?|ch", re.I
)


def read_electrodes(path: str | Path) -> dict[str, tuple[float, float, float]]:
    """Positions by name, from rows of ``name, x, y[, z]``. A row of ``n/a`` is left out."""
    path = Path(path)
    if not path.is_file():
        raise BciError(f"There is no electrode table {path}. Check the path.")
    with unpack(path) as file:
        return _positions(path, TextTable(file.path))


def _positions(path: Path, table: TextTable) -> dict[str, tuple[float, float, float]]:
    name_column, axes = _columns(table)
    positions: dict[str, tuple[float, float, float]] = {}
    lines: dict[str, int] = {}
    for line, cells in table.rows():
        if len(cells) <= max(name_column, *axes):
            raise table.wrong_width(line, len(cells))
        refuse_summary(path, line, name := clean_channel(cells[name_column]))
        x, y, z = [*(float(table.numbers([cells[i]], [line], i)[0]) for i in axes), 0.0][:3]
        if all(map(math.isnan, (x, y))):
            continue
        if not name or not all(map(math.isfinite, (x, y, z))):
            raise BciError(
                f"{path}, line {line}: {listing(repr(cell) for cell in cells)} lacks a name or a "
                "coordinate. Fill it in, or write n/a for all of them."
            )
        if (earlier := lines.setdefault(name.casefold(), line)) != line:
            raise BciError(f"{path} has {name} on lines {earlier} and {line}. Remove one of them.")
        positions[name] = (x, y, z)
    return positions


def _columns(table: TextTable) -> tuple[int, list[int]]:
    """Where the name and the coordinates are."""
    words = [i for i in range(table.width) if not table.is_numeric(i)]
    if table.header is None:
        name = words[0] if words else 0
        axes = [i for i in range(name + 1, table.width) if i not in words]
        if len(axes) in (2, 3):
            return name, axes
    else:
        keys = [re.sub(r"[ _]*[\[(_ ][cm]?m[\])]?$", "", name.casefold()) for name in table.header]
        axes = [keys.index(axis) for axis in "xyz" if axis in keys]
        axes = axes if len(axes) < 3 or table.column(axes[2]) else axes[:2]  # BIDS: z of n/a
        named = [i for i, key in enumerate(keys) if _NAME_COLUMN.fullmatch(key)]
        # Of "channel" and "label", the one in words. A column called name may hold numbers.
        name = min(named or words or [0], key=lambda i: (keys[i] != "name", table.is_numeric(i)))
        if "x" in keys and "y" in keys and name not in axes:
            return name, axes
    found = listing(table.header) if table.header else f"{table.width} columns and no header"
    raise BciError(
        f"{table.path} is no electrode table: it has {found}. Give the columns name, x, y and "
        "optionally z."
    )
