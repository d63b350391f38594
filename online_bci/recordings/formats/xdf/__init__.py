"""XDF, as LabRecorder and this program write it: one signal and the markers on its clock."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import clean_label
from online_bci.recordings.channels import BRAIN_TYPES, Channel, with_stream_type
from online_bci.recordings.clock import SampleClock, estimate_clock
from online_bci.recordings.contents import (
    Contents,
    check_channel_count,
    damaged,
    read_across,
    timed,
)
from online_bci.recordings.cues import VOID_MARKER, VOID_SPAN
from online_bci.recordings.cues.codes import code_events
from online_bci.recordings.formats.xdf.chunks import XdfStream, index_xdf, synchronise
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Event
from online_bci.recordings.series import MAX_COLUMNS, Series, other_clock
from online_bci.recordings.stamps import without_bursts
from online_bci.recordings.table.cells import parse_number
from online_bci.text import decode_field

_SAME_CLOCK_S = 0.01
_AFTER_VOID_S = 1.0  # until the person has stopped, and their rhythms are back
_OWN_TYPE = "online-bci"  # decisions, control events and models


def read_xdf(path: Path, options: ReadOptions) -> Contents:
    index = index_xdf(path)
    notes = [index.damage] if index.damage else []
    if not index.damage and not any(stream.has_footer for stream in index.streams):
        notes.append("It has no footer, so it may be cut short. What is whole was loaded.")
    streams = [s for s in index.streams if not s.type.casefold().startswith(_OWN_TYPE)]
    notes += [
        f"The last sample of {stream.name} is left out: its time stamp is garbage, as when a "
        "stream closes."
        for stream in streams
        if stream.drop_garbage()
    ]
    parts = _signal(path, streams, options.stream)
    check_channel_count(path, parts[0].n_channels)
    edges = np.cumsum([0, *(part.n_samples for part in parts)]).tolist()
    others = [stream for stream in streams if stream not in parts]
    named = _matching(others, options.labels) if options.labels else []
    markers = named if options.labels else [stream for stream in others if _is_markers(stream)]
    notes += _share_offsets([*parts, *markers], streams)
    stamps = np.concatenate([_times(part) for part in parts])
    gains = _gains(parts[0])

    def read(start: int, stop: int) -> np.ndarray:
        samples = read_across([part.read for part in parts], edges, start, stop)
        return samples if gains is None else samples * gains

    clock = estimate_clock(stamps, parts[0].rate_hz or None, options.rate, joins=edges, read=read)
    by_stream = {_way(s, others): _events(s, clock, stamps, options, notes) for s in markers}
    unasked = [stream for stream in others if stream.format == "string" and stream not in markers]
    other_events = [e for stream in unasked for e in _events(stream, clock, stamps, options, [])]
    channels = _channels(parts[0], notes)
    times = partial(without_bursts, stamps, clock.rate_hz)
    extras = _extras(others, times)
    columns = [*(c.name or str(i + 1) for i, c in enumerate(channels)), *extras]
    known = {name.casefold() for name in (*columns, *(options.channel_names or ()))}
    if options.labels and not named and options.labels.strip().casefold() not in known:
        raise BciError(
            f"{path} has no stream or channel {options.labels!r} to take cues from. "
            f"Give --labels one of: {_describe(others, streams)}."
        )
    contents = Contents(
        format="XDF",
        rate_hz=None,
        channels=channels,
        n_samples=len(stamps),
        read=read,
        events=[event for events in by_stream.values() for event in events],
        marker_streams=by_stream,
        other_events=other_events,
        times=times,
        extras=extras,
        positions=_positions(parts[0]),
        notes=notes,
        labels_settled=bool(named),
        keeps_triggers=True,
    )
    return timed(contents, clock)


def _gains(stream: XdfStream) -> np.ndarray | None:
    """What takes raw counts to each channel's unit, as BrainAmp's connector describes them."""
    nodes = stream.header.findall("desc/channels/channel")
    texts = [(node.findtext("scaling_factor") or "1").strip() for node in nodes]
    gains = np.array([parse_number(text, "," if "," in text else ".") or 1.0 for text in texts])
    gains[~np.isfinite(gains)] = 1.0
    return gains if len(gains) == stream.n_channels and (gains != 1).any() else None


def _extras(streams: list[XdfStream], times: Callable[[], np.ndarray]) -> dict[str, Series]:
    """The channels of the other streams, such as a glove. One that came back is still one."""
    alike: dict[tuple[str, tuple[Channel, ...]], list[XdfStream]] = {}
    for stream in streams:
        if stream.n_samples and stream.n_channels <= MAX_COLUMNS and not _is_markers(stream):
            alike.setdefault((stream.name, tuple(_channels(stream, []))), []).append(stream)
    for (name, channels), parts in list(alike.items()):
        if not _are_one_signal(parts):
            alike |= {(f"{name}#{part.id}", channels): [part] for part in parts[:-1]}
            alike[name, channels] = parts[-1:]
    return {
        f"{name}/{channel.name or i + 1}": Series(
            f"the stream {name!r} of {parts[0].path}", partial(_own_samples, parts, i), times
        )
        for (name, channels), parts in alike.items()
        for i, channel in enumerate(channels)
    }


def _own_samples(parts: list[XdfStream], index: int) -> tuple[np.ndarray, np.ndarray]:
    pieces = [
        part.read(at, at + (1 << 16))[:, index].copy()
        for part in parts
        for at in range(0, part.n_samples, 1 << 16)
    ]
    times = [without_bursts(_times(part), part.rate_hz) for part in parts]
    return np.concatenate(times), np.concatenate(pieces)


def _times(stream: XdfStream) -> np.ndarray:
    stamps = stream.stamps
    if len(wild := np.flatnonzero(~(np.abs(stamps) < 1e15))):
        raise damaged(stream.path, f"{stream.name} has the time stamp {stamps[wild[0]]:g}")
    return synchronise(stamps, stream.clock_offsets)


def _share_offsets(used: Sequence[XdfStream], streams: Sequence[XdfStream]) -> list[str]:
    """A stream without clock offsets gets those of another from its computer, or else a note."""
    notes = []
    hosts = {stream: stream.header.findtext("hostname") for stream in streams}
    sizes = [abs(offset) for stream in used for _, offset, _ in stream.clock_offsets]
    one_clock = len({hosts[s] for s in used} - {None}) < 2 and np.median(sizes or 0) < _SAME_CLOCK_S
    for stream in (s for s in used if s.n_samples and not s.clock_offsets and not one_clock):
        kin = [
            s for s in streams if s.clock_offsets and hosts[stream] and hosts[s] == hosts[stream]
        ]
        if kin:
            stream.clock_offsets = kin[0].clock_offsets
            notes.append(f"{stream.name} has no clock offsets, so it gets those of {kin[0].name}.")
        elif len(used) > 1:
            notes.append(
                f"{stream.name} has no clock offsets, so its stamps are taken as they are, and the "
                "cues may be shifted. Check that LSL's UDP ports are open to its computer."
            )
    return notes


def _is_markers(stream: XdfStream) -> bool:
    if stream.format == "string":
        return True
    kind = stream.type.casefold()
    if any(word in kind for word in ("marker", "event", "trig", "stim", "annot")):
        return True
    if stream.rate_hz or stream.n_channels != 1 or kind in BRAIN_TYPES:
        return False
    values = stream.read(0, stream.n_samples)
    # A sensor's counts are whole too. They come faster than any cues, or nearly so and vary more.
    step_s = np.quantile(np.diff(stream.stamps), 0.75) if len(values) > 100 else np.inf
    is_sensor = step_s < (0.25 if len(np.unique(values)) > 16 else 0.05)
    return not is_sensor and bool((values == np.round(values)).all())


def _matching(streams: Sequence[XdfStream], wanted: str) -> list[XdfStream]:
    """The streams that a name, a type, ``name:type`` or ``#id`` means."""
    key = wanted.strip().casefold()
    for pattern in ("{0.name}", "{0.type}", "{0.name}:{0.type}", "#{0.id}"):
        if found := [stream for stream in streams if pattern.format(stream).casefold() == key]:
            return found
    return []


