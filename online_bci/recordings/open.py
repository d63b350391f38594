"""Opening a recording of any format, on its own or for a model."""

import dataclasses
import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import numpy as np
from msgspec.structs import replace

from online_bci.config import validate
from online_bci.errors import BciError, listing
from online_bci.names import keys_among
from online_bci.recordings.assemble import assemble
from online_bci.recordings.bids import add_side_files
from online_bci.recordings.channels import GUESSED, is_numbered
from online_bci.recordings.cues.files import open_label_file
from online_bci.recordings.formats import Format, find_format, is_recording_name, main_file
from online_bci.recordings.formats.containers import Unpacked, unpack
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Recording

if TYPE_CHECKING:
    import mne

    from online_bci.model.parts import Model

_log = logging.getLogger(__name__)


def open_recording(
    source: "str | Path | mne.io.BaseRaw | mne.BaseEpochs | Recording",
    options: ReadOptions | None = None,
    *,
    rate: float | None = None,
    channel_names: Sequence[str] | None = None,
    unit: str | None = None,
    signal: str | None = None,
    stream: str | None = None,
    labels: str | Path | None = None,
    class_from: str | None = None,
) -> Recording:
    """Open a recording of any known format, or take one from MNE.

    Whatever had to be guessed or corrected is logged as a warning, and kept in ``notes``.

    Parameters
    ----------
    source : path, mne.io.Raw, mne.Epochs or Recording
        An MNE object is copied and never changed. A `Recording` is returned as it is.
    options : optional
        The ``[recording]`` section of a config. The keywords below win over it.
    rate : float, optional
        The sampling rate in Hz, if the file lacks it or is wrong.
    channel_names : sequence of str, optional
        Names for the signals, in order. Those past the list are unused.
    unit : {"V", "mV", "uV", "nV"}, optional
        The unit of the stored samples, if the file lacks it or is wrong.
    signal : {"eeg", "ecog"}, optional
        What the electrodes measure, if the file does not say or is wrong.
    stream : str, optional
        The signal's stream, series, array, sheet or runs, where a file has several.
    labels : str or path, optional
        The marker stream, column, state, channel or file that holds the cues.
    class_from : {"name", "folder"}, optional
        For a file without cues: all of it is of the class in its name, or in its folder's.

    Returns
    -------
    Recording
        Its samples are (samples, channels) in microvolts.

    Raises
    ------
    BciError
        If the file is damaged or leaves something open. The message names the remedy.

    Examples
    --------
    >>> import mne, numpy as np
    >>> volts = 20e-6 * np.random.default_rng(0).standard_normal((2, 1000))
    >>> raw = mne.io.RawArray(volts, mne.create_info(["C3", "C4"], 100, "eeg"), verbose=False)
    >>> recording = open_recording(raw.set_annotations(mne.Annotations([2], [4], ["left"])))
    >>> recording.channels, recording.rate_hz, recording.events[0].sample
    (('C3', 'C4'), 100.0, 200)
    """
    names = channel_names.split(",") if isinstance(channel_names, str) else channel_names
    given = {
        "rate": None if rate is None else float(rate),
        "channel_names": None if names is None else [*map(str, names)],
        "unit": unit,
        "signal": signal,
        "stream": stream,
        "class_from": class_from,
        "labels": None if labels is None else str(labels),
    }
    given = {key: value for key, value in given.items() if value is not None}
    if isinstance(source, Recording):
        if given:
            raise BciError(f"{source.name} is open already. Give {listing(given)} with its file.")
        return source
    table = msgspec.to_builtins(options or ReadOptions()) | given
    return announced([open_quietly(source, validate(table, ReadOptions, "open_recording"))])[0]


def open_quietly(
    source: "str | Path | mne.io.BaseRaw", options: ReadOptions | None = None
) -> Recording:
    """As ``open_recording``, for those who open a file more than once."""
    options = options or ReadOptions()
    if not isinstance(source, str | os.PathLike):
        from online_bci.recordings.formats.mne_formats import in_memory

        path, found = in_memory(source)
        return _open(path, Unpacked(path, path), found, options)
    path = _existing(Path(source))
    with unpack(path, options.stream or "") as file:
        options = replace(options, stream=None) if file.is_chosen else options
        return file.keeping(_open(path, file, find_format(file.path), options))


