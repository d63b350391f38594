"""The formats that MNE reads well: FIF, BrainVision and EEGLAB."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from online_bci.errors import BciError, listing
from online_bci.recordings.channels import Channel
from online_bci.recordings.contents import Contents, check_channel_count, damaged, epoched_contents
from online_bci.recordings.cues.labels import eeglab_label, is_join
from online_bci.recordings.formats import Format
from online_bci.recordings.formats.arrays.matlab import check_matlab
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Event
from online_bci.recordings.units import stated_scale

_CUT = "Invalid tag"  # how MNE warns of a FIF file that ends too soon
_LARGE_BYTES = 1 << 27  # a smaller file that exhausts the memory has a damaged header
_LOCAL_REFERENCES = (FIFF.FIFFV_COIL_EEG_BIPOLAR, FIFF.FIFFV_COIL_EEG_CSD)
_BRAINVISION_BYTES = {"short": 2, "int": 4, "single": 4}


def read_fif(path: Path, options: ReadOptions) -> Contents:
    with reading(path, "FIF") as warned:
        try:
            raw = mne.io.read_raw_fif(path)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            epochs = mne.read_epochs(path, proj=False)  # the live signal is not projected
            return _as_processed(_from_epochs("FIF", epochs, _si_units(epochs.info)), epochs.info)
        contents = _as_processed(from_raw(path, "FIF", raw, _si_units(raw.info)), raw.info)
        if any(_CUT in str(warning.message) for warning in warned):
            warned.clear()  # its samples lie in buffers, of which the last may be cut
            return _cut_to(contents, int(raw._raw_extras[-1]["bounds"][-2] - raw.first_samp))
        return contents


def _cut_to(contents: Contents, n_samples: int) -> Contents:
    note = f"It is cut short. The first {n_samples} samples are whole, and are read."
    return replace(contents, n_samples=n_samples, notes=[*contents.notes, note])


def read_annotations(path: Path) -> list[tuple[float, float, str]]:
    """The onset and duration, in seconds, and the label of each marker of a file."""
    with reading(path, "a file of annotations"):
        marks = mne.read_annotations(path)
    return list(zip(marks.onset, marks.duration, map(str, marks.description), strict=True))


def read_brainvision(path: Path, options: ReadOptions) -> Contents:
    with reading(path, "BrainVision"):
        raw = mne.io.read_raw_brainvision(path)
        stated = [raw._orig_units.get(name, "") for name in raw.ch_names]
        # MNE calls a unit that it does not know "n/a", and its channel "misc".
        contents = from_raw(path, "BrainVision", raw, stated)
    header = path.read_bytes()
    notes = list(contents.notes)
    frame = _BRAINVISION_BYTES.get(str(raw._raw_extras[0]["fmt"]), 0) * len(raw.ch_names)
    points = re.search(rb"^DataPoints\s*=\s*(\d{1,18})", header, re.M | re.I)
    if points and int(points[1]) > contents.n_samples:
        notes.append(
            f"Its data file is cut short: {contents.n_samples} of {int(points[1])} samples are "
            "there."
        )
    elif frame and path.suffix == ".vhdr" and Path(raw.filenames[0]).stat().st_size % frame:
        notes.append(f"Its data file is cut short, after {contents.n_samples} whole samples.")
    markers = path.with_suffix(".vmrk")
    if not markers.is_file() and not contents.events:
        notes.append(f"It has no markers. If it should, put {markers.name} beside it.")
    return replace(contents, notes=notes, files=[*contents.files, *[markers] * markers.is_file()])


def read_eeglab(path: Path, options: ReadOptions) -> Contents:
    check_matlab(path)
    with reading(path, "EEGLAB"):
        fields = _eeglab_fields(path)
        try:
            raw = mne.io.read_raw_eeglab(path)
        except TypeError as error:
            if "number of trials" not in str(error):
                raise
            epochs = mne.read_epochs_eeglab(path)
            contents = _from_epochs("EEGLAB", epochs, ["µV"] * len(epochs.ch_names))
            beside = path.with_suffix(".fdt")
            cues = _at_time_zero(fields.get("event"), contents, epochs.tmin)
            contents = replace(contents, events=cues, files=[beside] * beside.is_file())
        else:
            if Path(raw.filenames[0]).suffix.lower() == ".set":
                raw.load_data()  # samples inside the MATLAB file can only be read whole
            contents = from_raw(path, "EEGLAB", raw, ["µV"] * len(raw.ch_names))
            n_whole = Path(raw.filenames[0]).stat().st_size // (4 * len(raw.ch_names))
            if not raw.preload and n_whole < contents.n_samples:
                contents = _cut_to(contents, n_whole)
        # It is "common" until the signal is re-referenced.
        references = {str(name).casefold() for name in np.ravel(fields.get("ref", []))}
        return replace(contents, rereferenced=bool(references - {"", "common", "unknown", "n/a"}))


def _eeglab_fields(path: Path) -> dict[str, Any]:
    """What MNE drops: the reference, and when the events of an epoch came."""
    from pymatreader import read_mat

    found = read_mat(path, variable_names=["ref", "event", "EEG"], ignore_fields=["data"])
    return found.get("EEG", found)


def _at_time_zero(table: Any, contents: Contents, start_s: float) -> list[Event]:
    """MNE joins all of an epoch's events into one label. Its cue is the one that it was cut at."""
    if not isinstance(table, dict) or not {"type", "latency"} <= table.keys() or start_s > 0:
        return list(contents.events)
    length = contents.n_samples // len(contents.events)
    labels: dict[int, list[str]] = {}
    for label, latency in zip(table["type"], table["latency"], strict=True):
        # Latencies count from 1 through all epochs, and fall between samples after resampling.
        epoch, offset = divmod(float(latency) - contents.events[0].sample, length)
        if offset < 2:
            labels.setdefault(int(epoch), []).append(str(label))
    return [
        replace(cue, label=label)
        for epoch, cue in enumerate(contents.events)
        for label in dict.fromkeys(labels.get(epoch, [cue.label]))
    ]


