"""A signal among arrays, as trials or as a continuous run, and what lies beside it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.recordings.channels import Channel
from online_bci.recordings.clock import estimate_clock
from online_bci.recordings.contents import (
    Contents,
    check_channel_count,
    epoched_contents,
    timed,
    whole_channel,
)
from online_bci.recordings.cues.files import LabelFile
from online_bci.recordings.cues.lists import as_labels, in_samples, onsets_and_codes, sample_events
from online_bci.recordings.formats.arrays.named import (
    CHANNELS,
    CUE_TIMES,
    LABELS,
    ONSETS,
    PART_LABELS,
    RATES,
    TIMES,
    NamedArrays,
)
from online_bci.recordings.formats.arrays.npz import Array, take, whole
from online_bci.recordings.formats.brainflow import find_board
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Event

_FINGERS = ("thumb", "index", "middle", "ring", "little")
_PLACES = ("locs", "positions", "electrodes")
_MAX_LIKELY_CHANNELS = 306


def _channels(arrays: NamedArrays, key: str, count: int, kind: str = "") -> list[Channel]:
    check_channel_count(arrays.path, count)
    names = arrays.texts(CHANNELS) or [""] * count
    if len(names) != count:
        raise BciError(
            f"{arrays.path} names {len(names)} channels, but {key} has the shape "
            f"{arrays.named[key].shape}. Save one name for each channel."
        )
    units = arrays.texts(("unit", "units"))
    units = units if len(units) == count else (units or [""])[:1] * count
    if said := re.search(r"(?<![a-z])(ecog|i?eeg)(?![a-z])[^.]*$", key.casefold()):
        kind = said[1]
    return [Channel(name, unit, kind) for name, unit in zip(names, units, strict=True)]


def _own_labels(arrays: NamedArrays, part: str | None) -> np.ndarray | None:
    return arrays.get([pattern.format(part) for pattern in PART_LABELS] if part else LABELS)


def epoched(
    arrays: NamedArrays,
    key: str,
    part: str | None,
    given: LabelFile | None,
    options: ReadOptions,
    notes: list[str],
) -> Contents:
    supplied = given.values if given else None
    signal, own = arrays.named[key], _own_labels(arrays.without(key), part)
    # The Berlin and Graz sets have (time, channel, trial); others have (trial, channel, time).
    is_berlin = key in ("x_train", "x_test") and arrays.path.suffix.lower() == ".mat"
    order = [2, 1, 0] if is_berlin else [0, 1, 2]
    if own is None and part is None and (marks := arrays.get(("events", "arr_1"))) is not None:
        own = marks if marks.ndim == 1 else onsets_and_codes(marks)[1]
    known = own if supplied is None else supplied
    labels = None if known is None else as_labels(known)
    if labels is not None and len(labels) != signal.shape[order[0]]:
        if len(labels) != signal.shape[order[2]] or (supplied is not None and is_berlin):
            raise BciError(
                f"There are {len(labels)} labels for the {signal.shape[order[0]]} trials in {key} "
                f"of {arrays.path}. Give one for each trial"
                + (", or pick the other part with --stream train or test." if part else ".")
            )
        order = order[::-1]
    if _time_comes_first(arrays, signal.shape[order[1]], signal.shape[order[2]], notes):
        order = [order[0], order[2], order[1]]
    n_trials, n_channels, length = (signal.shape[axis] for axis in order)
    if is_berlin and part == "test" and supplied is None:
        labels = None
        notes.append(
            "The competitions published test labels separately, and a y_test in the file can be "
            "wrong, so none is used. Give --labels FILE.txt, or --labels y_test to trust it."
        )
    rate_hz = arrays.number(RATES)
    start_s = arrays.number(("tmin",)) or _start_s(arrays, length, options.rate or rate_hz)
    return epoched_contents(
        "",
        lambda first, stop: take(signal, order[0], first, stop).transpose(order),
        rate_hz,
        _channels(arrays, key, n_channels),
        [""] * n_trials if labels is None else labels,
        zero=round(np.nan_to_num(-start_s * (options.rate or rate_hz or 0)).clip(-1, length)),
        length=length,
    )


def _time_comes_first(arrays: NamedArrays, first: int, second: int, notes: list[str]) -> bool:
    """Whether a trial of this shape is (time, channel), though (channel, time) is expected."""
    n_names, times = len(arrays.texts(CHANNELS)), arrays.get(TIMES)
    if n_names in (first, second):
        return first != n_names
    if times is not None and times.shape[-1] in (first, second):
        return second != times.shape[-1]
    if first <= second:
        return False
    swap = first > min(_MAX_LIKELY_CHANNELS, 4 * second)
    notes.append(
        f"Its trials are read as {second if swap else first} channels of "
        f"{first if swap else second} samples. If that is wrong, save the names as channels."
    )
    return swap


def _start_s(arrays: NamedArrays, length: int, rate_hz: float | None) -> float:
    """When a trial starts, from its samples' times in seconds or milliseconds."""
    times = arrays.get(TIMES)
    if times is None or times.dtype.kind not in "iuf" or not times.size >= length > 1:
        return 0.0
    first, last = times.ravel()[[0, length - 1]].tolist()
    for unit_s in (1.0, 1e-3):
        if abs((last - first) * unit_s * (rate_hz or 0) / (length - 1) - 1) < 0.05:
            return float(first * unit_s)
    return 0.0