def _open(path: Path, file: Unpacked, found: Format, options: ReadOptions) -> Recording:
    """The file, with its side files and any file of labels."""
    if options.stream is not None and not found.has_streams:
        raise BciError(
            f"{path} has just one signal, so --stream {options.stream} cannot apply. Leave it out."
        )
    reader = found.reader
    if isinstance(reader, str):
        module, _, function = reader.partition(":")
        reader = getattr(import_module(module, Format.__module__), function)
    with np.errstate(all="ignore"):  # any bits may turn up in a file, and NaN is a valid sample
        label_file = open_label_file(options.labels)
        if label_file and found.takes_label_lists and not label_file.timed:
            label_file = None
        own = replace(options, labels=None) if label_file else options
        contents = add_side_files(path, reader(file.path, own), own)
        contents = dataclasses.replace(contents, notes=[*file.notes, *contents.notes])
        return assemble(path, contents, options, label_file)


def announced(recordings: list[Recording]) -> list[Recording]:
    """Log the recordings' notes. One that many of them share is logged once."""
    alike: dict[str, list[str]] = {}
    for recording in recordings:
        for note in recording.notes:
            alike.setdefault(note.removeprefix(recording.name), []).append(recording.name)
    for text, names in alike.items():
        for name in names if len(names) < 4 else [f"{names[0]} and {len(names) - 1} more"]:
            _log.warning(name + text)
    return recordings


def _existing(path: Path) -> Path:
    if path.is_dir():
        inside = sorted(item.name for item in path.iterdir() if is_recording_name(item))
        hint = f", such as {listing(inside, 3)}" if inside else ""
        raise BciError(f"{path} is a folder. Give a recording's file{hint}.")
    if not path.exists():
        raise BciError(f"There is no file {path}. Check the path.")
    if not path.is_file():
        raise BciError(f"{path} is a pipe or a device. Save the recording to a file first.")
    if not path.stat().st_size:
        raise BciError(f"{path} is empty. Copy or export it again from the original.")
    return main_file(path)


def open_for_model(model: "Model", path: Path, given: ReadOptions) -> Recording:
    """Where neither the user nor the file says, the calibration's options apply."""
    return announced([open_quietly_for_model(model, path, given)])[0]


def open_quietly_for_model(model: "Model", path: Path, given: ReadOptions) -> Recording:
    recording = _as_calibrated(model, path, given)
    return dataclasses.replace(recording, notes=_notes(recording))


def _notes(recording: Recording) -> tuple[str, ...]:
    """A model has its band already, so a guess at the kind of signal no longer matters."""
    return tuple(note for note in recording.notes if GUESSED not in note)


def _as_calibrated(model: "Model", path: Path, given: ReadOptions) -> Recording:
    try:
        stored = msgspec.convert(model.provenance["settings"]["recording"], ReadOptions)
    except (KeyError, TypeError, msgspec.ValidationError):
        return open_quietly(path, given)
    # The cues come from the same column or state as before. A file of labels is not reused.
    reusable = stored.labels is not None and not Path(stored.labels).is_file()
    same_cues = replace(
        given,
        labels=given.labels or (stored.labels if reusable and not given.class_from else None),
        zero_is_label=given.zero_is_label or stored.zero_is_label,
        relabel=given.relabel or stored.relabel,
        signal=given.signal or stored.signal,
        class_from=given.class_from or (None if given.labels else stored.class_from),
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
    if options.channel_names is None and stored.channel_names and _lacks_names(recording, model):
        _log.info("%s has no channel names, so it gets those given at calibration.", recording.name)
        options = replace(options, channel_names=stored.channel_names)
        recording = open_quietly(path, options)
    if options.unit is None and stored.unit and _notes(recording):
        # A unit that had to be guessed leaves a note, and so does a given one that doesn't fit.
        other = open_quietly(path, replace(options, unit=stored.unit))
        recording = other if len(_notes(other)) < len(_notes(recording)) else recording
    return recording


def _lacks_names(recording: Recording, model: "Model") -> bool:
    """Whether the channels only count the amplifier's inputs, as ``EXG Channel 0`` does."""
    if not recording.named:
        return True
    if all(keys_among(model.channels, recording.channels)):
        return False
    pairs = zip(recording.channels, recording.kinds, strict=True)
    return all(is_numbered(name) for name, kind in pairs if kind != "other")