def in_memory(data: Any) -> tuple[Path, Format]:
    """What messages call an MNE object, and a format whose reader gives a copy of it."""
    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs):
        raise BciError(
            f"A {type(data).__name__} is no recording. Give a file's path, or an mne.io.Raw: "
            "mne.io.RawArray makes one of an array."
        )

    def read(path: Path, options: ReadOptions) -> Contents:
        with reading(path, "MNE"):
            if isinstance(data, mne.BaseEpochs):
                contents = _from_epochs("MNE", data.copy().load_data(), _si_units(data.info))
            else:
                contents = from_raw(path, "MNE", data.copy(), _si_units(data.info))
            # It may have been filtered or cut since, so its file does not stand for it.
            return replace(_as_processed(contents, data.info), files=[])

    origin = [Path(name).name for name in getattr(data, "filenames", ()) if name]
    return Path(f"<{' of '.join([type(data).__name__, *origin[:1]])}>"), Format(read, ())


@contextmanager
def reading(path: Path, format_name: str) -> Iterator[list[warnings.WarningMessage]]:
    """Keep MNE quiet, and turn whatever it raises on a bad file into one message."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        mne.utils.logger.addFilter(_drop)
        try:
            yield caught
        except BciError:
            raise
        except FileNotFoundError as error:
            raise BciError(
                f"{path} needs a file that is missing: {error.filename or error}. "
                "Keep the files of a recording together, under their original names."
            ) from error
        except Exception as error:
            if isinstance(error, MemoryError) and not _is_small(path):
                raise
            reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            raise damaged(path, f"it cannot be read as {format_name} ({reason})") from error
        finally:
            mne.utils.logger.removeFilter(_drop)
    if any(_CUT in str(warning.message) for warning in caught):
        raise damaged(path, "it ends in the middle of its data")


def _is_small(path: Path) -> bool:
    return path.is_file() and path.stat().st_size <= _LARGE_BYTES


def _drop(record: object) -> bool:
    return False


def _si_units(info: Any) -> list[str]:
    # MNE gives volts as the unit of a trigger, too.
    return [
        "V" if ch["unit"] == FIFF.FIFF_UNIT_V and ch["kind"] != FIFF.FIFFV_STIM_CH else ""
        for ch in info["chs"]
    ]


def _channels(
    format_name: str, data: Any, units: Sequence[str]
) -> tuple[list[Channel], np.ndarray]:
    """The channels, and the factors that take MNE's volts back to the file's own numbers."""
    types = [
        "bad" if name in data.info["bads"] and kind != "stim" else kind
        for name, kind in zip(data.ch_names, data.get_channel_types(), strict=True)
    ]
    if format_name not in ("FIF", "MNE"):  # in the others, EEG is only MNE's default
        types = ["" if kind == "eeg" else kind for kind in types]
    channels = [Channel(*fields) for fields in zip(data.ch_names, units, types, strict=True)]
    factors = [1.0 if c.type == "stim" else 1e6 / (stated_scale(c.unit) or 1e6) for c in channels]
    return channels, np.array(factors)


def _as_processed(contents: Contents, info: Any) -> Contents:
    """The contents, with what MNE has noted of the things that it did to the electrodes."""
    picks = mne.pick_types(info, meg=False, eeg=True, ecog=True, seeg=True, dbs=True, csd=True)
    electrodes = {info["ch_names"][i]: info["chs"][i]["coil_type"] for i in picks}
    averages = [
        projector["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
        for projector in info["projs"]
        if projector["active"] and electrodes.keys() & projector["data"]["col_names"]
    ]
    # These set the same flag as a new reference, but take something else off each channel.
    local = any(coil in _LOCAL_REFERENCES for coil in electrodes.values())
    low, high = float(info["highpass"] or 0), float(info["lowpass"] or np.inf)
    return replace(
        contents,
        rereferenced=(bool(info["custom_ref_applied"]) or any(averages)) and not local,
        remixed=local or not all(averages),
        passband_hz=(low, high if high < info["sfreq"] / 2 else np.inf),
    )


def _bad_notes(channels: Sequence[Channel]) -> list[str]:
    bad = [channel.name for channel in channels if channel.type == "bad"]
    return [f"It marks these channels bad, so they are unused: {listing(bad)}."] if bad else []


def _positions(info: Any) -> dict[str, tuple[float, float, float]]:
    places = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"]}
    return {
        name: (float(place[0]), float(place[1]), float(place[2]))
        for name, place in places.items()
        if np.isfinite(place).all() and place.any()
    }


def from_raw(path: Path, format_name: str, raw: Any, units: Sequence[str]) -> Contents:
    check_channel_count(path, len(raw.ch_names))
    channels, factors = _channels(format_name, raw, units)
    rate_hz = float(raw.info["sfreq"])

    def read(start: int, stop: int) -> np.ndarray:
        with reading(path, format_name):
            return raw.get_data(start=start, stop=stop).T * factors

    marks = raw.annotations
    events = []
    for onset, duration, text in zip(marks.onset, marks.duration, marks.description, strict=True):
        position = (onset - raw.first_time) * rate_hz
        length = round(np.nan_to_num(duration) * rate_hz)
        label = eeglab_label(str(text)) if format_name == "EEGLAB" else str(text)
        event = Event(round(position), label, length if length > 1 else 0)
        # EEGLAB puts a join between two samples.
        events.append(
            replace(event, sample=int(np.ceil(position - 0.01))) if is_join(event) else event
        )
    return Contents(
        format=format_name,
        rate_hz=rate_hz,
        channels=channels,
        n_samples=int(raw.n_times),
        read=read,
        events=events,
        first_sample=int(raw.first_samp),
        positions=_positions(raw.info),
        notes=_bad_notes(channels),
        files=[
            Path(name) for name in raw.filenames if name and Path(name).resolve() != path.resolve()
        ],
    )


def _from_epochs(format_name: str, epochs: Any, units: Sequence[str]) -> Contents:
    channels, factors = _channels(format_name, epochs, units)
    names = {code: name for name, code in epochs.event_id.items()}
    rate_hz = float(epochs.info["sfreq"])
    trials = epochs.get_data(copy=False)
    trials *= factors[:, None]
    contents = epoched_contents(
        format_name,
        trials,
        rate_hz,
        channels,
        [names[code] for code in epochs.events[:, 2]],
        zero=round(-epochs.tmin * rate_hz),
    )
    notes = [*contents.notes, *_bad_notes(channels)]
    return replace(contents, positions=_positions(epochs.info), notes=notes)
