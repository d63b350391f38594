"""Neurodata Without Borders, version 2: an ``ElectricalSeries``, and what shares its clock.

pynwb describes the file. The samples are then read with h5py, so that no file stays open.
"""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import channel_key, clean_label, label_key
from online_bci.recordings.channels import Channel
from online_bci.recordings.clock import estimate_clock
from online_bci.recordings.contents import Contents, check_channel_count, damaged, timed
from online_bci.recordings.cues.files import LABEL_COLUMNS
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Event
from online_bci.recordings.series import MAX_COLUMNS, Series
from online_bci.recordings.stamps import without_bursts
from online_bci.text import decode_field

# NWB has no field for an electrode's name or kind. These are what labs' converters write.
_NAME_COLUMNS = ("label", "channel_name", "electrode_name", "name")
_TYPE_COLUMNS = ("type", "channel_type")
_KINDS = {"ecog": "ecog|ieeg|grid|strip|subdural|epidural", "seeg": "seeg|depth|dbs"}
_KINDS |= {"ecg": "e[ck]g", "emg": "emg", "eog": "eog", "eeg": "eeg|scalp"}
_ONSETS = ("start_time", "timestamp")
_BLOCK_BYTES = 32 << 20
_MAX_CLASSES = 16  # in a column that is taken for the labels unasked


@dataclass(frozen=True)
class _Stored:
    """An array in the file, or in one that it links to."""

    path: Path
    name: str

    @classmethod
    def of(cls, dataset: Any) -> "_Stored":
        return cls(Path(dataset.file.filename).absolute(), dataset.name)

    def __getitem__(self, index: Any) -> np.ndarray:
        import h5py

        with _reading(self.path), h5py.File(self.path, "r") as file:
            return np.asarray(file[self.name][index])


