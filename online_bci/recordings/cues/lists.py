"""Cues from arrays: a label for each trial, for each marked sample, or for every sample."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import clean_label
from online_bci.recordings.cues.codes import label_events
from online_bci.recordings.cues.labels import GDF_CLASSES, UNKNOWN_CLASS, is_bad, is_join
from online_bci.recordings.recording import Event
from online_bci.text import decode_field


def as_labels(values: np.ndarray) -> list[str]:
    """A label for each entry, empty for NaN. Rows of 0 and 1 give the number of the class."""
    values = np.atleast_1d(values.squeeze())
    if values.ndim == 2 and values.size and values.dtype.kind in "biuf":
        rows = values if len(values) >= values.shape[1] else values.T
        if np.isin(rows, (0, 1)).all():
            values = np.where(rows.any(axis=1), rows.argmax(axis=1) + 1, np.nan)
    items = (values.astype(int) if values.dtype.kind == "b" else values).ravel().tolist()
    labels = [clean_label(decode_field(i) if isinstance(i, bytes) else i) for i in items]
    return ["" if label.casefold() == "nan" else label for label in labels]


def onsets_and_codes(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Split a table of cues. Its code comes last, as in MNE, unless only the middle one varies."""
    if marks.ndim != 2 or marks.shape[1] not in (2, 3):
        return marks, None
    varies = (marks != marks[:1]).any(axis=0)
    return marks[:, 0], marks[:, 1 if varies[1] and not varies[-1] else -1]


def in_samples(
    path: Path,
    onsets: np.ndarray,
    n_samples: int,
    rate_hz: float | None,
    notes: list[str],
    *,
    are_times: bool,
) -> np.ndarray:
    """Cue positions as samples from 0, whether they were saved as samples or as seconds."""
    if onsets.ndim == 1 and onsets.dtype.kind in "iuf" and np.isfinite(onsets).all():
        whole = not (onsets % 1).any()
        # As samples, they would all crowd into the first moments of the recording.
        fit = rate_hz and len(onsets) and onsets.min() >= 0 and onsets.max() <= n_samples / rate_hz
        if rate_hz and fit and (are_times or not whole or len(onsets) > 2):
            if not are_times:
                notes.append("Its cue positions are read as seconds from the first sample.")
            return np.rint(onsets.astype(float) * rate_hz)
        if whole and not are_times:
            return onsets.astype(float) - (path.suffix.lower() == ".mat")
    raise BciError(
        f"The cue positions of {path} ({onsets.ravel()[:3]}) are not seconds within the signal"
        f"{'' if rate_hz else ' at a known --rate'}. Save them as onsets, in whole samples."
    )


def with_labels(
    path: Path, cues: Sequence[Event], labels: Sequence[str], notes: list[str]
) -> list[Event] | None:
    """The cues, with the labels given in order to those that are as many. None if none are."""
    usable = [i for i, cue in enumerate(cues) if not (is_bad(cue) or is_join(cue))]
    own = {i: clean_label(cues[i].label) for i in usable}
    hidden = [i for i in usable if own[i] in ("", UNKNOWN_CLASS)]
    classes = [i for i in usable if own[i] in (*GDF_CLASSES, UNKNOWN_CLASS)]
    places = next((some for some in (hidden, usable, classes) if len(some) == len(labels)), None)
    if places is None:
        fitting = [label for label, n in Counter(own.values()).items() if n == len(labels)]
        if len(fitting) > 1:
            raise BciError(
                f"{path} has {len(labels)} markers each of {listing(fitting)}, and the labels "
                "could belong to any of them. Give --labels a table with the columns onset, in "
                "seconds from the first sample, and label."
            )
        if not fitting:
            return None
        places = [i for i in usable if own[i] == fitting[0]]
    if replaced := sorted({own[i] for i in places} - {"", UNKNOWN_CLASS}):
        notes.append(f"The {len(labels)} labels replace its cues {listing(replaced, 6)}, in order.")
    given = dict(zip(places, labels, strict=True))
    return [replace(cue, label=given.get(i, cue.label)) for i, cue in enumerate(cues)]


def sample_events(path: Path, values: np.ndarray, n_samples: int, zero: bool) -> list[Event]:
    """Cues from a label on every sample."""
    if values.ndim == 2 and n_samples in values.shape and values.dtype.kind in "biuf":
        rows = values if len(values) == n_samples else values.T
        if not np.isin(rows, (0, 1)).all():  # a target of several outputs
            return []
        values = np.where(rows.any(axis=1), rows.argmax(axis=1) + 1, np.nan)
    if values.shape != (n_samples,):
        raise BciError(
            f"The labels of {path} have the shape {values.shape}, but it has {n_samples} samples. "
            "Give one for each sample, or save the cues' samples as onsets."
        )
    where = f"The label array of {path}"
    if values.dtype.kind in "biuf":
        numbers = values.astype(np.float64)
        if (np.nan_to_num(numbers) % 1).any():  # a continuous y is a target
            return []
        return label_events(numbers, where, zero_is_label=zero)
    distinct, places = np.unique(values, return_inverse=True)
    labels = as_labels(distinct)
    events = label_events(places + 1.0, where)
    events = [replace(event, label=labels[int(event.label) - 1]) for event in events]
    return [event for event in events if zero or event.label != "0"]
