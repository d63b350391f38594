"""Recognising signal that is used twice, whatever its name, format, unit, rate or length.

A trial that stands in two folds is tested on what it trained, and scores 100% on noise.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from calibration.data import signs
from calibration.data.signs import PHASES, TRACE_HZ, Channels, Known, Repeat
from online_bci.errors import BciError, listing
from online_bci.recordings.cues.labels import is_bad, match_cues
from online_bci.recordings.recording import Event, Recording

_EXCERPT_BITS = 384
_CONTAINED = 0.9
_MIN_LEFT_S = 2.0  # a shorter stretch beside a repeat goes with it
_BLUR_S = 0.25  # a repeat's edge this soon after a cue is taken to be at the cue

Span = tuple[int, int]


class Excerpt(msgspec.Struct, frozen=True):
    """Up to 3 s of a few leads, one bit a step. The signal cannot be rebuilt from them."""

    channels: tuple[str, ...]
    columns: tuple[int, ...]
    bits: bytes  # (steps, leads), packed


class _ChannelExcerpt(msgspec.Struct, frozen=True):
    """What older models hold: 12 s of one whitened channel, at 128 Hz."""

    channel: str
    column: int
    signs: str  # packed, in hex


def each_once(recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
    """The recordings with every stretch of signal only once, and a note for each that changed.

    A copy is left out, and a repeat is cut out. An epoch goes whole if half of it is a repeat,
    and else stays whole. A recording that loses nothing is returned as the same object.
    """
    order = sorted(range(len(recordings)), key=lambda index: _rank(recordings[index]))
    runs = [recordings[index] for index in order]
    kept, notes = {}, {}
    for at, (index, run, repeats) in enumerate(
        zip(order, runs, signs.find_repeats(runs), strict=True)
    ):
        left = _epochs_left(run, at, repeats) if run.epoched else _stretches_left(run, repeats)
        if left == run.segments:
            kept[index] = run
            continue
        sources = sorted({repeat.source for repeat in repeats})
        others = list(dict.fromkeys(runs[source].name for source in sources if source != at))
        own = [(one.start, one.stop) for one in repeats if one.source == at]
        if others and not (left and _is_much(run, left + own)):
            same = f"holds the same signal as {listing(others, 4)}"
            how = "is given twice" if others == [run.name] else same
            notes[index] = f"{run.name} {how}, so it is used only once."
            continue
        kept[index] = cut = _only(run, left)
        lost = f"{run.duration_s - cut.duration_s:.0f} s of {run.duration_s:.0f} s"
        if run.epoched:
            lost = f"{len(run.segments) - len(left)} of {len(run.segments)} epochs"
        where = listing(others, 4) if others else "an earlier part of it"
        notes[index] = (
            f"{run.name}: left out {lost} that hold the same signal as {where}, "
            "so that it is used only once."
        )
    return [kept[index] for index in sorted(kept)], [notes[index] for index in sorted(notes)]


def check_distinct(people: Mapping[str, Sequence[Recording]]) -> None:
    """Refuse people who have any stretch of signal in common."""
    owners = [who for who, own in people.items() for _ in own]
    runs = [run for own in people.values() for run in own]
    for who, run, repeats in zip(owners, runs, signs.find_repeats(runs), strict=True):
        for source in (repeat.source for repeat in repeats if owners[repeat.source] != who):
            raise BciError(
                f"{runs[source].name} ({owners[source]}) and {run.name} ({who}) hold the same "
                "signal, so one person would count as two. Leave one out."
            )


def fingerprint(
    recordings: Sequence[Recording], n_most: int, cues: Collection[str] = ()
) -> list[Excerpt]:
    """At most ``n_most`` excerpts, spread over the runs, by which `reused` knows them again.

    Each starts at an event: at one with a label among ``cues``, if the run has such.
    """
    pairs = zip(recordings, signs.choose_channels(recordings), strict=True)
    offered = [_excerpts(run, channels, cues) for run, channels in pairs]
    chosen: list[Excerpt] = []
    for n_done, own in enumerate(sorted(offered, key=len)):
        n = min(len(own), round((n_most - len(chosen)) / (len(offered) - n_done)))
        chosen += [own[(2 * i + 1) * len(own) // (2 * n)] for i in range(n)]
    return chosen


def reused(recordings: Sequence[Recording], excerpts: object) -> list[str]:
    """The names of the recordings that hold any of the excerpts.

    These are a list from `fingerprint`, as it is or as read from JSON. All else is ignored.
    """
    pieces, older = defaultdict(list), []
    for entry in excerpts if isinstance(excerpts, list | tuple) else ():
        with suppress(ValueError):
            one = msgspec.convert(entry, Excerpt)
            if one.bits and 0 < len(one.channels) == len(one.columns) <= signs.N_CHANNELS:
                piece = _unpacked(one.bits).reshape(-1, max(1, len(one.columns) - 1))
                pieces[Channels(one.channels, one.columns)].append(piece)
        with suppress(ValueError):
            old = msgspec.convert(entry, _ChannelExcerpt)
            older.append((Channels((old.channel,), (old.column,)), bytes.fromhex(old.signs)))
    known = {channels: Known(own) for channels, own in pieces.items()}

    def holds(run: Recording) -> bool:
        return any(
            known[channels].find(signs.trace(run, columns), signs.edges(run))
            for channels in known
            if (columns := channels.find(run))
        ) or any(_holds_older(run, channels.find(run), bits) for channels, bits in older)

    return [run.name for run in recordings if holds(run)]


def recognise(recordings: Sequence[Recording], excerpts: object, hashes: object) -> list[str]:
    """As `reused`. Older files have only ``hashes``, the starts of their inputs' SHA-256."""
    if excerpts or not isinstance(hashes, list | tuple):
        return reused(recordings, excerpts)
    known = tuple(one for one in hashes if isinstance(one, str) and one)

    def hashed(run: Recording) -> bool:
        files = describe_files(run.files)
        return bool(files) and all(file["sha256"].startswith(known) for file in files)

    return [run.name for run in recordings if hashed(run)]


