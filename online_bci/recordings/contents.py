"""What a reader finds in a file, before names, units and cues are settled."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.recordings.channels import Channel
from online_bci.recordings.clock import SampleClock
from online_bci.recordings.recording import ColumnUse, Event, SampleReader

MAX_CHANNELS = 4096
MAX_UNPACKED_BYTES = 64 << 30
MIN_RATE_HZ = 1e-3
MAX_RATE_HZ = 1e6
_IN_MEMORY_BYTES = 64 << 20


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What the reader of a `Format` returns. Names, units and cues are then settled alike for all.

    Parameters
    ----------
    format : str
        What ``inspect`` calls the file.
    rate_hz : float or None
        None if the file does not say, so that the user is asked.
    channels : sequence of Channel
    n_samples : int
    read : callable
        ``read(start, stop)`` gives (stop - start, channels) in the channels' own units.
    events : sequence of Event, optional
    other_events : sequence of Event, optional
        Those that give no cues, as other cues were asked for. Their ``BAD`` spans still count.
    marker_streams : dict, optional
        The ``events`` by the name of their source, where there are several.
    losses : dict, optional
        For each row that follows a loss of up to 0.1 s, how many samples to fill in before it.
    times : callable, optional
        Gives each row's time in seconds, where the file tells how long its gaps are.

    The other fields are optional, and mean what they do in a `Recording`.

    Examples
    --------
    >>> samples = np.zeros((500, 1))
    >>> contents = Contents(
    ...     format="REC", rate_hz=250, channels=[Channel("Cz", "uV")], n_samples=500,
    ...     read=lambda start, stop: samples[start:stop], events=[Event(250, "left")],
    ... )
    """

    format: str
    rate_hz: float | None
    channels: Sequence[Channel]
    n_samples: int
    read: SampleReader
    events: Sequence[Event] = ()  # in any order, and perhaps outside the signal
    other_events: Sequence[Event] = ()
    breaks: Sequence[int] = ()
    losses: Mapping[int, int] = field(default_factory=dict)  # how many samples before a row
    times: Callable[[], np.ndarray] | None = None
    epoched: bool = False
    extras: Mapping[str, Callable[[], np.ndarray]] = field(default_factory=dict)
    positions: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    files: Sequence[Path] = ()  # besides the one that was opened
    stated_rate_hz: float | None = None
    dropouts: Sequence[int] = ()
    # The file's columns that are no channels, by their position among all.
    columns: Mapping[int, ColumnUse] = field(default_factory=dict)
    rate_settled: bool = False  # the reader has dealt with --rate
    labels_settled: bool = False  # the reader has dealt with --labels
    keeps_triggers: bool = False  # as channels, so that they count as in the live stream
    rereferenced: bool = False
    remixed: bool = False
    passband_hz: tuple[float, float] = (0.0, math.inf)
    marker_streams: Mapping[str, Sequence[Event]] = field(default_factory=dict)
    feedback_s: tuple[float, float] | None = None
    first_sample: int = 0  # the number that MNE's events give the first one


