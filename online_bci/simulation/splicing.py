"""Joining pieces of recordings in a new order, so that no filter or health check sees the joins."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from online_bci.recordings.cues.labels import match_cues
from online_bci.recordings.recording import Event, Recording

# Nobody responds to a cue this soon, so a fade at the start of a trial costs none of its evidence.
FADE_S = 0.2
SHORTEST_TRIAL_S = 2.0
_USUAL_TRIAL_S = 4.0


@dataclass(frozen=True)
class Clip:
    """Samples ``start`` to ``stop`` of a recording, with no gap among them."""

    recording: Recording
    start: int
    stop: int
    label: str | None = None  # the class that is attempted; None for rest

    @property
    def duration_s(self) -> float:
        return (self.stop - self.start) / self.recording.rate_hz

    def after(self, seconds: float) -> "Clip":
        """The same without its first seconds."""
        skipped = round(seconds * self.recording.rate_hz)
        return replace(self, start=min(self.start + skipped, self.stop))


@dataclass(frozen=True)
class TrialClips:
    """An attempt from its cue on, and the pause from its end to the next cue. That may be empty."""

    attempt: Clip
    pause: Clip


def cut_trials(recordings: Iterable[Recording], cues: Mapping[str, str]) -> list[TrialClips]:
    """The trials of these cues, in order of time. No two clips share a sample.

    ``cues`` gives each cue's class. An attempt lasts as long as its cue says, or else until the
    next marker and 4 s at most. Attempts under 2 s are left out.
    """
    trials = []
    for recording in recordings:
        meant = match_cues(cues, {event.label for event in recording.events})
        cued = {event.sample: event for event in recording.events if event.label in meant}
        for first, last in recording.segments:
            starts = sorted(sample for sample in cued if first <= sample < last)
            ends = [*starts[1:], _before_padding(recording, first, last)]
            for start, end in zip(starts, ends, strict=False):
                stop = min(start + _attempt_samples(recording, cued[start]), end)
                attempt = Clip(recording, start, stop, cues[meant[cued[start].label]])
                if attempt.duration_s >= SHORTEST_TRIAL_S:
                    trials.append(TrialClips(attempt, Clip(recording, stop, end)))
    return trials


def cut_off(recording: Recording, stop: int) -> Recording:
    """The recording up to a sample, so that what follows can test a model of it."""
    return replace(
        recording,
        n_samples=stop,
        events=tuple(event for event in recording.events if event.sample < stop),
        breaks=tuple(sample for sample in recording.breaks if sample < stop),
    )


def _attempt_samples(recording: Recording, cue: Event) -> int:
    # A shorter duration is that of the arrow on the screen, and a nearer marker is for feedback.
    shortest = SHORTEST_TRIAL_S * recording.rate_hz
    if cue.duration_samples >= shortest:
        return cue.duration_samples
    later = (event.sample - cue.sample for event in recording.events)
    return min([round(_USUAL_TRIAL_S * recording.rate_hz), *(n for n in later if n >= shortest)])


def _before_padding(recording: Recording, first: int, last: int) -> int:
    """Formats with blocks of a fixed size fill up the last one with a constant."""
    tail = recording.read(max(first, last - round(2 * recording.rate_hz)), last)
    n_alike = int(np.cumprod((tail == tail[-1]).all(axis=1)[::-1]).sum())
    return last - n_alike if n_alike > 1 else last


class Splicer:
    """Plays one clip after another, in an order that may be chosen on the way.

    Each clip loses its offset and linear drift, and fades in over its first 0.2 s while the one
    before fades out. The squares of the two gains add up to one, so the power stays level.
    """

    def __init__(self, rate_hz: float) -> None:
        angles = np.linspace(0, np.pi / 2, round(FADE_S * rate_hz) + 2)[1:-1, None]
        self._fade_in, self._fade_out = np.sin(angles), np.cos(angles)
        self._unread = np.empty((0, 0))

    @property
    def remaining(self) -> int:
        """How many samples can be read before the next clip is needed."""
        return max(0, len(self._unread) - len(self._fade_in))

    def play(self, clip: Clip) -> None:
        """Go over to this clip now. It must be longer than the fade."""
        samples, n = _detrended(clip.recording.read(clip.start, clip.stop)), len(self._fade_in)
        if len(self._unread):
            samples[:n] = self._fade_in * samples[:n] + self._fade_out * self._unread[:n]
        self._unread = samples

    def read(self, n_samples: int) -> np.ndarray:
        """The next (samples, channels) microvolts: as many, or those that are ``remaining``."""
        n = min(n_samples, self.remaining)
        samples, self._unread = self._unread[:n], self._unread[n:]
        return samples


def _detrended(samples: np.ndarray) -> np.ndarray:
    """Samples that are not finite stay so, and spoil no others."""
    finite = np.isfinite(samples)
    first = np.where(finite, samples, 0)[finite.argmax(axis=0), np.arange(samples.shape[1])]
    known = np.where(finite, samples - first, 0)  # so a flat channel stays exactly flat
    time = np.linspace(-1, 1, len(samples))
    return samples - first - known.mean(axis=0) - np.outer(time, time @ known / (time @ time))
