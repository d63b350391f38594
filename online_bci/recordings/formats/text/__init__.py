"""Recordings in text: one row for each sample."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import clean_label, label_key
from online_bci.recordings.channels import Channel, names_an_input, why_unused
from online_bci.recordings.clock import SampleClock, estimate_clock
from online_bci.recordings.contents import Contents, check_channel_count, timed
from online_bci.recordings.cues.codes import MAX_CODES, code_events, label_events
from online_bci.recordings.formats.text.columns import ColumnRoles, find_roles
from online_bci.recordings.formats.text.parsing import ParsedColumns, parse_columns
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import ColumnUse, Event
from online_bci.recordings.table import TextTable
from online_bci.recordings.table.cells import is_missing, parse_number

_DAY_S = 86_400
_MIN_EPOCH_ROWS = 16
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_MAX_LABEL_COLUMNS, _MAX_HELD_COLUMNS = 4, 16
_HELD_SHARE = 0.05  # of the rows: a column that changes less often than this is no signal


def read_text(path: Path, options: ReadOptions) -> Contents:
    table = TextTable(path, may_turn=True)
    check_channel_count(path, table.width)
    roles = find_roles(table)
    if options.labels is not None:
        label = _label_column(table, roles, options.labels)
        channels = {i: channel for i, channel in roles.channels.items() if i != label}
        roles = replace(roles, channels=channels, labels=[] if label is None else [label])
        roles = roles if label is None else replace(roles, dated_events=None)
    parsed = _parse(table, roles)
    notes = [*table.notes, *roles.notes, *parsed.notes]
    channels = _by_values(roles.channels, parsed)
    codes = {i: _codes(parsed.texts[i], table.point) for i in roles.labels[:_MAX_LABEL_COLUMNS]}
    for at, (index, channel) in enumerate(channels.items()):
        if channel.type == "held" and options.labels is None and len(codes) < _MAX_HELD_COLUMNS:
            values = _whole_column(parsed, at)
            codes |= {} if (np.nan_to_num(values) % 1).any() else {index: (values, [])}

    rows = _sample_rows(parsed, [values for values, _ in codes.values()])
    numbers = {index: values[rows] for index, values in parsed.numbers.items()}

    def read(start: int, stop: int) -> np.ndarray:
        if len(rows) == parsed.n_rows:
            return parsed.read(start, stop)
        return parsed.read(rows[start], rows[stop - 1] + 1)[rows[start:stop] - rows[start]]

    length, zero = _epochs(numbers[roles.time]) if roles.time in numbers else (0, 0)
    stamps = _stamps(table, roles, numbers, options.rate or roles.rate_hz, notes)
    counter = None if length or roles.counter is None else numbers.get(roles.counter)
    clock = estimate_clock(stamps, roles.rate_hz, options.rate, counter=counter, read=read)

    source, events = None, []
    if roles.dated_events is not None and clock.rate_hz:
        cells = [parsed.texts[roles.dated_events + i] for i in range(3)]
        events = _dated_events(table, cells, clock, clock.rate_hz)
    flags = _flag_columns(table, channels, codes)
    for index in () if events else flags:
        pulses = code_events(codes[index][0], roles.names[index])
        events += [_on_rows(replace(e, label=roles.names[index]), rows, 0, 0) for e in pulses]
        channels[index] = replace(channels[index], type="cue")
    if not events:
        trials = None if roles.trial is None else parsed.numbers.get(roles.trial)
        trials = np.arange(parsed.n_rows) // length if length else trials
        source, events = _column_events(table, roles, codes, trials, options, notes)
        events = [_on_rows(event, rows, length, zero) for event in events]
    if source in channels:
        channels[source] = replace(channels[source], type="cue")
    is_brain = [not reason for reason in why_unused(list(channels.values()))]
    if n_missing := int((parsed.n_missing[is_brain] - (parsed.n_rows - len(rows))).sum()):
        notes.append(f"{n_missing} of its samples are empty or NaN.")

    numbers |= {index: values[rows] for index, (values, words) in codes.items() if not words}
    extras = {roles.names[i]: numbers[i].copy for i in sorted(numbers)[::-1] if i not in channels}
    contents = Contents(
        format=roles.format,
        rate_hz=None,
        channels=list(channels.values()),
        n_samples=len(rows),
        read=read,
        events=events,
        breaks=range(length, len(rows), length) if length else _new_runs(roles, numbers),
        epoched=bool(length),
        extras=dict(reversed(extras.items())),
        notes=notes,
        columns=_other_columns(table, roles, source, stamps is not None),
        labels_settled=True,
    )
    return timed(contents, clock)


def _new_runs(roles: ColumnRoles, numbers: dict[int, np.ndarray]) -> list[int]:
    """The rows at which a column that numbers the runs takes another value."""
    starts = []
    for values in (numbers[index] for index in roles.runs if index in numbers):
        known = np.flatnonzero(np.isfinite(values))
        starts += known[1:][np.diff(values[known]) != 0].tolist()
    return starts


def _parse(table: TextTable, roles: ColumnRoles) -> ParsedColumns:
    dated = [] if roles.dated_events is None else [roles.dated_events + i for i in range(3)]
    texts = dated + roles.labels[:_MAX_LABEL_COLUMNS]
    clocks = [i for i in (roles.time, roles.milliseconds, roles.counter) if i is not None]
    rest = [i for i in range(table.width) if i in clocks or i not in (*roles.channels, *texts)]
    numbers = [i for i in rest if table.is_numeric(i) and table.column(i)]
    reasons = why_unused(list(roles.channels.values()))
    brain = [i for i, reason in zip(roles.channels, reasons, strict=True) if not reason]
    parsed = parse_columns(
        table,
        list(roles.channels),
        numbers=numbers,
        times=[i for i in rest if i == roles.time and table.is_clock(i)],
        texts=texts,
        strict={*(brain or roles.channels), *(i for i in numbers if i == roles.time)},
    )
    if not parsed.n_rows:
        raise BciError(f"{table.path} has no whole row of samples. Copy or export it again.")
    return parsed


def _by_values(channels: dict[int, Channel], parsed: ParsedColumns) -> dict[int, Channel]:
    """Mark the columns whose names say nothing, and whose values are not those of a signal."""
    shares = parsed.n_changes / parsed.n_rows
    reasons = why_unused(list(channels.values()))
    marked = dict(channels)
    if parsed.n_rows < 100 or shares.max() < 0.3:
        return marked
    for (index, channel), share, reason in zip(channels.items(), shares, reasons, strict=True):
        if reason in ("", "a trigger") and not (channel.unit or names_an_input(channel.name)):
            if 0 < share < _HELD_SHARE:
                marked[index] = replace(channel, type="held")
            elif not share and channel.name:  # without a name, it may be a dead electrode
                marked[index] = replace(channel, type="constant")
    return marked


def _whole_column(parsed: ParsedColumns, at: int) -> np.ndarray:
    starts = range(0, parsed.n_rows, 1 << 14)
    return np.concatenate([parsed.read(i, i + (1 << 14))[:, at].copy() for i in starts])


def _sample_rows(parsed: ParsedColumns, codes: Sequence[np.ndarray]) -> np.ndarray:
    """All rows but those that only carry a marker, as Mind Monitor's for a blink do."""
    is_marker = np.zeros(parsed.n_rows, bool)
    for values in codes:
        if np.isnan(values[~parsed.blank]).all():
            is_marker |= parsed.blank & ~np.isnan(values)
    return np.flatnonzero(~is_marker | is_marker.all())