def _way(stream: XdfStream, among: Sequence[XdfStream]) -> str:
    """The shortest words that pick this stream alone."""
    ways = (stream.name, f"{stream.name}:{stream.type}")
    return next((way for way in ways if _matching(among, way) == [stream]), f"#{stream.id}")


def _describe(streams: Sequence[XdfStream], among: Sequence[XdfStream]) -> str:
    return listing(
        f"{_way(s, among)!r} ({s.type or 'no type'}, {s.n_channels} channels, "
        f"{s.n_samples} samples)"
        for s in streams
    )


def _signal(path: Path, streams: list[XdfStream], wanted: str | None) -> list[XdfStream]:
    """The signal's stream, and those that continue it after a reconnection."""
    numeric = [stream for stream in streams if stream.format != "string" and stream.n_samples]
    if not numeric:
        raise BciError(
            f"{path} holds no signal. Its streams are: {_describe(streams, streams)}. "
            "Record again with the amplifier's stream selected."
        )
    if wanted is None:
        candidates = [stream for stream in numeric if not _is_markers(stream)]
        silent = [s for s in streams if s.type.casefold() in BRAIN_TYPES and not s.n_samples]
        if silent and not any(s.type.casefold() in BRAIN_TYPES for s in candidates):
            raise BciError(
                f"{path} has no samples in {_describe(silent, streams)}. Record again, or give "
                f"--stream one of: {_describe(numeric, streams)}."
            )
    else:
        candidates = _matching(numeric, wanted)
    candidates = (
        [stream for stream in candidates if stream.type.casefold() in BRAIN_TYPES]
        or [stream for stream in candidates if stream.rate_hz]
        or candidates
    )
    if candidates and _are_one_signal(candidates):
        return candidates
    if candidates:
        problem = "has more than one stream that could be the signal"
    else:
        problem = f"has no signal called {wanted!r}" if wanted else "has no obvious signal"
    raise BciError(
        f"{path} {problem}. Give --stream one of: {_describe(candidates or numeric, streams)}."
    )


