"""A file of cues or of labels, as ``--labels`` names it. Any of them goes with any signal."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import label_key
from online_bci.recordings.contents import Contents
from online_bci.recordings.cues.lists import (
    as_labels,
    in_samples,
    onsets_and_codes,
    sample_events,
    with_labels,
)
from online_bci.recordings.formats import without_packing
from online_bci.recordings.formats.arrays.named import CUE_TIMES, LABELS, ONSETS, load_arrays
from online_bci.recordings.formats.containers import unpack
from online_bci.recordings.losses import on_rows
from online_bci.recordings.recording import Event
from online_bci.recordings.table import TextTable, refuse_summary
from online_bci.recordings.table.cells import is_missing, is_number
from online_bci.text import decode_text

MAX_TEXT_BYTES = 256 << 20

_ONSETS = ("onset", "onset(s)", "onset_s", "onsets", "time(s)", "time_s", "time")
LABEL_COLUMNS: tuple[str, ...] = (
    "trial_type",
    "value",
    "label",
    "identifier",
    "event_type",
    "description",
    "marker",
)
LABEL_COLUMNS += ("class", "event", "cue", "condition", "direction", "type", "code")
_EMOTIV = ["latency", "duration", "type", "marker_value"]  # elsewhere a latency may be in samples
_OTHER_ONSETS = ("latency", "sample", "samples", "pos", "position", "start")
_TRUE_LABELS = ("true_y", "test_dg", "y_test", "truelabel", "classlabel")
_TEXTS, _ARRAYS = (".tsv", ".csv", ".txt", ".xlsx"), (".mat", ".npy", ".npz")
_ANNOTATIONS = (".edf", ".bdf", ".vmrk")
_NEEDS = "A table of cues needs the columns onset, in seconds from the first sample, and label."

# From the signal, and the notes, to the cues at its samples.
_Timed = Callable[[Contents, list[str]], Sequence[Event]]


@dataclass(frozen=True)
class LabelFile:
    """It holds cues with their times, or bare ``values`` for each trial, cue or sample, or both."""

    path: Path
    values: np.ndarray | None = None
    timed: _Timed | None = None
    start: str = ""  # how a text begins, for messages

    def cues(
        self, path: Path, contents: Contents, own: Sequence[Event], zero: bool, notes: list[str]
    ) -> list[Event]:
        """The cues of the recording at ``path``, whose ``own`` they replace or label."""
        if self.timed and (self.values is None or not contents.epoched):
            return list(self.timed(contents, notes))
        assert self.values is not None
        if contents.n_samples in self.values.shape:
            return sample_events(self.path, self.values.squeeze(), contents.n_samples, zero)
        return self.given_to(path, sorted(own, key=lambda cue: cue.sample), notes)

    def given_to(self, path: Path, cues: Sequence[Event], notes: list[str]) -> list[Event]:
        assert self.values is not None
        labels = as_labels(self.values)
        if labels and (found := with_labels(path, cues, labels, notes)) is not None:
            return found
        counts = Counter(cue.label or "unlabelled" for cue in cues)
        raise BciError(
            f"{self.path} gives no times for its cues{self.start}, and its {len(labels)} labels do "
            f"not fit the {len(cues)} cues of {path} "
            f"({listing((f'{n} {label}' for label, n in counts.items()), 8)}). Give one label for "
            f"each cue, for each unlabelled one, or for each sample. {_NEEDS}"
        )


def open_label_file(labels: str | None) -> LabelFile | None:
    """The file that ``--labels`` names. None if it names a stream, a column or the like."""
    path = Path(labels or "")
    suffix = Path(without_packing(path.name)).suffix.lower()
    if not (path.suffix and path.is_file()):
        if suffix in (*_TEXTS, *_ARRAYS, *_ANNOTATIONS):
            raise BciError(f"There is no file of labels {path}. Check the path given as --labels.")
        return None
    return read_label_file(path)


def read_label_file(path: Path) -> LabelFile:
    with unpack(path) as file:
        if file.notes:  # cues that are missing would pass for rest
            raise BciError(f"{path} is cut short. Copy it again from the original.")
        suffix = file.path.suffix.lower()
        if suffix in _ANNOTATIONS:
            from online_bci.recordings.formats.mne_formats import read_annotations

            return LabelFile(path, timed=partial(_from_seconds, read_annotations(file.path)))
        if path.name.endswith("eve.fif"):
            from online_bci.recordings.formats.mne_formats import read_events

            return _from_values(path, file.path, read_events(file.path))
        return (_from_arrays if suffix in _ARRAYS else _from_text)(path, file.path)


def _from_arrays(path: Path, stored: Path) -> LabelFile:
    arrays = load_arrays(stored, [])
    values, onsets = arrays.get((*_TRUE_LABELS, *LABELS)), arrays.get(ONSETS)
    are_times = arrays.find(ONSETS) == (arrays.find(CUE_TIMES) or "")
    if values is not None and onsets is not None and onsets.shape == values.shape[:1]:
        return _from_onsets(path, stored, onsets, values, are_times=are_times)
    if values is None:
        values = arrays.get(list(arrays.named)) if len(arrays.named) == 1 else onsets
    if values is None or (values is onsets and values.ndim != 2):
        raise BciError(
            f"{path} holds {arrays.contents()}, and none is plainly the labels. Call them labels, "
            "and their samples, if you have them, onsets."
        )
    return _from_values(path, stored, values)


def _from_values(path: Path, stored: Path, values: np.ndarray) -> LabelFile:
    """Bare labels, unless it is a table whose first column only rises, as MNE's events are."""
    is_table = values.shape[1:] in ((2,), (3,)) and values.dtype.kind in "iuf"
    if not is_table or np.isin(values, (0, 1)).all() or (values[1:, 0] < values[:-1, 0]).any():
        return LabelFile(path, values)
    onsets, codes = onsets_and_codes(values)
    assert codes is not None
    return _from_onsets(path, stored, onsets, codes, is_mne=values.shape[1] == 3)


