"""From what a reader found, and what the user added, to a Recording."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import channel_key, clean_channel, clean_label, label_key
from online_bci.recordings.codes import code_events, trigger_events
from online_bci.recordings.kinds import channel_kinds, is_trigger
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Event, Recording
from online_bci.recordings.scaling import channel_scales
from online_bci.recordings.source import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Channel,
    Source,
    check_channel_count,
    damaged,
)

Columns = Mapping[str, Callable[[], np.ndarray]]


def assemble(path: Path, source: Source, options: ReadOptions) -> Recording:
    """Settle the rate, names, kinds, unit and cues, in the same way for every format."""
    check_channel_count(path, len(source.channels))
    if source.n_samples < 1:
        raise BciError(f"{path} holds no samples. Check that the recording was started.")
    notes = list(source.notes)
    rate_hz = _rate(path, source, options.rate, notes)
    stated = [replace(channel, name=clean_channel(channel.name)) for channel in source.channels]
    source, triggers = _set_triggers_aside(replace(source, channels=stated))

    channels = _named(path, source.channels, options.channel_names)
    names = [channel.name for channel in channels]
    kinds = channel_kinds(channels)
    if options.channel_names is not None:
        listed = [*options.channel_names, *[""] * len(kinds)]
        kinds = [
            kind if name.strip() else "other" for kind, name in zip(kinds, listed, strict=False)
        ]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        notes.append(f"Channel names repeat: {listing(repeated)}. Give --channel-names.")
    scales, unit_notes = channel_scales(
        replace(source, channels=channels), kinds, rate_hz, options.unit
    )

    columns = {name: partial(_column, source, i) for i, name in enumerate(names)}
    triggers |= {c.name: columns[c.name] for c in channels if is_trigger(c)}
    events = _cues(path, source, options, {**columns, **source.extras}, triggers, notes)
    events = [replace(e, label=label) for e in events if (label := clean_label(e.label))]
    events = _relabelled(path, events, options.relabel)
    placed = [event for event in events if 0 <= event.sample < source.n_samples]
    unplaced = [event.label for event in events if not 0 <= event.sample < source.n_samples]
    if unplaced:
        notes.append(
            f"Markers outside the signal are not used: {len(unplaced)} of {len(events)}, "
            f"with the labels {listing(dict.fromkeys(label[:40] for label in unplaced), 6)}."
        )
    positions = {channel_key(name): place for name, place in source.positions.items()}
    return Recording(
        name=str(path),
        format=source.format,
        rate_hz=rate_hz,
        channels=tuple(names),
        kinds=tuple(kinds),
        n_samples=source.n_samples,
        read=partial(_read, source, scales),
        events=tuple(sorted(placed, key=lambda event: event.sample)),
        breaks=tuple(sorted({int(at) for at in source.breaks if 0 < at < source.n_samples})),
        epoched=source.epoched,
        named=options.channel_names is not None or any(c.name for c in source.channels),
        extras=source.extras,
        positions={
            name: positions[key]
            for name, channel in zip(names, source.channels, strict=True)
            if (key := channel_key(channel.name or name)) in positions
        },
        notes=tuple(f"{path}: {note}" for note in [*notes, *unit_notes]),
        files=tuple(dict.fromkeys([path, *source.files])),
        stated_rate_hz=source.stated_rate_hz,
        unplaced=tuple(unplaced),
    )


def _relabelled(path: Path, events: list[Event], rules: dict[str, dict[str, str]]) -> list[Event]:
    renamed = {
        label_key(old): clean_label(new)
        for patterns, labels in rules.items()
        if any(fnmatchcase(path.name.lower(), p.strip().lower()) for p in patterns.split(","))
        for old, new in labels.items()
    }
    return [replace(e, label=renamed.get(label_key(e.label), e.label)) for e in events]


def _read(source: Source, scales: np.ndarray, start: int, stop: int) -> np.ndarray:
    start, stop = max(int(start), 0), min(int(stop), source.n_samples)
    if stop <= start:
        return np.empty((0, len(scales)))
    with np.errstate(all="ignore"):  # NaN and infinity are for the decoder to flag
        return np.multiply(source.read(start, stop), scales, order="C")


def _column(source: Source, index: int) -> np.ndarray:
    values = np.empty(source.n_samples)
    step = max(1, (1 << 21) // len(source.channels))
    for start in range(0, source.n_samples, step):
        stop = min(start + step, source.n_samples)
        values[start:stop] = source.read(start, stop)[:, index]
    return values


def _rate(path: Path, source: Source, given: float | None, notes: list[str]) -> float:
    rate_hz = source.rate_hz
    if given is not None and not source.rate_settled:
        if rate_hz is not None and not abs(given - rate_hz) <= 1e-6 * given:
            notes.append(f"It states {rate_hz:g} Hz, but is read at {given:g} Hz, as given.")
        rate_hz = given
    if rate_hz is None:
        raise BciError(f"{path} does not say its sampling rate. Give it with --rate HZ.")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise damaged(path, f"its sampling rate is {rate_hz:g} Hz")
    return float(rate_hz)


def _set_triggers_aside(source: Source) -> tuple[Source, dict[str, Callable[[], np.ndarray]]]:
    """Move trigger channels from the signal to the extras."""
    kept = [i for i, channel in enumerate(source.channels) if not is_trigger(channel)]
    if source.keeps_triggers or len(kept) in (0, len(source.channels)):
        return source, {}
    triggers: dict[str, Callable[[], np.ndarray]] = {
        channel.name: partial(_column, source, i)
        for i, channel in enumerate(source.channels)
        if is_trigger(channel)
    }
    return replace(
        source,
        channels=[source.channels[i] for i in kept],
        read=lambda start, stop: source.read(start, stop)[:, kept],
        extras={**triggers, **source.extras},
    ), triggers


def _named(path: Path, channels: Sequence[Channel], given: Sequence[str] | None) -> list[Channel]:
    names = [clean_channel(name) for name in given or ()]
    if len(names) > len(channels):
        raise BciError(
            f"--channel-names lists {len(names)} names, but {path} has {len(channels)} channels. "
            "List one name for each channel, in order."
        )
    counts = Counter(name.casefold() for name in names if name)
    if repeated := [name for name in dict.fromkeys(names) if counts[name.casefold()] > 1]:
        raise BciError(f"--channel-names repeats {listing(repeated)}. List distinct names.")
    if given is not None and not counts:
        raise BciError("--channel-names lists no name. Give names in order, such as C3,Cz,C4.")
    named = []
    for index, channel in enumerate(channels):
        name = names[index] if index < len(names) else ""
        if not name:
            name = channel.name or str(index + 1)
            name = f"unused {index + 1}" if counts[name.casefold()] else name
        named.append(replace(channel, name=name))
    return named


def _cues(
    path: Path,
    source: Source,
    options: ReadOptions,
    columns: Columns,
    triggers: Columns,
    notes: list[str],
) -> list[Event]:
    wanted, zero = options.labels, options.zero_is_label
    if source.labels_settled or (wanted and wanted.casefold() == "annotations"):
        return list(source.events)
    if wanted is not None:
        for name, column in columns.items():
            if channel_key(name) == channel_key(wanted):
                find = trigger_events if name in triggers else code_events
                return find(column(), f"{name} of {path}", zero_is_label=zero)
        offered = dict.fromkeys([*triggers, *source.extras, *columns])
        raise BciError(
            f"{path} has nothing called {wanted!r} to take cues from. Leave --labels out, "
            f"or give one of: {listing(['annotations'] * bool(source.events) + [*offered], 40)}."
        )
    events = list(source.events)
    # Neuromag files hold each bit as a channel of its own, beside the sum of them all.
    sums = [name for name in triggers if name in ("STI101", "STI 014")]
    for name in sums[:1] or triggers:
        known = {clean_label(event.label) for event in events}
        try:
            found = trigger_events(triggers[name](), name, zero_is_label=zero)
        except BciError as error:
            notes.append(str(error))
            continue
        events += [event for event in found if event.label not in known]
    return events