def _are_one_signal(streams: list[XdfStream]) -> bool:
    if len(streams) == 1:
        return True
    if len({(s.name, s.type, s.rate_hz, tuple(_channels(s, []))) for s in streams}) > 1:
        return False
    # Two amplifiers of one make run side by side. One that came back starts after it ended.
    spans = [_times(stream)[[0, -1]] for stream in streams]
    return all(one[1] < two[0] + 0.5 or two[1] < one[0] for one, two in pairwise(spans))


def _channels(stream: XdfStream, notes: list[str]) -> list[Channel]:
    described = []
    for node in stream.header.iterfind("desc/channels/channel"):
        name, unit, kind = ((node.findtext(key) or "").strip() for key in ("label", "unit", "type"))
        described.append(Channel(name or (node.findtext("name") or "").strip(), unit, kind))
    if len(described) == stream.n_channels:
        return with_stream_type(described, stream.type)
    if described:
        notes.append(
            f"Its stream has {stream.n_channels} channels but describes {len(described)}, "
            "so the names are not used. Give them with --channel-names."
        )
    units = {channel.unit for channel in described}
    unnamed = [Channel("", units.pop() if len(units) == 1 else "")] * stream.n_channels
    return with_stream_type(unnamed, stream.type)


def _positions(stream: XdfStream) -> dict[str, tuple[float, float, float]]:
    positions = {}
    for node in stream.header.iterfind("desc/channels/channel"):
        try:
            x, y, z = (float(node.findtext(f"location/{axis}") or "") for axis in "XYZ")
        except ValueError:
            continue
        if np.isfinite([x, y, z]).all() and any((x, y, z)):
            positions[node.findtext("label") or ""] = (x, y, z)
    return positions


def _numeric_cues(stream: XdfStream, times: np.ndarray, zero: bool) -> tuple[list[int], list[str]]:
    """Which samples of a stream of numbers are cues, and their labels."""
    values = stream.read(0, stream.n_samples)
    # A trigger line is sampled all the time. Many a stream of single markers states a rate too.
    is_line = stream.rate_hz > 0 and (len(times) - 1) > 0.5 * stream.rate_hz * np.ptp(times) > 0
    names = [channel.name for channel in _channels(stream, [])]
    is_set = np.nan_to_num(values) != 0
    several = stream.n_channels > 1 or "annot" in stream.type.casefold()
    if several and all(names) and np.mean(is_set.sum(axis=1) <= 1) > 0.8:
        # One channel for each cue, as MNE-LSL sends annotations.
        if is_line:
            is_set[1:] &= ~is_set[:-1]
        rows, columns = np.nonzero(is_set)
        return rows.tolist(), [names[column] for column in columns]
    if is_line:
        found = code_events(values[:, 0], f"{stream.name} of {stream.path}", zero_is_label=zero)
        return [event.sample for event in found], [event.label for event in found]
    rows = np.flatnonzero(is_set[:, 0] | zero | (stream.rate_hz == 0))
    return rows.tolist(), [str(value) for value in values[rows, 0]]


def _events(
    stream: XdfStream,
    clock: SampleClock,
    signal_stamps: np.ndarray,
    options: ReadOptions,
    notes: list[str],
) -> list[Event]:
    if not stream.n_samples or not stream.n_channels:
        return []
    times = _times(stream)
    if stream.format == "string":
        labels = [
            "/".join(filter(None, (clean_label(decode_field(value)) for value in sample)))
            for sample in stream.strings
        ]
    else:
        at, labels = _numeric_cues(stream, times, options.zero_is_label)
        times = times[at]
    samples = clock.samples_at(times)
    if len(times) and (samples < 0).all():
        problem = other_clock(f"the marker stream {stream.name!r}", times, signal_stamps)
        notes += [problem] if problem else []
    events = [Event(sample, label) for sample, label in zip(samples.tolist(), labels, strict=True)]
    for i in (i for i in range(1, len(labels)) if labels[i] == VOID_MARKER):
        edges = np.array([times[i - 1], times[i] + _AFTER_VOID_S])
        # Either may lie in the very gap that made the trial void.
        nearest = np.searchsorted(signal_stamps, edges).clip(max=len(signal_stamps) - 1)
        start, stop = np.where((found := clock.samples_at(edges)) < 0, nearest, found).tolist()
        events[i - 1] = Event(start, VOID_SPAN, max(stop - start, 0))
    return [event for event in events if event.label != VOID_MARKER]
