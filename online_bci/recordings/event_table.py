"""Cues in a table of their own: BIDS events, or OpenViBE 1 stimulations."""

import math
import re
from itertools import islice
from pathlib import Path

from online_bci.errors import BciError, listing
from online_bci.names import label_key
from online_bci.recordings.cells import is_missing
from online_bci.recordings.recording import Event
from online_bci.recordings.table import Table
from online_bci.text import text_lines

_ONSETS = ("onset", "time(s)", "time")
_LABELS = ("trial_type", "value", "label", "identifier", "event_type", "description", "marker")


def read_event_table(table: Table, rate_hz: float, column: str | None = None) -> list[Event]:
    """Onsets and durations are in seconds from the first sample. ``column`` has the labels."""
    keys = [label_key(name) for name in table.header or ()]
    onset = next((keys.index(key) for key in _ONSETS if key in keys), None)
    wanted = [label_key(column)] if column else _LABELS
    present = [keys.index(key) for key in wanted if key in keys]
    if onset is None or not present:
        raise BciError(
            f"{table.path} has the columns {listing(table.header or ())}. A table of cues needs "
            "onset, in seconds, and trial_type, value or label."
        )
    label = next((index for index in present if table.column(index)), present[0])
    timing = [onset, *([keys.index("duration")] if "duration" in keys else [])]
    events = []
    for line, cells in table.rows():
        cells += [""] * (table.width - len(cells))
        start_s, length_s = [*(table.numbers([cells[i]], [line], i)[0] for i in timing), 0.0][:2]
        if abs(start_s) < 1e12 and not is_missing(cells[label]):
            length = round(length_s * rate_hz) if 0 < length_s < 1e12 else 0
            events.append(Event(math.floor(start_s * rate_hz + 0.5), cells[label], length))
    return events


def is_event_table(path: Path) -> bool:
    """Whether a file gives cues with their times, rather than a bare list of labels."""
    if not path.is_file():
        raise BciError(f"There is no file of labels {path}. Check the path given as --labels.")
    with path.open("rb") as file:
        start = "".join(islice(text_lines(file, str(path)), 10))
    return bool(re.search(r"\b(onset|time)\b", start, re.I))


def has_rows(path: Path) -> bool:
    """Whether anything follows the header: BIDS allows a table of no events."""
    with path.open("rb") as file:
        return any(character in b"0123456789" for character in file.read(4096).partition(b"\n")[2])
