"""GDF 1 and 2 (Schlögl, arXiv cs/0608052).

MNE reads the samples. It knows neither the third header, nor a rate of the events' own, nor a file
that is cut short. So the events are read here, and MNE gets a plain copy where it needs one.
"""

import struct
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import mne
import numpy as np

from online_bci.recordings.contents import Contents, check_channel_count, damaged, read_bytes
from online_bci.recordings.formats.containers import Unpacked
from online_bci.recordings.formats.mne_formats import from_raw, reading
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Event

_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_NO_EVENTS = b"\1" + bytes(7)
_BLOCK_BYTES = 1 << 22


def read_gdf(path: Path, options: ReadOptions) -> Contents:
    head, size = read_bytes(path, 0, 256), path.stat().st_size
    try:
        version = float(head[4:8])
    except ValueError:
        raise damaged(path, f"its version is {head[4:8]!r}") from None
    (n_channels,), (stated,) = (
        struct.unpack_from("<H", head, 252),
        struct.unpack_from("<q", head, 236),
    )
    check_channel_count(path, n_channels)
    (length,) = struct.unpack_from("<q" if version < 1.9 else "<H", head, 184)
    start = length if version < 1.9 else 256 * length
    channels = read_bytes(path, 256, 256 * n_channels)
    counts, types = np.frombuffer(channels, "<u4", 2 * n_channels, 216 * n_channels).reshape(2, -1)
    if unknown := set(types.tolist()) - _VALUE_BYTES.keys():
        raise damaged(path, f"its samples are of the type {min(unknown)}, which cannot be read")
    record_bytes = sum(int(n) * _VALUE_BYTES[kind] for n, kind in zip(counts, types, strict=True))
    if not record_bytes or not 256 + len(channels) <= start <= size - record_bytes:
        raise damaged(path, "it has no whole data record")
    n_whole, notes = (size - start) // record_bytes, []
    is_whole = 0 < stated <= n_whole
    end = start + (stated if is_whole else n_whole) * record_bytes
    table = read_bytes(path, end, min(size - end, 64 << 20)) if is_whole else b""
    marks, marks_hz, n_lost = _event_table(table, version)
    if not is_whole or n_lost:
        notes.append(
            f"It is cut short, or was not closed. Its {(end - start) // record_bytes} whole data "
            "records are read, but its events, which came last, are lost. Give them with --labels."
        )
    plain = _plain_header(head, version, n_channels, (end - start) // record_bytes)
    file = Unpacked(path, path)
    if plain != head or n_lost or len(table) < len(_NO_EVENTS) or path.suffix.lower() != ".gdf":
        file = Unpacked.temporary(path, "plain.gdf")
        with file.path.open("wb") as copy:
            copy.write(plain + channels)
            for at in range(start, end, _BLOCK_BYTES):
                copy.write(read_bytes(path, at, min(_BLOCK_BYTES, end - at)))
            copy.write(_NO_EVENTS)
    with reading(path, "GDF"):
        raw = mne.io.read_raw_gdf(file.path)
        layout = raw._raw_extras[0]
        if len(set(layout["n_samps"][layout["sel"]])) > 1:
            raw.load_data()  # slow channels are resampled, which must not depend on the cut
        # MNE leaves a unit that it does not know unscaled, and calls it volts.
        units = [{1e-6: "µV", 1e-3: "mV"}.get(float(factor), "") for factor in layout["units"]]
        contents = from_raw(path, "GDF", raw, units)
    scale = (contents.rate_hz or 0) / marks_hz if 1e-3 < marks_hz < 1e9 else 1.0
    scale = 1.0 if abs(scale - 1) * marks_hz < 1 and version < 1.94 else scale  # a rounded rate
    return replace(
        contents,
        read=partial(file.call, contents.read),
        events=[
            Event(round((at - 1) * scale), str(code), round(n * scale) if n > 1 else 0)
            for at, code, n in marks
        ],
        notes=[*contents.notes, *notes],
        files=[],
    )


def _plain_header(head: bytes, version: float, n_channels: int, n_records: int) -> bytes:
    """The first header as it would be with no third, and with the count of whole records."""
    plain = bytearray(head)
    if version < 1.9:
        struct.pack_into("<q", plain, 184, 256 * (n_channels + 1))
    else:
        struct.pack_into("<H", plain, 184, n_channels + 1)
    struct.pack_into("<q", plain, 236, n_records)
    (record_s,) = struct.unpack_from("<d", head, 244)
    if version >= 2.21 and 1e-6 <= record_s < 1e3:  # before, it was a fraction
        struct.pack_into(
            "<II", plain, 244, *Fraction(record_s).limit_denominator().as_integer_ratio()
        )
    return bytes(plain)


def _event_table(table: bytes, version: float) -> tuple[list[tuple[int, int, int]], float, int]:
    """(position from 1, code, duration) of each event, their rate, and how many are cut off."""
    if len(table) < 8 or not table[0] & 1:
        return [], 0.0, 0
    short = int.from_bytes(table[1:4], "little")
    (long,) = struct.unpack_from("<I" if version < 1.94 else "<f", table, 4)
    n, rate_hz = (long, short) if version < 1.94 else (short, long)
    if len(table) < 8 + (12 if table[0] & 2 else 6) * n:
        return [], 0.0, n
    positions, codes = np.frombuffer(table, "<u4", n, 8), np.frombuffer(table, "<u2", n, 8 + 4 * n)
    durations = np.frombuffer(table, "<u4", n, 8 + 8 * n) if table[0] & 2 else np.zeros(n, int)
    return (
        list(zip(positions.tolist(), codes.tolist(), durations.tolist(), strict=True)),
        rate_hz,
        0,
    )