def whole_channel(contents: Contents, index: int) -> np.ndarray:
    values = np.empty(contents.n_samples)
    step = max(1, (1 << 21) // len(contents.channels))
    for start in range(0, contents.n_samples, step):
        stop = min(start + step, contents.n_samples)
        values[start:stop] = contents.read(start, stop)[:, index]
    return values


def with_cues(contents: Contents, events: Sequence[Event], table: Path) -> Contents:
    """The contents with a table's cues in place of those that it had."""
    return replace(
        contents,
        events=events,
        marker_streams={},
        other_events=[*contents.other_events, *contents.events],
        labels_settled=True,
        files=[*contents.files, table],
    )


def read_across(
    reads: Sequence[SampleReader], edges: Sequence[int], start: int, stop: int
) -> np.ndarray:
    """Samples of several parts that lie end to end. ``edges`` has their starts, then the end."""
    spans = zip(reads, edges, edges[1:], strict=False)
    pieces = [
        read(max(start, a) - a, min(stop, b) - a) for read, a, b in spans if start < b and a < stop
    ]
    return np.concatenate(pieces, dtype=np.float64)


def joined(path: Path, runs: Sequence[Contents]) -> Contents:
    """The runs of one file, end to end, with a break between each and the next."""
    first = runs[0]
    length = {run.n_samples // (len(run.breaks) + 1) * run.epoched for run in runs}
    if len({(run.rate_hz, *run.channels) for run in runs}) > 1 or len(length) > 1:
        shapes = dict.fromkeys(f"{len(r.channels)} channels at {r.rate_hz or '?'} Hz" for r in runs)
        raise BciError(
            f"The runs of {path} differ in their channels, rate or trials: {listing(shapes)}. "
            "Pick some that are alike by their numbers, as in --stream 1,2."
        )
    edges = list(accumulate((run.n_samples for run in runs), initial=0))
    placed = list(zip(runs, edges, strict=False))

    def extra(name: str) -> np.ndarray:
        return np.concatenate([run.extras[name]() for run in runs])

    return replace(
        first,
        n_samples=edges[-1],
        read=partial(read_across, [run.read for run in runs], edges),
        events=[
            replace(e, sample=at + e.sample if 0 <= e.sample < run.n_samples else -1)
            for run, at in placed
            for e in run.events
        ],
        breaks=[at + row for run, at in placed for row in (0, *run.breaks) if at + row],
        losses={at + row: n for run, at in placed for row, n in run.losses.items()},
        dropouts=[at + row for run, at in placed for row in run.dropouts],
        extras={n: partial(extra, n) for n in first.extras if all(n in r.extras for r in runs)},
        notes=list(dict.fromkeys(note for run in runs for note in run.notes)),
    )


def damaged(path: Path, problem: str) -> BciError:
    """The error for a file that breaks its format."""
    return BciError(
        f"{path} is damaged or cut short: {problem}. Copy or export it again from the original."
    )


def check_channel_count(path: Path, n_channels: int) -> None:
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise BciError(
            f"{path} claims {n_channels} channels, but a recording has 1 to {MAX_CHANNELS}. "
            "Check that the file is whole and has one column for each channel."
        )


def read_bytes(path: Path, offset: int, size: int) -> bytes:
    """Exactly ``size`` bytes. A memory map would count against the process once touched."""
    with path.open("rb") as file:
        file.seek(offset)
        content = file.read(size)
    if len(content) != size:
        raise damaged(path, f"it ends at byte {offset + len(content)}, not {offset + size}")
    return content


def timed(contents: Contents, clock: SampleClock) -> Contents:
    """The contents with the rate and gaps of their sample clock, which has heard ``--rate``."""
    losses = {} if contents.epoched else clock.losses  # epochs keep their one length
    return replace(
        contents,
        rate_hz=clock.rate_hz,
        stated_rate_hz=clock.overruled_hz,
        breaks=[*contents.breaks, *clock.breaks, *(clock.losses.keys() - losses.keys())],
        losses=losses,
        dropouts=clock.dropouts,
        notes=[*contents.notes, *clock.notes],
        rate_settled=True,
    )


def epoched_contents(
    format_name: str,
    trials: np.ndarray | Callable[[int, int], np.ndarray],
    rate_hz: float | None,
    channels: Sequence[Channel],
    labels: Sequence[str],
    *,
    zero: int = 0,
    length: int = 0,
) -> Contents:
    """One segment for each trial, with its cue ``zero`` samples in. An empty label is no cue.

    ``trials`` is (trials, channels, samples), or reads a range of such trials of ``length``.
    """
    if isinstance(trials, np.ndarray):
        length = trials.shape[2]

    def read(start: int, stop: int) -> np.ndarray:
        first, last = start // length, -(-stop // length)
        block = trials[first:last] if isinstance(trials, np.ndarray) else trials(first, last)
        samples = block.transpose(0, 2, 1).reshape(-1, len(channels))
        return samples[start - first * length : stop - first * length].astype(np.float64)

    notes = []
    if not 0 <= zero < length:
        notes.append(
            "Time zero lies outside its epochs, so each cue is put at its epoch's start, and "
            "--epoch counts from there."
        )
        zero = 0
    return Contents(
        format=format_name,
        rate_hz=rate_hz,
        channels=channels,
        n_samples=len(labels) * length,
        read=read,
        events=[Event(i * length + zero, label, length - zero) for i, label in enumerate(labels)],
        breaks=[i * length for i in range(1, len(labels))],
        epoched=True,
        notes=notes,
    )


class Scratch:
    """Bytes in memory while they are few, then in a nameless temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        self.size = 0
        weakref.finalize(self, self._file.close)

    def append(self, content: bytes | memoryview) -> None:
        self._file.seek(self.size)
        self.size += self._file.write(content)

    def read(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)
