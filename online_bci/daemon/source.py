"""The daemon's signal: checked for gaps, unit, rate and age, through silence, loss and return."""

import math
import time
from collections.abc import Callable

import numpy as np

from online_bci.daemon.finder import Connection, DuplicateWatch, StreamFinder
from online_bci.daemon.pipeline import Disconnect, Gap, Loss, RunEvent, Scale
from online_bci.daemon.settings import DaemonSettings
from online_bci.errors import BciError
from online_bci.lsl.clock import StreamClock
from online_bci.lsl.discovery import local_clock
from online_bci.lsl.inlet import StreamLostError
from online_bci.lsl.timing import Piece
from online_bci.messaging.messages import WITHHELD_LATE, WITHHELD_RATE, DaemonState
from online_bci.model.parts import Model
from online_bci.recordings.clock import usual_rate

_WAIT_S = 0.05  # the longest that the daemon's loop stays in one pull
_STALL_S = 0.3
_MAX_QUEUED_VALUES = 1 << 25
_MIN_UNIT_SAMPLES = 32
_NOTHING = np.empty(0)
_VOUCH = (
    ", and samples arrive that old. Find the delay; or, if they are fresh and only their stamps "
    "are behind, as when a sender that counts them has paused, give --trust-arrival."
)


class Feed:
    """One connection's samples in pieces. It tells ``emit`` what must happen before each.

    Attributes
    ----------
    silent_s
        How long it has been pulled in vain.
    """

    def __init__(
        self,
        connection: Connection,
        settings: DaemonSettings,
        model: Callable[[], Model],
        emit: Callable[[RunEvent], None],
    ) -> None:
        self.connection = connection
        self.silent_s = 0.0
        self._model, self._emit, self._inlet = model, emit, connection.inlet
        self._max_delay_s = settings.max_delay_s
        self.clock = StreamClock.of(self._inlet, settings.max_delay_s, settings.trust_arrival)
        connection.heard_at = self._pulled = local_clock()
        self._max_queued = _MAX_QUEUED_VALUES // connection.stream.n_channels
        self._lost = self._waiting = False
        self._factors: tuple[float, ...] | None = None
        self._unit_notes: list[str] = []
        self._unit_samples: list[np.ndarray] | None = []  # None once the unit is settled
        if connection.layout.unit_given or self.clock.timing.kind == "replay":
            self._settle_unit(None)

    @property
    def ended(self) -> bool:
        """Whether the stream is lost, and all that came before has been given out."""
        return self._lost and (not self.clock.n_queued or self._factors is None)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._unit_notes, *self.clock.notes)

    def read(self, n_wanted: int, wait_s: float = _WAIT_S) -> Piece | None:
        """The next piece, after a short wait for ``n_wanted`` samples."""
        offset_s = self._inlet.clock_offset_s()
        self.connection.offset_s = offset_s or 0.0
        # No offset is to come from a lost stream, so its last samples must not wait for one.
        self.clock.review(self._pulled, self.connection.offset_s if self._lost else offset_s)
        samples, stamps = self._pull(n_wanted, wait_s)
        if (piece := self.clock.pass_on(samples, stamps, self._pulled)) is not None:
            self._waiting = False
            return piece
        self.clock.add(samples, stamps, self._pulled)
        piece = None if self._factors is None else self.clock.take(self._pulled)
        self._waiting = piece is None
        if piece is not None and piece.gap is not None:
            self._emit(Gap(reason=piece.gap))
        elif piece is not None and piece.n_lost:
            self._emit(Loss(n_samples=piece.n_lost))
        return piece

    def judge(self, piece: Piece, index: int, now: float) -> tuple[float, str | None]:
        """When a sample was taken, and why a decision that ends with it must be withheld, if so.

        An ``index`` below zero lies in the loss before the piece.
        """
        timing, stamp = piece.timing, piece.stamps.item(index if index > 0 else 0)
        if index < 0:
            stamp += index / self._inlet.stream.rate_hz
        if not math.isfinite(t_source := timing.local_time(stamp)):
            return now, f"{WITHHELD_LATE}the sample's stamp is {stamp}"
        if (real_hz := timing.wrong_hz) is not None:
            return t_source, (
                f"{WITHHELD_RATE}measured {real_hz:.0f} Hz, not {self._inlet.stream.rate_hz:g} Hz. "
                f"If nothing is lost on the way, give --rate {usual_rate(real_hz, 0.02):.0f}."
            )
        if timing.is_late(t_source, now, self._max_delay_s):
            remedy = _VOUCH if timing.age_s > self._max_delay_s else ""
            return t_source, f"{WITHHELD_LATE}the window ended {now - t_source:.2f} s ago{remedy}"
        return t_source, None

    def _pull(self, n_wanted: int, wait_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Empty the inlet at each turn, since liblsl discards its queue when the stream is lost."""
        busy = self.clock.n_queued and not self._waiting
        samples = stamps = _NOTHING
        if self._lost:
            time.sleep(0.0 if busy else wait_s)
        elif self.clock.n_queued < self._max_queued or not busy:
            try:
                samples, stamps = self._inlet.pull(0.0 if busy else wait_s, n_wanted)
            except StreamLostError:
                self._lost = True
        before, self._pulled = self._pulled, local_clock()
        if not len(stamps):  # a daemon that was itself held up has not heard silence
            self.silent_s += 0.0 if busy else min(self._pulled - before, 2 * _WAIT_S)
            return samples, stamps
        self.silent_s, self.connection.heard_at = 0.0, self._pulled
        if (pieces := self._unit_samples) is not None:
            # Judge the first window, for which no decision waits, and again while all is flat.
            pieces.append(samples)
            n_samples = int(min(self._model().window_s, 1.0) * self._inlet.stream.rate_hz) - 1
            if sum(map(len, pieces)) >= (n_samples := max(n_samples, _MIN_UNIT_SAMPLES)):
                self._settle_unit(np.concatenate(pieces)[:n_samples])
        return samples, stamps

    def _settle_unit(self, samples: np.ndarray | None) -> None:
        layout = self.connection.layout
        factors, self._unit_notes, certain = layout.scale(self._model().channels, samples)
        self._unit_samples = None if certain else []
        if factors != self._factors:
            self._emit(Scale(microvolts=factors))
            if self._factors is not None:
                self._emit(Gap(reason="gap: the unit became clear"))
            self._factors = factors


class StreamSource:
    """Keeps one ``feed`` going, with the finder's help.

    ``connect`` makes the feed of a connection, or raises ``BciError`` to refuse it.

    Attributes
    ----------
    trouble
        The state that stands in the way of decoding, or None.
    """

    def __init__(
        self,
        finder: StreamFinder,
        connect: Callable[[Connection], Feed],
        emit: Callable[[RunEvent], None],
    ) -> None:
        self.feed: Feed | None = None
        self.trouble: DaemonState | None = "waiting"
        self.duplicates = DuplicateWatch(finder.source_id)
        self._finder, self._connect, self._emit = finder, connect, emit
        self._cause = "Looking for the stream."
        finder.search()

    @property
    def reason(self) -> str:
        problem = self._finder.problem
        if self.trouble == "waiting":
            return problem or self._cause
        return f"{self._cause} {problem}" if problem else self._cause

    def read(self, n_wanted: int) -> Piece | None:
        """The next piece, or None after a short wait. Raises ``BciError`` if the first is wrong."""
        if self._finder.found:
            self._adopt(self._finder.found[0])
            self._finder.found.popleft()
            return None  # the step now lacks another number of samples
        if (feed := self.feed) is None:
            if self._finder.fatal is not None:
                raise self._finder.fatal
            time.sleep(_WAIT_S / 2)
            return None
        piece = feed.read(n_wanted)
        if piece is None and feed.ended:
            self._drop()
            self._finder.search()
        elif feed.silent_s < _STALL_S:
            if self.trouble is not None:
                self._settle(feed)
        elif self.trouble is None:
            stream = feed.connection.stream
            self.trouble, self._cause = "stalled", f"No sample comes from the stream {stream}."
            self.duplicates.flowing = None
            self._finder.search(stream.uid)
        return piece

    def accept_another(self) -> None:
        """Let the next stream of that name come from any sender. It is then kept to in turn."""
        if self.trouble not in ("stalled", "lost"):
            raise BciError("No stream is lost or silent, so there is no other to accept.")
        self._finder.last = None

    def close(self) -> None:
        self._drop()
        self.duplicates.close()
        self._finder.close()

    def _adopt(self, connection: Connection) -> None:
        if self.trouble is None:  # the stalled stream came back first
            self._finder.discard(connection)
            return
        self._drop()
        try:
            self.feed = self._connect(connection)
        except BciError as error:  # the model was swapped since the finder's check
            self._finder.problem = str(error)
            self._finder.discard(connection)
            self._finder.search()
        else:
            self._settle(self.feed)

    def _settle(self, feed: Feed) -> None:
        self.trouble, self.duplicates.flowing = None, feed.connection
        self._finder.last = feed.connection
        self._finder.rest()

    def _drop(self) -> None:
        if (feed := self.feed) is not None:
            self.feed, self.trouble, self.duplicates.flowing = None, "lost", None
            self._cause = f"The stream {feed.connection.stream} was lost."
            self._emit(Disconnect())
            self._finder.discard(feed.connection)
