"""Which recordings and channels go into a calibration, and where the electrodes are."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibration.settings import Settings
from online_bci.decoding.checks.quality import Survey
from online_bci.decoding.intake import same_rate
from online_bci.errors import BciError, listing
from online_bci.model.parts import Task
from online_bci.names import (
    bare_names,
    channel_key,
    channel_keys,
    find_channels,
    keys_among,
    sockets,
)
from online_bci.positions import standard_positions
from online_bci.recordings.plausibility import switched_off
from online_bci.recordings.recording import Recording

_FILTER_SKIRT = 1.1  # an edge within this ratio of the band's counts as reaching it


def at_one_rate(recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
    """The recordings at the rate that most have, and a note for each of the others."""
    groups = [[r for r in recordings if same_rate(r.rate_hz, one.rate_hz)] for one in recordings]
    usual = max(groups, key=len)
    if 2 * len(usual) <= len(recordings):
        rates = listing(f"{r.name} runs at {r.rate_hz:.5g} Hz" for r in recordings)
        raise BciError(f"The recordings differ in rate: {rates}. Calibrate on those of one rate.")
    return usual, [
        f"{r.name}: left out, as it runs at {r.rate_hz:.5g} Hz and {listing(u.name for u in usual)}"
        f" at {usual[0].rate_hz:.5g} Hz."
        for r in recordings
        if r not in usual
    ]


def candidate_channels(
    recordings: Sequence[Recording], settings: Settings, task: Task
) -> tuple[list[str], list[str]]:
    """The channels that may enter the model, and notes on those that may not."""
    first = recordings[0]
    excluded = [keys_among(settings.exclude, recording.channels) for recording in recordings]
    if unknown := [
        n for n, *keys in zip(settings.exclude, *excluded, strict=True) if not any(keys)
    ]:
        raise BciError(
            f"Cannot exclude {listing(unknown)}: there is no such channel. "
            f"{first.name} has: {listing(first.channels, 40)}."
        )
    barred = {*excluded[0], *keys_among(() if task.vectors else task.outputs, first.channels)}
    bare = bare_names(first.channels)
    if settings.channels is not None:
        columns = dict.fromkeys(find_channels(settings.channels, first.channels, first.name))
        return [bare[c] for c in columns if channel_key(first.channels[c]) not in barred], []
    names: list[str] = []
    others: list[str] = []
    unused = {
        key
        for recording in recordings
        for key, kind in zip(channel_keys(recording.channels), recording.kinds, strict=True)
        if kind == "other"
    }
    for name, plain in zip(first.channels, bare, strict=True):
        if channel_key(name) not in barred:
            (others if channel_key(plain) in unused else names).append(plain)
    for recording in recordings[1:]:
        keys = keys_among(names, recording.channels)
        if missing := [name for name, key in zip(names, keys, strict=True) if key is None]:
            raise BciError(
                f"{recording.name} lacks the channel(s) {listing(missing)}, which {first.name} "
                "has. Leave out the file, or the channels with --exclude."
            )
    return names, [
        f"Marked bad, or not EEG or ECoG, so not used: {listing(others)}."
    ] if others else []


def dead_channels(seen: Survey, run_of: np.ndarray) -> dict[int, str]:
    """The channels that carry no signal in one of the runs, each with the reason."""
    dead = seen.dead_channels(run_of)
    alive = np.setdiff1d(np.arange(seen.usual.shape[1]), list(dead))
    for run in np.unique(run_of):
        # A difference of two samples has about twice their power, and none of their drift.
        sizes_uv = np.sqrt(np.median(seen.usual[run_of == run], axis=0)[alive] / 2)
        for at in np.flatnonzero(switched_off(sizes_uv)):
            dead.setdefault(int(alive[at]), f"{sizes_uv[at]:.2g} µV, as if switched off")
    return dead


def alive_channels(names: Sequence[str], dead: dict[int, str]) -> tuple[list[int], list[str]]:
    """The positions of the channels that are left, which must be two or more, and notes."""
    faults = [f"{names[channel]} ({reason})" for channel, reason in sorted(dead.items())]
    alive = [channel for channel in range(len(names)) if channel not in dead]
    if len(alive) < 2:
        raise BciError(
            f"Calibration needs two usable channels or more, and has {len(alive)}. "
            f"Unusable: {listing(faults)}. Check the electrodes, or name some with --channels."
        )
    return alive, [f"Channel {fault} enters no filter or reference." for fault in faults]


def why_bound_to_reference(
    recording: Recording, names: Sequence[str], settings: Settings
) -> str | None:
    """What keeps a model on these channels from being made blind to their common reference."""
    if len(names) < 3:
        return "two electrodes leave just their difference"
    if len({recording.kinds[c] for c in find_channels(names, recording.channels, "")}) > 1:
        return "channels of several kinds need not share a reference"
    if (settings.max_channels or len(names)) < len(names):
        return "--max-channels picks the electrodes (naming them with --channels would do)"
    return None


def less_their_mean(recording: Recording, columns: np.ndarray) -> Recording:
    """The recording with the mean of these channels taken off each of them."""
    shares = np.zeros(len(recording.channels))
    shares[columns] = 1

    @np.errstate(invalid="ignore", over="ignore")
    def read(start: int, stop: int) -> np.ndarray:
        samples = recording.read(start, stop)
        own = samples.take(columns, axis=1)
        mean = own.mean(axis=1, keepdims=True)
        if not np.isfinite(mean).all():  # one electrode's NaN must not spread to the others
            mean = np.ma.masked_invalid(own).mean(axis=1, keepdims=True).filled(0)
        return samples - mean * shares

    return replace(recording, read=read)


def unlike_live(recordings: Sequence[Recording], band_hz: tuple[float, float]) -> list[str]:
    """Warnings about what was done to the recordings, and no model can be made blind to."""
    warnings = []
    if remixed := [r.name for r in recordings if r.remixed]:
        warnings.append(
            f"The channels of {listing(dict.fromkeys(remixed))} were mixed after recording, by "
            "projectors or local references, so the score holds only for a signal that is mixed "
            "in the same way. For live use, calibrate on the runs as they were recorded."
        )
    for recording in recordings:
        low, high = recording.passband_hz
        if low * _FILTER_SKIRT > band_hz[0] or high < band_hz[1] * _FILTER_SKIRT:
            kept = f"{low:g}-{high:g} Hz" if high < np.inf else f"above {low:g} Hz"
            return [
                *warnings,
                f"{recording.name} was filtered to keep {kept}, which reaches into the decoded "
                "band, so the score holds only for a signal that is filtered in the same way. "
                "Unless the amplifier did that, calibrate on the unfiltered runs for live use.",
            ]
    return warnings


def is_intracranial(recording: Recording, settings: Settings) -> bool:
    if settings.recording.signal:
        return settings.recording.signal == "ecog"
    n_inside = sum(kind in ("ecog", "depth") for kind in recording.kinds)
    return settings.grid is not None or n_inside > recording.kinds.count("eeg")


def locate(recording: Recording, names: Sequence[str], settings: Settings) -> np.ndarray:
    """(channels, 3) positions, NaN where unknown. Sources are never mixed, as units differ."""
    if settings.grid is not None:
        positions = _grid(recording, settings.grid, settings.channels)
    elif settings.electrodes is not None:
        from online_bci.recordings.electrodes import read_electrodes

        positions = read_electrodes(Path(settings.electrodes))
        if not any(keys_among(names, list(positions))):
            raise BciError(
                f"{settings.electrodes} places {listing(positions, 6)}, but the channels are "
                f"{listing(names, 6)}. Use the same names in both."
            )
    else:
        positions = dict(recording.positions)
        if not is_intracranial(recording, settings) and not sockets(recording.channels):
            standard = standard_positions(names)
            if len(standard) >= sum(map(bool, keys_among(names, list(positions)))):
                positions = standard
    by_key = {channel_key(name): point for name, point in positions.items()}
    keys = keys_among(names, list(positions))
    return np.array([by_key[key] if key else (np.nan,) * 3 for key in keys], dtype=float)


def _grid(
    recording: Recording, shape: tuple[int, int], chosen: Sequence[str] | None
) -> dict[str, tuple[float, float, float]]:
    """The channels fill the grid row by row, in the recording's order or the chosen one."""
    rows, columns = shape
    signals = [n for n, k in zip(recording.channels, recording.kinds, strict=True) if k != "other"]
    leading = recording.channels[: rows * columns]  # an electrode marked bad keeps its place
    for names in (chosen or (), signals, leading if set(signals) <= set(leading) else ()):
        if len(names) == rows * columns:
            return {
                n: (float(i % columns), float(-(i // columns)), 0.0) for i, n in enumerate(names)
            }
    raise BciError(
        f"A {rows}x{columns} grid has {rows * columns} electrodes, but {recording.name} has "
        f"{len(signals)}. Correct --grid, or list the grid's electrodes with --channels."
    )
