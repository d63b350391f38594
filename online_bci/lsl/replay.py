"""Playing a recording and its cues as LSL streams."""

import math
import threading
from collections import deque
from collections.abc import Iterator

import numpy as np

from online_bci.errors import BciError
from online_bci.filling import max_loss
from online_bci.lsl.discovery import local_clock
from online_bci.lsl.outlets import marker_outlet, signal_outlet
from online_bci.lsl.timing import ReplayClock
from online_bci.recordings.losses import received
from online_bci.recordings.recording import Recording

MAX_SPEED = 1000.0

_TICK_S = 0.005
_LINGER_S = 2.0
_LSL_TYPES = {"eeg": "EEG", "ecog": "ECoG", "depth": "SEEG", "other": "misc"}


class Replay:
    """Offers the streams ``name`` and ``name-markers`` from its making until ``close``.

    Samples go out as float64 microvolts, so a daemon gets the very numbers that ``decode`` reads.
    Stamps keep the nominal spacing at any speed, so what records them gets a true recording. The
    description states their clock, from which the daemon works out when each was really sent.
    """

    def __init__(self, recording: Recording, name: str, *, speed: float = 1.0) -> None:
        if not 0.001 <= speed <= MAX_SPEED:
            raise BciError(f"--speed {speed:g} is out of range. Give 0.001 to {MAX_SPEED:g}.")
        if not recording.n_samples:
            raise BciError(f"{recording.name} has no samples. Give another recording.")
        self._recording = recording
        self._clock = ReplayClock(local_clock(), speed)
        self._stopping = threading.Event()
        self._n_values = 0
        types = [_LSL_TYPES[kind] for kind in recording.kinds]
        self._markers = marker_outlet(f"{name}-markers")  # first, so that it is found in time
        self._signal = signal_outlet(
            name,
            recording.channels,
            recording.rate_hz,
            stream_type=next((kind for kind in types if kind != "misc"), "EEG"),
            kinds=types,
            description={
                "online_bci_origin": repr(self._clock.origin),
                "online_bci_speed": repr(speed),
            },
        )

    def wait_for_consumer(self) -> None:
        """Return when something takes the signal, or on ``stop``."""
        while not self._signal.have_consumers() and not self._stopping.wait(0.01):
            pass

    def play(self, *, loop: bool = False) -> None:
        """Send the recording, until its end or ``stop``. A break or a new round is a gap.

        What the recording lost is left out again, and skipped in the stamps.
        """
        recording, clock = self._recording, self._clock
        start, n_periods = clock.reading(local_clock()), 0
        while True:
            cues = deque(recording.events)
            for first, samples, n_skipped in self._blocks():
                stamps = start + (n_periods + 1 + np.arange(len(samples))) / recording.rate_hz
                n_periods += len(samples) + n_skipped
                for sent in self._send_when_due(samples, stamps):
                    while cues and cues[0].sample < first + sent:
                        cue = cues.popleft()
                        self._markers.push_sample([cue.label], stamps[max(cue.sample - first, 0)])
                if self._stopping.is_set():
                    return
            if not loop:
                return

    def linger(self) -> None:
        """Give consumers time to take the tail: liblsl discards it when the outlet closes."""
        deadline = local_clock() + _LINGER_S + min(self._n_values / 5e6, self._clock.speed / 20)
        while self._signal.have_consumers() and local_clock() < deadline:
            if self._stopping.wait(0.02):
                return

    def stop(self) -> None:
        """Make whatever waits or plays return. Safe in any thread."""
        self._stopping.set()

    def close(self) -> None:
        del self._signal, self._markers

    def _blocks(self) -> Iterator[tuple[int, np.ndarray, int]]:
        """Small reads, so that none holds the stream up, each with the periods to skip after it."""
        recording = self._recording
        size = math.ceil(recording.rate_hz * max(self._clock.speed, 1.0) / 2)
        size = max(1, min(size, (1 << 20) // len(recording.channels)))
        n_break = max_loss(recording.rate_hz) + 2  # too long to be filled, and short for a stall
        for segment in recording.segments:
            for start, stop, n_lost in received(recording, *segment):
                n_skipped = n_lost if stop + n_lost < segment[1] else n_break
                for first in range(start, stop, size):
                    last = min(first + size, stop)
                    yield first, recording.read(first, last), n_skipped * (last == stop)

    def _send_when_due(self, samples: np.ndarray, stamps: np.ndarray) -> Iterator[int]:
        """Yields how many have been sent, after each push."""
        sent = 0
        while sent < len(stamps) and not self._stopping.is_set():
            due = int(np.searchsorted(stamps, self._clock.reading(local_clock()), "right"))
            if due > sent:
                # liblsl dates the others back from the last, at the nominal rate.
                self._signal.push_chunk(samples[sent:due], stamps.item(due - 1))
                self._n_values += (due - sent) * samples.shape[1]
                sent = due
                yield sent
            if sent < len(stamps):
                wait_s = self._clock.lsl_time(stamps.item(sent)) - local_clock()
                self._stopping.wait(max(wait_s, _TICK_S))
