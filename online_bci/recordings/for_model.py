"""Opening a recording for a model, which remembers how its own recordings were opened."""

import logging
import re
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from online_bci.errors import BciError
from online_bci.model.parts import Model
from online_bci.names import channel_key
from online_bci.recordings.open import announced, open_quietly, open_recording
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Recording

_log = logging.getLogger(__name__)

_INPUT = re.compile(r"(eeg|exg|ecog)?[ _-]*(ch|chan|channel)?[ _-]*\d+", re.I)


def open_for_model(model: Model, path: Path, given: ReadOptions) -> Recording:
    """Where neither the user nor the file says, the calibration's options apply."""
    try:
        stored = msgspec.convert(model.provenance["settings"]["recording"], ReadOptions)
    except (KeyError, TypeError, msgspec.ValidationError):
        return open_recording(path, given)
    # The cues come from the same column or state as before. A file of labels is not reused.
    reusable = stored.labels is not None and not Path(stored.labels).is_file()
    same_cues = replace(
        given,
        labels=given.labels or (stored.labels if reusable else None),
        zero_is_label=given.zero_is_label or stored.zero_is_label,
        relabel=given.relabel or stored.relabel,
    )
    completed = replace(
        same_cues,
        rate=given.rate or stored.rate,
        unit=given.unit or stored.unit,
        stream=given.stream or stored.stream,
    )
    for options in (same_cues, completed):
        with suppress(BciError):
            recording = open_quietly(path, options)
            break
    else:
        options, recording = given, open_quietly(path, given)
    if options.channel_names is None and stored.channel_names and _is_numbered(recording, model):
        _log.info("%s has no channel names, so it gets those given at calibration.", recording.name)
        options = replace(options, channel_names=stored.channel_names)
        recording = open_quietly(path, options)
    if options.unit is None and stored.unit and recording.notes:
        # A unit that had to be guessed leaves a note, and so does a given one that doesn't fit.
        other = open_quietly(path, replace(options, unit=stored.unit))
        recording = other if len(other.notes) < len(recording.notes) else recording
    return announced(recording)


def _is_numbered(recording: Recording, model: Model) -> bool:
    """Whether the channels only count the amplifier's inputs, as ``EXG Channel 0`` does."""
    if not recording.named:
        return True
    if set(map(channel_key, model.channels)) <= set(map(channel_key, recording.channels)):
        return False
    pairs = zip(recording.channels, recording.kinds, strict=True)
    return all(_INPUT.fullmatch(name) for name, kind in pairs if kind != "other")