def _from_onsets(
    path: Path,
    stored: Path,
    onsets: np.ndarray,
    values: np.ndarray,
    *,
    are_times: bool = False,
    is_mne: bool = False,
) -> LabelFile:
    labels = as_labels(values)
    if len(labels) != len(onsets) or (_counts(as_labels(onsets)) and not are_times):
        return LabelFile(path, values)  # those are the trials' numbers

    def timed(contents: Contents, notes: list[str]) -> list[Event]:
        timing = contents.n_samples, contents.rate_hz
        rows = in_samples(stored, onsets, *timing, notes, are_times=are_times)
        rows -= is_mne * contents.first_sample
        return [Event(int(row), label) for row, label in zip(rows, labels, strict=True)]

    return LabelFile(path, values, timed)


def _counts(cells: Sequence[str]) -> bool:
    """Whether these only number their rows."""
    return any([*cells] == [str(n + i) for i in range(len(cells))] for n in (0, 1))


def _from_text(path: Path, stored: Path) -> LabelFile:
    if stored.stat().st_size > MAX_TEXT_BYTES:
        raise BciError(f"{path} is over 256 MB, the limit for a file of labels. Check --labels.")
    text = decode_text(stored.read_bytes(), str(path))
    shown = [line.strip()[:60] for line in text[:2000].split("\n") if line.strip()]
    start = f" (it starts with {listing(map(repr, shown[:3]))})" if shown else ""
    if is_json := re.fullmatch(r"\s*\[([^\[\]]*)\]\s*", text):
        text = is_json[1].replace(",", "\n")
    lines = [line.strip(' \t,;"') for line in text.split("\n")]
    lines = [line for line in lines if line and not line.startswith(("#", "%"))]
    n_rows = sum(bool(re.search(r"[,;\t|]|^[\d.]+ +\S", line)) for line in lines)
    if len(lines) > 1 and 2 * n_rows >= len(lines):
        return _from_table(path, stored, start)
    lines = re.split(r"[\s,;]+", lines[0]) if len(lines) == 1 else lines
    title, *rest = lines or [""]
    # A title is no label: it is a word above numbers, or pandas' 0 above words, or is called so.
    is_called = label_key(title).removesuffix("s") in (*LABEL_COLUMNS, "y") and title not in rest
    is_unlike = {is_number(line) for line in rest} == {not is_number(title)}
    is_title = is_called or (
        is_unlike and not is_missing(title) and (title == "0" or not is_number(title))
    )
    return _from_list(path, rest if is_title else lines, start)


def _from_list(path: Path, labels: Sequence[str], start: str) -> LabelFile:
    if len(labels) > 3 and _counts(labels):
        raise BciError(f"{path} only counts its rows{start}. Give the label of each trial.")
    return LabelFile(path, np.array([label[:200] for label in labels], dtype=str), start=start)


