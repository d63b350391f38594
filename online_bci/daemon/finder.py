"""Finding, checking and opening the daemon's stream, in a thread, since each of these waits."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from online_bci.daemon.settings import DaemonSettings
from online_bci.decoding.intake import make_intake
from online_bci.errors import BciError, listing
from online_bci.lsl.config import discovery_reach
from online_bci.lsl.discovery import SEARCH_S, FoundStream, find_streams, local_clock
from online_bci.lsl.inlet import Inlet, StreamLayout, StreamLostError, read_layout
from online_bci.model.parts import Model
from online_bci.names import find_channels
from online_bci.recordings.channels import BRAIN_TYPES

_PROBE_S = 1.0
_REDIAL_S = 3.0  # a stall this long may be a connection that broke without a word
_REST_S = 1.5, 0.3  # between searches for a duplicate, without and with one in sight


@dataclass
class Connection:
    inlet: Inlet
    layout: StreamLayout
    heard_at: float = 0.0  # when samples last came; whoever pulls keeps these two up to date
    offset_s: float = 0.0
    rivals: set[str] = field(default_factory=set)  # uids of namesakes that sent at the same time

    @property
    def stream(self) -> FoundStream:
        return self.inlet.stream


class StreamFinder:
    """Searches between ``search`` and ``rest``, and leaves what it opens in ``found``.

    After its first stream it keeps to that sender, so it never moves to somebody else's amplifier.

    Attributes
    ----------
    last
        The connection whose sender is kept to. The owner sets it; None accepts any of that name.
    problem
        Why the last search gave nothing.
    fatal
        Set if the first stream is wrong, which the person who just started the daemon can mend.
    """

    def __init__(
        self,
        settings: DaemonSettings,
        model: Callable[[], Model],
        before_opening: Callable[[Sequence[FoundStream]], None],
    ) -> None:
        self.found: deque[Connection] = deque()
        self.problem: str | None = None
        self.fatal: BciError | None = None
        self.last: Connection | None = None
        self._settings, self.source_id = settings, settings.source_id
        self._name = settings.stream
        self._names = model().channels if settings.by_position else settings.channel_names
        self._model = model
        self._before_opening = before_opening
        self._first = True
        self._stalled_uid: str | None = None
        self._stalled_at = 0.0
        self._n_rests = self._n_rests_seen = 0
        # Kept between searches: a silent outlet never frees what it set up for a closed inlet.
        self._silent: dict[str, Connection] = {}
        self._discarded: deque[Connection] = deque()
        self._wanted = False
        self._woken = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="finder", daemon=True)
        self._thread.start()

    def search(self, stalled_uid: str | None = None) -> None:
        """With the uid of a stream that has gone silent, only a live replacement will do."""
        self._stalled_uid, self._stalled_at = stalled_uid, time.monotonic()
        self._wanted = True
        self._woken.set()

    def rest(self) -> None:
        self._n_rests += 1
        self._wanted = False
        self.problem = None

    def discard(self, connection: Connection) -> None:
        """Close it here, since closing an inlet can take half a second."""
        self._discarded.append(connection)
        self._woken.set()

    def close(self) -> None:
        self._closing.set()
        self._woken.set()
        self._thread.join(SEARCH_S + 0.1)  # a dead peer may hold it for longer

    def _work(self) -> None:
        while not self._closing.is_set() and self.fatal is None:
            self._close_discarded()
            if self.found:
                self._closing.wait(0.02)
            elif not self._wanted:
                self._silent.clear()
                self._woken.wait()
                self._woken.clear()
            else:
                try:
                    self._look()
                except BciError as error:
                    if self._first and not isinstance(error, StreamLostError):
                        self.fatal = error
                    self.problem = str(error)
        self._close_discarded()

    def _close_discarded(self) -> None:
        while self._discarded:
            self._discarded.popleft().inlet.close()

    @property
    def _overtaken(self) -> bool:
        """Whether samples have flowed since this look began, which makes what it holds stale."""
        resting = not self._wanted or self._n_rests != self._n_rests_seen
        return resting or self._closing.is_set()

    def _look(self) -> None:
        if self._n_rests != self._n_rests_seen:
            self._n_rests_seen, self._silent = self._n_rests, {}
        seen = find_streams()
        stalled_uid = self._stalled_uid
        if self._overtaken:
            return
        spared_uid = stalled_uid if time.monotonic() - self._stalled_at < _REDIAL_S else None
        matches = self._matches([stream for stream in seen if stream.uid != spared_uid])
        own, foreign = self._own(matches)
        fitting, misfits = self._fitting(own)
        if not fitting:
            self.problem = foreign or (None if stalled_uid else self._not_found(seen, misfits))
            return
        self._before_opening(seen)
        opened = self._open(fitting)
        if stalled_uid or len(fitting) > 1:
            opened = self._live(opened)
        if any(connection.stream.uid == stalled_uid for connection in opened):
            self._closing.wait(_PROBE_S / 2)  # the old connection may be about to deliver too
        if self._overtaken:
            return
        if len(opened) > 1:
            raise BciError(_too_many([connection.stream for connection in opened]))
        if not opened:
            silent = listing(connection.stream for connection in fitting)
            self.problem = foreign or (None if stalled_uid else f"No sample comes from {silent}.")
            return
        self._name, self._first, self.problem = opened[0].stream.name, False, None
        self.found.append(opened[0])

    def _matches(self, seen: Sequence[FoundStream]) -> list[FoundStream]:
        named = [s for s in seen if self._name in (None, s.name)]
        named = [s for s in named if self._settings.source_id in (None, s.source_id)]
        # Some programs give their markers the signal's name.
        matches = [s for s in named if s.is_signal] or ([] if self._name is None else named)
        return [stream.at_rate(self._settings.rate_hz) for stream in matches]

    def _own(self, matches: list[FoundStream]) -> tuple[list[FoundStream], str | None]:
        """Those of the sender that is kept to, and what to say if there is another."""
        if (last := self.last) is None or self._settings.any_source:
            return matches, None
        own = [s for s in matches if s.succeeds(last.stream, last.heard_at, last.offset_s)]
        own = [s for s in own if s.uid not in last.rivals]
        if (other := next((s for s in matches if s not in own), None)) is None:
            return own, None
        return own, (
            f"The stream {_sender(other)} is not the one that was being decoded, "
            f"{_sender(last.stream)}, and may be another person's. To take it, give "
            "`online-bci control accept`, or start the daemon with --any-source."
        )

    def _fitting(self, matches: Sequence[FoundStream]) -> tuple[list[Connection], list[str]]:
        """Those that fit the model, and why the others don't. A refused brain signal is raised."""
        fitting, refusals, misfits = [], [], []
        for stream in matches:
            try:
                inlet = Inlet(stream, chunk_s=self._model().step_s)
                fitting.append(Connection(inlet, self._check(inlet)))
            except BciError as error:
                misfits.append(str(error))
                if self._name is not None or stream.type.casefold() in BRAIN_TYPES:
                    refusals.append(error)
        if refusals and not fitting:
            raise refusals[0]
        return fitting, misfits

    def _check(self, inlet: Inlet) -> StreamLayout:
        model, stream = self._model(), inlet.stream
        if self._settings.by_position and stream.n_channels != len(self._names or ()):
            raise BciError(
                f"--by-position needs the model's {len(self._names or ())} channels, but the "
                f"stream {stream} has {stream.n_channels}. Name them with --channel-names."
            )
        layout = read_layout(inlet, self._names, self._settings.unit)
        try:
            find_channels(model.channels, layout.channels, f"The stream {stream}")
        except BciError as error:
            by_position = f"If they are {listing(model.channels, 4)} in order, use --by-position."
            if layout.named:
                same_count = self._names is None and stream.n_channels == len(model.channels)
                raise BciError(f"{error} {by_position}" if same_count else str(error)) from error
            raise BciError(
                f"The stream {stream} does not label its {stream.n_channels} channels one by one. "
                f"List their names with --channel-names A,B,... {by_position}"
            ) from error
        make_intake(model, stream.rate_hz)
        return layout

    def _open(self, fitting: list[Connection]) -> list[Connection]:
        silent, self._silent, opened = self._silent, {}, []
        for connection in fitting:
            try:
                if (kept := silent.get(connection.stream.uid)) is None:
                    connection.inlet.open()
                opened.append(kept or connection)
            except StreamLostError:
                if len(fitting) == 1:
                    raise
        return opened

    def _live(self, opened: list[Connection]) -> list[Connection]:
        deadline = time.monotonic() + _PROBE_S
        while time.monotonic() < deadline and not self._closing.wait(0.02):
            if all(connection.inlet.n_queued for connection in opened):
                break
        self._silent = {each.stream.uid: each for each in opened if not each.inlet.n_queued}
        return [each for each in opened if each.stream.uid not in self._silent]

    def _not_found(self, seen: Sequence[FoundStream], misfits: Sequence[str]) -> str:
        wanted = "that fits the model" if self._name is None else f"named {self._name!r}"
        if (source_id := self._settings.source_id) is not None:
            wanted += f" with the source id {source_id!r}"
        signals = [stream for stream in seen if stream.is_signal]
        others = f" Signals in reach: {listing(signals)}." if signals else ""
        why = "".join(f" {misfit}" for misfit in misfits[:3])
        return f"No LSL stream {wanted} was found.{others}{why} {discovery_reach()}"


