"""The whole of a table of samples, parsed in blocks so that memory stays bounded."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from online_bci.errors import BciError
from online_bci.recordings.cells import is_missing, parse_time
from online_bci.recordings.recording import SampleReader
from online_bci.recordings.scratch import Scratch
from online_bci.recordings.table import Row, Table

_BLOCK_CELLS = 1 << 16


@dataclass(frozen=True)
class Columns:
    n_rows: int
    read: SampleReader  # the signal's columns
    numbers: dict[int, np.ndarray]
    texts: dict[int, list[str]]
    notes: list[str]


def read_columns(
    table: Table,
    signal: Sequence[int],
    *,
    numbers: Sequence[int] = (),
    times: Sequence[int] = (),
    texts: Sequence[int] = (),
) -> Columns:
    """Parse the columns at these positions. Clock ``times`` join the numbers, in seconds."""
    if not signal:
        raise BciError(
            f"{table.path} has no column of samples. Give one column for each channel, "
            "and one row for each sample."
        )
    scratch, rows, n_rows, n_missing = Scratch(), table.rows(), 0, 0
    parts: dict[int, list[np.ndarray]] = {index: [np.empty(0)] for index in (*numbers, *times)}
    words: dict[int, list[str]] = {index: [] for index in texts}
    shared: dict[str, str] = {}
    needed = max([*signal, *times]) + 1
    usual = min(table.width, *(len(cells) for _, cells in table.head[:-1] or table.head))
    notes = []
    while block := list(islice(rows, max(_BLOCK_CELLS // table.width, 1))):
        following = next(rows, None)
        if following is not None:
            block.append(following)
            while len(block[-1][1]) < max(needed, usual) and (following := next(rows, None)):
                block.append(following)
        if following is None and len(block[-1][1]) < max(needed, usual):
            notes.append(f"Its last line, {block.pop()[0]}, is cut short and was left out.")
        if not block:
            break
        lines, cells = _transpose(table, block, needed)
        samples = np.column_stack([table.numbers(cells[i], lines, i) for i in signal])
        scratch.append(samples.tobytes())
        n_rows += len(block)
        n_missing += int(np.isnan(samples).sum())
        for index in numbers:
            parts[index].append(table.numbers(cells[index], lines, index))
        for index in times:
            parts[index].append(_times(table, cells[index], lines, index))
        for index in texts:
            words[index] += [shared.setdefault(cell, cell) for cell in cells[index]]
    if n_missing:
        notes.append(f"{n_missing} of its samples are empty or NaN.")
    frame = 8 * len(signal)

    def read(start: int, stop: int) -> np.ndarray:
        content = scratch.read(start * frame, (stop - start) * frame)
        return np.frombuffer(content).reshape(-1, len(signal))

    values = {index: np.concatenate(pieces) for index, pieces in parts.items()}
    return Columns(n_rows, read, values, words, notes)


def _transpose(
    table: Table, block: list[Row], needed: int
) -> tuple[list[int], list[tuple[str, ...]]]:
    for line, cells in block:
        if len(cells) < table.width:
            if len(cells) < needed:
                raise table.wrong_width(line, len(cells))
            cells += [""] * (table.width - len(cells))  # an empty label at the end of a row
    return [line for line, _ in block], list(zip(*(cells for _, cells in block), strict=True))


def _times(table: Table, cells: Sequence[str], lines: Sequence[int], index: int) -> np.ndarray:
    seconds = [np.nan if is_missing(cell) else parse_time(cell) for cell in cells]
    if None in seconds:
        at = seconds.index(None)
        raise BciError(
            f"{table.path}, line {lines[at]}, {table.title(index)}: {cells[at].strip()[:40]!r} "
            "is not a time like those above it. Correct it or remove the line."
        )
    return np.array(seconds)
