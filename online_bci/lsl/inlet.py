"""An LSL inlet that never waits without end or hides a loss, and what its columns are."""

import copy
import ctypes
import logging
import math
import re
import socket
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import mul
from xml.etree import ElementTree

import numpy as np
import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from online_bci.errors import BciError
from online_bci.lsl.discovery import FoundStream
from online_bci.lsl.outlets import buffer_seconds
from online_bci.names import bare_names, clean_channel, find_channels, is_place
from online_bci.recordings.channels import (
    Channel,
    channel_kinds,
    place_names,
    why_unused,
    with_stream_type,
    with_types_by_values,
)
from online_bci.recordings.recording import ChannelKind
from online_bci.recordings.units import amplitude, scale_for_amplitude, stated_scale

_PATIENCE_S = 3.0
_ASK_AGAIN_S, _MAX_ASKING = (0.7, 0.2), 8  # at first, which is after a round of any liblsl; then
_GLIMPSE_SAMPLES, _GLIMPSE_S = 104, 1.5
_MAX_PULL_VALUES = 1 << 21
_MAX_MEASURED_CHANNELS = 32  # enough for a median, and the first decision waits for it
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#0*([0-8]|1[124-9]|2\d|3[01]);")

_log = logging.getLogger(__name__)


class StreamLostError(BciError):
    """The outlet is gone or does not answer. Find it again and make a new inlet."""


