"""The daemon: pull, decode, publish."""

import os
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing
from typing import Self

import zmq

from online_bci import __version__
from online_bci.daemon.finder import Connection, StreamFinder
from online_bci.daemon.journal import DECISIONS_TYPE, Journal
from online_bci.daemon.pipeline import (
    Budget,
    Connect,
    Freeze,
    Pause,
    RunEvent,
    RunPipeline,
    Start,
    Stop,
    Swap,
)
from online_bci.daemon.settings import DaemonSettings
from online_bci.daemon.source import Feed, StreamSource
from online_bci.daemon.status import Heartbeat
from online_bci.decoding.decision import Decision
from online_bci.decoding.decoder import Decoder, quietly
from online_bci.errors import BciError
from online_bci.lsl.config import configure_lsl
from online_bci.lsl.discovery import FoundStream, local_clock
from online_bci.lsl.outlets import marker_outlet
from online_bci.lsl.timing import Piece
from online_bci.messaging.control import ControlServer, Request
from online_bci.messaging.keys import admitting, load_keys
from online_bci.messaging.messages import StatusMessage, encode_body, stamp
from online_bci.messaging.publisher import Publisher
from online_bci.model.file import load_model
from online_bci.model.parts import Model

# ZeroMQ's own thread does the sending, and may be waiting for this very core.
_step_aside = getattr(os, "sched_yield", lambda: time.sleep(0))


