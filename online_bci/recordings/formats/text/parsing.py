"""The whole of a table of samples, parsed in blocks so that memory stays bounded."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from online_bci.errors import BciError
from online_bci.recordings.contents import Scratch
from online_bci.recordings.recording import SampleReader
from online_bci.recordings.table import COMMENT, Block, Row, TextTable
from online_bci.recordings.table.cells import is_missing, parse_time

_Parsed = tuple[Sequence[int], np.ndarray, list[Sequence[str]]]  # lines, numbers, columns of text


@dataclass(frozen=True)
class ParsedColumns:
    n_rows: int
    read: SampleReader  # the channels' columns
    n_changes: np.ndarray  # for each channel: how often its value differs from the row above
    n_missing: np.ndarray  # for each channel
    blank: np.ndarray  # (rows,): no channel has a value
    numbers: dict[int, np.ndarray]
    texts: dict[int, list[str]]
    notes: list[str]


def parse_columns(
    table: TextTable,
    channels: Sequence[int],
    *,
    numbers: Sequence[int],
    times: Sequence[int],
    texts: Sequence[int],
    strict: Collection[int],
) -> ParsedColumns:
    """Parse the columns at these positions. Clock ``times`` join the numbers, in seconds.

    A word among the numbers is an error in the ``strict`` columns, and NaN in the others.
    """
    if not channels:
        raise BciError(
            f"{table.path} has no column of samples. Give one column for each channel, "
            "and one row for each sample."
        )
    scratch, width = Scratch(), len(channels)
    n_changes, n_missing = np.zeros(width, int), np.zeros(width, int)
    blank = [np.empty(0, bool)]
    parts: dict[int, list[np.ndarray]] = {index: [np.empty(0)] for index in (*numbers, *times)}
    words: dict[int, list[str]] = {index: [] for index in texts}
    shared: dict[str, str] = {}
    notes: list[str] = []
    numeric, textual = [*channels, *numbers], [*times, *texts]
    needed = max([*strict, *times], default=0) + 1
    usual = min(table.width, *(len(cells) for _, cells in table.head[:-1] or table.head))
    above = None
    for piece, is_last in table.pieces():
        block = _parse_plain(table, piece, numeric, textual) if isinstance(piece, tuple) else None
        if block is None:
            rows = table.rows_of(piece)
            if is_last and rows and len(rows[-1][1]) < max(needed, usual):
                notes.append(f"Its last line, {rows.pop()[0]}, is cut short and was left out.")
            if not rows:
                continue
            block = _parse_rows(table, rows, numeric, textual, strict, needed)
        places, values, cells = block
        samples = np.ascontiguousarray(values[:, :width])
        scratch.append(samples.data)
        missing = np.isnan(samples)
        n_missing += missing.sum(axis=0)
        blank.append(missing.all(axis=1))
        bits = samples.view(np.int64)  # so that NaN equals NaN
        n_changes += (bits[1:] != bits[:-1]).sum(axis=0) + (
            0 if above is None else bits[0] != above
        )
        above = bits[-1]
        for at, index in enumerate(numbers, width):
            parts[index].append(values[:, at].copy())
        for index, column in zip(times, cells, strict=False):
            parts[index].append(_times(table, column, places, index))
        for index, column in zip(texts, cells[len(times) :], strict=True):
            words[index] += map(shared.setdefault, column, column)

    def read(start: int, stop: int) -> np.ndarray:
        content = scratch.read(start * 8 * width, (stop - start) * 8 * width)
        return np.frombuffer(content).reshape(-1, width)

    columns = {index: np.concatenate(pieces) for index, pieces in parts.items()}
    empty = np.concatenate(blank)
    return ParsedColumns(len(empty), read, n_changes, n_missing, empty, columns, words, notes)


def _parse_plain(
    table: TextTable, block: Block, numeric: list[int], textual: list[int]
) -> _Parsed | None:
    """NumPy parses several times faster, where every row is whole and every cell ordinary."""
    (first, text), separator = block, None if table.separator == " " else table.separator
    has_commas = table.point == ","
    if (has_commas and (separator == "," or "." in text)) or ('"' in text and ' "' in text):
        return None
    lines = (text.replace(",", ".") if has_commas else text).removesuffix("\n").split("\n")
    n_cells = max(len(lines[0].split(separator)), table.width)
    # Neighbouring columns of numbers make one field. Any other column is a field of its own.
    fields: list[Any] = []
    for is_numeric, columns in groupby(range(n_cells), {*numeric}.__contains__):
        names = [str(i) for i in columns]
        fields += [(names[0], float, (len(names),))] if is_numeric else [(n, object) for n in names]
    try:
        rows = np.loadtxt(lines, fields, None, separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    beyond = (cell for i in range(table.width, n_cells) for cell in set(rows[str(i)]))
    remarks = () if 0 in numeric else filter(COMMENT.match, rows["0"])
    if len(rows) != len(lines) or any(cell.strip() for cell in beyond) or any(remarks):
        return None
    values = np.hstack([rows[name] for name, kind, *_ in fields if kind is float])
    order = np.searchsorted(np.unique(numeric), numeric)
    cells = [rows[str(i)].tolist() for i in textual]
    if has_commas:
        cells = [[cell.replace(".", ",") for cell in column] for column in cells]
    return range(first, first + len(rows)), values.take(order, axis=1), cells


def _parse_rows(
    table: TextTable,
    rows: list[Row],
    numeric: list[int],
    textual: list[int],
    strict: Collection[int],
    needed: int,
) -> _Parsed:
    for line, cells in rows:
        if len(cells) < table.width:
            if len(cells) < needed:
                raise table.wrong_width(line, len(cells))
            cells += [""] * (table.width - len(cells))  # an empty label at the end of a row
    lines = [line for line, _ in rows]
    columns = list(zip(*(cells for _, cells in rows), strict=True))
    values = [table.numbers(columns[i], lines, i, strict=i in strict) for i in numeric]
    return lines, np.column_stack(values), [columns[i] for i in textual]


def _times(table: TextTable, cells: Sequence[str], lines: Sequence[int], index: int) -> np.ndarray:
    seconds = [np.nan if is_missing(cell) else parse_time(cell) for cell in cells]
    if None in seconds:
        at = seconds.index(None)
        raise BciError(
            f"{table.path}, line {lines[at]}, {table.title(index)}: {cells[at].strip()[:40]!r} "
            "is not a time like those above it. Correct it or remove the line."
        )
    return np.array(seconds)