class Inlet:
    """A connection to a stream of any kind. Samples are queued from ``open`` on.

    Parameters
    ----------
    chunk_s
        The sender is asked to hold samples back no longer than this, whatever it is set to.

    Attributes
    ----------
    header
        The stream's full description.
    opened
        When ``open`` asked for the samples, on the local LSL clock.
    """

    def __init__(self, stream: FoundStream, *, chunk_s: float = 0.02) -> None:
        self.stream = stream
        self.opened = 0.0
        self._max_pull = max(1, _MAX_PULL_VALUES // max(stream.n_channels, 1))
        self._offset_s: float | None = None
        self._offset_due, self._ask_again_at = 0.0, math.inf
        self._asking: list[pylsl.StreamInlet] = []  # never opened: they only measure the offset
        self._is_local = stream.host == socket.gethostname()
        self._as_int64 = False
        self._glimpsed: tuple[np.ndarray, np.ndarray] | None = None
        # Before liblsl 1.16 the sender waits for a whole chunk, which a last cue never fills.
        n_chunk = 1 if stream.is_markers else max(1, round(chunk_s * stream.rate_hz))
        # With recover=True a loss looks like silence, and what returns is not checked.
        self._inlet = pylsl.StreamInlet(
            stream.info,
            max_buflen=buffer_seconds(stream.n_channels, stream.rate_hz) if stream.rate_hz else 360,
            max_chunklen=n_chunk,
            recover=False,
            as_numpy=True,
        )
        try:
            text = self._inlet.info(_PATIENCE_S).as_xml()
        except (LostError, LslTimeoutError) as error:
            raise self._silent() from error
        try:
            self.header = ElementTree.fromstring(_NOT_XML.sub("", text))
        except ElementTree.ParseError as error:
            raise BciError(
                f"The description of the stream {stream} is not valid XML: {error}. "
                "Correct it at the source."
            ) from error

    def open(self) -> None:
        """Ask for the samples from now on, unless that has been done."""
        if self.opened:
            return
        try:
            # The first estimate takes over half a second. On this machine it is seldom needed.
            self._measure_offset(0.0 if self._is_local else _PATIENCE_S)
            self._ask_again_at = time.monotonic() + _ASK_AGAIN_S[0] if self._is_local else math.inf
            self.opened = pylsl.local_clock()
            self._inlet.open_stream(_PATIENCE_S)
        except (LostError, LslTimeoutError) as error:
            raise self._silent() from error

    def pull(self, timeout_s: float = 0.0, n_wanted: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Raw (samples, channels) and their stamps on the sender's clock.

        It returns what is queued, or else waits until ``n_wanted`` are there or the time is up.
        Texts come as bytes. Raises ``StreamLostError``.
        """
        if (glimpsed := self._glimpsed) is not None:
            self._glimpsed = None
            return glimpsed
        n_samples = max(n_wanted, min(self._inlet.samples_available(), self._max_pull))
        try:
            samples, stamps = self._inlet.pull_chunk(timeout_s, n_samples)
        except NotImplementedError:  # pylsl has no int64 on Windows, but liblsl can convert
            self._inlet.do_pull_chunk = pylsl.lib.fmt2pull_chunk[pylsl.cf_double64]
            self._inlet.np_dtype, self._as_int64 = np.float64, True
            return self.pull(timeout_s, n_wanted)
        except LostError as error:
            raise StreamLostError(f"The stream {self.stream} was lost. Start it again.") from error
        return samples.astype(np.int64) if self._as_int64 else samples, stamps

    def glimpse(self) -> np.ndarray:
        """Open it, and wait a moment for its first samples. The next ``pull`` still gives them."""
        self.open()
        samples, stamps = self.pull(_GLIMPSE_S, _GLIMPSE_SAMPLES)
        self._glimpsed = (samples, stamps) if len(stamps) else None
        return np.array(samples, np.float64).reshape(len(stamps), self.stream.n_channels)

    def skip(self) -> bool:
        """Discard what is queued, and return whether there was any. Raises ``StreamLostError``."""
        n_skipped = self._inlet.flush()
        return n_skipped + len(self.pull()[1]) > 0  # only a pull reports a loss

    @property
    def n_queued(self) -> int:
        return self._inlet.samples_available() + (len(self._glimpsed[1]) if self._glimpsed else 0)

    def clock_offset_s(self) -> float | None:
        """What to add to a stamp to get this machine's LSL clock, or None until it is known.

        One host name is not one clock: cloned machines share names, and liblsl 1.14 on Linux
        stamps in Unix time. So it is always measured. This does not wait.
        """
        if (now := time.monotonic()) >= self._offset_due:
            self._measure_offset(0.0)
            if self._offset_s is None and now >= self._ask_again_at:
                self._ask_again(now)
            self._offset_due = now + (0.02 if self._offset_s is None else 1.0)
        return self._offset_s

    def close(self) -> None:
        """Hang up now, not when the last reference goes. It can take half a second."""
        del self._inlet, self._asking[:]
        # glibc keeps each freed queue for itself, so a day of reconnections would add up.
        if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)

    def _measure_offset(self, timeout_s: float) -> None:
        for inlet in (self._inlet, *self._asking):
            try:
                offset_s = inlet.time_correction(timeout_s)
            except (LostError, LslTimeoutError):
                continue
            # On one machine, a small estimate is only the error of measuring it.
            self._offset_s = 0.0 if self._is_local and abs(offset_s) <= 0.02 else offset_s
            self._asking.clear()
            return

    def _ask_again(self, now: float) -> None:
        """Start another round of probes now, since an inlet's own next one comes only after 2 s.

        Between two clocks of one machine, liblsl 1.18 drops most rounds under load: it predicts
        when each reply leaves, and errs by more than the 2 µs that the whole trip takes.
        """
        if len(self._asking) < _MAX_ASKING:
            self._asking.append(pylsl.StreamInlet(self.stream.info, max_buflen=1, recover=False))
        self._ask_again_at = now + _ASK_AGAIN_S[1]

    def _silent(self) -> StreamLostError:
        return StreamLostError(
            f"The stream {self.stream} was found but does not answer. Check that its program "
            "still runs, and that no firewall blocks TCP ports 16572 to 16604."
        )


@dataclass(frozen=True, kw_only=True)
class StreamLayout:
    """What a signal's columns are, as the stream states or as the user says."""

    channels: tuple[str, ...]  # one for each column; a column with no name has its number
    kinds: tuple[ChannelKind, ...]
    units: tuple[str | None, ...]
    gains: tuple[float, ...]  # units per count, where a stream sends counts
    named: bool  # False if no column has a name
    unit_given: bool  # by the user, so it is not second-guessed
    header_xml: str = field(repr=False)  # with these names and units, for a recording

    def scale(
        self, wanted: Sequence[str], samples: np.ndarray | None = None
    ) -> tuple[tuple[float, ...], list[str], bool]:
        """Each column's factor to microvolts, notes on what was inferred, and whether it is sure.

        The ``wanted`` channels speak for all that state the same unit, by the rule that files
        follow. Without ``samples``, the stated units are taken as they are.
        """
        if samples is None or self.unit_given:
            stated = (stated_scale(unit) or 1.0 for unit in self.units)
            return tuple(map(mul, stated, self.gains)), [], True
        samples = samples * np.array(self.gains)
        used = find_channels(wanted, self.channels, "The stream")
        factors, notes, certain = {}, [], True
        for unit in dict.fromkeys(self.units):
            speaking = [column for column in used if self.units[column] == unit]
            columns = speaking or [i for i, stated in enumerate(self.units) if stated == unit]
            size = amplitude(samples[:, columns[:: 1 + len(columns) // _MAX_MEASURED_CHANNELS]])
            factors[unit], note = scale_for_amplitude(unit, size)
            if speaking:
                notes += [note] if note else []
                certain = certain and size is not None
        return tuple(map(mul, (factors[unit] for unit in self.units), self.gains)), notes, certain


def read_layout(
    inlet: Inlet, channel_names: Sequence[str] | None = None, unit: str | None = None
) -> StreamLayout:
    """``channel_names`` names the signals as it does in a file, and the rest are then unused."""
    stream = inlet.stream
    if not stream.is_signal:
        raise BciError(
            f"The stream {stream} is not a signal: it has type {stream.type!r}, format "
            f"{stream.format} and rate {stream.rate_hz:g} Hz. Choose one from `online-bci streams`."
        )
    header = copy.deepcopy(inlet.header)
    if stream.rate_hz != stream.info.nominal_srate():  # as the user gave it
        _child(header, "nominal_srate").text = repr(stream.rate_hz)
    entries = _channel_entries(header, stream.n_channels)
    names = channel_names and _placed(channel_names, inlet, _described(entries, stream))
    for position, entry in enumerate(entries):
        if names:
            _child(entry, "label").text = names[position] or f"unused-{position + 1}"
        if names and not names[position]:
            _child(entry, "type").text = "misc"
        if unit is not None:
            _child(entry, "unit").text = unit
    channels = _described(entries, stream)
    return StreamLayout(
        channels=tuple(c.name or str(position + 1) for position, c in enumerate(channels)),
        kinds=tuple(channel_kinds(channels)),
        units=tuple((entry.findtext("unit") or "").strip() or None for entry in entries),
        gains=tuple(map(_gain, entries)),
        named=any(channel.name for channel in channels),
        unit_given=unit is not None,
        header_xml=ElementTree.tostring(header, encoding="unicode"),
    )


def _described(entries: Sequence[ElementTree.Element], stream: FoundStream) -> list[Channel]:
    fields = ([entry.findtext(key) or "" for key in ("label", "unit", "type")] for entry in entries)
    channels = [Channel(clean_channel(a), b.strip(), c.strip()) for a, b, c in fields]
    return with_stream_type(channels, stream.type)


def _placed(names: Sequence[str], inlet: Inlet, channels: list[Channel]) -> list[str]:
    """Where a column could be a counter that bears no name, its first samples tell."""
    unknown = [c for c, reason in zip(channels, why_unused(channels), strict=True) if not reason]
    could_count = not all(is_place(name) for name in bare_names([c.name for c in unknown]))
    # A replay states its kinds, and would start to play before its cues are listened to.
    is_replay = inlet.header.find("desc/online_bci_speed") is not None
    if could_count and len(names) < len(unknown) and not is_replay:
        first = inlet.glimpse()
        typed = with_types_by_values(channels, [first])
        for i, channel in enumerate(typed):
            # In so few samples an electrode that is settling may rise too, but not evenly.
            if channel.type == "clock" and (_has_one_step(first[:, i]) or first[0, i] > 1e9):
                channels[i] = channel
    placed, note = place_names(names, channels, f"the stream {inlet.stream}")
    if note:
        _log.info(note)
    return placed


def _has_one_step(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return np.isclose(steps, np.median(steps), rtol=0.01).mean() > 0.7


def _channel_entries(header: ElementTree.Element, n_channels: int) -> list[ElementTree.Element]:
    listed = _child(_child(header, "desc"), "channels")
    entries = listed.findall("channel")
    if len(entries) == n_channels:
        return entries
    # A list of the wrong length doesn't say which column is which.
    units = {entry.findtext("unit") for entry in entries}
    listed.clear()
    entries = [ElementTree.SubElement(listed, "channel") for _ in range(n_channels)]
    if len(units) == 1:
        for entry in entries:
            _child(entry, "unit").text = next(iter(units))
    return entries


def _gain(entry: ElementTree.Element) -> float:
    try:
        gain = float((entry.findtext("scaling_factor") or "1").replace(",", "."))
    except ValueError:
        return 1.0
    return gain if 0 < abs(gain) < math.inf else 1.0


def _child(parent: ElementTree.Element, tag: str) -> ElementTree.Element:
    found = parent.find(tag)
    return ElementTree.SubElement(parent, tag) if found is None else found