class Daemon:
    """Binds its endpoints and opens its recording when it is made, and decodes in ``run``.

    Attributes
    ----------
    publish, control
        The endpoints, with any ``*`` port filled in.
    """

    def __init__(
        self, model: Model, settings: DaemonSettings, model_file: str | None = None
    ) -> None:
        configure_lsl()
        self._settings = settings
        self._stopping = self._closing = False
        self._pipeline = RunPipeline(model)
        self._journal: Journal | None = None
        self._commands: deque[tuple[Callable[[], None], Future[StatusMessage]]] = deque()
        name = settings.lsl_outlet
        self._outlet = (
            None
            if name is None
            else marker_outlet(name, stream_type=DECISIONS_TYPE, booth=settings.publish)
        )
        with ExitStack() as parts:
            self._open(parts)
            self._parts = parts.pop_all()
        recorder = self._journal.recorder if self._journal else None
        self._heartbeat = Heartbeat(
            self._publisher, self._pipeline, self._source, recorder, self.control, model_file
        )
        self._parts.callback(self._heartbeat.close)

    @quietly
    def run(self) -> None:
        """Decode until ``stop``. Raises ``BciError`` if the first stream does not fit."""
        source, decoder = self._source, self._pipeline.decoder
        while not self._stopping:
            piece = source.read(decoder.samples_needed)
            if piece is not None and source.feed is not None:
                self._decode(piece, source.feed)
            if self._commands:
                self._carry_out(*self._commands.popleft())
            self._heartbeat.beat()

    def stop(self) -> None:
        """Make ``run`` return soon. Safe in any thread and in a signal handler."""
        self._stopping = True

    def close(self) -> None:
        self._outlet = None
        self._parts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _decode(self, piece: Piece, feed: Feed) -> None:
        before, sent = self._pipeline.n_samples, []

        def publish(decision: Decision) -> None:
            index = decision.sample - before - 1
            t_source, withheld = feed.judge(piece, index, now := local_clock())
            self._publisher.send(message := stamp(decision, t_source, now, withheld))
            if self._outlet is not None:
                self._outlet.push_sample([encode_body(message)], t_source)
            # The decision is out. Learning, and all else that follows, could wait for that.
            if not feed.clock.n_queued and not piece.timing.excused:
                _step_aside()
            sent.append(message)

        self._pipeline.feed(piece.samples, publish)
        self._heartbeat.sent += sent
        if self._journal is not None:
            self._journal.add_piece(piece, feed.connection.inlet, sent)

    def _open(self, parts: ExitStack) -> None:
        settings, model = self._settings, self._pipeline.model
        publish, control = settings.endpoints
        keys = None if settings.keys is None else load_keys(settings.keys, "daemon")
        context: zmq.Context = zmq.Context()
        parts.callback(context.term)
        if keys is not None:
            parts.enter_context(admitting(context, keys))
        self._publisher = parts.enter_context(closing(Publisher(context, publish, keys)))
        try:
            server = ControlServer(context, control, keys, self._obey)
        except BciError:
            if settings.control is not None or control.startswith("ipc://"):
                raise
            # Any outgoing connection may hold the default port. The status names the new one.
            server = ControlServer(context, "tcp://127.0.0.1:*", keys, self._obey)
        parts.callback(server.close)
        parts.callback(setattr, self, "_closing", True)  # or it would wait for the loop
        self.publish, self.control = self._publisher.endpoint, server.endpoint
        if settings.record is not None:
            self._journal = parts.enter_context(closing(Journal(settings.record)))
            self._journal.add_model(Journal.pack(model))
        self._emit(Start(release=__version__, model=model.id))
        parts.callback(self._emit, Stop())
        if settings.frozen:
            self._emit(Freeze(on=True))
        if settings.paused:
            self._emit(Pause(on=True))
        finder = StreamFinder(settings, self._model, self._record_markers)
        self._source = parts.enter_context(closing(StreamSource(finder, self._connect, self._emit)))

    def _model(self) -> Model:
        return self._pipeline.model

    def _record_markers(self, streams: Sequence[FoundStream]) -> None:
        # Before the signal is opened, since a replay starts then, often with a cue.
        if self._journal is not None:
            self._journal.markers.adopt(streams)

    def _connect(self, connection: Connection) -> Feed:
        stream, channels = connection.stream, connection.layout.channels
        track = self._journal.open_track(connection) if self._journal else 0
        self._emit(
            Connect(stream=stream.name, channels=channels, rate_hz=stream.rate_hz, track=track)
        )
        return Feed(connection, self._settings, self._model, self._emit)

    def _emit(self, event: RunEvent) -> None:
        before = self._pipeline.n_samples
        self._pipeline.apply(event)
        if self._journal is not None:
            self._journal.add_event(event, before)

    def _obey(self, request: Request) -> StatusMessage:
        """On the control thread: do what is slow here, and leave the rest to the loop."""
        result: Future[StatusMessage] = Future()
        self._commands.append((self._prepare(request), result))
        while not wait([result], 0.05).done:
            if self._closing and not result.done():
                raise BciError("The daemon is stopping. Start it again.")
        return result.result()

    def _carry_out(self, action: Callable[[], None], result: Future[StatusMessage]) -> None:
        try:
            action()
        except BciError as error:
            result.set_exception(error)
        else:
            self._heartbeat.beat(at_once=True)
            result.set_result(self._heartbeat.status())

    def _prepare(self, request: Request) -> Callable[[], None]:
        match command := request.command:
            case "load":
                return self._prepare_swap(str(request.model))
            case "pause" | "resume":
                return lambda: self._emit(Pause(on=command == "pause"))
            case "freeze" | "unfreeze":
                return lambda: self._emit(Freeze(on=command == "freeze"))
            case "budget":
                budget = Budget(false_per_minute=request.false_per_minute or 0.0)
                return lambda: self._emit(budget)
            case "accept":
                return lambda: self._source.accept_another()
        return self.stop if command == "stop" else lambda: None

    def _prepare_swap(self, path: str) -> Callable[[], None]:
        try:
            model = load_model(path)
        except (OSError, MemoryError) as error:
            cause = getattr(error, "strerror", None) or "out of memory"
            raise BciError(f"Cannot read {path[:200]}: {cause}. Check the path.") from error
        Decoder(model)  # fills the caches of what is slow to work out, such as inverses
        event, packed = Swap(model=model.id), Journal.pack(model) if self._settings.record else b""

        def swap() -> None:
            try:
                self._pipeline.swap(model)
            except BciError as error:
                raise BciError(f"{error} The old model keeps running.") from error
            if self._journal is not None:
                self._journal.add_model(packed)
            self._emit(event)
            self._heartbeat.model_file = path

        return swap
