"""Trials that were cut before they were saved, laid end to end as one signal."""

from collections.abc import Callable, Sequence

import numpy as np

from online_bci.recordings.recording import Event
from online_bci.recordings.source import Channel, Source


def epoched_source(
    format_name: str,
    trials: np.ndarray | Callable[[int, int], np.ndarray],
    rate_hz: float | None,
    channels: Sequence[Channel],
    labels: Sequence[str],
    *,
    zero: int = 0,
    length: int = 0,
) -> Source:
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
    return Source(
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