def _from_table(path: Path, stored: Path, start: str) -> LabelFile:
    table = TextTable(stored)
    keys = [label_key(name) for name in table.header or ()]
    if _onset_column(keys) is not None:
        if not (cues := _table_cues(table)):
            raise BciError(f"{path} has no label in any row{start}. {_NEEDS}")
        # Times that go up and down, and leave no second for each trial, are reaction times.
        times = [cue[0] for cue in cues]
        if "onset" in keys or sorted(times) == times or not np.ptp(times) < len(times) - 1:
            return LabelFile(path, timed=partial(_from_seconds, cues))
        return _from_list(path, [label for _, _, label in cues], start)
    rows = [cells + [""] * (table.width - len(cells)) for _, cells in table.rows()]
    rows = rows[1:] if not keys and rows[0] == ["", "0"] else rows  # pandas' header for a series
    columns = [[cell.strip() for cell in cells] for cells in zip(*rows, strict=True)]
    label = _label_column(table, (*LABEL_COLUMNS, "y"))
    if label is None and table.width == 2 and _counts(columns[0]):
        label = 1
    if label is not None and not {*keys} & {*_OTHER_ONSETS}:
        return _from_list(path, columns[label], start)
    if not keys and all(map(table.is_numeric, range(table.width))):
        lines = range(1, len(rows) + 1)
        values = np.column_stack([table.numbers(c, lines, i) for i, c in enumerate(columns)])
        return replace(_from_values(path, stored, values), start=start)
    raise BciError(f"{path} gives no times in seconds for its cues{start}. {_NEEDS}")


def _onset_column(keys: Sequence[str]) -> int | None:
    if keys[: len(_EMOTIV)] == _EMOTIV:
        return 0
    return next((keys.index(key) for key in _ONSETS if key in keys), None)


def _from_seconds(
    cues: Sequence[tuple[float, float, str]], contents: Contents, notes: list[str]
) -> Sequence[Event]:
    events = _at_rate(cues, contents.rate_hz or 1.0)
    if len(events) > 100 and 0 < np.median(np.diff([event.sample for event in events])) < 2:
        # A row for every sample: each stretch of one label is a cue, and 0 is none.
        stretches = ([*rows] for _, rows in groupby(events, lambda event: label_key(event.label)))
        events = [
            Event(rows[0].sample, rows[0].label, rows[-1].sample + 1 - rows[0].sample)
            for rows in stretches
            if label_key(rows[0].label) != "0"
        ]
    return on_rows(events, contents.losses)


def _at_rate(cues: Sequence[tuple[float, float, str]], rate_hz: float) -> list[Event]:
    return [
        Event(
            math.floor(start_s * rate_hz + 0.5) if abs(start_s) < 1e12 else -1,
            label,
            round(length_s * rate_hz) if 0 < length_s < 1e12 else 0,
        )
        for start_s, length_s, label in cues
    ]


def read_event_table(table: TextTable, rate_hz: float, column: str | None = None) -> list[Event]:
    """Onsets and durations are in seconds from the first sample. ``column`` has the labels."""
    return _at_rate(_table_cues(table, column), rate_hz)


def _label_column(table: TextTable, names: Sequence[str]) -> int | None:
    """The first of these that has anything in it."""
    keys = [label_key(name) for name in table.header or ()]
    present = [keys.index(key) for key in names if key in keys]
    return min(present, key=lambda index: not table.column(index), default=None)


def _table_cues(table: TextTable, column: str | None = None) -> list[tuple[float, float, str]]:
    """The onset, duration and label of each row that has a label."""
    keys = [label_key(name) for name in table.header or ()]
    onset = _onset_column(keys)
    label = _label_column(table, [label_key(column)] if column else LABEL_COLUMNS)
    if onset is None or label is None:
        raise BciError(f"{table.path} has the columns {listing(table.header or ())}. {_NEEDS}")
    timing = [onset, *([keys.index("duration")] if "duration" in keys else [])]
    cues = []
    for line, cells in table.rows():
        cells += [""] * (table.width - len(cells))
        refuse_summary(table.path, line, cells[label])
        start_s, length_s = [*(table.numbers([cells[i]], [line], i)[0] for i in timing), 0.0][:2]
        if is_missing(cells[label]):
            continue
        if not cells[onset].strip():
            raise BciError(
                f"{table.path}, line {line}: the cue {cells[label].strip()[:40]!r} has no onset. "
                "Fill it in, or write n/a."
            )
        cues.append((start_s, length_s, cells[label]))
    return cues
