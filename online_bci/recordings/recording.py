"""The one record that every reader gives."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

# Only the first three kinds enter a model unless the user names the channel.
ChannelKind = Literal["eeg", "ecog", "depth", "other"]

# (start, stop) -> (stop - start, channels) float64.
SampleReader = Callable[[int, int], np.ndarray]

_CHUNK_VALUES = 1 << 19


@dataclass(frozen=True)
class Event:
    """A cue or marker: its sample, counted from 0, its label, and how long it lasted.

    Examples
    --------
    >>> Event(sample=250, label="left").duration_samples
    0
    """

    sample: int
    label: str
    duration_samples: int = 0  # 0 where the file does not say


class ColumnUse(NamedTuple):
    """What became of one column or channel of a file."""

    name: str
    role: Literal["signal", "cue", "clock", "unused"]
    why: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """A signal with its events. Samples stay in the file until they are read.

    Voltages are in microvolts. Channels of kind ``other`` that are not voltages, such as a
    force or a trigger, keep the file's own unit. `open_recording` makes one.

    Attributes
    ----------
    rate_hz : float
    channels, kinds : tuple of str
        Each channel's name, and whether it is ``eeg``, ``ecog``, ``depth`` or ``other``.
    n_samples : int
    read : callable
        ``read(start, stop)`` gives those samples as (stop - start, channels) float64.
    events : tuple of Event
        The cues, in order of time.
    breaks : tuple of int
        The first sample after each gap. No filter or window reaches across one.
    losses : tuple of (int, int)
        (start, stop) of each stretch of up to 0.1 s that was lost on the way, and is filled in.
    rereferenced : bool
        Whether one signal, such as their average, was taken off all electrodes after recording.
    remixed : bool
        Whether they were mixed in another way: by projectors, as bipolar pairs, or as a CSD.
    passband_hz : (float, float)
        What MNE says is left after filtering; 0 and infinity where nothing is known to be cut.
    disputed : dict
        For each label that several sources give at different times, those sources.
    feedback_s : (float, float) or None
        When feedback usually starts and ends after a cue, if the file says that it starts late.
    notes : tuple of str
        What was guessed, corrected or left out.

    Examples
    --------
    >>> samples = np.zeros((1000, 2))
    >>> recording = Recording(
    ...     name="run 1", format="array", rate_hz=100, channels=("C3", "C4"), kinds=("eeg",) * 2,
    ...     n_samples=1000, read=lambda start, stop: samples[start:stop], breaks=(400,),
    ... )
    >>> recording.duration_s, recording.segments
    (10.0, [(0, 400), (400, 1000)])
    """

    name: str  # what messages call it
    format: str
    rate_hz: float
    channels: tuple[str, ...]
    kinds: tuple[ChannelKind, ...]
    n_samples: int
    read: SampleReader
    events: tuple[Event, ...] = ()
    breaks: tuple[int, ...] = ()
    losses: tuple[tuple[int, int], ...] = ()
    epoched: bool = False  # each segment is one trial
    named: bool = True  # False if the file has no channel names, so they were numbered
    # Signals beside the channels, each (n_samples,), such as BCI2000 states or a data glove.
    extras: Mapping[str, Callable[[], np.ndarray]] = field(default_factory=dict)
    # Electrode positions that came with the file, by channel name, in any one unit.
    positions: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  # what was read, for a model's provenance
    stated_rate_hz: float | None = None  # set only if the real rate, rate_hz, is far from it
    unplaced: tuple[str, ...] = ()  # the labels of markers that fall outside the signal
    dropouts: tuple[int, ...] = ()  # about where packets were lost; these are read across
    columns: tuple[ColumnUse, ...] = ()  # in the file's order
    one_class: bool = False  # it has no cues of its own: all of it is of the class of its events
    rereferenced: bool = False
    remixed: bool = False
    passband_hz: tuple[float, float] = (0.0, math.inf)
    disputed: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    feedback_s: tuple[float, float] | None = None

    @property
    def duration_s(self) -> float:
        """The length in seconds, gaps not counted."""
        return self.n_samples / self.rate_hz

    @property
    def segments(self) -> list[tuple[int, int]]:
        """(start, stop) of each stretch without a gap."""
        return [(a, b) for a, b in pairwise((0, *self.breaks, self.n_samples)) if a < b]

    def chunks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """The samples from ``start`` to ``stop`` in pieces of bounded size."""
        size = max(1, _CHUNK_VALUES // len(self.channels))
        for first in range(start, stop, size):
            yield self.read(first, min(first + size, stop))


def from_array(
    samples: np.ndarray,
    rate_hz: float,
    channels: Sequence[str],
    events: Sequence[Event] = (),
    *,
    name: str = "array",
    kind: ChannelKind = "eeg",
) -> Recording:
    """A recording of (samples, channels) microvolts that are already in memory."""
    return Recording(
        name=name,
        format="array",
        rate_hz=rate_hz,
        channels=tuple(channels),
        kinds=(kind,) * len(channels),
        n_samples=len(samples),
        read=lambda start, stop: samples[start:stop].astype(np.float64),
        events=tuple(events),
    )
