"""Recording a signal stream, and the marker streams around it, into an XDF file."""

import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from online_bci.errors import BciError, listing
from online_bci.lsl.config import discovery_reach
from online_bci.lsl.discovery import FoundStream, find_streams, local_clock
from online_bci.lsl.inlet import Inlet, StreamLostError, read_layout
from online_bci.lsl.recorder import MarkerCollector, Recorder
from online_bci.recordings.recording import Recording

_POLL_S = 0.05
_PATIENCE_S = 10.0


class Capture:
    """Records in the background from its making until ``close``.

    If the stream is lost, it waits for the same sender and layout, and goes on. Raises
    ``BciError`` if the stream does not answer or the file exists.

    Parameters
    ----------
    stream
        From ``find_streams``.
    channel_names, unit
        Replace what the stream states, in the file too.
    cues
        The name of the stream that ``mark`` writes. An LSL stream of that name is left out, so
        the caller may send the same cues there for other programs.

    Attributes
    ----------
    n_samples
        Of the signal, so far.
    lost
        Whether the signal is away just now.
    heard_at
        When its last sample came, on the LSL clock.
    """

    def __init__(
        self,
        path: Path,
        stream: FoundStream,
        *,
        channel_names: Sequence[str] | None = None,
        unit: str | None = None,
        cues: str = "cues",
    ) -> None:
        self.path = path
        self.n_samples = 0
        self.lost = False
        self._stream, self.heard_at = stream, local_clock()
        self._given_hz = None if stream.rate_hz == stream.info.nominal_srate() else stream.rate_hz
        self._overrides = channel_names, unit
        inlet = Inlet(stream)
        self.layout = read_layout(inlet, channel_names, unit)
        inlet.open()
        self._recorder = Recorder(path)
        self._signal = self._recorder.signal_track(stream, self.layout)
        self._cues = self._recorder.text_track(cues, "Markers")
        self._markers = MarkerCollector(self._recorder, skip=[cues])
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._record, args=[inlet], daemon=True)
        self._thread.start()

    @property
    def error(self) -> str | None:
        """Why writing stopped, such as a full disk, or None."""
        return self._recorder.error

    def mark(self, label: str, stamp: float) -> None:
        """Record a cue at ``stamp``, a reading of ``pylsl.local_clock``."""
        self._recorder.add(self._cues, [[label.encode()]], [stamp])

    def close(self) -> None:
        """Finish the file. If no signal ever came, no file is left."""
        if self._closing.is_set():
            return
        self._closing.set()
        self._thread.join()
        self._markers.close()
        self._recorder.close(keep=self.n_samples > 0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _record(self, inlet: Inlet | None) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(0.02)
            if inlet is not None:
                try:
                    samples, stamps = inlet.pull()
                except StreamLostError:
                    inlet = None
                else:
                    self._signal.follow_clock(inlet)
                    self._recorder.add(self._signal, samples, stamps)
                    self.n_samples += len(stamps)
                    self.heard_at = local_clock() if len(stamps) else self.heard_at
            elif not closing:
                inlet = self._reopen()
            self.lost = inlet is None

    def _reopen(self) -> Inlet | None:
        for stream in find_streams():
            stream = stream.at_rate(self._given_hz)
            if not stream.succeeds(self._stream, self.heard_at, self._signal.clock_offset_s or 0.0):
                continue
            try:
                inlet = Inlet(stream)
                layout = read_layout(inlet, *self._overrides)
                if self._recorder.signal_track(stream, layout) is self._signal:
                    inlet.open()
                    self._stream = stream
                    return inlet
            except BciError:
                continue
        return None


def read_stream(
    name: str | None,
    seconds: float,
    *,
    channel_names: Sequence[str] | None = None,
    unit: str | None = None,
    rate_hz: float | None = None,
    progress: Callable[[float], None] = lambda seconds: None,
) -> Recording:
    """The next ``seconds`` of the signal of that name, or of the only one, as a file would give.

    It goes through the XDF reader, so units, gaps and the true rate are found by the same rules.
    ``progress`` gets the seconds that have come. Raises ``BciError``.
    """
    from online_bci.recordings.open import open_recording  # the daemon needs no reader

    stream = _only_signal(name).at_rate(rate_hz)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "stream.xdf")
        with Capture(path, stream, channel_names=channel_names, unit=unit) as capture:
            n_heard, heard_at = 0, time.monotonic()
            while n_heard < seconds * stream.rate_hz and capture.error is None:
                time.sleep(_POLL_S)
                if capture.n_samples > n_heard:
                    n_heard, heard_at = capture.n_samples, time.monotonic()
                    progress(min(n_heard / stream.rate_hz, seconds))
                elif time.monotonic() - heard_at > _PATIENCE_S:
                    raise BciError(
                        f"The stream {stream} fell silent after {n_heard / stream.rate_hz:.0f} of "
                        f"{seconds:g} s. Check the amplifier, and try again."
                    )
        if capture.error is not None:
            raise BciError(capture.error)
        recording = open_recording(path, rate=rate_hz, unit=unit)
        samples = recording.read(0, recording.n_samples)
    return replace(
        recording,
        name=f"The stream {stream}",
        read=lambda start, stop: samples[start:stop].copy(),
        extras={},
        files=(),
    )


def _only_signal(name: str | None) -> FoundStream:
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        signals = [stream for stream in find_streams() if stream.is_signal]
        if len(matches := [stream for stream in signals if name in (None, stream.name)]) == 1:
            return matches[0]
        if matches:
            raise BciError(
                f"{len(matches)} streams match: {listing(matches)}. Stop or rename all but one."
            )
        if time.monotonic() > deadline:
            wanted = "" if name is None else f" named {name!r}"
            raise BciError(
                f"No LSL signal{wanted} was found. In reach: {listing(signals)}. "
                f"{discovery_reach()}"
            )