def describe_files(paths: Iterable[Path]) -> list[dict[str, str]]:
    """Each file's name and hash. Its folder is left out, since it may identify a participant."""
    described = []
    for path in dict.fromkeys(paths):
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        described.append({"name": path.name, "sha256": digest})
    return described


def _rank(run: Recording) -> tuple[int, ...]:
    """Of two copies the first is kept: one with cues, a run before its epochs, the longer."""
    epoch_s = run.duration_s / max(1, len(run.segments)) if run.epoched else 0
    sizes = round(epoch_s), round(run.duration_s), len(run.channels), len(run.events)
    return not run.events, run.epoched, *(-size for size in sizes)


def _covered(run: Recording, spans: Iterable[Span | Repeat]) -> np.ndarray:
    covered = np.zeros(run.n_samples, bool)
    for start, stop, *_ in spans:
        covered[start:stop] = True
    return covered


def _stretches_left(run: Recording, repeats: Sequence[Repeat]) -> list[Span]:
    covered, left = _covered(run, repeats), []
    cues = np.array([event.sample for event in run.events], int)

    def at_cue(edge: int) -> int:
        return int(cues[(edge - _BLUR_S * run.rate_hz <= cues) & (cues < edge)].min(initial=edge))

    for first, last in run.segments:
        turns = first + np.flatnonzero(np.diff(covered[first:last], prepend=True, append=True))
        for start, stop in turns.reshape(-1, 2).tolist():
            if stop - start >= min(last - first, _MIN_LEFT_S * run.rate_hz):
                start = first if start == first else max(first, at_cue(start))
                left.append((start, last if stop == last else at_cue(stop)))
    return left


