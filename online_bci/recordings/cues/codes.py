"""Cues from a value for each sample, such as a trigger or a label column."""

import numpy as np

from online_bci.errors import BciError
from online_bci.names import clean_label
from online_bci.recordings.recording import Event

MAX_CODES = 4096  # more distinct values than this make a signal, not a set of cues


def code_events(codes: np.ndarray, where: str, *, zero_is_label: bool = False) -> list[Event]:
    """One event for each stretch of equal values. NaN, and by default 0, is no cue."""
    values = np.where(np.isfinite(codes), codes, np.inf)
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])[: len(values)]
    lengths = np.diff(starts, append=len(values))
    held = values[starts]
    cued = np.isfinite(held) & ((held != 0) | zero_is_label)
    distinct = np.unique(held[cued]).tolist()
    if len(distinct) > MAX_CODES:
        raise BciError(
            f"{where} takes {len(distinct)} different values, so it holds no cues. Name another "
            "with --labels, or decode this one as a continuous --target."
        )
    labels = {value: clean_label(f"{value:.12g}") for value in distinct}
    stretches = zip(starts[cued].tolist(), held[cued].tolist(), lengths[cued].tolist(), strict=True)
    # A pulse of one sample says when a cue came, not how long it lasted.
    return [Event(start, labels[value], n if n > 1 else 0) for start, value, n in stretches]


def trigger_events(codes: np.ndarray, where: str, *, zero_is_label: bool = False) -> list[Event]:
    """As ``code_events``, for a hardware line: its pulses say nothing of a cue's length."""
    events = code_events(codes, where, zero_is_label=zero_is_label)
    if len(codes) > 1 and events and events[0].sample == 0 and not zero_is_label:
        # A line that idles at some value other than 0 starts there, and mostly stays.
        idle = events[0].label
        if np.mean(codes == codes[0]) > 0.75:
            events = [event for event in events if event.label != idle]
    return [Event(event.sample, event.label) for event in events]


def without_idle_bits(status: np.ndarray) -> np.ndarray:
    """BioSemi's Status less the bits that are always set: an open input reads as 1."""
    if not (np.abs(status) < 2**31).all() or (status % 1).any():
        return status
    codes = status.astype(np.int64)
    idle = np.bitwise_and.reduce(codes)
    # Codes 1 and 3 share a bit too, so the line must also rest at just these bits.
    return (
        (codes ^ idle).astype(np.float64)
        if idle > 0xFF or np.mean(codes == idle) > 0.75
        else status
    )


def label_events(codes: np.ndarray, where: str, *, zero_is_label: bool = False) -> list[Event]:
    """As ``code_events``, for a label on every sample: in a column of 0 and 1, both are classes."""
    events = code_events(codes, where, zero_is_label=zero_is_label)
    if {event.label for event in events} == {"1"} and all(e.duration_samples for e in events[1:-1]):
        held = any(event.duration_samples for event in events)
        return code_events(codes, where, zero_is_label=held or zero_is_label)
    return events