def continuous(
    arrays: NamedArrays,
    key: str,
    part: str | None,
    given: LabelFile | None,
    options: ReadOptions,
    notes: list[str],
) -> Contents:
    signal, supplied = arrays.named[key], given.values if given else None
    if signal.ndim == 1:
        signal = whole(signal)[:, None]
    n_names = len(arrays.texts(CHANNELS))
    by_names = n_names in signal.shape
    axis = int(signal.shape[1] != n_names if by_names else signal.shape[1] > signal.shape[0])
    n_samples = signal.shape[axis]
    has_glove = arrays.find(("train_dg", "flex")) is not None
    channels = _channels(arrays, key, signal.shape[1 - axis], "ecog" if has_glove else "")
    gain = 1.0
    if key == "cnt" and signal.dtype.kind == "i":  # the competitions' steps of 0.1 µV
        gain, channels = 0.1, [replace(channel, unit="µV") for channel in channels]

    def read(start: int, stop: int) -> np.ndarray:
        block = take(signal, axis, start, stop)
        return np.multiply(block.T if axis else block, gain, dtype=np.float64)

    beside = {
        name: array
        for name, array in arrays.named.items()
        if name != key and not (part and {"train": "test", "test": "train"}[part] in name)
    }
    if supplied is not None and supplied.ndim == 2 and n_samples in supplied.shape and has_glove:
        beside["test_dg"], supplied = supplied, np.zeros(n_samples)
    rate_hz = arrays.number(RATES)
    timing = n_samples, options.rate or rate_hz
    events = _marked(arrays.without(key), key, part, given, supplied, *timing, notes)
    if events is None:
        own = _own_labels(arrays.without(key), None if key.startswith("cnt") else part)
        found = [v for v in (supplied, own, arrays.without(key).get(ONSETS)) if v is not None]
        is_empty = not found or not found[0].size
        zero = options.zero_is_label
        events = [] if is_empty else sample_events(arrays.path, found[0], n_samples, zero)
    if classes := arrays.texts(("mrk.classname", "nfo.classes")):
        notes.append(f"Its classes are, in the order of their labels: {listing(classes)}.")
    if rate_hz is None and options.rate is None and has_glove:
        raise BciError(
            f"{arrays.path} does not say its sampling rate. Give it with --rate HZ: "
            "the ECoG of BCI Competition IV has 1000."
        )
    contents = Contents(
        format="",
        rate_hz=rate_hz,
        channels=channels,
        n_samples=n_samples,
        read=read,
        events=events,
        extras=_extras(beside, n_samples),
    )
    return _with_clock(contents, arrays.without(key), options, notes)


def _marked(
    arrays: NamedArrays,
    key: str,
    part: str | None,
    given: LabelFile | None,
    supplied: np.ndarray | None,
    n_samples: int,
    rate_hz: float | None,
    notes: list[str],
) -> list[Event] | None:
    """Cues at given samples, if it has such. Those without a label are the part to test on."""
    marks = arrays.get(ONSETS)
    if marks is None or n_samples in (len(marks), 0 if supplied is None else supplied.size):
        return None
    onsets, codes = onsets_and_codes(marks)
    are_times = arrays.find(ONSETS) == arrays.find(CUE_TIMES)
    samples = in_samples(arrays.path, onsets, n_samples, rate_hz, notes, are_times=are_times)
    values = _own_labels(arrays, None if key.startswith("cnt") else part)
    values = codes if values is None else values
    labels = [""] * len(samples) if values is None else as_labels(values)
    if len(labels) != len(samples):
        raise BciError(
            f"There are {len(labels)} labels for the {len(samples)} cues of {arrays.path}. "
            "Save one for each cue."
        )
    own = [Event(int(sample), label) for sample, label in zip(samples, labels, strict=True)]
    if given is None and (n_hidden := labels.count("")):
        notes.append(
            f"{n_hidden} of its {len(own)} cues have no label. To test on them, give "
            "--stream test and --labels FILE with the true labels."
        )
    cues = given.given_to(arrays.path, own, notes) if given else own
    pairs = zip(cues, labels, strict=True)
    return [cue for cue, before in pairs if part is None or (part == "train") == bool(before)]


