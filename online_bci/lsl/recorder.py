"""Writing LSL streams into an XDF file, from threads that hold nobody up."""

import itertools
import logging
import math
import threading
from collections import deque
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from online_bci.errors import BciError
from online_bci.lsl.discovery import FoundStream, find_streams, local_clock
from online_bci.lsl.inlet import Inlet, StreamLayout, StreamLostError
from online_bci.recordings.formats.xdf.writer import XdfWriter, text_stream_header

_FLUSH_S = 0.25
_OFFSET_EVERY_S = 5.0
_MAX_QUEUED_BYTES = 512 << 20
_PULL_EVERY_S = 0.05  # liblsl discards what is still queued when an outlet closes
_REST_S = 0.3

_log = logging.getLogger(__name__)

Samples = np.ndarray | Sequence[Sequence[bytes]]


@dataclass(eq=False)
class Track:
    """One stream of the file. It enters the file with its first sample."""

    id: int
    header_xml: str
    rank: int
    clock_offset_s: float | None = None  # None until it is known

    def follow_clock(self, inlet: Inlet) -> None:
        if (offset_s := inlet.clock_offset_s()) is not None:
            self.clock_offset_s = offset_s


class Recorder:
    """Writes from a thread of its own, so that a slow or full disk holds nobody up.

    Samples reach the system within 0.25 s. Raises ``BciError`` if the file cannot be made anew.

    Attributes
    ----------
    error
        Why writing stopped, or None. What was written until then stays readable.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.error: str | None = None
        self._writer = XdfWriter(path)
        self._ids = itertools.count(1)
        self._tracks: dict[tuple[str, int], Track] = {}
        self._started: list[Track] = []
        self._queue: deque[tuple[Track, Samples, Sequence[float] | np.ndarray]] = deque()
        self._n_queued_bytes = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write, name="recorder", daemon=True)
        self._thread.start()

    def track(self, header_xml: str, *, identity: str | None = None, rank: int = 0) -> Track:
        """The track for a stream. One that returns with the same ``identity`` goes on in its own.

        Of what comes between two flushes, tracks of lower ``rank`` are written first.
        """
        fresh = Track(next(self._ids), header_xml, rank)
        return self._tracks.setdefault((identity or header_xml, rank), fresh)

    def signal_track(self, stream: FoundStream, layout: StreamLayout, rank: int = 0) -> Track:
        """A signal that returns unchanged goes on in its track, after a gap in the stamps."""
        form = stream.name, stream.host, stream.format, stream.rate_hz
        return self.track(layout.header_xml, identity=repr((form, layout)), rank=rank)

    def text_track(self, name: str, stream_type: str, rank: int = 0) -> Track:
        """A track of single texts that this program stamps itself."""
        track = self.track(text_stream_header(name, stream_type), rank=rank)
        track.clock_offset_s = 0.0
        return track

    def add(self, track: Track, samples: Samples, stamps: Sequence[float] | np.ndarray) -> None:
        """Queue (samples, channels) numbers or bytes, which must not be changed afterwards."""
        if self.error is not None or not len(stamps):
            return
        self._queue.append((track, samples, stamps))
        self._n_queued_bytes += getattr(samples, "nbytes", 0) + 512
        if self._n_queued_bytes > _MAX_QUEUED_BYTES:
            self._fail("the disk does not keep up")

    def close(self, *, keep: bool = True) -> None:
        """Write the rest and the footers. ``keep=False`` then removes the file."""
        self._closing.set()
        self._thread.join()
        if not keep:
            self.path.unlink(missing_ok=True)

    def _write(self) -> None:
        offsets_due = -math.inf
        closing = False
        try:
            self._writer.flush()
            while not closing and self.error is None:
                closing = self._closing.wait(_FLUSH_S)
                any_new = self._write_queued()
                if (now := local_clock()) >= offsets_due or any_new or closing:
                    # A wrong offset would bend the line that readers fit through them.
                    known = [t for t in self._started if t.clock_offset_s is not None or closing]
                    offsets_due = now + _OFFSET_EVERY_S * (len(known) == len(self._started))
                    for track in known:
                        offset_s = track.clock_offset_s or 0.0
                        self._writer.add_clock_offset(track.id, now - offset_s, offset_s)
                    self._writer.add_boundary()
                if closing:
                    self._writer.add_footers()
                self._writer.flush()
            self._writer.close()
        except OSError as error:
            self._fail(error.strerror or str(error))
        finally:
            self._queue.clear()
            self._writer.close()

    def _write_queued(self) -> bool:
        """Returns whether a track began."""
        self._n_queued_bytes = 0
        items = [self._queue.popleft() for _ in range(len(self._queue))]
        items.sort(key=lambda item: item[0].rank)
        n_started = len(self._started)
        for track, group in itertools.groupby(items, key=lambda item: item[0]):
            _, pieces, stamp_pieces = zip(*group, strict=True)
            if track not in self._started:
                self._started.append(track)
                self._writer.add_stream(track.id, track.header_xml)
            stamps = np.concatenate(stamp_pieces)
            if isinstance(pieces[0], np.ndarray) and pieces[0].dtype != object:
                self._writer.add_numbers(track.id, np.concatenate(pieces), stamps)
            else:
                self._writer.add_texts(track.id, [row for rows in pieces for row in rows], stamps)
        return len(self._started) > n_started

    def _fail(self, cause: str) -> None:
        self.error = (
            f"Recording to {self.path} has stopped: {cause}. What was written is readable. "
            "Free some space or choose another disk, then record to a new file."
        )
        _log.error("%s", self.error)


class MarkerCollector:
    """Adds the samples of marker streams to a recorder, but for those named in ``skip``."""

    def __init__(self, recorder: Recorder, skip: Collection[str] = ()) -> None:
        self._recorder = recorder
        self._skip = skip
        self._inlets: dict[str, tuple[Inlet, Track]] = {}
        self._refused: set[str] = set()
        self._adopting = threading.Lock()
        self._closing = threading.Event()
        self._puller = threading.Thread(target=self._pull, name="markers", daemon=True)
        self._searcher = threading.Thread(target=self._search, name="marker search", daemon=True)
        self._puller.start()
        self._searcher.start()

    def adopt(self, streams: Iterable[FoundStream]) -> None:
        """Open the marker streams among ``streams``. Whatever they send from now on is kept."""
        with self._adopting:
            for stream in streams:
                known = stream.uid in self._inlets or stream.uid in self._refused
                wanted = stream.is_markers and stream.name not in self._skip
                if wanted and not known and not self._closing.is_set():
                    self._open(stream)

    def close(self) -> None:
        self._closing.set()
        self._puller.join()

    def _open(self, stream: FoundStream) -> None:
        try:
            inlet = Inlet(stream)
            inlet.open()
        except StreamLostError:
            return
        except BciError as error:
            self._refused.add(stream.uid)
            _log.warning("Not recording its markers. %s", error)
            return
        identity = repr((stream.name, stream.host, stream.format, stream.n_channels))
        header = ElementTree.tostring(inlet.header, encoding="unicode")
        self._inlets[stream.uid] = inlet, self._recorder.track(header, identity=identity)
        _log.info("Recording the markers of %s.", stream)

    def _search(self) -> None:
        while not self._closing.wait(_REST_S):
            self.adopt(find_streams())

    def _pull(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_PULL_EVERY_S)
            for uid, (inlet, track) in self._inlets.copy().items():
                track.follow_clock(inlet)
                try:
                    self._recorder.add(track, *inlet.pull())
                except StreamLostError:
                    del self._inlets[uid]
        self._inlets.clear()
