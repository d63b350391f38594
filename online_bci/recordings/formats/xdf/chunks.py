"""The chunks of an XDF 1.0 file: each stream's header, raw stamps and raw values.

Opening a file indexes it. Numeric values stay on disk until they are read.
"""

import math
import struct
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from online_bci.errors import BciError
from online_bci.recordings.contents import damaged
from online_bci.text import decode_field

MAX_HEADER_BYTES = 64 << 20
MAX_STREAM_CHANNELS = 1 << 20  # a file may hold video beside the EEG

FILE_HEADER, HEADER, SAMPLES, OFFSET, BOUNDARY, FOOTER = range(1, 7)  # the chunks' tags
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_DTYPES = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4"}
_DTYPES |= {"int64": "<i8"}
_DOUBLE = struct.Struct("<d")
_RESET_S = 1.0  # offsets creep by microseconds; a jump like this is a restart of a clock
_OFFSET_EVERY_S = 10.0  # recorders measure every 5 s
_GARBAGE_S = 10.0
_MAX_RESETS = 200


class _BadChunk(Exception):
    """The bytes here are no chunk."""


class XdfStream:
    """One stream. Its stamps are as recorded: on the sender's clock, and not smoothed."""

    def __init__(self, path: Path, stream_id: int, header_xml: str) -> None:
        self.path = path
        self.id = stream_id
        self.header_xml = header_xml
        self.has_footer = False
        try:
            if "<!ENTITY" in header_xml:
                raise _BadChunk
            self.header = ElementTree.fromstring(header_xml)
            self.n_channels = int(self._field("channel_count"))
            self.rate_hz = float(self._field("nominal_srate").replace(",", ".") or 0)
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise _BadChunk from error
        self.name, self.type = self._field("name"), self._field("type")
        self.format = self._field("channel_format")
        if not (
            self.format in (*_DTYPES, "string")
            and 0 <= self.n_channels <= MAX_STREAM_CHANNELS
            and (self.rate_hz == 0 or 1e-9 < self.rate_hz < 1e9)
        ):
            raise _BadChunk
        self.strings: list[tuple[bytes, ...]] = []  # the samples of a string stream
        # (when it was measured, what to add to the stamps, how many samples came before it)
        self.clock_offsets: list[tuple[float, float, int]] = []
        self._dtype = np.dtype(_DTYPES.get(self.format, "u1"))
        self._frame_bytes = self.n_channels * self._dtype.itemsize
        self._stamps = array("d")  # NaN where the file leaves one out
        self._firsts = array("q", [0])  # each chunk's first sample, and then the total
        self._places = array("q")
        self._sizes = array("q")

    @property
    def n_samples(self) -> int:
        return len(self._stamps)

    @property
    def stamps(self) -> np.ndarray:
        """(samples,) seconds. One that the file leaves out lies a period after the one before."""
        stamps = np.array(self._stamps)
        given = np.isfinite(stamps)
        if given.all():
            return stamps
        index = np.arange(len(stamps))
        anchor = np.maximum.accumulate(np.where(given, index, np.argmax(given)))
        period_s = 1 / self.rate_hz if self.rate_hz else 0.0
        return np.where(given[anchor], stamps[anchor], 0.0) + (index - anchor) * period_s

    def read(self, start: int, stop: int) -> np.ndarray:
        """(stop - start, channels) values of a numeric stream, in its own number type."""
        stop = min(stop, self.n_samples)
        if stop <= start or not self.n_channels:
            return np.empty((max(stop - start, 0), self.n_channels), self._dtype)
        firsts = np.frombuffer(self._firsts, np.int64)
        first, last = np.searchsorted(firsts, [start, stop - 1], "right") - 1
        contents, starts, total = [], [], 0
        with self.path.open("rb", buffering=0) as file:
            for chunk in range(first, last + 1):
                file.seek(self._places[chunk])
                contents.append(file.read(self._sizes[chunk]))
                count = self._firsts[chunk + 1] - self._firsts[chunk]
                try:
                    starts.append(self._value_starts(contents[-1], count) + total)
                except _BadChunk as error:
                    raise damaged(self.path, "it changed while it was being read") from error
                total += len(contents[-1])
        wanted = np.concatenate(starts)[start - firsts[first] : stop - firsts[first]]
        return _frames(b"".join(contents), self._frame_bytes)[wanted].view(self._dtype)

    def drop_garbage(self) -> bool:
        """Drop a last sample whose stamp has nothing to do with the others, and say if it had one.

        An outlet that closes while it is recorded can leave such a sample.
        """
        if self.n_samples < 3:
            return False
        before, last = self.stamps[-2:].tolist()
        reach_s = max(_GARBAGE_S, 100 / self.rate_hz) if self.rate_hz and not self.strings else 1e6
        if abs(before) < 1e15 and not abs(last - before) < reach_s:
            self._stamps.pop()
            self.strings = self.strings[: self.n_samples]
            return True
        return False

    def _field(self, name: str) -> str:
        return (self.header.findtext(name) or "").strip()

    def _value_starts(self, content: bytes, count: int) -> np.ndarray:
        """Where each sample's values start. A byte before them says if a stamp comes first."""
        for stamp_bytes in (8, 0):
            stride = 1 + stamp_bytes + self._frame_bytes
            if len(content) == count * stride and content[::stride].count(stamp_bytes) == count:
                return np.arange(1 + stamp_bytes, len(content) + 1, stride)
        starts, at, frame = [], 0, self._frame_bytes
        for _ in range(count):
            if at >= len(content) or content[at] not in (0, 8):
                raise _BadChunk
            at += 1 + content[at]
            starts.append(at)
            at += frame
        if at != len(content):
            raise _BadChunk
        return np.array(starts)

    def _add_samples(self, body: bytes, place: int) -> None:
        count, at = _varying_int(body, 0)
        content = body[at:]
        if count > len(content):
            raise _BadChunk
        if not count:
            return
        if self.format == "string":
            self._add_strings(content, count)
            return
        stride = 9 + self._frame_bytes
        if len(content) == count * stride and content[::stride].count(8) == count:  # all stamped
            stamps = np.ndarray(count, "<f8", content, 1, (stride,)).astype(np.float64)
        else:
            starts = self._value_starts(content, count)
            stamped = np.diff(starts, prepend=-self._frame_bytes) > self._frame_bytes + 1
            stamps = np.full(count, np.nan)
            if stamped.any():
                stamps[stamped] = _frames(content, 8)[starts[stamped] - 8].view("<f8")[:, 0]
        self._stamps.frombytes(stamps.tobytes())
        self._firsts.append(len(self._stamps))
        self._places.append(place + at)
        self._sizes.append(len(content))

    def _add_strings(self, content: bytes, count: int) -> None:
        stamps, samples, at = [], [], 0
        for _ in range(count):
            if at >= len(content) or content[at] not in (0, 8) or at + content[at] >= len(content):
                raise _BadChunk
            stamps.append(_DOUBLE.unpack_from(content, at + 1)[0] if content[at] else math.nan)
            at += 1 + content[at]
            values = []
            for _ in range(self.n_channels):
                size, at = _varying_int(content, at)
                values.append(content[at : at + size])
                at += size
            samples.append(tuple(values))
        if at != len(content):
            raise _BadChunk
        self._stamps.extend(stamps)
        self.strings += samples