def _with_clock(
    contents: Contents, arrays: NamedArrays, options: ReadOptions, notes: list[str]
) -> Contents:
    """The contents with what their times tell, as BrainFlow's rows or where the rate is unknown."""
    read, n_samples = contents.read, contents.n_samples
    head = read(0, min(n_samples, 300))
    is_bare = n_samples > 1 and not any(channel.name for channel in contents.channels)
    if is_bare and (board := find_board(lambda i: head[:, i], head.shape[1], 0, notes)):
        types = {board.counter: "clock", board.time: "clock", board.time + 1: "marker"}
        channels = [
            replace(c, unit="µV") if i in board.eeg else replace(c, type=types.get(i, "misc"))
            for i, c in enumerate(contents.channels)
        ]
        stamps, counter = (whole_channel(contents, i) for i in (board.time, board.counter))
        known = stamps if (np.abs(stamps - stamps[0]) < 1e7).all() else None
        clock = estimate_clock(known, contents.rate_hz, options.rate, counter=counter, read=read)
        return timed(replace(contents, channels=channels, keeps_triggers=True), clock)
    if contents.rate_hz or options.rate:
        return contents
    times = arrays.get(TIMES)
    times = _time_column(contents) if times is None else times
    if times is None or times.shape != (n_samples,) or times.dtype.kind != "f" or n_samples < 2:
        return contents
    in_seconds = np.isfinite(times).all() and 0 < times[-1] - times[0] < 0.05 * n_samples
    return (
        timed(contents, estimate_clock(times.astype(float), read=read)) if in_seconds else contents
    )


def positions(
    arrays: NamedArrays, channels: Sequence[Channel]
) -> dict[str, tuple[float, float, float]]:
    xs, ys, places = arrays.get(("xpos",)), arrays.get(("ypos",)), arrays.get(_PLACES)
    if xs is not None and ys is not None and xs.shape == ys.shape == (len(channels),):
        places = np.column_stack([xs, ys, np.zeros(len(xs))])
    if places is None or places.shape != (len(channels), 3) or places.dtype.kind not in "iuf":
        return {}
    return {
        channel.name or str(index + 1): (float(x), float(y), float(z))
        for index, (channel, (x, y, z)) in enumerate(zip(channels, places, strict=True))
        if np.isfinite([x, y, z]).all()
    }


def _time_column(contents: Contents) -> np.ndarray | None:
    """The channel that rises evenly by less than 1, as Simulink puts its time first."""
    steps = np.diff(contents.read(0, min(contents.n_samples, 256)), axis=0)
    if len(steps) < 50:
        return None
    even = np.flatnonzero(steps.max(axis=0) < np.minimum(1.5 * steps.min(axis=0), 0.5))
    rising = [int(index) for index in even if steps[0, index] > 0]
    return whole_channel(contents, rising[0]) if rising else None


def _extras(arrays: Mapping[str, Array], n_samples: int) -> dict[str, partial[np.ndarray]]:
    """Every other array with a value for each sample."""
    extras = {}
    for name, array in arrays.items():
        if array.dtype.kind not in "biuf" or array.ndim > 2 or n_samples not in array.shape:
            continue
        count = array.size // n_samples if n_samples else 0
        is_glove = count == len(_FINGERS) and name.endswith(("_dg", "flex"))
        titles = [name] if count == 1 else [f"{name}{i + 1}" for i in range(min(count, 64))]
        for index, title in enumerate(_FINGERS if is_glove else titles):
            extras[title] = partial(_extra, array, n_samples, index)
    return extras


def _extra(array: Array, n_samples: int, index: int) -> np.ndarray:
    values = whole(array)
    values = values if len(values) == n_samples else values.T
    return values.reshape(n_samples, -1)[:, index].astype(np.float64)
