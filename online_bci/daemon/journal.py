"""A daemon's recording: raw samples, markers, decisions, events and models, in one XDF file."""

import base64
from collections.abc import Sequence
from pathlib import Path

import msgspec

from online_bci.daemon.finder import Connection
from online_bci.daemon.pipeline import RunEvent
from online_bci.lsl.discovery import OWN_TYPE, local_clock
from online_bci.lsl.inlet import Inlet
from online_bci.lsl.recorder import MarkerCollector, Recorder, Track
from online_bci.lsl.timing import Piece
from online_bci.messaging.messages import DecisionMessage, encode_body
from online_bci.model.file import model_to_bytes
from online_bci.model.parts import Model

DECISIONS_TYPE = f"{OWN_TYPE} decisions"
EVENTS_TYPE = f"{OWN_TYPE} events"
MODELS_TYPE = f"{OWN_TYPE} models"
# Causes go into the file before their effects, so it can be verified wherever it is cut.
_MODELS, _EVENTS, _SIGNAL, _DECISIONS = range(4)


class Journal:
    """Writes the recording. A run that never had a sample leaves no file."""

    def __init__(self, path: Path) -> None:
        self.recorder = recorder = Recorder(path)
        self.markers = MarkerCollector(recorder)
        self._models = recorder.text_track(MODELS_TYPE, MODELS_TYPE, _MODELS)
        self._events = recorder.text_track(EVENTS_TYPE, EVENTS_TYPE, _EVENTS)
        self._decisions = recorder.text_track(DECISIONS_TYPE, DECISIONS_TYPE, _DECISIONS)
        self._signal: Track | None = None
        self._has_signal = False

    @staticmethod
    def pack(model: Model) -> bytes:
        """A model's file as text. This takes a while, so it is done off the decoding thread."""
        return base64.b64encode(model_to_bytes(model))

    def add_model(self, packed: bytes) -> None:
        self.recorder.add(self._models, [[packed]], [local_clock()])

    def add_event(self, event: RunEvent, n_samples: int) -> None:
        body = msgspec.json.encode(msgspec.structs.replace(event, sample=n_samples))
        self.recorder.add(self._events, [[body]], [local_clock()])

    def open_track(self, connection: Connection) -> int:
        """The id of the track that takes the pieces from now on."""
        self._signal = self.recorder.signal_track(connection.stream, connection.layout, _SIGNAL)
        return self._signal.id

    def add_piece(self, piece: Piece, inlet: Inlet, sent: Sequence[DecisionMessage]) -> None:
        assert self._signal is not None
        self._has_signal = True
        self._signal.follow_clock(inlet)
        self.recorder.add(self._signal, piece.samples, piece.stamps)
        bodies = [[encode_body(message)] for message in sent]
        self.recorder.add(self._decisions, bodies, [message.t_source or 0.0 for message in sent])

    def close(self) -> None:
        self.markers.close()
        self.recorder.close(keep=self._has_signal)
