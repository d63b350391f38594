"""Finding the stretches that two signals share, in a time that grows only with their length.

A run is reduced to the signs of a few leads in the beta band. A lead is the difference of two
channels, so neither unit nor reference matters. Short patterns of signs are looked up in a hash
table, and each hit is extended for as long as the signs agree, as BLAST does with genes.
"""

import math
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from online_bci.names import channel_keys
from online_bci.recordings.recording import Recording

RATE_HZ = 64  # of the signs that are looked for
PHASES = 6  # a trace is this much finer, since a copy may start at any moment
TRACE_HZ = RATE_HZ * PHASES
KEY_LEADS = 2  # whose signs are hashed; the others only confirm a hit
N_CHANNELS = 7
MIN_EVIDENCE = 20.0  # unrelated EEG reaches about 16

_MOTOR = ("c3", "cz", "c4")  # the channels that a copy is the most likely to have kept
_BAND_HZ = (12, 28)  # above the alpha rhythm, below the mains, and within the usual band-passes
_KERNEL_S = 0.3
_BLOCK_VALUES = 1 << 20
_KEY_BITS = 32
_REACH = 4 * RATE_HZ  # of one extension: too short for two clocks to drift apart
_MIN_CORRELATION = 0.5

Lead = tuple[int, ...]  # one column, or two to subtract

_traces: WeakKeyDictionary[Recording, dict[Lead, np.ndarray]] = WeakKeyDictionary()


class Channels(NamedTuple):
    """The channels to compare: by name or, in a run that has other names, by column."""

    keys: tuple[str, ...]
    columns: tuple[int, ...]

    def find(self, run: Recording) -> tuple[int, ...]:
        """Their columns in a run, or none."""
        keys = channel_keys(run.channels)
        if all(key in keys for key in self.keys):
            return tuple(map(keys.index, self.keys))
        return self.columns if all(0 <= c < len(keys) for c in self.columns) else ()


class Repeat(NamedTuple):
    """Samples ``start`` to ``stop`` of a run came before, in a segment of the run ``source``."""

    start: int
    stop: int
    source: int
    segment: int


class Match(NamedTuple):
    """Steps ``start`` to ``stop`` of a trace repeat part of the known piece ``piece``."""

    start: int
    stop: int
    piece: int


def choose_channels(runs: Sequence[Recording]) -> list[Channels]:
    """For each run a few live channels, as far as possible the same as for the others."""
    montages = {run.channels: run for run in reversed(runs)}
    n_having = Counter(key for names in montages for key in set(channel_keys(names)))

    def preference(key: str) -> tuple[int, ...]:
        # A hash scatters the rest over the head, whatever their order.
        return -n_having[key], (*_MOTOR, key).index(key), zlib.crc32(key.encode(errors="replace"))

    chosen = {}
    for names, run in montages.items():
        middle = run.n_samples // 2
        x = run.read(max(middle - 512, 0), min(middle + 512, run.n_samples))
        alive = ((x[1:] != x[:-1]) & np.isfinite(x[1:])).sum(axis=0) > 0.1 * len(x)
        brain = np.array([kind != "other" for kind in run.kinds])
        usable = next(mask for mask in (alive & brain, brain, alive, ~brain) if mask.any())
        own = channel_keys(names)
        columns = {own[c]: c for c in np.flatnonzero(usable).tolist()[::-1]}
        keys = tuple(sorted(columns, key=preference)[:N_CHANNELS])
        chosen[names] = Channels(keys, tuple(columns[key] for key in keys))
    return [chosen[run.channels] for run in runs]


