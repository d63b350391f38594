"""Delimited text as people save it: finds the separator, the decimal mark and the header."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from online_bci.errors import BciError
from online_bci.recordings.contents import MAX_CHANNELS
from online_bci.recordings.table.cells import (
    decimal_marks,
    is_missing,
    is_number,
    parse_number,
    parse_time,
)
from online_bci.recordings.units import stated_scale
from online_bci.text import text_blocks

Line = tuple[int, str]  # its number, and its text
Block = tuple[int, str]  # the number of its first line, and whole lines
Row = tuple[int, list[str]]  # the line's number, and its cells

_HEAD_LINES = 300
_MIN_TURNED_WIDTH, _MANY_COLUMNS = 64, 512
_HEAD_CHARACTERS = 1 << 18
COMMENT = re.compile(r"\s*\"?(%|#(?!N/A)|//)")
_BLANK = re.compile(r"[\s,;|\"]*")
_SUMMARY = re.compile(r"((sub|grand) ?)?totals?:?|sum|mean|average", re.I)
_OTHER_UNITS = re.compile(r"[\[(].*[\])]|m?s|sec|seconds|[mc]?m|k?g|n|%|units?|text|n/a|-|", re.I)


class TextTable:
    """A table's shape, from its first lines. ``rows`` or ``pieces`` then goes through it, once."""

    def __init__(self, path: Path, *, may_turn: bool = False) -> None:
        """``may_turn`` lets a table be read sideways, if its rows are plainly the channels."""
        self.path = path
        self.notes: list[str] = []
        self._is_turned = False
        self._columns: dict[int, list[str]] = {}
        self.preamble: list[str] = []  # comments and titles
        self.separator = ""
        self._blocks, self._place = _blocks_of(path), (1, "", 0)
        self._lines = self._first_lines()
        lines, size = [], 0
        for line in islice(self._lines, _HEAD_LINES):
            lines.append(line)
            if (size := size + len(line[1])) > _HEAD_CHARACTERS and len(lines) > 20:
                break
        self.separator = self.separator or _separator([text for _, text in lines])
        rows = list(self._split(lines))
        rows = self._turned(rows) if may_turn else rows
        if (
            width := max((_filled(cells) for _, cells in rows[:_HEAD_LINES]), default=0)
        ) > MAX_CHANNELS:
            raise BciError(
                f"{path} has {width} columns, and the limit is {MAX_CHANNELS}. Give a table with "
                "one row for each sample or entry."
            )
        first = _first_data_row(rows[:_HEAD_LINES])
        if first is None:
            raise BciError(
                f"{path} has no rows of numbers. Give a table with a header row, then one row "
                "for each entry."
            )
        self.head = rows[first : first + _HEAD_LINES]  # the first rows of data
        self._rest = rows[first + _HEAD_LINES :]  # of a table that was turned
        self.width = Counter(len(cells) for _, cells in self.head).most_common(1)[0][0]
        self.header: list[str] | None = None
        self.units: list[str] | None = None
        self._take_header(rows[:first])
        self.point = self._decimal_mark()

    def column(self, index: int) -> list[str]:
        """The cells of a column, in the first rows, that are not empty."""
        if index not in self._columns:
            cells = (cells[index] for _, cells in self.head if index < len(cells))
            self._columns[index] = [cell.strip() for cell in cells if not is_missing(cell)]
        return self._columns[index]

    def is_clock(self, index: int) -> bool:
        """Whether a column holds times of day or dates."""
        return not self.is_numeric(index) and parse_time(self.column(index)[0]) is not None

    def is_numeric(self, index: int) -> bool:
        """Whether a column holds numbers. A stray word in it is an error, not a change of type."""
        cells = self.column(index)
        if len(set(cells[:24])) > 20 and all(map(is_number, cells[:24])):
            return True
        numbers = [cell for cell in cells if is_number(cell)]
        # Labels may mix words and codes, but many different numbers make a signal.
        return 2 * len(numbers) >= len(cells) or len(set(numbers)) > 20

    def title(self, index: int) -> str:
        name = self.header[index] if self.header else ""
        return f"column {name!r}" if name else f"column {index + 1}"

    def rows(self) -> list[Row]:
        """All the rows of data, for a table that is small."""
        return [row for piece, _ in self.pieces() for row in self.rows_of(piece)]

    def pieces(self) -> Iterator[tuple[list[Row] | Block, bool]]:
        """The data as rows, or as blocks that are not split yet, and whether each is the last."""
        piece: list[Row] | Block = self.head + self._rest
        line, block, start = self._place
        for number, text in (blocks := chain([(line, block[start:])], self._blocks)):
            if '"' in text and text.count('"') % 2:  # a cell with line breaks in it
                text += next(blocks, (0, ""))[1]
            if not _BLANK.fullmatch(text):
                yield piece, False
                piece = number, text
        yield piece, True

    def rows_of(self, piece: list[Row] | Block) -> list[Row]:
        """The rows of a piece. They may be shorter than ``width``, but no longer."""
        if isinstance(piece, tuple):
            lines = enumerate(piece[1].split("\n"), piece[0])
            piece = list(self._split(line for line in lines if _is_content(line[1])))
        for line, cells in piece:
            if len(cells) > self.width:
                if "".join(cells[self.width :]).strip():
                    raise self.wrong_width(line, len(cells))
                del cells[self.width :]
        return piece

    def wrong_width(self, line: int, n_cells: int) -> BciError:
        return BciError(
            f"{self.path}, line {line}: {n_cells} cells, where the table has {self.width} "
            "columns. Mend or remove that line. With decimal commas, separate cells by semicolons."
        )

    def numbers(
        self, cells: Sequence[str], lines: Sequence[int], index: int, *, strict: bool = True
    ) -> np.ndarray:
        """The values of cells from one column. An empty cell, or unless strict a word, is NaN."""
        joined = "\n".join(cells)
        if "_" not in joined and (self.point == "." or "." not in joined):
            plain = cells if self.point == "." else joined.replace(",", ".").split("\n")
            try:
                return np.fromiter(map(float, plain), np.float64, len(cells))
            except ValueError:
                pass
        parsed = {cell: parse_number(cell, self.point) for cell in set(cells)}
        for cell, line in zip(cells, lines, strict=True):
            if parsed[cell] is None and strict:
                mark = "point" if self.point == "." else "comma"
                place = f"line {line}, {self.title(index)}"
                place = f"row {index + 1}, column {line}" if self._is_turned else place
                raise BciError(
                    f"{self.path}, {place}: {cell.strip()[:40]!r} is not "
                    f"a number with a decimal {mark}. Correct it, or leave the cell empty."
                )
        return np.array([parsed[cell] for cell in cells], np.float64)

    def _turned(self, rows: list[Row]) -> list[Row]:
        """The columns as rows, if there are a few very long rows of numbers and no header."""
        width = max((_filled(cells) for _, cells in rows), default=0)
        if width < _MIN_TURNED_WIDTH or (width <= _MANY_COLUMNS and len(rows) > width / 4):
            return rows
        # A row that names hundreds of columns, in words, is a header.
        if any(
            sum(not is_number(c) and not is_missing(c) for c in cells[:50]) > 25
            for _, cells in rows[:5]
        ):
            return rows
        rows = rows + list(self._split(islice(self._lines, _MANY_COLUMNS)))
        long = [cells[:width] for _, cells in rows if _filled(cells) > width / 2]
        if len(long) >= min(width / 2, _MANY_COLUMNS):
            return rows
        self.preamble += [" ".join(cells) for _, cells in rows if _filled(cells) <= width / 2]
        self._is_turned = True
        self.notes.append(
            f"It has {len(long)} rows of {width} cells, so the table was turned: each row is read "
            "as a channel. If that is wrong, give its columns names in a header."
        )
        return [(n, list(cells)) for n, cells in enumerate(zip_longest(*long, fillvalue=""), 1)]

    def _last_width(self) -> int:
        """How many cells the last whole lines all fill."""
        with self.path.open("rb") as file:
            file.seek(max(file.seek(0, 2) - (1 << 14), 0))
            lines = file.read().replace(b"\0", b"").decode("latin-1").splitlines()[1:-1]
        widths = [_filled(_cells(line, self.separator)) for line in lines[-8:] if line.strip()]
        return min(widths) if len(widths) > 3 and not self._is_turned else 0

    def _first_lines(self) -> Iterator[Line]:
        """Line by line, for as long as they are asked for. ``pieces`` goes on from there."""
        for number, text in self._blocks:
            start = 0
            while start < len(text):
                stop = text.find("\n", start) + 1 or len(text)
                line, start, number = text[start:stop].rstrip("\n"), stop, number + 1
                self._place = number, text, start
                if number == 2 and (hint := re.match(r'"?sep=(.)', line)):  # Excel's own line
                    self.separator = hint[1]
                elif _is_content(line):
                    yield number - 1, line
                elif number <= _HEAD_LINES and COMMENT.match(line):
                    self.preamble.append(line.strip())

    def _split(self, lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
        lines = iter(lines)
        for number, line in lines:
            if line.count('"') % 2 and re.search(r'(^|[,;\t|] *)"[^"]*$', line):
                for _, more in islice(lines, 5):  # a quoted cell with line breaks in it
                    line += " " + more
                    if '"' in more:
                        break
                else:
                    raise BciError(f"{self.path}, line {number}: a quote is not closed. Close it.")
            yield number, _cells(line, self.separator)

    def _take_header(self, above: list[Row]) -> None:
        if self.preamble and not above:  # NumPy writes its header as a comment
            cells = _cells(self.preamble[-1].lstrip("#%/ "), self.separator)
            if len(cells) == self.width and not re.search("[=:]|OpenBCI", self.preamble[-1]):
                above = [(1, cells)]
        if len(above) > 1 and _are_units(above[-1][1], above[-2][1]):
            self.units = [cell.strip() for cell in above.pop()[1]] + [""] * self.width
        filled = max(_filled(cells) for _, cells in self.head)
        usual = Counter(_filled(cells) for _, cells in self.head).most_common(1)[0][0]
        listed = above and re.search(r"\blabels: *([^,;\t]+)", ",".join(above[-1][1]))
        if listed and len(listed[1].split()) >= usual:  # Emotiv puts all it knows on one line
            self.header = listed[1].split()
            self.width = len(self.header)
        elif above and (_filled(above[-1][1]) > 1 or usual == 1):
            line, cells = above.pop()
            self.header = self._header(line, [" ".join(cell.split()) for cell in cells], usual)
            self.width = max(_filled(cells), min(max(filled, self._last_width()), len(self.header)))
            self.header = self.header[: self.width]
        else:
            self.width = min(self.width, filled)
        self.preamble += [" ".join(cells).strip() for _, cells in above]

    def _header(self, line: int, names: list[str], usual: int) -> list[str]:
        """The names, with an empty one for a column that the header passes over."""
        cells = [cell for _, row in self.head[:20] for cell in row]
        commas_split = self.separator != "," or any("." in cell for cell in cells)
        if commas_split and max(usual, self._last_width()) == len(names) + 1:
            # R leaves out the name of its row numbers; muse-lsl that of a marker that came late.
            numbers = [row[0].strip() for _, row in self.head[:20]]
            counts = numbers == [str(n + 1) for n in range(len(numbers))] and usual > len(names)
            is_counter = re.search("index|sampl|count|time|^(n|id|t)$", names[0], re.I)
            return ["", *names] if counts and not is_counter else [*names, ""]
        if _filled(names) < usual > len(names):
            raise BciError(
                f"{self.path}, line {line}: the header names {_filled(names)} columns, but the "
                f"rows have {usual}. Name every column. With decimal commas, separate cells "
                "by semicolons."
            )
        return names

    def _decimal_mark(self) -> str:
        numeric = [index for index in range(self.width) if self.is_numeric(index)]
        cells = [cell for index in numeric for cell in self.column(index)]
        marks = decimal_marks(cells)
        if len(marks) == 2:
            raise BciError(
                f"{self.path} mixes decimal points and commas, as in {marks['.']!r} and "
                f"{marks[',']!r}. Use one of them throughout."
            )
        if marks:
            return next(iter(marks))
        with_comma = [cell for cell in cells if "," in cell]
        if with_comma and (self.separator == "," or any("." in cell for cell in cells)):
            raise BciError(
                f"{self.path}: the comma in {with_comma[0]!r} may mark decimals or thousands. "
                "Save the numbers with a decimal point and no thousands separator."
            )
        return "," if with_comma else "."


def refuse_summary(path: Path, line: int, name: str) -> None:
    """A spreadsheet's row of totals would pass for an entry."""
    if _SUMMARY.fullmatch(name.strip()):
        raise BciError(f"{path}, line {line}: the row {name.strip()!r} sums up others. Remove it.")


def _blocks_of(path: Path) -> Iterator[Block]:
    with path.open("rb") as file:
        yield from text_blocks(file, str(path))


def _is_content(line: str) -> bool:
    is_comment = COMMENT.match(line) and not re.match(r"#[A-Z/0]+[!?]", line)  # as #REF! is not
    return not (is_comment or _BLANK.fullmatch(line))


def _cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    line = line.strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except (csv.Error, ValueError):
        return [line]


def _filled(cells: list[str]) -> int:
    """How many cells there are, not counting empty ones at the end."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)


def _separator(lines: list[str]) -> str:
    """The comma comes late, since it may be a decimal mark between other separators."""
    sample = lines[len(lines) // 2 :][:40]
    for separator in "\t;|, ":
        rows = [_cells(line, separator) for line in sample]
        if 2 * sum(len(row) > 1 and any(map(is_number, row)) for row in rows) > len(rows):
            # "1,5 2,5" splits at commas too, but into cells that are no numbers.
            if separator == "," and all(is_number(c) for line in sample for c in line.split()):
                return " " if len(sample[0].split()) > 1 else ","
            return separator
    return ","


def _first_data_row(rows: list[Row]) -> int | None:
    tail = [cells for _, cells in rows[len(rows) // 2 :]]
    counts = Counter(i for cells in tail for i, cell in enumerate(cells) if is_number(cell))
    numeric = [i for i, count in counts.items() if 2 * count >= max(counts.values())]

    def tally(cells: list[str]) -> tuple[int, int]:
        """How many of the numeric columns hold a number or NaN here, and how many a word."""
        present = [cells[i] for i in numeric if i < len(cells) and cells[i].strip()]
        values = [cell.strip() for cell in present if is_number(cell) or is_missing(cell)]
        if set(values) == {"-"}:
            return 0, len(present)  # a row of dashes gives no units, rather than no values
        return len(values), len(present) - len(values)

    for position, (_, cells) in enumerate(rows):
        n_numbers, n_words = tally(cells)
        below = rows[position + 1 : position + 30]
        if not n_numbers or n_numbers < n_words or _is_numbered_header(cells, n_words, below[:3]):
            continue
        # "Rate,250" is a remark if the header is still to come, and otherwise a row with a fault.
        is_doubtful = n_words or not is_number(cells[0]) or 2 * n_numbers <= len(numeric)
        if not (is_doubtful and any(tally(row) == (0, len(numeric)) for _, row in below)):
            # Rows just under the header may lack all of their numbers.
            filled = [at for at in range(position) if any(tally(rows[at][1]))]
            is_header = filled and tally(rows[filled[-1]][1]) == (0, len(numeric))
            return filled[-1] + 1 if is_header else position
    return None


def _is_numbered_header(cells: list[str], n_words: int, below: list[Row]) -> bool:
    """Whether columns are named 0, 1, 2, as pandas names them, or by their inputs beside words."""
    numbers = [cell.strip() for cell in cells if is_number(cell)]
    counting = any(numbers == [str(start + i) for i in range(len(numbers))] for start in (0, 1))
    inputs = all(re.fullmatch(r"\d{1,3}", n) for n in numbers) and len({*numbers}) == len(numbers)
    decimals = any(re.search(r"\d[.,]\d", cell) for _, row in below for cell in row)
    long_count = (
        counting
        and len(numbers) > 3
        and not any(
            [cell.strip() for cell in row if is_number(cell)] == numbers for _, row in below
        )
    )
    is_header = ((counting and len(numbers) > 1) or (inputs and n_words > 0)) and decimals
    return len(below) > 2 and (is_header or long_count)


def _are_units(cells: list[str], names: list[str]) -> bool:
    return _filled(names) >= _filled(cells) and all(
        (stated_scale(cell) and not is_number(cell)) or _OTHER_UNITS.fullmatch(cell.strip())
        for cell in cells
    )