def _flag_columns(
    table: TextTable, channels: dict[int, Channel], codes: dict[int, tuple[np.ndarray, list[str]]]
) -> list[int]:
    """Several named columns of 0 and 1, with no label column beside them, are one for each cue."""
    filled = [i for i, (values, _) in codes.items() if np.nan_to_num(values).any()]
    flags = [i for i in filled if i in channels and np.isin(codes[i][0], (0, 1)).all()]
    return flags if table.header and len(flags) > 1 and flags == filled else []


def _column_events(
    table: TextTable,
    roles: ColumnRoles,
    codes: dict[int, tuple[np.ndarray, list[str]]],
    trials: np.ndarray | None,
    options: ReadOptions,
    notes: list[str],
) -> tuple[int | None, list[Event]]:
    """The first of the candidate columns that holds cues, and its cues."""
    filled = [i for i, (values, _) in codes.items() if np.nan_to_num(values).any()]
    for index, (values, words) in codes.items():
        # A column that is merely called "target" or "y" may well be continuous.
        if not (options.labels or _are_codes(values, words)):
            continue
        where = f"{table.title(index).capitalize()} of {table.path}"
        events = _cues(values, words, trials, where, options.zero_is_label)
        others = [
            roles.names[i] for i in [*filled, *roles.labels[_MAX_LABEL_COLUMNS:]] if i != index
        ]
        if events and (others or index in roles.channels):
            notes.append(
                f"Cues are taken from {roles.names[index]}. For another column, give --labels"
                + (f": {listing(others)}." if others else ".")
            )
        if events or options.labels:
            return index, events
    return None, []


