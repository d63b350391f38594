"""Decoding a daemon's recording again, to check that each decision comes out as it was sent."""

import base64
import binascii
import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from online_bci.daemon.journal import DECISIONS_TYPE, EVENTS_TYPE, MODELS_TYPE
from online_bci.daemon.pipeline import (
    RECORDING_VERSION,
    Connect,
    RunEvent,
    RunPipeline,
    Scale,
    Start,
    Swap,
)
from online_bci.decoding.decision import Decision
from online_bci.errors import BciError
from online_bci.messaging.messages import WITHHELD_LATE, WITHHELD_RATE, DecisionMessage
from online_bci.model.file import model_from_bytes
from online_bci.model.parts import Model
from online_bci.recordings.formats.xdf.chunks import XdfFile, XdfStream, index_xdf

_READ_VALUES = 1 << 18
_REMEDY = "Give a file that `online-bci run --record` wrote, as it wrote it."


@dataclass(frozen=True, kw_only=True)
class Verification:
    n_decisions: int  # that agree, before any that differs
    n_withheld: int  # of those, sent as invalid for age or rate, so with nothing else to compare
    models: tuple[str, ...]
    release: str  # that made the recording
    complete: bool  # False if the daemon did not get to close the file
    difference: str | None  # the first


def verify_recording(path: Path, tolerance: float = 0.0) -> Verification:
    """Decode a recording again, and compare each decision with the one that was sent.

    ``tolerance`` is how far numbers may differ; another processor may round differently.
    """
    if not path.is_file():
        raise BciError(f"There is no file {path}. Check the path.")
    index = index_xdf(path)
    try:
        events = _events(path, index)
        models = [
            model_from_bytes(base64.b64decode(text), f"A model in {path}")
            for text in _texts(index, MODELS_TYPE)
        ]
        sent = (msgspec.json.decode(t, type=DecisionMessage) for t in _texts(index, DECISIONS_TYPE))
        again = _decode_again(events, {model.id: model for model in models}, index.streams)
        n_decisions = n_withheld = 0
        difference = None
        for recorded in sent:
            withheld = (recorded.reason or "").startswith((WITHHELD_LATE, WITHHELD_RATE))
            withheld = withheld and recorded.state == "invalid"
            if difference := _difference(recorded, next(again, None), withheld, tolerance):
                break
            n_decisions, n_withheld = n_decisions + 1, n_withheld + withheld
        complete = index.damage is None and all(stream.has_footer for stream in index.streams)
        if complete and not difference and (extra := next(again, None)) is not None:
            difference = f"Decision {extra.seq}, at sample {extra.sample}, was not recorded."
    except (msgspec.DecodeError, UnicodeError, binascii.Error, RecursionError) as error:
        raise BciError(f"{path} is damaged: {error}. {_REMEDY}") from error
    except LookupError as error:
        raise BciError(f"{path} lacks a model or a signal that it refers to. {_REMEDY}") from error
    return Verification(
        n_decisions=n_decisions,
        n_withheld=n_withheld,
        models=tuple(dict.fromkeys(model.id for model in models)),
        release=next(event.release for event in events if isinstance(event, Start)),
        complete=complete,
        difference=difference,
    )


def _texts(index: XdfFile, stream_type: str) -> list[bytes]:
    return [sample[0] for s in index.streams if s.type == stream_type for sample in s.strings]


def _events(path: Path, index: XdfFile) -> list[RunEvent]:
    texts = _texts(index, EVENTS_TYPE)
    if not texts:
        raise BciError(f"{path} holds no decisions or events of a daemon. {_REMEDY}")
    if (version := msgspec.json.decode(texts[0], type=Start).version) > RECORDING_VERSION:
        raise BciError(
            f"{path} has recording version {version}, but this release reads versions up to "
            f"{RECORDING_VERSION}. Upgrade online-bci."
        )
    decoder = msgspec.json.Decoder(RunEvent)
    return [decoder.decode(text) for text in texts]


def _decode_again(
    events: Sequence[RunEvent], models: Mapping[str, Model], streams: Sequence[XdfStream]
) -> Iterator[Decision]:
    assert isinstance(events[0], Start)
    pipeline = RunPipeline(models[events[0].model], events[0].version)
    tracks = {stream.id: stream for stream in streams if stream.format != "string"}
    positions = dict.fromkeys(tracks, 0)
    signal = None
    for event in (*events[1:], None):
        while signal is not None and (event is None or pipeline.n_samples < event.sample):
            size = max(1, _READ_VALUES // signal.n_channels)
            size = size if event is None else min(size, event.sample - pipeline.n_samples)
            samples = signal.read(positions[signal.id], positions[signal.id] + size)
            if not len(samples):
                return  # the file was cut here
            positions[signal.id] += len(samples)
            yield from pipeline.push(samples)
        if isinstance(event, Connect):
            signal = tracks.get(event.track)
            if signal is not None and signal.n_channels != len(event.channels):
                raise LookupError
        if isinstance(event, Scale) and signal and signal.n_channels != len(event.microvolts):
            raise LookupError
        if isinstance(event, Swap):
            pipeline.swap(copy.copy(models[event.model]))  # the daemon loaded each anew
        elif event is not None:
            pipeline.apply(event)


def _difference(
    recorded: DecisionMessage, again: Decision | None, withheld: bool, tolerance: float
) -> str | None:
    which = f"Decision {recorded.seq}, at sample {recorded.sample},"
    if again is None:
        return f"{which} has no samples in the file."
    content = ("state", "reason", "repaired", "probabilities", "values", "evidence", "label")
    for name in ("seq", "sample", "model", "filled", *(() if withheld else content)):
        first, second = getattr(recorded, name), getattr(again, name)
        if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
            same = all(abs(first[key] - second[key]) <= tolerance for key in first)
        else:
            same = first == second
        if not same:
            return f"{which} differs in {name}: {first!r} was sent, and now it is {second!r}."
    return None
