"""Small files written from each format's specification, apart from the readers."""

import struct

import numpy as np
from scipy.signal import lfilter

from online_bci.recordings.open import open_recording
from online_bci.recordings.options import ReadOptions
from tests.program import call

BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
XDF_FORMATS = {"float32": "float32", "float64": "double64"}


def noise(n_samples, n_channels, seed=0):
    """Samples of about 20 µV."""
    return 20 * np.random.default_rng(seed).standard_normal((n_samples, n_channels))


def imagined(sides, rate=100, seconds=4, seed=0):
    """C3, Cz, C4 and Pz for one trial after another, with a mu rhythm that tells its side."""
    rng = np.random.default_rng(seed)
    samples = lfilter([4], [1, -0.9], rng.standard_normal((len(sides) * seconds * rate, 4)), axis=0)
    phase = np.cumsum(rng.normal(2 * np.pi * 11 / rate, 0.2, len(samples)))
    samples[np.arange(len(samples)), 2 * np.repeat(sides, seconds * rate)] += 8 * np.sin(phase)
    return samples


def humming(n_samples, rate, mains):
    """Four channels with as much mains hum as EEG."""
    return (
        noise(n_samples, 4) + 25 * np.sin(2 * np.pi * mains * np.arange(n_samples) / rate)[:, None]
    )


def arrival_stamps(n_samples, rate, packet, poll_s=0, lost=0.0, pace_s=4e-6):
    """The samples that arrive by radio, and the times at which a program's loop stamps them."""
    rng = np.random.default_rng(2)
    packets = np.arange(n_samples) // packet
    kept = np.flatnonzero((rng.random(packets[-1] + 1) >= lost)[packets])
    came = ((packets + 1) * packet / rate + rng.uniform(0, 0.002, packets[-1] + 1)[packets])[kept]
    came = np.ceil(came / poll_s) * poll_s if poll_s else came
    order = np.arange(len(kept)) * pace_s
    return kept, np.maximum.accumulate(came - order) + order


def inspected(*words):
    return call("inspect", *words).stdout


def brain_channels(recording):
    return [
        n for n, kind in zip(recording.channels, recording.kinds, strict=True) if kind != "other"
    ]


def opened(path, **options):
    return open_recording(path, ReadOptions(**options))


def samples_of(recording):
    return recording.read(0, recording.n_samples)


def cues_of(recording):
    return [(event.sample, event.label) for event in recording.events]


def notes_of(recording):
    return "\n".join(recording.notes)


def _varying(number):
    return struct.pack("<BB", 1, number) if number < 256 else struct.pack("<BI", 4, number)


class Xdf:
    """Chunks go into the file in the order of the calls."""

    def __init__(self):
        self.content = bytearray(b"XDF:")
        self.n_streams = 0
        self.chunk(1, b'<?xml version="1.0"?><info><version>1.0</version></info>')

    def chunk(self, tag, body):
        self.content += _varying(len(body) + 2) + struct.pack("<H", tag) + body

    def header(self, name, kind, n_channels, rate, dtype, labels=(), unit="microvolts", host=""):
        self.n_streams += 1
        channels = "".join(
            f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label in labels
        )
        xml = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{n_channels}"
            f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>"
            f"{XDF_FORMATS.get(dtype, dtype)}</channel_format><desc><channels>{channels}"
            f"</channels></desc><hostname>{host}</hostname></info>"
        )
        self.chunk(2, struct.pack("<I", self.n_streams) + xml.encode())
        return self.n_streams

    def samples(self, stream, stamps, values):
        """A stamp of None is left out."""
        body = [struct.pack("<I", stream), _varying(len(values))]
        for stamp, value in zip(stamps, values, strict=True):
            body.append(b"\0" if stamp is None else struct.pack("<Bd", 8, stamp))
            is_text = isinstance(value, str)
            body.append(
                _varying(len(value.encode())) + value.encode() if is_text else value.tobytes()
            )
        self.chunk(3, b"".join(body))

    def offset(self, stream, at, value):
        self.chunk(4, struct.pack("<Idd", stream, at, value))

    def signal(self, stamps, values, rate, name="amp", kind="EEG", **described):
        stream = self.header(name, kind, values.shape[1], rate, values.dtype.name, **described)
        for start in range(0, len(values), 50):
            self.samples(stream, stamps[start : start + 50], values[start : start + 50])
            self.chunk(5, BOUNDARY)
        return stream

    def markers(self, stamps, labels, name="cues", kind="Markers", host=""):
        dtype = "string" if isinstance(labels, list) else labels.dtype.name
        stream = self.header(name, kind, 1, 0, dtype, host=host)
        self.samples(stream, stamps, labels)
        return stream

    def save(self, path):
        for stream in range(self.n_streams):
            self.chunk(6, struct.pack("<I", stream + 1) + b"<info></info>")
        path.write_bytes(self.content)
        return path