def _on_rows(event: Event, rows: np.ndarray, length: int, zero: int) -> Event:
    """A cue by its samples rather than its rows. One that fills its epoch is at its time zero."""
    if length and event.duration_samples == length:
        return Event(event.sample + zero, event.label, length - zero)
    start, stop = np.searchsorted(rows, [event.sample, event.sample + event.duration_samples])
    return Event(int(start), event.label, int(stop - start))


def _other_columns(
    table: TextTable, roles: ColumnRoles, source: int | None, is_timed: bool
) -> dict[int, ColumnUse]:
    """What became of each column that is no channel."""
    uses = {}
    for i, name in enumerate(roles.names):
        if i in roles.channels:
            continue
        if i == source or (roles.dated_events is not None and 0 <= i - roles.dated_events < 3):
            uses[i] = ColumnUse(name, "cue")
        elif i == roles.trial and source is not None:
            uses[i] = ColumnUse(name, "cue", "numbers the trials")
        elif i in (roles.time, roles.milliseconds) and is_timed:
            uses[i] = ColumnUse(name, "clock", "time stamps")
        elif i in (roles.counter, roles.rate_column):
            uses[i] = ColumnUse(name, "clock", "a counter" if i == roles.counter else "the rate")
        elif i in roles.labels:
            uses[i] = ColumnUse(name, "unused", "no cues" if source is None else "other cues")
        elif table.is_clock(i) or "time" in name.casefold() or i == roles.time:
            uses[i] = ColumnUse(name, "unused", "another clock" if is_timed else "no usable clock")
        elif not table.is_numeric(i):
            uses[i] = ColumnUse(name, "unused", f"text, such as {table.column(i)[0][:20]!r}")
        elif roles.format in ("OpenBCI text", "BrainFlow CSV"):
            uses[i] = ColumnUse(name, "unused", "not one of the board's EEG inputs")
        else:
            uses[i] = ColumnUse(name, "unused", "bookkeeping" if table.column(i) else "empty")
    return uses


def _label_column(table: TextTable, roles: ColumnRoles, wanted: str | None) -> int | None:
    if wanted is None:
        return roles.labels[0] if roles.labels else None
    keys = [label_key(name) for name in roles.names]
    for key in (label_key(wanted), label_key(f"column {wanted}")):
        if key in keys:
            return None if keys.index(key) == roles.dated_events else keys.index(key)
    raise BciError(
        f"{table.path} has no column {wanted!r} to take cues from. "
        f"Give --labels one of: {listing(roles.names[::-1], 40)}."
    )


def _epochs(times: np.ndarray) -> tuple[int, int]:
    """(length, the row of time zero) if the same times repeat for each trial, else zeros."""
    restarts = np.flatnonzero(np.diff(times) <= 0)
    length = int(restarts[0]) + 1 if len(restarts) else 0
    if length < _MIN_EPOCH_ROWS or len(times) % length:
        return 0, 0
    if not (times.reshape(-1, length) == times[:length]).all():
        return 0, 0
    return length, int(np.argmax(times[:length] >= 0))