def _epochs_left(run: Recording, index: int, repeats: Sequence[Repeat]) -> list[Span]:
    """Within a file, an epoch gives way only to one that stays: sliding ones are thinned out."""
    elsewhere = _covered(run, (repeat for repeat in repeats if repeat.source != index))
    segments, within = run.segments, defaultdict(list)
    starts = np.array([start for start, _ in segments])
    for repeat in repeats:
        if repeat.source == index:
            epoch = int(starts.searchsorted((repeat.start + repeat.stop) // 2, "right")) - 1
            within[epoch].append(repeat)
    left: dict[int, Span] = {}
    for epoch, (first, last) in enumerate(segments):
        shared = {one.segment: elsewhere[first:last].copy() for one in within[epoch]}
        for one in within[epoch]:
            shared[one.segment][max(one.start - first, 0) : one.stop - first] = True
        masks = [elsewhere[first:last], *(shared[other] for other in shared if other in left)]
        if all(mask.mean() < 0.5 for mask in masks):
            left[epoch] = first, last
    return list(left.values())


def _is_much(run: Recording, spans: Sequence[Span]) -> bool:
    """Whether these are a fair part of a run. What is flat matches nothing, and does not count."""
    moving = np.flatnonzero(
        signs.trace(run, signs.choose_channels([run])[0].columns)[::PHASES].any(axis=1)
    )
    samples = (moving * PHASES / signs.steps_per_sample(run)).astype(int)
    return bool(_covered(run, spans)[samples].sum() > (1 - _CONTAINED) * len(samples))


def _only(run: Recording, spans: Sequence[Span]) -> Recording:
    """These stretches of a run, with a break between each two."""
    starts, stops = np.array(spans).T
    edges = np.cumsum([0, *(stops - starts)])
    shifts = starts - edges[:-1]

    def read(start: int, stop: int) -> np.ndarray:
        lows, highs = edges[:-1].clip(min=start) + shifts, edges[1:].clip(max=stop) + shifts
        parts = [run.read(int(lows[i]), int(highs[i])) for i in np.flatnonzero(lows < highs)]
        return np.concatenate(parts) if parts else run.read(0, 0)

    def extra(whole: Callable[[], np.ndarray]) -> np.ndarray:
        values = whole()
        return np.concatenate([values[start:stop] for start, stop in spans])

    def moved(start: int, stop: int, lasting: bool = False) -> list[Span]:
        """What is left of a stretch: only if its start is, unless it is ``lasting``."""
        met = np.flatnonzero((start < stops) & (starts < (stop if lasting else start + 1)))
        parts = np.array([starts[met].clip(min=start), stops[met].clip(max=stop)]) - shifts[met]
        return [(a, b) for a, b in parts.T.tolist()]

    events = []
    for event in run.events:
        # A cue marks a moment, but a file's class or a BAD mark holds for all of its time.
        lasting = run.one_class or is_bad(event)
        parts = moved(event.sample, event.sample + event.duration_samples, lasting)
        events += [Event(start, event.label, stop - start) for start, stop in parts]
    return replace(
        run,
        n_samples=int(edges[-1]),
        read=read,
        events=tuple(sorted(events, key=lambda event: event.sample)),
        breaks=tuple(edges[1:-1].tolist()),
        losses=tuple(part for loss in run.losses for part in moved(*loss, lasting=True)),
        dropouts=tuple(start for at in run.dropouts for start, _ in moved(at, at)),
        extras={name: partial(extra, whole) for name, whole in run.extras.items()},
    )


def _excerpts(run: Recording, channels: Channels, cues: Collection[str]) -> list[Excerpt]:
    """One for each cue. A run with hardly any cues is tiled instead."""
    trace, edges = signs.trace(run, channels.columns), signs.edges(run)
    longest = _EXCERPT_BITS // min(trace.shape[1], signs.KEY_LEADS)
    cued = match_cues(dict.fromkeys(cues, ""), {event.label for event in run.events})
    events = [event for event in run.events if event.label in cued] or run.events
    starts = sorted({int(event.sample * signs.steps_per_sample(run)) for event in events})
    excerpts = []
    for at in starts if len(starts) > 3 else range(0, len(trace), longest * PHASES):
        if not 0 <= at < len(trace):
            continue
        first, last = edges[edges.searchsorted(at, "right") - 1 :][:2]
        if n_steps := min(longest, (last - first) // PHASES // 8 * 8):
            n_leads = _EXCERPT_BITS // n_steps  # a short epoch makes up for it with more leads
            piece = trace[min(at, last - n_steps * PHASES) :: PHASES, :n_leads][:n_steps]
            if np.count_nonzero(piece) > 0.9 * piece.size:
                keys, columns = channels.keys[: n_leads + 1], channels.columns[: n_leads + 1]
                excerpts.append(Excerpt(keys, columns, np.packbits(piece > 0).tobytes()))
    return excerpts


def _unpacked(bits: bytes) -> np.ndarray:
    return np.unpackbits(np.frombuffer(bits, np.uint8)).astype(np.int8) * 2 - 1


def _holds_older(run: Recording, columns: Sequence[int], bits: bytes) -> bool:
    """These signs are of a wider band, so no pattern is the same, and every lag is tried."""
    if not columns or not bits or not run.n_samples:
        return False
    theirs = _unpacked(bits)
    ours = np.pad(signs.trace(run, columns)[:: TRACE_HZ // 128, 0], len(theirs))
    size = 1 << len(ours).bit_length()
    products = np.fft.irfft(np.fft.rfft(ours, size) * np.fft.rfft(theirs, size).conj())
    at = int(abs(products[: len(ours) - len(theirs)]).argmax())
    found = ours[at : at + len(theirs), None]
    return signs.evidence(found[::2], theirs[::2, None]) > signs.MIN_EVIDENCE
