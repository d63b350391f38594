"""The side files of a BIDS data set: channel types, events and electrodes."""

import re
from dataclasses import replace
from pathlib import Path

from online_bci.errors import BciError, listing
from online_bci.names import channel_key, label_key
from online_bci.recordings.cells import is_missing
from online_bci.recordings.electrodes import read_electrodes
from online_bci.recordings.event_table import has_rows, read_event_table
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.source import Source
from online_bci.recordings.table import Table
from online_bci.text import decode_text

_NAME = re.compile(r"(sub-.+)_(i?eeg|meg)\.[\w.]+")
_LEVELS = 4  # data type, session, subject, data set


def add_side_files(path: Path, source: Source, options: ReadOptions) -> Source:
    """The source, corrected by whichever side files it has."""
    if not (match := _NAME.fullmatch(path.name)):
        return source
    entities = set(match[1].split("_"))
    if found := _find(path, entities, "channels"):
        source = _with_channels(found, source)
    if (found := _find(path, entities, "electrodes")) and has_rows(found):
        try:
            source = replace(source, positions=read_electrodes(found), files=[*source.files, found])
        except BciError as error:  # most methods need no positions
            source = replace(source, notes=[*source.notes, f"Positions are not used. {error}"])
    if (found := _find(path, entities, "events")) and has_rows(found):
        table = Table(found)
        columns = {label_key(name) for name in table.header or ()}
        rate_hz = options.rate or source.rate_hz
        if rate_hz and (options.labels is None or label_key(options.labels) in columns):
            events = read_event_table(table, rate_hz, options.labels)
            source = replace(
                source, events=events, labels_settled=True, files=[*source.files, found]
            )
    return source


def _find(path: Path, entities: set[str], kind: str) -> Path | None:
    """The nearest file that applies, by the inheritance principle."""
    for folder in path.absolute().parents[:_LEVELS]:
        fitting = []
        for candidate in sorted(folder.glob(f"*{kind}.tsv")):
            own = {part for part in candidate.name.split("_")[:-1] if not part.startswith("space-")}
            if own <= entities and (own or (folder / "dataset_description.json").is_file()):
                fitting.append((len(own), candidate))
        if fitting:
            return max(fitting, key=lambda pair: pair[0])[1]
        if (folder / "dataset_description.json").is_file():
            break
    return None


def _with_channels(path: Path, source: Source) -> Source:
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
    for channel in source.channels:
        row = by_name.get(channel_key(channel.name), {})
        kind = row.get("type", channel.type)
        if not row and channel.name:
            unlisted.append(channel.name)
        if row.get("status", "").casefold() == "bad":
            bad.append(channel.name)
            kind = "bad"
        channels.append(replace(channel, type=kind, unit=channel.unit or row.get("units", "")))
    notes = list(source.notes)
    if bad:
        notes.append(f"{path.name} marks these channels bad, so they are unused: {listing(bad)}.")
    if unlisted:
        notes.append(f"{path.name} does not list {listing(unlisted)}.")
    return replace(source, channels=channels, notes=notes, files=[*source.files, path])
