"""Opening a recording for a model, which remembers how its own recordings were opened."""

import logging
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from online_bci.errors import BciError
from online_bci.model.parts import Model
from online_bci.recordings.open import open_recording
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Recording

_log = logging.getLogger(__name__)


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
            recording = open_recording(path, options)
            break
    else:
        options, recording = given, open_recording(path, given)
    if not recording.named and options.channel_names is None and stored.channel_names:
        _log.info("%s has no channel names, so it gets those given at calibration.", recording.name)
        recording = open_recording(path, replace(options, channel_names=stored.channel_names))
    return recording