class DuplicateWatch:
    """Notices a second live stream with the name of the one that is being decoded.

    With a ``source_id``, the user has ruled out those that have another.

    Attributes
    ----------
    flowing
        The connection whose samples are coming, or None. The owner keeps it up to date.
    """

    def __init__(self, source_id: str | None) -> None:
        self._source_id = source_id
        self.flowing: Connection | None = None
        self._live: tuple[FoundStream, ...] = ()
        self._seen: set[str] = set()
        self._looked_at = 0.0
        # Kept open: a silent outlet never frees what it set up for a closed inlet.
        self._inlets: dict[str, Inlet] = {}
        self._closing = threading.Event()
        threading.Thread(target=self._watch, name="duplicates", daemon=True).start()

    @property
    def error(self) -> str | None:
        """What to tell the user while a namesake sends samples too."""
        if (flowing := self.flowing) is None:
            return None
        others = [s for s in self._live if self._source_id in (None, s.source_id)]
        live = [flowing.stream, *(s for s in others if s.uid != flowing.stream.uid)]
        return f"{_too_many(live)} The first is still decoded." if live[1:] else None

    def close(self) -> None:
        self.flowing = None
        self._closing.set()

    def _watch(self) -> None:
        while not self._closing.wait(_REST_S[bool(self._seen)]):
            if (flowing := self.flowing) is None:
                self._seen = set()
            else:
                self._inlets.pop(flowing.stream.uid, None)
                self._open_namesakes(flowing)
                if flowing.heard_at > self._looked_at:  # it sent on after the others were heard
                    flowing.rivals |= {s.uid for s in self._live} - {flowing.stream.uid}
            self._live = tuple(filter(None, map(self._if_sending, list(self._inlets))))
            self._looked_at = local_clock()
        self._inlets.clear()

    def _open_namesakes(self, flowing: Connection) -> None:
        own = flowing.stream
        namesakes = {
            stream.uid: stream
            for stream in find_streams()
            if stream.name == own.name and stream.is_signal and stream.uid != own.uid
        }
        # Only at the second sight: a successor may start to send as soon as anything listens.
        seen, self._seen = self._seen, set(namesakes)
        for uid in (seen & self._seen) - self._inlets.keys():
            if self.flowing is flowing:
                with suppress(BciError):
                    inlet = Inlet(namesakes[uid])
                    inlet.open()
                    self._inlets[uid] = inlet

    def _if_sending(self, uid: str) -> FoundStream | None:
        """The stream, if samples have come from it since the last call."""
        inlet = self._inlets[uid]
        try:
            any_came = inlet.skip()
        except StreamLostError:
            del self._inlets[uid]
            return None
        return inlet.stream if any_came else None


def _sender(stream: FoundStream) -> str:
    return f"{stream} with the source id {stream.source_id!r}"


def _too_many(streams: Sequence[FoundStream]) -> str:
    remedy = "Stop or rename all but one."
    if len({stream.name for stream in streams}) > 1:
        remedy = "Choose one with --stream NAME."
    elif len(ids := [stream.source_id for stream in streams]) == len(set(ids)):
        remedy += f" Or choose one with --source-id: {listing(map(repr, ids))}."
    return f"{len(streams)} live streams match: {listing(streams)}. {remedy}"
