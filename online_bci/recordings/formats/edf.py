"""EDF, EDF+, BDF and BDF+ (Kemp and Olivan 2003).

MNE joins the records of a discontinuous file without a word, and resamples slow channels in a
way that depends on how a read is cut. Hence this reader.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import clean_channel
from online_bci.recordings.channels import Channel, channel_kinds, is_trigger
from online_bci.recordings.contents import Contents, check_channel_count, damaged, read_bytes
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Event
from online_bci.recordings.series import Series
from online_bci.text import decode_field

_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "physical minimum": 8, "physical maximum": 8}
_FIELDS |= {"digital minimum": 8, "digital maximum": 8, "filter": 80, "samples per record": 8}
_ANNOTATION_LIST = re.compile(
    rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?)?)?\x14([^\0]*)"
)


@dataclass(frozen=True)
class _Signal:
    channel: Channel
    first: int  # of its values in a record
    count: int
    gain: float
    offset: float


@dataclass(frozen=True)
class _Records:
    """The data records of a file."""

    path: Path
    start: int
    count: int
    n_values: int
    width: int  # bytes per value

    def values(self, first: int, stop: int) -> np.ndarray:
        size = self.n_values * self.width
        content = read_bytes(self.path, self.start + first * size, (stop - first) * size)
        if self.width == 2:
            return np.frombuffer(content, "<i2").reshape(-1, self.n_values)
        # Read each 24-bit value with the byte before it, then shift that out, keeping the sign.
        words = np.ndarray((len(content) // 3,), "<i4", b"\0" + content, strides=(3,))
        return (words >> 8).reshape(-1, self.n_values)

    def whole(self, signal: _Signal) -> np.ndarray:
        """One signal at its own rate."""
        step, own = max((1 << 21) // self.n_values, 1), signal.first + np.arange(signal.count)
        starts = range(0, self.count, step)
        pieces = [self.values(at, min(at + step, self.count))[:, own] for at in starts]
        return np.concatenate(pieces).ravel() * signal.gain + signal.offset


def read_edf(path: Path, options: ReadOptions) -> Contents:
    head = read_bytes(path, 0, 256)
    is_bdf = head[0] == 0xFF
    n_signals = int(_number(path, head[252:256], "signal count"))
    check_channel_count(path, n_signals)
    everything = _signals(path, read_bytes(path, 256, 256 * n_signals), n_signals)
    texts = [s for s in everything if re.fullmatch("[EB]DF Annotations", s.channel.name)]
    signals = [s for s in everything if s.count and s not in texts]
    record_s = _number(path, head[244:252], "record duration")
    if not signals:
        raise BciError(f"{path} holds annotations but no signal. Give the recording itself.")
    if record_s <= 0:
        raise damaged(path, f"its records last {record_s:g} s")

    notes: list[str] = []
    records = _records(path, head, everything, 3 if is_bdf else 2, notes)
    channels = [signal.channel for signal in signals]
    brain = [s for s, kind in zip(signals, channel_kinds(channels), strict=True) if kind != "other"]
    counts = Counter(signal.count for signal in brain or signals)
    per_record = max(counts, key=lambda count: (counts[count], count))
    rate_hz = per_record / record_s
    if odd := [signal for signal in brain if signal.count != per_record]:
        names = listing(signal.channel.name for signal in odd)
        notes.append(f"These channels do not run at {rate_hz:g} Hz, and are left unused: {names}.")
        channels = [
            Channel(s.channel.name, s.channel.unit, "misc") if s in odd else s.channel
            for s in signals
        ]

    # A channel at another rate holds its latest value. As a target it is an extra, below.
    picks = [
        signal.first + np.arange(per_record) * signal.count // per_record for signal in signals
    ]
    layout = np.stack(picks, axis=1)
    # BioSemi keeps the amplifier's state in the top byte of its trigger channel.
    status = [i for i, c in enumerate(channels) if is_bdf and c.name.casefold() == "status"]
    gains = np.array([1.0 if i in status else s.gain for i, s in enumerate(signals)])
    offsets = np.array([0.0 if i in status else s.offset for i, s in enumerate(signals)])
    triggers = [i for i, channel in enumerate(channels) if is_trigger(channel)]

    def read(start: int, stop: int) -> np.ndarray:
        first = start // per_record
        values = records.values(first, -(-stop // per_record))
        digital = values.take(layout, axis=1).reshape(-1, len(signals))
        digital = digital[start - first * per_record : stop - first * per_record]
        if status:
            digital[:, status] &= 0xFFFF
        samples = digital * gains
        samples += offsets
        samples[:, triggers] = samples[:, triggers].round()  # codes went through 16 bits too
        return samples

    discontinuous = head[192:197] in (b"EDF+D", b"BDF+D")
    events, breaks, onsets = _annotations(records, texts, per_record, rate_hz, discontinuous)
    for i in status:  # bit 16 rises where BioSemi's recorder was started again after a pause
        bits = records.whole(replace(signals[i], gain=1, offset=0)).astype(np.int32) >> 16 & 1
        breaks += (
            (np.flatnonzero(np.diff(bits) > 0) + 1) * per_record // signals[i].count
        ).tolist()

    def times(count: int = per_record) -> np.ndarray:
        return (onsets[:, None] + np.arange(count) * record_s / count).ravel()

    def own_samples(signal: _Signal) -> tuple[np.ndarray, np.ndarray]:
        return times(signal.count), records.whole(signal)

    slow = {
        clean_channel(s.channel.name): Series(s.channel.name, partial(own_samples, s), times)
        for s in signals
        if s.count < per_record and s.channel.name and not is_trigger(s.channel)
    }
    return Contents(
        format="BDF" if is_bdf else "EDF",
        rate_hz=rate_hz,
        channels=channels,
        n_samples=records.count * per_record,
        read=read,
        events=events,
        breaks=breaks,
        times=times,
        extras=slow,
        notes=notes,
    )


def _number(path: Path, field: bytes, what: str) -> float:
    text = field.decode("latin-1").strip(" \0")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise damaged(path, f"its header gives {text!r} as the {what}")
    return value


def _signals(path: Path, header: bytes, n_signals: int) -> list[_Signal]:
    signals, first = [], 0
    for index in range(n_signals):
        fields, start = {}, 0
        for key, width in _FIELDS.items():
            fields[key] = header[start + index * width :][:width]
            start += n_signals * width
        channel = Channel(decode_field(fields["label"]), decode_field(fields["unit"]))
        low, high, digital_low, digital_high, count = (
            _number(path, field, f"{key} of {channel.name!r}")
            for key, field in fields.items()
            if key.startswith(("physical", "digital", "samples"))
        )
        if count < 0 or count % 1:
            raise damaged(path, f"{channel.name!r} has {count:g} samples per record")
        # A channel that was never calibrated keeps its digital values.
        calibrated = high != low and digital_high != digital_low
        gain = (high - low) / (digital_high - digital_low) if calibrated else 1.0
        offset = low - digital_low * gain if calibrated else 0.0
        signals.append(_Signal(channel, first, int(count), gain, offset))
        first += int(count)
    return signals


def _records(
    path: Path, head: bytes, signals: list[_Signal], width: int, notes: list[str]
) -> _Records:
    start = 256 * (len(signals) + 1)
    n_values = sum(signal.count for signal in signals)
    present = (path.stat().st_size - start) // (n_values * width)
    stated = int(_number(path, head[236:244], "record count"))
    if present < 1:
        raise damaged(path, f"it has no whole data record, but its header says {stated}")
    if stated > present:
        notes.append(
            f"It is cut short: {present} of its {stated} data records are whole, and are read."
        )
    elif stated != present:  # a recorder writes the count last, so a crash leaves -1 or an old one
        notes.append(
            f"Its header says {stated} data records, so it may not have been closed properly. "
            f"The {present} whole ones are read."
        )
    return _Records(path, start, present, n_values, width)


def _annotations(
    records: _Records, texts: list[_Signal], per_record: int, rate_hz: float, discontinuous: bool
) -> tuple[list[Event], list[int], np.ndarray]:
    """The events, the breaks, and when each record starts."""
    record_s = per_record / rate_hz
    if not texts:
        return [], [], np.arange(records.count) * record_s
    onsets = np.full(records.count, np.nan)
    found = []
    with records.path.open("rb", buffering=0) as file:
        for record in range(records.count):
            for text in texts:
                file.seek(records.start + (record * records.n_values + text.first) * records.width)
                for onset, duration, labels in _ANNOTATION_LIST.findall(
                    file.read(text.count * records.width)
                ):
                    if np.isnan(onsets[record]) and labels.startswith(b"\x14"):
                        onsets[record] = float(onset)  # an empty first text dates the record
                    found += [
                        (float(onset), float(duration or 0), decode_field(label))
                        for label in labels.split(b"\x14")
                        if label
                    ]
    if not discontinuous:
        onsets = np.nan_to_num(onsets[0]) + np.arange(records.count) * record_s
    elif not (np.isfinite(onsets).all() and (np.diff(onsets) > 0).all()):
        raise damaged(records.path, "its records have gaps, but no start times in order")
    after_gap = np.abs(np.diff(onsets) - record_s) > max(0.5 / rate_hz, 1e-4)
    events = []
    for onset, duration, label in found:
        record = max(int(np.searchsorted(onsets, onset + 0.5 / rate_hz, "right")) - 1, 0)
        within = round((onset - onsets[record]) * rate_hz)
        in_gap = within >= per_record and record < len(after_gap) and after_gap[record]
        sample = -1 if in_gap else record * per_record + within
        events.append(Event(sample, label, round(duration * rate_hz)))
    return events, ((np.flatnonzero(after_gap) + 1) * per_record).tolist(), onsets