@dataclass(frozen=True)
class XdfFile:
    streams: tuple[XdfStream, ...]  # in the order of their headers
    damage: str | None  # what was lost, if anything: the streams hold all that is whole


def index_xdf(path: Path) -> XdfFile:
    """Go through a file once. After a damaged chunk, go on from the next boundary chunk."""
    streams: dict[int, XdfStream] = {}
    size, at, n_lost, first_lost = path.stat().st_size, 4, 0, 0
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise BciError(f"{path} does not start with 'XDF:'. Give an XDF file.")
        while at < size:
            try:
                at = _take_chunk(path, file, at, size, streams)
            except _BadChunk:
                resumed = _after_boundary(file, at + 1, size)
                first_lost, n_lost, at = first_lost or at, n_lost + resumed - at, resumed
    if not streams:
        raise damaged(path, "it has no whole stream header")
    damage = None
    if n_lost:
        damage = (
            f"It is cut short or damaged at byte {first_lost}. What is whole was loaded, "
            f"and {n_lost} of {size} bytes were skipped."
        )
    return XdfFile(tuple(streams.values()), damage)


def _take_chunk(
    path: Path, file: BinaryIO, at: int, size: int, streams: dict[int, XdfStream]
) -> int:
    """Add the chunk at ``at`` to its stream, and return where the next one starts."""
    file.seek(at)
    head = file.read(15)
    length, used = _varying_int(head, 0)
    end = at + used + length
    if length < 2 or end > size:
        raise _BadChunk
    tag = int.from_bytes(head[used : used + 2], "little")
    if tag not in (HEADER, SAMPLES, OFFSET, FOOTER):
        return end
    stream_id = int.from_bytes(head[used + 2 : used + 6], "little")
    if length < 6 or (tag == HEADER) == (stream_id in streams):
        raise _BadChunk
    if tag != SAMPLES and length > MAX_HEADER_BYTES:
        raise _BadChunk
    place = file.seek(at + used + 6)
    body = file.read(length - 6)
    if tag == HEADER:
        streams[stream_id] = XdfStream(path, stream_id, decode_field(body))
        return end
    stream = streams[stream_id]
    if tag == SAMPLES:
        stream._add_samples(body, place)
    elif tag == FOOTER:
        stream.has_footer = True
    elif len(body) == 16:
        measured_at, offset_s = struct.unpack("<dd", body)
        stream.clock_offsets.append((measured_at, offset_s, stream.n_samples))
    else:
        raise _BadChunk
    return end


