"""The daemon's status: four times a second, at once on a change, and in its log."""

import contextlib
import logging
import queue
import statistics
import threading
import time
from collections import deque

from msgspec.structs import replace

from online_bci.daemon.pipeline import RunPipeline
from online_bci.daemon.source import StreamSource
from online_bci.lsl.discovery import local_clock
from online_bci.lsl.recorder import Recorder
from online_bci.messaging.messages import STOPPED, DaemonState, DecisionMessage, StatusMessage
from online_bci.messaging.publisher import Publisher
from online_bci.model.parts import Model

_PERIOD_S = 0.25
_REPEAT_S = 30.0  # the log does not repeat a reason or a note sooner

_log = logging.getLogger(__name__)


class Heartbeat:
    """Its owner adds each decision to ``sent``, and keeps ``model_file`` up to date."""

    def __init__(
        self,
        publisher: Publisher,
        pipeline: RunPipeline,
        source: StreamSource,
        recorder: Recorder | None,
        control: str,
        model_file: str | None,
    ) -> None:
        self.model_file = model_file
        self.sent: deque[DecisionMessage] = deque(maxlen=200)
        self._publisher, self._pipeline, self._source = publisher, pipeline, source
        self._recorder, self._control = recorder, control
        self._stream: str | None = None
        self._due = 0.0
        self._summary: tuple[object, ...] = ()
        self._log = StatusLog()

    def beat(self, *, at_once: bool = False) -> None:
        """Send the status if it is due or has changed. The loop calls this at every turn."""
        summary = self._state(), self.sent[-1].repaired if self.sent else ()
        if (now := local_clock()) < self._due and summary == self._summary and not at_once:
            return
        if now >= self._due:
            self._due = max(self._due + _PERIOD_S, now + _PERIOD_S / 2)
        self._summary = summary
        self._publisher.send(status := self.status())
        self._log.report(status, now)

    def close(self) -> None:
        self._publisher.send(replace(self.status(), state="lost", reason=STOPPED))
        self._log.close()

    def status(self) -> StatusMessage:
        decoder = self._pipeline.decoder
        model, feed, recorder = decoder.model, self._source.feed, self._recorder
        state, last, now = self._state(), self.sent[-1] if self.sent else None, local_clock()
        if feed is not None:
            self._stream = feed.connection.stream.name
        reason = self._source.reason if self._source.trouble else None
        if state in ("running", "warming_up") and last is not None:
            reason = last.reason
        return StatusMessage(
            state=state,
            reason=self._source.duplicates.error or reason,
            t_publish=now,
            t_unix=time.time(),
            model=model.id,
            classes=model.task.classes,
            outputs=model.task.outputs,
            stream=self._stream,
            repaired=last.repaired if last and state == "running" else (),
            latency_ms=self._latency_ms(now - 1.0),
            frozen=decoder.frozen,
            adapts=model.adapts,
            model_file=self.model_file,
            step_s=model.step_s,
            window_s=model.window_s,
            rate_hz=feed.connection.stream.rate_hz if feed else None,
            seq=last.seq if last else None,
            sample=self._pipeline.n_samples,
            recording=str(recorder.path) if recorder else None,
            recording_error=recorder.error if recorder else None,
            control=self._control,
            notes=feed.notes if feed else (),
            rest=decoder.rest,
            false_per_minute=decoder.false_per_minute,
            curve=decoder.curve,
            lost=round(feed.clock.timing.lost, 4) if feed else None,
            ranges=_ranges(model),
            stream_uid=feed.connection.stream.uid if feed else None,
        )

    def _state(self) -> DaemonState:
        decoder = self._pipeline.decoder
        if decoder.paused:
            return "paused"
        return self._source.trouble or ("running" if decoder.warm else "warming_up")

    def _latency_ms(self, since: float) -> float | None:
        delays_s = []
        for message in reversed(self.sent):
            if (t_publish := message.t_publish or 0.0) <= since:
                break
            delays_s.append(t_publish - (message.t_source or 0.0))
        return round(1000 * statistics.median(delays_s), 3) if delays_s else None


def _ranges(model: Model) -> dict[str, tuple[float, float]] | None:
    if model.ranges is None:
        return None
    return dict(zip(model.task.outputs, map(tuple, model.ranges.tolist()), strict=True))


class StatusLog:
    """Writes from a thread: a full pipe, or text selected in a Windows console, blocks a writer."""

    def __init__(self) -> None:
        self._headline = ""
        self._seen: dict[str, float] = {}
        self._lines: queue.Queue[str | None] = queue.Queue(200)
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def report(self, status: StatusMessage, now: float) -> None:
        details = {note: note for note in status.notes}
        if status.state in ("waiting", "stalled", "lost"):
            headline = f"{status.state}: {status.reason}"
        else:
            headline = f"{status.state}: model {status.model} on the stream {status.stream!r}"
            if status.reason:  # one with a figure in it changes all the time, so its kind counts
                details[status.reason.partition(":")[0] + str(status.repaired)] = status.reason
        if headline != self._headline:
            self._headline = headline
            self._put(headline)
        self._seen = {kind: at for kind, at in self._seen.items() if now - at < _REPEAT_S}
        for kind, line in details.items():
            if kind not in self._seen:
                self._put(line)
            self._seen[kind] = now

    def close(self) -> None:
        self._put(None)
        self._thread.join(0.2)

    def _put(self, line: str | None) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(line)

    def _write(self) -> None:
        for line in iter(self._lines.get, None):
            _log.info("%s", line)
