"""From what a reader found, and what the user added, to a Recording."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import channel_key, clean_channel
from online_bci.recordings.channels import (
    Channel,
    channel_kinds,
    is_electrode,
    is_trigger,
    place_names,
    settle_kinds,
    types_by_values,
    why_unused,
    with_types_by_values,
)
from online_bci.recordings.clock import rates_by_hum
from online_bci.recordings.contents import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Contents,
    check_channel_count,
    damaged,
    whole_channel,
)
from online_bci.recordings.cues.files import LabelFile
from online_bci.recordings.cues.sources import Signals, settle_cues
from online_bci.recordings.losses import filled_in
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.plausibility import (
    implausible,
    sums_to_zero,
    switched_off,
)
from online_bci.recordings.recording import ChannelKind, ColumnUse, Recording
from online_bci.recordings.units import (
    amplitudes,
    scale_for_amplitude,
    stated_scale,
    typical,
)

_N_PROBES = 5


def assemble(
    path: Path, contents: Contents, options: ReadOptions, label_file: LabelFile | None
) -> Recording:
    """Settle the rate, names, kinds, unit and cues, in the same way for every format."""
    check_channel_count(path, len(contents.channels))
    if contents.n_samples < 1:
        raise BciError(f"{path} holds no samples. Check that the recording was started.")
    notes = list(contents.notes)
    rate_hz = _rate(path, contents, options.rate, notes)
    stated = [replace(channel, name=clean_channel(channel.name)) for channel in contents.channels]
    whole = replace(contents, channels=stated)
    contents, triggers = _set_triggers_aside(whole)

    probes = _probes(contents, rate_hz)
    channels, given = with_types_by_values(contents.channels, probes), None
    if options.channel_names is not None:
        given, note = place_names(options.channel_names, channels, str(path))
        notes += [note] if note else []
    channels = _named(channels, given)
    names = [channel.name for channel in channels]
    for i, name in enumerate(names if options.labels and not contents.labels_settled else ()):
        if channel_key(name) == channel_key(options.labels) and not why_unused([channels[i]])[0]:
            channels[i] = replace(channels[i], type="held")  # though the probes saw no cue
    reasons = _reasons(channels, given)
    kinds: list[ChannelKind] = [
        "other" if reason else kind
        for kind, reason in zip(channel_kinds(channels), reasons, strict=True)
    ]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        notes.append(f"Channel names repeat: {listing(repeated)}. Give --channel-names.")
    sizes = np.array([amplitudes(probe) for probe in probes])
    scales = _scales(channels, kinds, sizes, options.unit, notes)
    settled = settle_kinds(channels, kinds, rate_hz, [p * scales for p in probes], options, notes)
    brain = np.flatnonzero([kind != "other" for kind in kinds])
    probes = [probe[:, brain] for probe in probes]
    sizes_uv = (sizes * scales)[:, brain]
    notes += implausible(rate_hz, contents.n_samples, [names[i] for i in brain], probes, sizes_uv)

    columns = {name: partial(whole_channel, contents, i) for i, name in enumerate(names)}
    triggers |= {c.name: columns[c.name] for c in channels if is_trigger(c)}
    named: Signals = {**columns, **contents.extras}
    cues = settle_cues(
        path, replace(contents, rate_hz=rate_hz), options, label_file, named, triggers, notes
    )
    events = cues.events
    placed = [event for event in events if 0 <= event.sample < contents.n_samples]
    unplaced = [event.label for event in events if not 0 <= event.sample < contents.n_samples]
    if unplaced:
        notes.append(
            f"Markers outside the signal are not used: {len(unplaced)} of {len(events)}, "
            f"with the labels {listing(dict.fromkeys(label[:40] for label in unplaced), 6)}."
        )
    positions = {channel_key(name): place for name, place in contents.positions.items()}
    labels_read = [label_file.path] if label_file else []
    recording = Recording(
        name=str(path),
        format=contents.format,
        rate_hz=rate_hz,
        channels=tuple(names),
        kinds=settled,
        n_samples=contents.n_samples,
        read=partial(_read, contents, scales),
        events=tuple(placed),
        breaks=tuple(cues.breaks),
        epoched=contents.epoched,
        named=options.channel_names is not None or any(c.name for c in contents.channels),
        extras=contents.extras,
        positions={
            name: positions[key]
            for name, channel in zip(names, contents.channels, strict=True)
            if (key := channel_key(channel.name or name)) in positions
        },
        notes=tuple(f"{path}: {note}" for note in notes),
        files=tuple(dict.fromkeys([path] * path.is_file() + [*contents.files, *labels_read])),
        stated_rate_hz=contents.stated_rate_hz,
        unplaced=tuple(unplaced),
        dropouts=tuple(contents.dropouts),
        columns=_account(whole, names, reasons, options.labels),
        one_class=options.class_from is not None,
        rereferenced=contents.rereferenced or sums_to_zero([p * scales[brain] for p in probes]),
        remixed=contents.remixed,
        passband_hz=contents.passband_hz,
        disputed=cues.disputed,
        feedback_s=None if label_file else contents.feedback_s,
    )
    return filled_in(recording, contents.losses)


def _reasons(channels: list[Channel], given: Sequence[str] | None) -> list[str]:
    """Why each channel is unused, or nothing."""
    reasons = why_unused(channels)
    if given is None:
        return reasons
    return [
        reason or ("" if name else "--channel-names leaves it out")
        for reason, name in zip(reasons, given, strict=True)
    ]


def _account(
    contents: Contents, names: Sequence[str], reasons: Sequence[str], labels: str | None
) -> tuple[ColumnUse, ...]:
    """What became of every column. ``contents`` still has its triggers among the channels."""
    kept = iter(zip(names, reasons, strict=True))
    aside = _triggers(contents)
    uses = []
    for index, channel in enumerate(contents.channels):
        name, reason = (channel.name, "a trigger") if index in aside else next(kept)
        gives_cues = channel_key(name) == channel_key(labels) if labels else reason == "a trigger"
        if gives_cues and not contents.labels_settled:
            uses.append(ColumnUse(name, "cue", "" if labels else reason))
        elif channel.type in ("cue", "clock"):
            uses.append(ColumnUse(name, "cue" if channel.type == "cue" else "clock", reason))
        else:
            uses.append(ColumnUse(name, "unused" if reason else "signal", reason))
    for at, use in sorted(contents.columns.items()):
        uses.insert(at, use)
    return tuple(uses)


def _read(contents: Contents, scales: np.ndarray, start: int, stop: int) -> np.ndarray:
    start, stop = max(int(start), 0), min(int(stop), contents.n_samples)
    if stop <= start:
        return np.empty((0, len(scales)))
    with np.errstate(all="ignore"):  # NaN and infinity are for the decoder to flag
        return np.multiply(contents.read(start, stop), scales, order="C")


def _rate(path: Path, contents: Contents, given: float | None, notes: list[str]) -> float:
    rate_hz = contents.rate_hz
    if given is not None and not contents.rate_settled:
        if rate_hz is not None and not abs(given - rate_hz) <= 1e-6 * given:
            notes.append(f"It states {rate_hz:g} Hz, but is read at {given:g} Hz, as given.")
        rate_hz = given
    if rate_hz is None:
        seen = [note for note in notes if note.startswith("Its time stamps")]
        others = list(types_by_values(_probes(contents, 1000)))  # a glove's steps are no hum
        if rates := rates_by_hum(
            lambda *span: np.delete(contents.read(*span), others, 1), contents.n_samples
        ):
            seen.append(f"Its hum would be the mains at {' or '.join(f'{r:g}' for r in rates)} Hz.")
        raise BciError(
            " ".join([f"{path} does not say its sampling rate.", *seen, "Give it with --rate HZ."])
        )
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise damaged(path, f"its sampling rate is {rate_hz:g} Hz")
    return float(rate_hz)


def _triggers(contents: Contents) -> list[int]:
    """The channels that move from the signal to the extras."""
    found = [i for i, channel in enumerate(contents.channels) if is_trigger(channel)]
    return [] if contents.keeps_triggers or len(found) == len(contents.channels) else found


def _set_triggers_aside(contents: Contents) -> tuple[Contents, dict[str, Callable[[], np.ndarray]]]:
    if not (aside := _triggers(contents)):
        return contents, {}
    kept = [i for i in range(len(contents.channels)) if i not in aside]
    triggers: dict[str, Callable[[], np.ndarray]] = {
        contents.channels[i].name: partial(whole_channel, contents, i) for i in aside
    }
    return replace(
        contents,
        channels=[contents.channels[i] for i in kept],
        read=lambda start, stop: contents.read(start, stop)[:, kept],
        extras={**triggers, **contents.extras},
    ), triggers


def _named(channels: Sequence[Channel], given: Sequence[str] | None) -> list[Channel]:
    """Each channel by its given name, or else its own, or else its number."""
    taken = {name.casefold() for name in given or ()}
    named = []
    for index, channel in enumerate(channels):
        own = channel.name or str(index + 1)
        own = f"unused {index + 1}" if own.casefold() in taken else own
        named.append(replace(channel, name=(given[index] if given else "") or own))
    return named


def _scales(
    channels: Sequence[Channel],
    kinds: Sequence[ChannelKind],
    sizes: np.ndarray,
    unit: str | None,
    notes: list[str],
) -> np.ndarray:
    """Each channel's factor to microvolts, from (probes, channels) amplitudes. ``unit`` wins."""
    given = stated_scale(unit)
    if unit is not None and given is None:
        raise BciError(f"The unit {unit!r} is not known. Give --unit V, mV, uV or nV.")
    stated = [stated_scale(channel.unit) for channel in channels]
    scales = np.array([scale or 1.0 for scale in stated])
    for claim in dict.fromkeys(stated):
        group = [i for i, scale in enumerate(stated) if scale == claim]
        brain = [i for i in group if kinds[i] != "other"]
        if not brain and any(kind != "other" for kind in kinds):
            continue
        # What shares the brain channels' unit shares their fault. A force without one is left.
        volts = [i for i in group if claim or i in brain or is_electrode(channels[i])]
        brain = _switched_on(brain, np.median(sizes[:, brain], axis=0) * claim) if claim else brain
        size = typical(np.array([typical(row[brain]) or 0.0 for row in sizes]))
        scale, note = scale_for_amplitude(unit or channels[group[0]].unit, size)
        if given and size and note:
            note = f"In {unit}, as given, the amplitude is {size * given:.3g} µV. Check --unit."
        scales[volts or group] = given or scale
        notes += [note] if note else []
    return scales


def _switched_on(channels: list[int], sizes_uv: np.ndarray) -> list[int]:
    """Where most inputs are off, the others vouch for the unit, if they look like EEG in it."""
    off = switched_off(sizes_uv)
    if not off.any() or off.mean() < 0.5:
        return channels
    is_eeg = 1 < np.median(sizes_uv[~off]) < 2000 * np.median(sizes_uv[off])
    return np.array(channels)[~off].tolist() if is_eeg else channels


def _probes(contents: Contents, rate_hz: float) -> list[np.ndarray]:
    """Seconds from all over the file, since a start may be flat or still settling."""
    length = min(contents.n_samples, int(np.clip(rate_hz, 64, 2048)))
    starts = np.unique(np.linspace(0, contents.n_samples - length, _N_PROBES).astype(int))
    return [contents.read(start, start + length) for start in starts.tolist()]
