"""A file's arrays, and the names under which programs keep each thing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.recordings.cues.labels import eeglab_label
from online_bci.recordings.cues.lists import as_labels
from online_bci.recordings.formats.arrays.matlab import load_matlab
from online_bci.recordings.formats.arrays.npz import Array, load_numpy, whole


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# The likeliest first.
SIGNALS = _names("cnt cnt.x data x signal signals samples eeg ecog epochs eeg_data raw_data")
PARTS, PART_LABELS = ("x_{}", "{}_data", "{}_x"), ("y_{}", "{}_labels", "{}_y")
RATES = _names(
    "fs rate rate_hz sfreq srate sampling_rate sample_rate samplerate fsample sampling_frequency "
    "sampling_freq sample_freq samp_freq"
)
CHANNELS = _names(
    "clab channels ch_names channel_names channel_labels chan_names chanlabels chan_labels "
    "ch_labels channel_name electrodes"
)
LABELS = _names(
    "mrk.y y trialinfo labels label event_labels event_codes event_ids event_types stim markers "
    "trigger cue targets trig event_describe event_description event_label event_type class_label "
    "marker etyp"
)
CUE_TIMES = _names("event_times onset_times cue_times marker_times onsets_s event_time")
ONSETS = _names(
    "mrk.pos onsets onset event_samples event_onsets cue_onsets trial_onsets cue_samples "
    f"event_sample pos epos events {' '.join(CUE_TIMES)} trial"
)
TIMES = _names("times time timestamps t")


@dataclass(frozen=True)
class NamedArrays:
    path: Path
    named: Mapping[str, Array]

    def find(self, names: Sequence[str]) -> str | None:
        """The first of the names that is there, at the top or within a structure."""
        return next(self.find_all(names), None)

    def find_all(self, names: Sequence[str]) -> Iterator[str]:
        keys = {key: f".{key}".casefold().replace("_", "") for key in sorted(self.named, key=len)}
        for name in names:
            ending = f".{name}".casefold().replace("_", "")
            yield from (key for key, plain in keys.items() if plain.endswith(ending))

    def without(self, key: str) -> "NamedArrays":
        return NamedArrays(self.path, {n: array for n, array in self.named.items() if n != key})

    def get(self, names: Sequence[str]) -> np.ndarray | None:
        key = self.find(names)
        return None if key is None else np.atleast_1d(whole(self.named[key]).squeeze())

    def number(self, names: Sequence[str]) -> float | None:
        value = self.get(names)
        if value is not None and (value.size != 1 or value.dtype.kind not in "iuf"):
            raise BciError(f"{self.path}: {self.find(names)} should be one number. Save it as one.")
        return None if value is None else float(value[0])

    def texts(self, names: Sequence[str]) -> list[str]:
        key = next((k for k in self.find_all(names) if self.named[k].dtype.kind in "US"), None)
        return [] if key is None else as_labels(whole(self.named[key]))

    def contents(self) -> str:
        return listing((f"{name} {array.shape}" for name, array in self.named.items()), 20)


def load_arrays(path: Path, notes: list[str]) -> NamedArrays:
    is_matlab = path.suffix.lower() == ".mat"
    return NamedArrays(path, load_matlab(path) if is_matlab else load_numpy(path, notes))


def in_usual_words(arrays: NamedArrays, notes: list[str]) -> NamedArrays:
    """The arrays, and under the usual names what other programs call otherwise."""
    named = dict(arrays.named)
    is_biosig = arrays.find(("h.samplerate", "hdr.samplerate")) and "s" in named
    if "s" in named and arrays.find(("etyp",)):  # BioSig's arrays, saved from Python
        named["data"] = named.pop("s")
    elif (is_biosig or arrays.find(("fsample",))) and arrays.texts(("label",)):
        named["clab"] = named.pop(arrays.find(("label",)) or "")
    if is_biosig and "s" in named:
        named["data"] = named.pop("s")
        if units := arrays.texts(("physdim",)):
            named["unit"] = np.array(units)
        for pair in (("event.pos", "event.typ"), ("trig", "classlabel")):
            onsets, labels = (arrays.get([name]) for name in pair)
            if onsets is not None and labels is not None and len(onsets):
                named["mrk.pos"], named["mrk.y"] = onsets, labels
                break
    if places := arrays.find(("chanlocs.labels",)):  # EEGLAB's structure, saved as .mat
        named["clab"] = named.pop(places)
        onsets, labels = arrays.get(("event.latency",)), arrays.get(("event.type",))
        if onsets is not None and labels is not None and onsets.dtype.kind in "iuf":
            labels = np.array([eeglab_label(label) for label in as_labels(labels)])
            is_continuous = getattr(named.get(arrays.find(("data",)) or ""), "ndim", 0) == 2
            named |= {"mrk.pos": np.floor(onsets + 0.5), "mrk.y": labels} if is_continuous else {}
    marks, titles = arrays.get(("attribute",)), np.array(arrays.texts(("attributename",)))
    if marks is not None and marks.ndim == 2 and len(marks) == len(titles):
        # g.tec ticks each trial's attributes, of which these two are no classes.
        faults = np.isin(titles, ("ARTIFACT", "REMOVE"))
        named["labels"] = np.array(["+".join(titles[(t == 1) & ~faults]) for t in marks.T])
        if n_marked := int((marks[faults] == 1).any(axis=0).sum()):
            notes.append(f"{n_marked} of its trials are marked ARTIFACT or REMOVE, but are read.")
        if (before := arrays.number(("pretrigger",))) and (rate_hz := arrays.number(RATES)):
            named["tmin"] = np.array(-before / rate_hz)
    return NamedArrays(arrays.path, named)