def _stamps(
    table: TextTable,
    roles: ColumnRoles,
    numbers: dict[int, np.ndarray],
    rate_hz: float | None,
    notes: list[str],
) -> np.ndarray | None:
    """Each row's time in seconds, if the table has one whose unit is plain."""
    if roles.time is None or roles.time not in numbers:
        return None
    stamps, name = numbers[roles.time], roles.names[roles.time]
    if roles.milliseconds is not None and roles.milliseconds in numbers:
        stamps = stamps + numbers[roles.milliseconds] / 1000
    known = np.flatnonzero(np.abs(stamps) < 1e19)
    if len(known) < 2:
        return None
    stamps = np.interp(np.arange(len(stamps)), known, stamps[known])
    if length := _epochs(stamps)[0]:  # lay the trials end to end
        period = (stamps[length - 1] - stamps[0]) / (length - 1)
        stamps = stamps[0] + period * np.arange(len(stamps))
    if not table.is_numeric(roles.time):  # a time of day starts again at midnight
        return stamps + _DAY_S * np.cumsum(np.diff(stamps, prepend=stamps[0]) < 60 - _DAY_S)
    if roles.format == "OpenViBE CSV":
        return stamps
    stated = f"{name} {table.units[roles.time] if table.units else ''}".strip().casefold()
    if unit := re.search(r"(?<![a-z])([mnuµμ]?s)[\])]?$", stated):
        return stamps * _SECONDS.get(unit[1], 1e-6)
    lag = int(np.clip(len(stamps) // 8, 1, 2048))
    step = float(np.median(stamps[lag:] - stamps[:-lag])) / lag or float(np.ptp(stamps)) / len(
        stamps
    )
    for factor in _SECONDS.values():
        is_unix = 1e9 < stamps[0] * factor < 5e9
        if is_unix or (rate_hz and 0.1 < step * factor * rate_hz < 10 and step != 1):
            return stamps * factor
    if 0 < step < 0.5:
        return stamps
    if rate_hz and step == 1:  # a count of samples, or milliseconds at 1 kHz: the same thing
        return stamps / rate_hz
    if not rate_hz:
        raise BciError(
            f"{table.path} does not say its sampling rate, and {name} rises by {step:g} a row in "
            "an unknown unit. Give the rate with --rate HZ."
        )
    notes.append(f"{name} does not fit {rate_hz:g} Hz in any unit, so gaps cannot be found.")
    return None


def _codes(cells: list[str], point: str) -> tuple[np.ndarray, list[str]]:
    """A number for each cell. If there are words, code n stands for the nth label returned."""
    values = {cell: parse_number(cell, point) for cell in dict.fromkeys(cells)}
    spellings: dict[str, str] = {}
    if None in values.values():
        places: dict[str, int] = {}
        for cell, value in values.items():
            if value != 0 and not is_missing(cell):
                label = clean_label(cell if value is None else value)
                spellings.setdefault(label_key(label), label)
                values[cell] = places.setdefault(label_key(label), len(places) + 1)
    return np.array([values[cell] for cell in cells], np.float64), list(spellings.values())


def _are_codes(values: np.ndarray, words: list[str]) -> bool:
    if words:  # a different text on most rows is a name for the row
        return len(words) <= min(MAX_CODES, max(len(values) // 2, 16))
    distinct = np.unique(values[np.isfinite(values)])
    return len(distinct) <= (MAX_CODES if (distinct % 1 == 0).all() else min(16, len(values) // 4))


def _cues(
    codes: np.ndarray, labels: list[str], trials: np.ndarray | None, where: str, zero: bool
) -> list[Event]:
    # Where other rows are empty, somebody wrote the 0 on purpose.
    empty = np.isnan(codes)
    zero = zero or (not labels and empty[empty.argmin() :].mean() > 0.5)
    if trials is not None and not labels:
        # Where each trial has one label throughout, and several have 0, that is a class too.
        new = np.diff(trials) != 0
        steady = not (np.diff(codes) != 0)[~new].any()
        zero = zero or (steady and int(np.sum(codes[np.r_[True, new]] == 0)) > 2)
    events = label_events(codes, where, zero_is_label=zero)
    if labels:
        names = {str(code): label for code, label in enumerate(labels, 1)}
        events = [replace(event, label=names.get(event.label, "0")) for event in events]
    if trials is None:
        return events
    # Two trials of one class in a row are two cues.
    starts = np.flatnonzero(np.diff(np.nan_to_num(trials))) + 1
    split = []
    for event in events:
        stop = event.sample + event.duration_samples
        inner = starts[
            np.searchsorted(starts, event.sample, "right") : np.searchsorted(starts, stop)
        ]
        edges = [event.sample, *inner.tolist(), stop]
        split += [Event(start, event.label, end - start) for start, end in pairwise(edges)]
    return split


def _dated_events(
    table: TextTable, cells: Sequence[list[str]], clock: SampleClock, rate_hz: float
) -> list[Event]:
    """OpenViBE joins the events of one row with colons, and dates each."""
    found: list[tuple[str, float, float]] = []
    for row, (identifiers, dates, durations) in enumerate(zip(*cells, strict=True)):
        if not identifiers.strip():
            continue
        labels = identifiers.split(":")
        seconds = [parse_number(cell, table.point) for cell in f"{dates}:{durations}".split(":")]
        values = np.array(seconds, np.float64)
        if len(values) != 2 * len(labels) or not (np.abs(values) < 1e12).all():
            raise BciError(
                f"{table.path}, sample {row + 1}: the events {identifiers!r} have the dates "
                f"{dates!r} and durations {durations!r}. Give one number of each for each event."
            )
        found += zip(labels, values[: len(labels)], values[len(labels) :], strict=True)
    samples = clock.samples_at(np.array([date for _, date, _ in found])).tolist()
    return [
        Event(sample, label, max(round(duration * rate_hz), 0))
        for sample, (label, _, duration) in zip(samples, found, strict=True)
    ]