def _after_boundary(file: BinaryIO, at: int, size: int) -> int:
    block = 1 << 16
    while at < size:
        file.seek(at)
        if (found := file.read(block + len(BOUNDARY_MARK)).find(BOUNDARY_MARK)) >= 0:
            return at + found + len(BOUNDARY_MARK)
        at += block
    return size


def _varying_int(content: bytes, at: int) -> tuple[int, int]:
    """A number that follows its own width in bytes, and the place after it."""
    if at >= len(content) or content[at] not in (1, 4, 8) or at + content[at] >= len(content):
        raise _BadChunk
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end


def _frames(content: bytes, width: int) -> np.ndarray:
    """A view whose row i is the ``width`` bytes from byte i."""
    return np.ndarray((len(content) - width + 1, width), np.uint8, content, strides=(1, 1))


def synchronise(stamps: np.ndarray, offsets: Sequence[tuple[float, float, int]]) -> np.ndarray:
    """Add the clock offset to each stamp, from one straight line between resets.

    ``offsets`` holds (when it was measured, the offset, how many samples came before it).
    """
    table = np.array(offsets, dtype=np.float64).reshape(-1, 3)
    table = table[(np.abs(table) < 1e12).all(axis=1)]
    if len(table) > 2:  # one wild measurement between two that agree is no reset
        value = table[:, 1]
        wild = (np.abs(value[1:-1] - value[:-2]) > _RESET_S) & (
            np.abs(value[2:] - value[:-2]) < _RESET_S
        )
        table = table[~np.r_[False, wild, False]]
    if not len(table) or not len(stamps):
        return stamps
    resets = (np.diff(table[:, 0]) < -_RESET_S) | (np.abs(np.diff(table[:, 1])) > _RESET_S)
    eras = np.split(table, np.flatnonzero(resets)[:_MAX_RESETS] + 1)
    if len(eras) == 2 and len(eras[1]) == 1 < len(eras[0]):
        # A closing outlet leaves a wild last measurement, and no sample follows it to a new clock.
        stays = eras[0][0, 0] - _OFFSET_EVERY_S < stamps[-1] < eras[0][-1, 0] + _OFFSET_EVERY_S
        eras = eras[:1] if stays and (np.diff(stamps) > -_RESET_S).all() else eras
    if len(eras) == 1:
        return stamps + _line(eras[0], stamps)
    # A restarted clock may show the same times again: the order in the file then decides.
    edges = np.r_[0, np.flatnonzero(np.diff(stamps) < -_RESET_S) + 1, len(stamps)]
    best, result = np.full(len(stamps), np.inf), stamps.copy()
    for era in eras:
        late = np.maximum(era[:, 0].min() - stamps, stamps - era[:, 0].max()) - _OFFSET_EVERY_S
        middle = np.median(era[:, 2])
        apart = np.maximum(edges[:-1] - middle, middle - edges[1:]).clip(0) / len(stamps)
        distance = late.clip(0) + 1e-3 * np.repeat(apart, np.diff(edges))
        distance += 1e-9 * (late + _OFFSET_EVERY_S)
        nearer = distance < best
        best[nearer] = distance[nearer]
        result[nearer] = stamps[nearer] + _line(era, stamps[nearer])
    return result


def _line(era: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Medians throughout, so that a measurement held up in the network does no harm."""
    times, values = era[:, 0] - era[0, 0], era[:, 1]
    half = len(era) // 2
    spans = times[len(era) - half :] - times[:half]
    rises = values[len(era) - half :] - values[:half]
    slope = np.median(rises[spans > 1] / spans[spans > 1]) if (spans > 1).any() else 0.0
    return np.median(values - slope * times) + slope * (at - era[0, 0])
