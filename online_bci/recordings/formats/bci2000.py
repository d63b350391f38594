"""BCI2000 ``.dat``, versions 1.0 and 1.1, with gains applied and every state."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from online_bci.recordings.channels import Channel
from online_bci.recordings.contents import Contents, check_channel_count, damaged, read_bytes
from online_bci.recordings.cues.codes import code_events
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Event
from online_bci.recordings.units import stated_scale
from online_bci.text import decode_field

MAX_HEADER_BYTES = 64 << 20

_DTYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CUE_STATES = ("TargetCode", "StimulusCode")
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(\D*)", re.A)
_PROMPT_S = 0.25
_BLOCK_BYTES = 1 << 23
_DEFAULT_GAIN_UV = 0.033


@dataclass(frozen=True)
class _Frames:
    """Each sample is the channels' values, then the state vector."""

    path: Path
    start: int
    count: int
    signal_bytes: int
    state_bytes: int

    def read(self, start: int, stop: int) -> np.ndarray:
        size = self.signal_bytes + self.state_bytes
        content = read_bytes(self.path, self.start + start * size, (stop - start) * size)
        return np.frombuffer(content, np.uint8).reshape(-1, size)

    def state(self, first_bit: int, n_bits: int) -> np.ndarray:
        values = np.empty(self.count)
        first, shift = self.signal_bytes + first_bit // 8, first_bit % 8
        step = max(_BLOCK_BYTES // (self.signal_bytes + self.state_bytes), 1)
        for start in range(0, self.count, step):
            block = self.read(start, min(start + step, self.count))
            held = block[:, first : first + (shift + n_bits + 7) // 8]
            bits = np.unpackbits(held, axis=1, bitorder="little")[:, shift : shift + n_bits]
            values[start : start + step] = bits @ 2.0 ** np.arange(n_bits)
        return values


def read_bci2000(path: Path, options: ReadOptions) -> Contents:
    size = path.stat().st_size
    first_line = read_bytes(path, 0, min(size, 256)).split(b"\n")[0].decode("latin-1")
    meta = {key.casefold(): value for key, value in re.findall(r"(\w+)=\s*(\S+)", first_line)}
    try:
        start, n_channels = int(meta["headerlen"]), int(meta["sourcech"])
        state_bytes = int(meta.get("statevectorlen") or meta["statevectorlength"])
        dtype = np.dtype(_DTYPES[meta.get("dataformat", "int16")])
    except (KeyError, ValueError) as error:
        raise damaged(path, f"its first line is {first_line.strip()[:100]!r}") from error
    check_channel_count(path, n_channels)
    if not (len(first_line) < start <= min(size, MAX_HEADER_BYTES) and 0 <= state_bytes <= size):
        raise damaged(path, f"its {size} bytes do not fit {first_line.strip()[:100]!r}")
    signal_bytes = n_channels * dtype.itemsize
    n_samples, left_over = divmod(size - start, signal_bytes + state_bytes)
    frames = _Frames(path, start, n_samples, signal_bytes, state_bytes)
    states, parameters = _header(frames, decode_field(read_bytes(path, 0, start)))

    notes = []
    if left_over:
        notes.append(f"It is cut short within a sample. The {n_samples} whole ones are read.")
    gains = _per_channel(path, parameters, "SourceChGain", n_channels)
    offsets = _per_channel(path, parameters, "SourceChOffset", n_channels)
    if len(gains) < n_channels:
        notes.append(
            f"Its SourceChGain has {len(gains)} values for {n_channels} channels. The others get "
            f"{_DEFAULT_GAIN_UV} µV a step, as in BCI2000's own reader."
        )
    gains += [(_DEFAULT_GAIN_UV, "")] * (n_channels - len(gains))
    offsets += [(0.0, "")] * (n_channels - len(offsets))
    # A gain without a unit gives microvolts.
    gain = np.array([value * (stated_scale(unit) or 1.0) for value, unit in gains])
    offset = np.array([value for value, _ in offsets])
    units = ["µV" if not unit or stated_scale(unit) else unit for _, unit in gains]
    names = _items(parameters.get("channelnames", []))

    def read(start: int, stop: int) -> np.ndarray:
        return (frames.read(start, stop)[:, :signal_bytes].view(dtype) - offset) * gain

    rate_hz = None
    if parameters.get("samplingrate"):
        value, unit = _quantity(path, "SamplingRate", parameters["samplingrate"][0])
        rate_hz = value * (1000 if unit.casefold() == "khz" else 1)
    feedback_s = None
    if (options.labels or "TargetCode").casefold() == "targetcode" and (rate_hz or 0) > 0:
        feedback_s = _feedback_s(states, options.rate or rate_hz or 1.0)
    if feedback_s:
        notes.append(
            f"Its feedback starts {feedback_s[0]:g} s after each TargetCode, and so does the "
            "default epoch. An --epoch counts from the TargetCode."
        )
    return Contents(
        format="BCI2000",
        rate_hz=rate_hz,
        channels=[*map(Channel, names + [""] * n_channels, units)],
        n_samples=n_samples,
        read=read,
        events=[] if options.labels else _cues(path, states, options.zero_is_label),
        extras=states,
        feedback_s=feedback_s,
        notes=notes,
    )


def _header(
    frames: _Frames, text: str
) -> tuple[dict[str, Callable[[], np.ndarray]], dict[str, list[str]]]:
    """A reader for each state, and the words after each parameter's name."""
    states: dict[str, Callable[[], np.ndarray]] = {}
    parameters = {}
    section = ""
    for line in text.split("\n")[1:]:
        words = re.split(r"\s//", line, maxsplit=1)[0].split()
        if line.lstrip().startswith("["):
            section = line.casefold()
        elif "state" in section and words:
            if len(words) < 5 or not all(re.fullmatch("[0-9]{1,9}", words[i]) for i in (1, 3, 4)):
                raise damaged(frames.path, f"a state is defined as {line.strip()[:60]!r}")
            n_bits, first_bit = int(words[1]), 8 * int(words[3]) + int(words[4])
            if n_bits > 64 or first_bit + n_bits > 8 * frames.state_bytes:
                raise damaged(frames.path, f"the state {words[0]} lies outside the state vector")
            if not words[0].startswith("__pad"):
                states[words[0]] = partial(frames.state, first_bit, n_bits)
        elif len(words) > 2 and "=" in words[2]:
            name, _, joined = words[2].partition("=")
            parameters[name.casefold()] = [joined] * bool(joined) + words[3:]
    return states, parameters


def _items(words: Sequence[str]) -> list[str]:
    """A list's values. They follow either their count or their labels in brackets."""
    text = " ".join(words)
    if labelled := re.match(r"[{\[(<]([^}\])>]*)[}\])>]", text):
        values = text[labelled.end() :].split()[: len(labelled[1].split())]
    elif words and re.fullmatch("[0-9]{1,9}", words[0]):
        values = list(words[1 : 1 + int(words[0])])
    else:
        values = []
    return ["" if value in ("%", "%0", "%00") else unquote(value, "latin-1") for value in values]


def _quantity(path: Path, name: str, text: str) -> tuple[float, str]:
    if not (match := _QUANTITY.fullmatch(text)) or not abs(float(match[1])) < 1e30:
        raise damaged(path, f"its {name} is {text[:40]!r}")
    return float(match[1]), match[2]


def _per_channel(
    path: Path, parameters: dict[str, list[str]], name: str, n_channels: int
) -> list[tuple[float, str]]:
    values = _items(parameters.get(name.casefold(), []))
    if values in ([], ["auto"]):
        return []
    return [_quantity(path, name, value) for value in values[:n_channels]]


def _feedback_s(
    states: dict[str, Callable[[], np.ndarray]], rate_hz: float
) -> tuple[float, float] | None:
    """When feedback usually starts and ends after the target is shown, if it starts later."""
    if not {"TargetCode", "Feedback"} <= states.keys():
        return None
    shown, feedback = states["TargetCode"]() != 0, states["Feedback"]() != 0
    edges = np.flatnonzero(np.diff(shown, prepend=False, append=False)).reshape(-1, 2)
    spans = [at[[0, -1]] for a, b in edges if len(at := np.flatnonzero(feedback[a:b]))]
    if 2 * len(spans) <= len(edges):
        return None
    start_s, end_s = (np.median(spans, axis=0) / rate_hz).round(2).tolist()
    return (start_s, end_s) if start_s > _PROMPT_S else None


def _cues(path: Path, states: dict[str, Callable[[], np.ndarray]], zero: bool) -> list[Event]:
    """Both of the usual states may be in use, so each label says which it came from."""
    events = []
    for name in _CUE_STATES:
        if name in states and (codes := states[name]()).any():
            found = code_events(codes, f"{name} of {path}", zero_is_label=zero)
            events += [replace(event, label=f"{name}={event.label}") for event in found]
    return events