def find_repeats(runs: Sequence[Recording]) -> list[list[Repeat]]:
    """For each run, what it repeats of itself and of the runs before it."""
    repeats: list[list[Repeat]] = [[] for _ in runs]
    searches = (
        tuple(map(channels.find, runs)) for channels in dict.fromkeys(choose_channels(runs))
    )
    for columns in dict.fromkeys(searches):
        searched = [i for i, run in enumerate(runs) if columns[i] and edges(run)[-1]]
        if not searched:
            continue
        pieces, origins, own = list[np.ndarray](), [], {}
        for index in searched:
            own[index] = len(pieces)
            coarse = trace(runs[index], columns[index])[::PHASES].copy()
            pieces += np.split(coarse, -(-edges(runs[index])[1:-1] // PHASES))
            origins += [(index, segment) for segment in range(len(pieces) - own[index])]
        known = Known(pieces)
        for index in searched:
            run, scale = runs[index], steps_per_sample(runs[index])
            matches = known.find(trace(run, columns[index]), edges(run), own[index])
            repeats[index] += [
                Repeat(round(start / scale), round(stop / scale), *origins[piece])
                for start, stop, piece in matches
            ]
    return repeats


def trace(recording: Recording, columns: Sequence[int]) -> np.ndarray:
    """(steps, leads) signs at ``TRACE_HZ`` of each column less the next; 0 where that is flat."""
    leads: list[Lead] = [*pairwise(columns)] or [tuple(columns)]
    known = _traces.setdefault(recording, {})
    if missing := [lead for lead in leads if lead not in known]:
        known.update(zip(missing, _signs(recording, missing), strict=True))
    return np.column_stack([known[lead] for lead in leads])


def steps_per_sample(recording: Recording) -> float:
    """The rate is rounded, since two copies may have had theirs measured differently."""
    return TRACE_HZ / max(1, round(recording.rate_hz))


def edges(recording: Recording) -> np.ndarray:
    """The step at which each segment starts, and that at which the last one stops."""
    samples = [*(start for start, _ in recording.segments), recording.n_samples]
    return (np.array(samples) * steps_per_sample(recording)).astype(int)


@np.errstate(invalid="ignore", over="ignore")
def _signs(recording: Recording, leads: Sequence[Lead]) -> np.ndarray:
    rate, n_samples = max(1, round(recording.rate_hz)), recording.n_samples
    kernel = _kernel(rate)
    margin, n_seconds = (len(kernel) - rate) // 2, -(-n_samples // rate)
    block_s = max(1, _BLOCK_VALUES // (max(rate, TRACE_HZ) * len(recording.channels)))
    breaks = np.array(recording.breaks, int)
    signs = np.empty((len(leads), n_seconds, TRACE_HZ), np.int8)
    for second in range(0, n_seconds, block_s):
        start, stop = second * rate - margin, min(second + block_s, n_seconds) * rate + margin
        first, last = max(start - 1, 0), min(stop, n_samples)
        x = recording.read(first, last)
        signals = [x[:, a] - x[:, b[0]] if b else x[:, a] for a, *b in leads]
        # Slopes level the spectrum, and let a jump between two epochs be left out.
        slopes = np.zeros((len(leads), stop - start))
        slopes[:, first + 1 - start : last - start] = np.diff(signals)
        slopes[:, breaks[(start <= breaks) & (breaks < stop)] - start] = 0
        slopes[~np.isfinite(slopes)] = 0
        seconds = np.lib.stride_tricks.sliding_window_view(slopes, len(kernel), 1)[:, ::rate]
        filtered = seconds.astype(np.float32, order="C") @ kernel
        signs[:, second : second + block_s] = (filtered > 0).view(np.int8) - (filtered < 0)
    return signs.reshape(len(leads), -1)[:, : edges(recording)[-1]]


@lru_cache(maxsize=4)
def _kernel(rate: int) -> np.ndarray:
    """(samples, steps): band-passes and resamples one second of slopes, given with a margin."""
    margin = math.ceil(_KERNEL_S / 2 * rate) + 1
    slopes_s = (np.arange(-margin, rate + margin) - 0.5) / rate
    lag_s = slopes_s[:, None] - np.arange(TRACE_HZ) / TRACE_HZ
    near = abs(lag_s) < _KERNEL_S / 2
    t, (low, high) = lag_s[near], _BAND_HZ
    turn = 2 * np.pi * t / _KERNEL_S
    blackman = 0.42 + 0.5 * np.cos(turn) + 0.08 * np.cos(2 * turn)
    kernel = np.zeros(near.shape, np.float32)
    kernel[near] = blackman * (high * np.sinc(2 * high * t) - low * np.sinc(2 * low * t))
    return kernel


class Known:
    """Pieces of (signs at ``RATE_HZ``, leads), to be looked for in traces of the same leads."""

    def __init__(self, pieces: Sequence[np.ndarray]) -> None:
        self._signs = np.concatenate(pieces)
        self._edges = np.cumsum([0, *map(len, pieces)])
        self._keys = _keys(self._signs, 1)
        self._n_bits = (4 * len(self._keys) + 1).bit_length()
        # A pattern leads only to where it first occurs, so a common one costs no more.
        self._first = np.full(1 << self._n_bits, len(self._keys) - 1, np.int32)
        np.minimum.at(
            self._first, self._slots(self._keys), np.arange(len(self._keys), dtype=np.int32)
        )

    def find(self, signs: np.ndarray, bounds: np.ndarray, own: int | None = None) -> list[Match]:
        """The stretches of a trace that are known. None reaches across one of its ``bounds``.

        If the trace's own segments are the pieces from ``own`` on, only what came earlier counts.
        """
        # The more pairs of places there are, the better the best of them agrees by chance.
        least = max(MIN_EVIDENCE, 2 * math.log(1 + len(self._signs)))
        matches, reached = [], dict[tuple[int, int], int]()
        for at, there, piece, segment, back, on in self._hits(signs, bounds, own):
            if at < reached.get((piece, segment), 0):
                continue
            theirs = self._signs[there - back : there + on]
            steps = at + PHASES * np.arange(-back, on)
            ours = max(
                (signs.take(steps + shift, axis=0, mode="clip") for shift in (0, -1, 1)),
                key=lambda shifted: abs((shifted * theirs).sum()),
            )
            start, stop = _extend(ours * theirs, back)
            reached[piece, segment] = at + PHASES * (stop - back)
            if evidence(ours[start:stop], theirs[start:stop]) > least:
                matches.append(Match(int(steps[start]), reached[piece, segment], piece))
        return matches

    def _slots(self, keys: np.ndarray) -> np.ndarray:
        mixed = keys * np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing
        return (mixed >> np.uint64(64 - self._n_bits)).view(np.int64)

    def _hits(self, signs: np.ndarray, bounds: np.ndarray, own: int | None) -> Iterator[list[int]]:
        """Where a pattern is known and its surroundings agree, and the room before and after."""
        keys = _keys(signs, PHASES)
        first = self._first[self._slots(keys)]
        hits = np.flatnonzero(self._keys[first] == keys)
        if own is not None:
            hits = hits[first[hits] < self._edges[own] + hits // PHASES - RATE_HZ // 4]
        around = np.arange(-RATE_HZ // 2, RATE_HZ // 2, 2)
        for at in np.array_split(hits, 1 + len(hits) // 10_000) if len(hits) else ():
            there = first[at]
            piece = np.searchsorted(self._edges, there, "right") - 1
            segment = np.searchsorted(bounds, at, "right") - 1
            back = np.minimum(there - self._edges[piece], (at - bounds[segment]) // PHASES)
            on = np.minimum(self._edges[piece + 1] - there, -((at - bounds[segment + 1]) // PHASES))
            near = around.clip(-back[:, None], on[:, None] - 1)
            agreement = signs.take(at[:, None] + PHASES * near, axis=0)
            agreement *= self._signs.take(there[:, None] + near, axis=0)
            agreement[near != around] = 0
            alike = abs(agreement.sum((1, 2))) > 0.7 * np.count_nonzero(agreement, (1, 2))
            room = back.clip(max=_REACH), on.clip(max=_REACH)
            yield from np.column_stack([at, there, piece, segment, *room])[alike].tolist()


def _keys(signs: np.ndarray, stride: int) -> np.ndarray:
    """For each step, the signs around it as one number, the same for either polarity."""
    n_leads = min(signs.shape[1], KEY_LEADS)
    n_taps = _KEY_BITS // n_leads
    digits = np.zeros(len(signs) + n_taps * stride, np.uint64)
    for lead in range(n_leads):
        digits[n_taps // 2 * stride :][: len(signs)] |= (signs[:, lead] > 0).view(np.uint8) << lead
    keys = np.zeros(len(signs), np.uint64)
    for tap in range(n_taps):
        keys <<= np.uint64(n_leads)
        keys |= digits[tap * stride :][: len(signs)]
    return np.minimum(keys, keys ^ np.uint64((1 << _KEY_BITS) - 1))


def _extend(agreement: np.ndarray, at: int) -> tuple[int, int]:
    """(start, stop) of the stretch around a step in which (steps, leads) products agree best."""
    polarity = np.sign(agreement[max(at - 8, 0) : at + 8].sum())
    gain = (polarity * agreement - _MIN_CORRELATION * abs(agreement)).sum(axis=1)
    return at - int(gain[at::-1].cumsum().argmax()), at + 1 + int(gain[at:].cumsum().argmax())


def evidence(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Minus the log of the chance that two (steps, leads) agree so well, by Chernoff's bound.

    Signs that follow from others, as in a hum or in leads that are alike, count for less, by
    Bartlett's formula.
    """
    agreement = ours * theirs
    if not (n_signs := np.count_nonzero(agreement)):
        return 0.0
    share = min((1 + abs(int(agreement.sum())) / n_signs) / 2, 1 - 1e-9)
    per_sign = math.log(2) + share * math.log(share) + (1 - share) * math.log(1 - share)
    x = ours.astype(float)
    power = (abs(np.fft.rfft(x, 2 * len(x), axis=0)) ** 2).sum(axis=1)
    in_time = np.mean(power**2) / np.mean(power) ** 2
    in_space = np.sum((x.T @ x) ** 2) / np.sum(np.sum(x**2, axis=0) ** 2)
    return float(n_signs * per_sign / (in_time * in_space))
