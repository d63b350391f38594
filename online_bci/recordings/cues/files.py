"""A file of cues or of labels, as ``--labels`` names it. Any of them goes with any signal."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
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
    """It holds either cues with their times, or bare ``values``, for each trial, cue or sample."""

    path: Path
    values: np.ndarray | None = None
    timed: _Timed | None = None
    start: str = ""  # how a text begins, for messages

    def cues(
        self, path: Path, contents: Contents, own: Sequence[Event], zero: bool, notes: list[str]
    ) -> list[Event]:
        """The cues of the recording at ``path``, whose ``own`` they replace or label."""
        if self.timed:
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
        return (_from_arrays if suffix in _ARRAYS else _from_text)(path, file.path)


def _from_arrays(path: Path, stored: Path) -> LabelFile:
    arrays = load_arrays(stored, [])
    if (values := arrays.get(_TRUE_LABELS)) is not None:
        return LabelFile(path, values)
    onsets, values = arrays.get(ONSETS), arrays.get(LABELS)
    if onsets is None and values is None and len(arrays.named) == 1:
        values = arrays.get(list(arrays.named))
    # A table as MNE has it: the sample comes first, and only rises.
    if onsets is None and values is not None and values.ndim == 2 and values.dtype.kind in "iuf":
        is_table = values.shape[1] in (2, 3) and (np.diff(values[:, 0].astype(float)) >= 0).all()
        onsets, values = (values, None) if is_table and values.max() > 1 else (None, values)
    if onsets is None and values is not None:
        return LabelFile(path, values)
    is_mne = onsets is not None and onsets.shape[1:] == (3,)
    times, codes = (None, None) if onsets is None else onsets_and_codes(onsets)
    labels = as_labels(known) if (known := codes if values is None else values) is not None else []
    if times is None or len(labels) != len(times):
        raise BciError(
            f"{path} holds {arrays.contents()}, and none is plainly the labels. Call them labels, "
            "and their samples, if you have them, onsets."
        )
    are_times = arrays.find(CUE_TIMES) is not None and arrays.find(ONSETS) == arrays.find(CUE_TIMES)

    def timed(contents: Contents, notes: list[str]) -> list[Event]:
        rows = in_samples(
            stored, times, contents.n_samples, contents.rate_hz, notes, are_times=are_times
        )
        rows -= is_mne * contents.first_sample
        return [Event(int(row), label) for row, label in zip(rows, labels, strict=True)]

    return LabelFile(path, timed=timed)


def _from_text(path: Path, stored: Path) -> LabelFile:
    if stored.stat().st_size > MAX_TEXT_BYTES:
        raise BciError(f"{path} is over 256 MB, the limit for a file of labels. Check --labels.")
    whole = decode_text(stored.read_bytes(), str(path)).split("\n")
    shown = [line.strip()[:60] for line in whole[:10] if line.strip()]
    start = f" (it starts with {listing(map(repr, shown[:3]))})"
    if re.search(r"(?<![a-z])(onset|time)", " ".join(whole[:10]), re.I):
        return LabelFile(path, timed=partial(_from_seconds, _table_cues(TextTable(stored))))
    lines = [line.strip(' \t,;"') for line in whole]
    lines = [line for line in lines if line and not line.startswith(("#", "%"))]
    if len(lines) == 1:
        lines = re.split(r"[\s,;]+", lines[0])
    elif 2 * sum(bool(re.search(r"[,;\t]|^[\d.]+ +\S", line)) for line in lines) > len(lines):
        table = TextTable(stored)
        is_timed = _label_column(table, _OTHER_ONSETS) is not None
        if is_timed or (column := _label_column(table, LABEL_COLUMNS)) is None:
            raise BciError(f"{path} gives no times in seconds for its cues{start}. {_NEEDS}")
        lines = ["label", *("".join(cells[column : column + 1]) for _, cells in table.rows())]
    if len(lines) > 1 and not is_number(lines[0]) and not is_missing(lines[0]):
        is_title = label_key(lines[0]).removesuffix("s") in LABEL_COLUMNS
        lines = lines[1:] if is_title or all(map(is_number, lines[1:])) else lines
    return LabelFile(path, np.array([line[:200] for line in lines], dtype=str), start=start)


def _from_seconds(
    cues: Sequence[tuple[float, float, str]], contents: Contents, notes: list[str]
) -> Sequence[Event]:
    return on_rows(_at_rate(cues, contents.rate_hz or 1.0), contents.losses)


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
    onset = next((keys.index(key) for key in _ONSETS if key in keys), None)
    onset = 0 if keys[: len(_EMOTIV)] == _EMOTIV else onset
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
