"""The tables beside a recording of a BIDS data set: channels, electrodes, events and physio."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, BinaryIO, cast

import msgspec
import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import channel_key, label_key
from online_bci.recordings.contents import MAX_RATE_HZ, MIN_RATE_HZ, Contents, damaged, with_cues
from online_bci.recordings.cues.files import read_event_table
from online_bci.recordings.electrodes import read_electrodes
from online_bci.recordings.losses import on_rows
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.series import Series
from online_bci.recordings.table import TextTable
from online_bci.recordings.table.cells import is_missing, parse_number
from online_bci.text import decode_text, text_lines

_BIDS_NAME = re.compile(r"(sub-.+)_(i?eeg|meg)\.[\w.]+")
_LEVELS = 4  # data type, session, subject, data set


def add_side_files(path: Path, contents: Contents, options: ReadOptions) -> Contents:
    """The contents, corrected by whichever side files it has."""
    if not (match := _BIDS_NAME.fullmatch(path.name)):
        return contents
    entities = set(match[1].split("_"))
    if found := _find(path, entities, "channels"):
        contents = _with_channels(found, contents)
    if match[2] != "meg":  # the file's name says what the others are
        channels = [replace(c, type=c.type or match[2]) for c in contents.channels]
        contents = replace(contents, channels=channels)
    if (found := _find(path, entities, "electrodes")) and _has_rows(found):
        try:
            contents = replace(
                contents, positions=read_electrodes(found), files=[*contents.files, found]
            )
        except BciError as error:  # most methods need no positions
            contents = replace(
                contents, notes=[*contents.notes, f"Positions are not used. {error}"]
            )
    if (found := _find(path, entities, "events")) and _has_rows(found):
        table = TextTable(found)
        columns = {label_key(name) for name in table.header or ()}
        rate_hz = options.rate or contents.rate_hz
        if rate_hz and options.labels is not None:
            with suppress(BciError):  # a table that was not asked for need not be readable
                usual = on_rows(read_event_table(table, rate_hz), contents.losses)
                contents = replace(contents, other_events=[*contents.other_events, *usual])
        if rate_hz and (options.labels is None or label_key(options.labels) in columns):
            events = on_rows(read_event_table(table, rate_hz, options.labels), contents.losses)
            contents = with_cues(contents, events, found)
    return _with_physio(path, entities, contents, options.rate or contents.rate_hz or 1.0)


def _find(path: Path, entities: set[str], kind: str) -> Path | None:
    return next(_applicable(path, entities, f"*{kind}.tsv", "space-"), None)


def _applicable(path: Path, entities: set[str], pattern: str, *free: str) -> Iterator[Path]:
    """By the inheritance principle, the nearest first. ``free`` entities may have any value."""
    for folder in path.absolute().parents[:_LEVELS]:
        is_root = (folder / "dataset_description.json").is_file()
        fitting = {}
        for candidate in sorted(folder.glob(pattern)):
            own = {part for part in candidate.name.split("_")[:-1] if not part.startswith(free)}
            if own <= entities and (own or is_root):
                fitting[candidate] = -len(own)
        yield from sorted(fitting, key=fitting.__getitem__)
        if is_root:
            break


class _Sidecar(msgspec.Struct, rename="pascal"):
    sampling_frequency: Annotated[float, msgspec.Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
    start_time: Annotated[float, msgspec.Meta(gt=-1e12, lt=1e12)]  # after the signal's start
    columns: list[str]


def _with_physio(path: Path, entities: set[str], contents: Contents, rate_hz: float) -> Contents:
    """Each column of the continuous recordings beside the signal becomes an extra."""

    def signal_times() -> np.ndarray:
        times = contents.times() if contents.times else np.arange(contents.n_samples) / rate_hz
        return times - times[0]

    tables: dict[tuple[str, str], Path] = {}
    for kind in ("physio", "stim"):
        for table in _applicable(path, entities, f"*_{kind}.tsv*", "recording-"):
            if table.name.endswith((".tsv", ".tsv.gz")):
                entity = re.search(r"(?:^|_)recording-([^_]+)", table.name)
                tables.setdefault((kind, entity[1] if entity else ""), table)
    extras, notes, files = dict(contents.extras), list(contents.notes), list(contents.files)
    for (kind, label), table in tables.items():
        sidecars = list(_applicable(table, {*entities, f"recording-{label}"}, f"*{kind}.json"))
        try:
            physio = _Physio(table, _merged(sidecars))
        except BciError as error:  # most calibrations need none of it
            notes.append(f"{table.name} is not used. {error}")
            continue
        files += [table, *sidecars]
        for index, column in enumerate(physio.sidecar.columns):
            name = f"{label or kind}/{column}" if label or column in extras else column
            extras[name] = Series(str(table), partial(physio.column, index), signal_times)
    return replace(contents, extras=extras, notes=notes, files=files)


def _merged(sidecars: list[Path]) -> _Sidecar:
    remedy = "BIDS needs SamplingFrequency, StartTime and Columns in a .json of the same name."
    if not sidecars:
        raise BciError(f"Nothing describes it: {remedy}")
    fields: dict[str, Any] = {}
    try:
        for sidecar in reversed(sidecars):
            text = decode_text(sidecar.read_bytes(), str(sidecar))
            fields |= msgspec.json.decode(text, type=dict)
        return msgspec.convert(fields, _Sidecar, strict=False)
    except (msgspec.DecodeError, OSError) as error:
        raise BciError(f"{sidecar.name}: {error}. {remedy}") from error


@dataclass(frozen=True)
class _Physio:
    """A table with no header, whose rows are its samples: so a row of empty cells counts too."""

    path: Path
    sidecar: _Sidecar

    def column(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        try:
            with self.path.open("rb") as file:
                is_packed = file.peek(2).startswith(b"\x1f\x8b")
                source = cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_packed else file
                values = np.fromiter(self._values(source, index), np.float64)
        except (OSError, EOFError, zlib.error) as error:
            raise damaged(self.path, str(error)) from error
        times = self.sidecar.start_time + np.arange(len(values)) / self.sidecar.sampling_frequency
        return times, values

    def _values(self, file: BinaryIO, index: int) -> Iterator[float]:
        names = self.sidecar.columns
        for number, line in enumerate(text_lines(file, str(self.path)), 1):
            cells = line.split("\t")
            if len(cells) < len(names) and not line.strip():
                continue
            if len(cells) != len(names) and (len(cells) < len(names) or cells[len(names)].strip()):
                raise BciError(
                    f"{self.path}, line {number}: {len(cells)} cells, but its .json names the "
                    f"columns {listing(names)}. Give one cell for each, separated by tabs."
                )
            cell = cells[index].strip(' "\n')
            if number == 1 and cell.casefold() == names[index].casefold():
                continue
            # A title with empty cells beside it would move every sample after it.
            cell = cell or next((c.strip() for c in cells if parse_number(c, ".") is None), "")
            try:
                yield float(cell)
            except ValueError:
                if "," in cell or (value := parse_number(cell, ".")) is None:
                    raise BciError(
                        f"{self.path}, line {number}, column {names[index]!r}: {cell[:40]!r} is "
                        "not a number with a decimal point. Correct it, or write n/a."
                    ) from None
                yield value


def _with_channels(path: Path, contents: Contents) -> Contents:
    lines = [line for line in decode_text(path.read_bytes(), str(path)).split("\n") if line.strip()]
    cells = [[cell.strip(' "') for cell in line.split("\t")] for line in lines] or [[]]
    header = [cell.casefold() for cell in cells[0]]
    if not {"name", "type"} <= set(header):
        raise BciError(
            f"{path} has the columns {listing(cells[0])}, but BIDS needs name and type, separated "
            "by tabs. Mend it or move it away."
        )
    rows = [
        {key: cell for key, cell in zip(header, row, strict=False) if not is_missing(cell)}
        for row in cells[1:]
    ]
    by_name = {channel_key(row.get("name", "")): row for row in rows}
    channels, bad, unlisted = [], [], []
    for channel in contents.channels:
        row = by_name.get(channel_key(channel.name), {})
        kind = row.get("type", channel.type)
        if not row and channel.name:
            unlisted.append(channel.name)
        if row.get("status", "").casefold() == "bad":
            bad.append(channel.name)
            kind = "bad"
        channels.append(replace(channel, type=kind, unit=channel.unit or row.get("units", "")))
    notes = list(contents.notes)
    if bad:
        notes.append(f"{path.name} marks these channels bad, so they are unused: {listing(bad)}.")
    if unlisted:
        notes.append(f"{path.name} does not list {listing(unlisted)}.")
    return replace(contents, channels=channels, notes=notes, files=[*contents.files, path])


def _has_rows(path: Path) -> bool:
    """Whether anything follows the header: BIDS allows a table of no events."""
    with path.open("rb") as file:
        return any(character in b"0123456789" for character in file.read(4096).partition(b"\n")[2])