def write_bci2000(path, values, states, parameters):
    """``states`` maps a name to (bits, values). They are packed without regard to bytes."""
    lines, packed, bit = [], [0] * len(values), 0
    for name, (n_bits, held) in states.items():
        lines.append(f"{name} {n_bits} 0 {bit // 8} {bit % 8}")
        packed = [word | int(value) << bit for word, value in zip(packed, held, strict=True)]
        bit += n_bits
    n_bytes = (bit + 7) // 8
    body = "\r\n".join(
        ["[ State Vector Definition ] ", *lines, "[ Parameter Definition ] ", *parameters, "", ""]
    )
    first = (
        f"BCI2000V= 1.1 HeaderLen= ###### SourceCh= {values.shape[1]} "
        f"StatevectorLen= {n_bytes} DataFormat= {values.dtype.name}\r\n"
    )
    header = first.replace("######", f"{len(first + body):6}") + body
    frames = (
        row.tobytes() + word.to_bytes(n_bytes, "little")
        for row, word in zip(values, packed, strict=True)
    )
    path.write_bytes(header.encode() + b"".join(frames))
    return path


def write_edf(path, values, rate, names=("C3", "C4"), annotations=(), unit="uV"):
    import edfio

    signals = [
        edfio.EdfSignal(column, rate, label=name, physical_dimension=unit)
        for name, column in zip(names, values.T, strict=True)
    ]
    marks = [edfio.EdfAnnotation(*annotation) for annotation in annotations]
    edfio.Edf(signals, annotations=marks).write(path)
    return path


def write_gdf(path, values, rate, names, events=(), *, version=2.2, events_hz=None, tags=b""):
    """A sample to a record. ``events`` are (position from 1, code); ``tags`` the third header."""
    n, is_new = len(names), version >= 1.9
    tags += bytes(-len(tags) % 256)
    head = bytearray(f"GDF {version:.2f}".encode().ljust(256, b"\0"))
    length = 256 * (n + 1) + len(tags)
    struct.pack_into("<H" if is_new else "<q", head, 184, length // 256 if is_new else length)
    struct.pack_into("<qIII", head, 236, len(values), 1, rate, n)
    if version >= 2.21:
        struct.pack_into("<d", head, 244, 1 / rate)
    limits = [np.full(n, limit, "<f8") for limit in (-1000, 1000)]
    fields = [
        b"".join(name.encode().ljust(16) for name in names) + bytes(80 * n),
        bytes(6 * n) + np.full(n, 4275, "<u2").tobytes() if is_new else b"uV      " * n,
        *(limit.tobytes() for limit in limits),
        *(limit.astype("<f8" if is_new else "<i8").tobytes() for limit in limits),
        bytes(80 * n) + np.repeat([1, 16], n).astype("<u4").tobytes() + bytes(32 * n),
    ]
    short, long = (len(events), events_hz or rate)[:: 1 if version >= 1.94 else -1]
    table = (
        b"\1" + short.to_bytes(3, "little") + struct.pack("<f" if version >= 1.94 else "<I", long)
    )
    table += b"".join(
        np.array([e[i] for e in events], t).tobytes() for i, t in enumerate(("<u4", "<u2"))
    )
    path.write_bytes(head + b"".join(fields) + tags + values.astype("<f4").tobytes() + table)
    return path


def write_brainvision(path, values, names, markers=()):
    """At 100 Hz, in steps of 0.5 µV."""
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(names)}\nSamplingInterval=10000\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        + "".join(f"Ch{i}={name},,0.5,µV\n" for i, name in enumerate(names, 1)),
        encoding="utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{i}={marker}\n" for i, marker in enumerate(markers, 1))
    )
    (2 * values).astype("<f4").tofile(path.with_suffix(".eeg"))
    return path