class _Rows:
    """A signal's samples. A compressed chunk is unpacked whole, so the latest ones are kept."""

    def __init__(self, dataset: Any) -> None:
        self.stored, self._blocks = _Stored.of(dataset), dict[int, np.ndarray]()
        most = max(_BLOCK_BYTES * len(dataset) // dataset.nbytes, 1)
        self._size = min(max(dataset.chunks[0], 1024), most) if dataset.compression else 0

    def read(self, start: int, stop: int) -> np.ndarray:
        if not (size := self._size):
            return self.stored[start:stop]
        kept = self._blocks
        blocks = {
            at: kept[at] if at in kept else self.stored[at : at + size]
            for at in range(start // size * size, stop, size)
        }
        self._blocks = dict([*blocks.items()][-2:])
        return np.concatenate([rows[max(start - at, 0) : stop - at] for at, rows in blocks.items()])


def read_nwb(path: Path, options: ReadOptions) -> Contents:
    try:
        from pynwb import NWBHDF5IO
    except ImportError as error:
        raise BciError(
            f"{path} is an NWB file, and reading one needs pynwb, which cannot be imported "
            f'({error}). Install it: pip install ".[nwb]" in the project\'s folder.'
        ) from error
    with _reading(path), warnings.catch_warnings(action="ignore"), NWBHDF5IO(path, "r") as io:
        return _contents(path, io.read(), options)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (BciError, MemoryError):
        raise
    except Exception as error:  # h5py and hdmf raise nearly anything on a bad file
        reason = " ".join(str(error.args[-1] if error.args else type(error).__name__).split())
        if isinstance(error, BlockingIOError):
            raise BciError(f"{path} is open for writing in another program. Close it.") from error
        raise damaged(path, f"it cannot be read as NWB ({reason[:200].rstrip('.')})") from error


def _contents(path: Path, nwb: Any, options: ReadOptions) -> Contents:
    notes: list[str] = []
    series = _named([one for one in nwb.objects.values() if _is_sampled(one)])
    name = _signal(path, nwb, series, options.stream, notes)
    signal = series.pop(name)
    n_samples, n_channels = (*signal.data.shape, 1)[:2]
    check_channel_count(path, n_channels)
    channels, positions = _electrodes(path, signal, n_channels, notes)
    data, offset = _Rows(signal.data), float(signal.offset)
    own_gains = getattr(signal, "channel_conversion", None)
    gains = signal.conversion * np.ones(n_channels) * (1 if own_gains is None else own_gains[:])

    def read(start: int, stop: int) -> np.ndarray:
        return data.read(start, stop).reshape(-1, n_channels) * gains + offset

    contents = Contents(
        format="NWB",
        rate_hz=signal.rate,
        channels=channels,
        n_samples=n_samples,
        read=read,
        positions=positions,
        files=[data.stored.path] * (not data.stored.path.samefile(path)),
    )
    times = _clock(signal, options.rate)
    if signal.timestamps is None:
        start_s, rate_hz = signal.starting_time or 0.0, options.rate or signal.rate

        def place(times: np.ndarray) -> np.ndarray:
            return np.rint((times - start_s) * rate_hz)
    else:
        stamps = times()
        if len(stamps) != n_samples or not (np.abs(stamps) < 1e15).all():
            raise damaged(path, f"{name} lacks a time stamp for each of its {n_samples} samples")
        clock = estimate_clock(stamps, None, options.rate, read=read)
        contents, place = timed(contents, clock), clock.samples_at
        times = partial(without_bursts, stamps, clock.rate_hz)

    extras = _extras(path, series, times)
    columns = {*extras, *(c.name or str(i + 1) for i, c in enumerate(channels))}
    is_column = channel_key(options.labels or "") in map(channel_key, columns)
    events = _cues(path, nwb, options.labels, is_column, place, notes)
    return replace(
        contents,
        times=times,
        extras=extras,
        events=[*(events or ()), *_invalid(nwb.invalid_times, times)],
        notes=[*contents.notes, *notes],
        labels_settled=events is not None and options.labels is not None,
    )


def _is(thing: Any, kind: str) -> bool:
    return any(parent.__name__ == kind for parent in type(thing).__mro__)


def _is_sampled(thing: Any) -> bool:
    """Whether it is a series of numbers over time, and no video, spikes or intervals."""
    others = ("ImageSeries", "SpikeEventSeries", "IntervalSeries")
    if not _is(thing, "TimeSeries") or any(_is(thing, kind) for kind in others):
        return False
    data = thing.data
    return getattr(data, "ndim", 0) in (1, 2) and data.dtype.kind in "biuf" and data.size > 1


def _named(things: list[Any]) -> dict[str, Any]:
    """By their names, after as many of their parents' as it takes to tell them apart."""

    def path(thing: Any, depth: int) -> str:
        if not depth or thing.parent is None or thing.parent.parent is None:
            return str(thing.name)
        return f"{path(thing.parent, depth - 1)}/{thing.name}"

    names = [path(thing, 0) for thing in things]
    for depth in (1, 2, 3):
        counts = Counter(names)
        names = [path(t, depth) if counts[n] > 1 else n for t, n in zip(things, names, strict=True)]
    return dict(sorted(zip(names, things, strict=True), key=lambda pair: pair[0]))


def _signal(
    path: Path, nwb: Any, series: dict[str, Any], wanted: str | None, notes: list[str]
) -> str:
    electrical = [name for name in series if _is(series[name], "ElectricalSeries")]
    if wanted is None:
        acquired = [name for name in electrical if series[name] in nwb.acquisition.values()]
        found = acquired or electrical
    else:
        key = f"/{wanted.strip().strip('/')}".casefold()
        found = [name for name in series if f"/{name}".casefold() == key]
        found = found or [
            n for n in series if f"{series[n].data.parent.name}".casefold().endswith(key)
        ]
    if len(found) != 1:
        problem = f"no series {wanted!r}" if wanted else "no ElectricalSeries"
        offered = [f"{name!r} {series[name].data.shape}" for name in found or electrical or series]
        problem = "more than one series that could be the signal" if found else problem
        if not offered:
            raise BciError(f"{path} has {problem}. Give a recording, with any files it links to.")
        raise BciError(f"{path} has {problem}. Give --stream one of: {listing(offered, 20)}.")
    if wanted is None and (others := [name for name in electrical if name not in found]):
        notes.append(f"{found[0]} is read. For another series, give --stream: {listing(others)}.")
    return found[0]


def _clock(series: Any, given_hz: float | None = None) -> Callable[[], np.ndarray]:
    """What gives the times of a series' samples."""
    if series.timestamps is not None:
        stamps = _Stored.of(series.timestamps)
        return lambda: stamps[:].astype(np.float64)
    start_s, rate_hz, count = series.starting_time or 0.0, given_hz or series.rate, len(series.data)
    return lambda: start_s + np.arange(count) / (rate_hz or np.nan)


def _texts(table: Any, column: str) -> list[str]:
    """A column's cells. Several values in one, as an epoch's tags, are joined."""

    def text(cell: Any) -> str:
        if isinstance(cell, list | np.ndarray):
            return "/".join(map(text, cell))
        found = decode_field(cell) if isinstance(cell, bytes) else str(cell)
        return "" if found == "nan" else found.strip()

    return [text(cell) for cell in table[column][:]]


def _electrodes(
    path: Path, signal: Any, count: int, notes: list[str]
) -> tuple[list[Channel], dict[str, tuple[float, float, float]]]:
    region = getattr(signal, "electrodes", None)
    if region is None:
        return [Channel("", signal.unit, _kind(signal.name))] * count, {}
    table, rows = region.table, np.asarray(region.data[:]).tolist()
    if len(rows) != count:
        raise BciError(
            f"{path}: {signal.name} has {len(rows)} electrodes, but data of the shape "
            f"{signal.data.shape}. Save it as (samples, electrodes)."
        )
    columns = {name.casefold(): name for name in table.colnames}

    def cells(*names: str) -> list[str]:
        found = next((_texts(table, columns[name]) for name in names if name in columns), None)
        return [found[row] if found else "" for row in rows]

    names, groups = cells(*_NAME_COLUMNS), table["group"][:]
    marks = zip(cells("bad"), cells("good"), cells("status"), strict=True)
    bad = [
        bad in ("true", "1") or good in ("false", "0") or status == "bad"
        for bad, good, status in (map(label_key, mark) for mark in marks)
    ]
    if marked := [name or i + 1 for i, name in enumerate(names) if bad[i]]:
        notes.append(f"It marks these channels bad, so they are unused: {listing(marked)}.")
    channels = []
    for name, stated, is_bad, row in zip(names, cells(*_TYPE_COLUMNS), bad, rows, strict=True):
        group = groups[row]
        texts = (stated, group.name, signal.name, group.description, group.device.name)
        kind = _kind(*texts, signal.description)
        is_other = stated.casefold() in ("misc", "trig", "other")
        channels.append(Channel(name, "V", "bad" if is_bad else stated if is_other else kind))

    for axes in (("x", "y", "z"), ("rel_x", "rel_y", "rel_z")):
        points = np.array([[float(cell or "nan") for cell in cells(axis)] for axis in axes]).T
        points[:, 2] = np.nan_to_num(points[:, 2])
        placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        if len(np.unique(points[placed], axis=0)) > 1:  # one made-up place for all is none
            return channels, {names[i] or str(i + 1): tuple(points[i].tolist()) for i in placed}
    return channels, {}


def _kind(*texts: str | None) -> str:
    """By the first of the texts that names just one kind."""
    for text in texts:
        # Capitals start a word too, as in ElectricalSeriesEEG, but the s of sEEG is none.
        words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text or "").casefold()
        kinds = [
            k for k, said in _KINDS.items() if re.search(rf"(?<![a-z])({said})s?(?![a-z])", words)
        ]
        if len(kinds) == 1:
            return kinds[0]
    return ""


def _extras(
    path: Path, series: dict[str, Any], times: Callable[[], np.ndarray]
) -> dict[str, Series]:
    extras = {}
    for name, one in series.items():
        count = (*one.data.shape, 1)[1]
        if _is(one, "ElectricalSeries") or count > MAX_COLUMNS:
            continue
        is_spatial = _is(one, "SpatialSeries") and count <= 3
        for i in range(count):
            title = name if count == 1 else f"{name}/{'xyz'[i] if is_spatial else i + 1}"
            index = (slice(None), i)[: one.data.ndim]
            read = partial(_own_samples, _clock(one), _Stored.of(one.data), index)
            scaled = partial(read, float(one.conversion), float(one.offset))
            extras[title] = Series(f"the series {name!r} of {path}", scaled, times)
    return extras


def _own_samples(
    clock: Callable[[], np.ndarray], data: _Stored, index: Any, gain: float, offset: float
) -> tuple[np.ndarray, np.ndarray]:
    times, values = clock(), data[index].astype(np.float64) * gain + offset
    if len(times) != len(values):
        raise damaged(data.path, f"{data.name} has {len(values)} values at {len(times)} times")
    return times, values


def _cues(
    path: Path,
    nwb: Any,
    wanted: str | None,
    is_column: bool,
    place: Callable[[np.ndarray], np.ndarray],
    notes: list[str],
) -> list[Event] | None:
    """The rows of a table of trials or other intervals. None if the cues are elsewhere."""
    tables = _named([one for one in nwb.objects.values() if _has_onsets(one, nwb)])
    tables = dict(sorted(tables.items(), key=lambda pair: pair[0] != "trials"))
    offered = {
        f"{name}/{column}": (table, column)
        for name, table in tables.items()
        for column in sorted(table.colnames, key=partial(_preference, table))
        if not re.search(r"_times?$|^(timestamp|timeseries|duration)$", column)
        if not _is(getattr(table[column], "target", table[column]), "DynamicTableRegion")
    }
    if wanted is None:
        likely = [name for name, found in offered.items() if _holds_classes(*found)]
        chosen = likely[0] if likely else next(iter(tables), None)
        if chosen and (others := [name for name in offered if name != chosen]):
            notes.append(
                f"Cues are taken from {chosen}. For others, give --labels: {listing(others)}."
            )
    else:
        key = f"/{label_key(wanted)}"
        fitting = [name for name in (*offered, *tables) if f"/{label_key(name)}".endswith(key)]
        if not fitting and not is_column:
            raise BciError(
                f"{path} has no column, table, series or channel {wanted!r} to take cues from. "
                f"Give --labels one of: {listing([*offered, *tables], 40)}."
            )
        chosen = fitting[0] if fitting else None
        own = [name for name in offered if name.startswith(f"{chosen}/")]  # if it is a table
        chosen = next((name for name in own if _holds_classes(*offered[name])), chosen)
    if chosen is None:
        return None
    table, column = offered.get(chosen) or (tables[chosen], None)
    labels = _texts(table, column) if column else [table.name] * len(table)
    onsets = np.asarray(table[next(c for c in _ONSETS if c in table.colnames)][:], float)
    ends = np.asarray(table["stop_time"][:], float) if "stop_time" in table.colnames else onsets
    starts, stops = (
        place(np.where(np.abs(at) < 1e12, at, -1e12)).tolist() for at in (onsets, ends)
    )
    return [
        Event(int(start), label, max(int(stop - start), 0))
        for start, stop, label in zip(starts, stops, labels, strict=True)
    ]


def _has_onsets(thing: Any, nwb: Any) -> bool:
    is_table = _is(thing, "DynamicTable") and thing is not nwb.invalid_times
    return is_table and len(thing) > 0 and any(column in thing.colnames for column in _ONSETS)


def _preference(table: Any, column: str) -> tuple[int, bool]:
    """The usual names first, then words before numbers and flags."""
    key = column.casefold()
    return (*LABEL_COLUMNS, key).index(key), not isinstance(table[column][0], str | bytes)


def _holds_classes(table: Any, column: str) -> bool:
    labels = set(map(clean_label, _texts(table, column))) - {""}
    most = min(_MAX_CLASSES, len(table) / 2)
    return column.casefold() in LABEL_COLUMNS or 1 < len(labels) <= most


def _invalid(table: Any, times: Callable[[], np.ndarray]) -> list[Event]:
    """The stretches that the file rejects, as far as they lie within the signal."""
    if table is None:
        return []
    edges = np.searchsorted(times(), [table["start_time"][:], table["stop_time"][:]])
    return [Event(a, "BAD_invalid_times", b - a) for a, b in edges.T.tolist() if a < b]
