"""Watching the chosen stream: its traces, and the quality of its electrodes."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from online_bci.console.tasks.scene import Point
from online_bci.decoding.bandpass import BlockFilter
from online_bci.decoding.checks.brain import MUSCLE
from online_bci.decoding.checks.quality import Condition, Quality, judge, judge_whole
from online_bci.filling import max_loss
from online_bci.lsl.clock import StreamClock
from online_bci.lsl.discovery import FoundStream, local_clock
from online_bci.lsl.inlet import Inlet, StreamLostError, read_layout
from online_bci.positions import flatten, standard_positions
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.units import amplitude, microvolt_scale, stated_scale

_BIN_S = 0.01
_KEPT_S = 6.0
_HIGH_PASS_HZ = 1.0
_LIMIT_UV = 1e7
_PITCH, _PER_ROW = 0.25, 9  # of the electrodes below the head, whose radius is 1

_PULL_EVERY_S = 0.04
_JUDGE_EVERY_S = 0.5
_JUDGED_S, _WHOLE_S = 2.5, 4.0  # for each electrode, and for whether it is a brain
STALL_S = 2.0

SignalOrigin = Literal["live", "simulated", "recording"]


def map_points(names: Sequence[str]) -> tuple[list[Point], bool]:
    """A point for each electrode, and whether there is a head to draw.

    Those with no place on it, or with another's, lie in rows below it. With no head, all do.
    """
    positions = standard_positions(names)
    placed = {
        positions[name]: i for i, name in reversed(list(enumerate(names))) if name in positions
    }
    if 2 * len(placed) < len(names):
        side = math.ceil(math.sqrt(len(names)))
        # A grid has no outline to stay inside, so its corners may reach further.
        grid = 1.35 * flatten([(i % side, -(i // side), 0.0) for i in range(len(names))])
        return [(x, y) for x, y in grid.round(3).tolist()], False
    # The vertex goes along, or else electrodes that all lie on the equator would pass for a grid.
    on_head = flatten([*placed, (0.0, 0.0, 1.0)]).round(3).tolist()
    points = {i: (x, y) for i, (x, y) in zip(placed.values(), on_head, strict=False)}
    top = min([-1.05, *(y for _, y in points.values())]) - _PITCH
    rest = [i for i in range(len(names)) if i not in points]
    for n, i in enumerate(rest):
        row, column = divmod(n, _PER_ROW)
        middle = (min(len(rest), _PER_ROW) - 1) / 2
        points[i] = round(_PITCH * (column - middle), 3), round(top - _PITCH * row, 3)
    return [points[i] for i in range(len(names))], True


class Traces:
    """One thread may ``add`` while another reads."""

    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._bin_samples = max(1, int(_BIN_S * rate_hz))
        self.bin_s = self._bin_samples / rate_hz
        # A second-order Butterworth high-pass. Importing SciPy's would double the console's start.
        k = math.tan(math.pi * min(_HIGH_PASS_HZ / rate_hz, 0.25))
        sos = np.array([[1, -2, 1, 1 + 2**0.5 * k + k * k, 2 * k * k - 2, 1 - 2**0.5 * k + k * k]])
        self._filter = BlockFilter(sos / sos[0, 3], self._bin_samples, n_channels)
        self._pending = np.empty((0, n_channels))
        self._bins: deque[tuple[int, np.ndarray]] = deque(maxlen=int(_KEPT_S / self.bin_s) + 1)
        self._n_bins = 0

    def add(self, samples: np.ndarray) -> None:
        """Take (samples, channels) microvolts."""
        clean = np.clip(np.nan_to_num(samples), -_LIMIT_UV, _LIMIT_UV)
        pending = np.vstack([self._pending, clean])
        n_whole = len(pending) - len(pending) % self._bin_samples
        whole, self._pending = pending[:n_whole], pending[n_whole:]
        if n_whole and not self._n_bins:  # as if the electrodes' offsets had always been there
            self._filter.settle(whole[0])
        binned = whole.reshape(-1, self._bin_samples, pending.shape[1])
        for block in binned:
            self._filter.block[:] = block
            block[:] = self._filter.advance()
        for extremes in np.stack([binned.min(axis=1), binned.max(axis=1)], axis=1).round(1):
            self._n_bins += 1
            self._bins.append((self._n_bins, extremes))

    def after(self, n_seen: int, channels: slice) -> tuple[int, list[list[list[float]]]]:
        """The new count, and the [lows, highs] of each bin kept since the first ``n_seen``."""
        fresh = [(number, extremes) for number, extremes in self._bins.copy() if number > n_seen]
        return fresh[-1][0] if fresh else n_seen, [x[:, channels].tolist() for _, x in fresh]


class SignalPreview:
    """Follows a stream from a thread, until it is lost or closed. Raises ``BciError``.

    Attributes
    ----------
    quality
        One per channel, with None for those that are not electrodes; empty for the first second.
    no_brain
        Why the signal as a whole shows no brain, if it does not. Muscle may cover it.
    note
        What was assumed about the stream.
    share_lost
        Of its samples in the last ten seconds.
    broke_at, checked_at
        When the last gap showed, and when the last samples came that were looked at for one.
    """

    def __init__(self, stream: FoundStream, reading: ReadOptions) -> None:
        inlet = Inlet(stream)
        self._layout = layout = read_layout(inlet, reading.channel_names, reading.unit)
        self.stream, self.channels = stream, layout.channels
        header = ElementTree.fromstring(layout.header_xml)
        self.origin = _origin(header)
        self._brain = [i for i, kind in enumerate(layout.kinds) if kind != "other"]
        points, self.on_head = map_points([self.channels[i] for i in self._brain])
        by_column = dict(zip(self._brain, points, strict=True))
        self.points = [by_column.get(i) for i in range(len(self.channels))]
        self.traces = Traces(stream.rate_hz, stream.n_channels)
        self.quality: list[Quality | None] = []
        self.note: str | None = None
        self.no_brain: str | None = None
        self.lost, self.share_lost = False, 0.0
        inlet.open()
        self._offset_s = 0.0
        self._heard_at = local_clock()
        self.broke_at = self.checked_at = -math.inf
        self._pulls: deque[tuple[float, int]] = deque()  # when each came, and its samples
        self._n_empty = 0  # samples in a row, up to the last, with no number on any electrode
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, args=[inlet], daemon=True)
        self._thread.start()

    @property
    def last_heard(self) -> tuple[float, float]:
        """When the last sample came, on the LSL clock, and the offset of its sender's clock."""
        return self._heard_at, self._offset_s

    @property
    def problem(self) -> str | None:
        if self.lost:
            return f"The stream {self.stream} was lost. It is picked up when that sender returns."
        if local_clock() - self._heard_at > STALL_S:
            return f"The stream {self.stream} sends no samples. Check the amplifier."
        return None

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    @np.errstate(all="ignore")  # NaN and infinity are what this is here to report
    def _follow(self, inlet: Inlet) -> None:
        rate_hz = self.stream.rate_hz
        recent = np.empty((0, len(self.channels)))
        fresh: list[np.ndarray] = []
        scale, judged_at, clock = None, 0.0, StreamClock.of(inlet)
        while not self._closing.wait(_PULL_EVERY_S):
            try:
                samples, stamps = inlet.pull()
            except StreamLostError:
                self.lost = True
                return
            if not len(stamps):
                continue
            self._heard_at = now = local_clock()
            clock.review(now, inlet.clock_offset_s())
            clock.add(samples, stamps, now)
            self._look_for_gaps(clock, len(stamps), now)
            fresh.append(samples * np.array(self._layout.gains))
            if scale is not None:
                self.traces.add(scale * fresh[-1])
            if now - judged_at < _JUDGE_EVERY_S:
                continue
            recent = np.vstack([recent, *fresh])[-max(4, round(_WHOLE_S * rate_hz)) :]
            fresh, judged_at, self._offset_s = [], now, inlet.clock_offset_s() or 0.0
            if len(recent) < max(4, rate_hz):
                continue
            if scale is None and (scale := self._find_scale(recent)) is not None:
                self.traces.add(scale * recent)
            if (
                scale is not None
                or amplitude(recent[-max(16, round(rate_hz)) :, self._brain]) is None
            ):
                self._judge((scale or self._stated_scale) * recent)

    def _look_for_gaps(self, clock: StreamClock, n_pulled: int, now: float) -> None:
        self._pulls.append((now, n_pulled))
        while piece := clock.take(now):
            self.share_lost = piece.timing.lost
            # Some senders put NaN in the place of what they have lost.
            is_empty = ~np.isfinite(piece.samples[:, self._brain or slice(None)]).any(axis=1)
            n_longest = 0
            for empty in is_empty.tolist() if self._n_empty or is_empty.any() else ():
                self._n_empty = self._n_empty + 1 if empty else 0
                n_longest = max(n_longest, self._n_empty)
            if piece.gap or n_longest > max_loss(self.stream.rate_hz):
                self.broke_at = now
        # The clock holds samples back while it is in doubt of a gap before them.
        n_held = sum(n for _, n in self._pulls)
        while self._pulls and (n_held := n_held - self._pulls[0][1]) >= clock.n_queued:
            self.checked_at = self._pulls.popleft()[0]

    @property
    def _stated_scale(self) -> float:
        return stated_scale(self._layout.units[self._brain[0] if self._brain else 0]) or 1.0

    def _find_scale(self, recent: np.ndarray) -> float | None:
        """None until a whole second has varied, since an amplifier may start with zeros."""
        if self._layout.unit_given:
            return self._stated_scale
        columns = self._brain or list(range(len(self.channels)))
        second = recent[-max(32, round(self.stream.rate_hz)) :, columns]
        if amplitude(second[: max(16, len(second) // 4)]) is None:
            return None
        scale, self.note = microvolt_scale(self._layout.units[columns[0]], second)
        return scale

    def _judge(self, samples: np.ndarray) -> None:
        if self._brain:
            kind = "eeg" if self._layout.kinds[self._brain[0]] == "eeg" else "ecog"
            signal, rate_hz = samples[:, self._brain], self.stream.rate_hz
            judged = judge(signal[-max(4, round(_JUDGED_S * rate_hz)) :], rate_hz, kind)
            self.no_brain = judge_whole(signal, rate_hz, judged)
            if self.no_brain:
                verdict: Condition = "muscle" if self.no_brain == MUSCLE else "no brain"
                judged = [
                    replace(one, verdict=verdict) if one.verdict in ("good", "hum") else one
                    for one in judged
                ]
            by_column = dict(zip(self._brain, judged, strict=True))
            self.quality = [by_column.get(i) for i in range(len(self.channels))]


def _origin(header: ElementTree.Element) -> SignalOrigin:
    """As the sender describes itself: `replay` and the demo's people do."""
    if header.findtext("desc/recorded") == "true" or header.findtext("desc/online_bci_origin"):
        return "recording"
    return "simulated" if header.findtext("desc/simulated") == "true" else "live"
