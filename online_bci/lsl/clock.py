"""A stream's one clock: stamps in; its rate, its losses and the age of its samples out.

A sample's slip is its stamp less its count times the period. A loss raises the slip for good.
Bursts and hiccups raise it too, but the samples right behind bring it down again. Likewise a step
of the clock takes the stamps back for good, while a chunk that was dated back from its last
sample ends where it should. So where stamps are a clock's, a jump is held for a moment, to see
what follows. Where they are counted, it is believed at once.
"""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, Self

import numpy as np

from online_bci.filling import max_loss
from online_bci.lsl.anchor import OFF_S, Anchor
from online_bci.lsl.discovery import local_clock
from online_bci.lsl.inlet import Inlet
from online_bci.lsl.rate import STRETCH_S, RateMeter
from online_bci.lsl.slip import EVEN, JITTER_S, PROOF_S, SlipTracker
from online_bci.lsl.timing import Piece, ReplayClock, StampKind, Timing

CLOCK_STEP = "gap: the source's clock stepped back"

_PIECE_S = 0.125
_FIRST_LOOK_S = 0.3, 3.0
_MAX_UNMEASURED_S = 60.0
_EXACT_S = 1e-6  # stamps this regular come from a counter, so one lost sample shows
_DOUBT_S = 0.15, 1.0
_HELD_S = 1.5
_FAST = "Samples have come faster than the stream's nominal rate."
_UNMEASURED = (
    "The stream's stamps are off, and liblsl has yet to measure its sender's clock. If that "
    "lasts, check that no firewall blocks UDP ports 16572 to 16604."
)


class StreamClock:
    """Queues what is pulled, and gives it out in short pieces with no gap or loss inside.

    At each turn call ``review``, ``add`` what was pulled, and ``take``. ``pass_on`` is a short cut
    through the last two. Times other than stamps are on this machine's LSL clock.

    Parameters
    ----------
    declared
        What the sender says of its stamps. Otherwise their kind is told from their spacing.
    stated_hz
        The sender's own rate, if the user has corrected it.
    """

    def __init__(
        self,
        rate_hz: float,
        opened: float,
        declared: ReplayClock | Literal["counted"] | None = None,
        *,
        stated_hz: float | None = None,
        created: float = math.inf,
        unix_s: float | None = None,
        max_delay_s: float = 0.5,
        trust_arrival: bool = False,
    ) -> None:
        self.n_queued = 0
        self._rate_hz, self._period, self._stated_hz = rate_hz, 1 / rate_hz, stated_hz
        self._declared = declared
        self._replay = declared if isinstance(declared, ReplayClock) else None
        self._max_delay_s, self._terms = max_delay_s, (max_delay_s, trust_arrival, created)
        self._unix_s, self._offset_s, self._has_offset = unix_s, 0.0, False
        self._anchor: Anchor | None = None
        self._opened = self._awake = opened
        self._stale_before = -math.inf
        self._is_fast = self._replay is not None and self._replay.speed > 1

        self._blocks: deque[tuple[np.ndarray, np.ndarray, float]] = deque()
        self._understood = False
        self._respacing: tuple[float, float] | None = None  # a stamp that stays, and a factor
        self._taken: Piece | None = None
        self._n_piece = math.ceil(_PIECE_S * rate_hz)
        self._expected: tuple[float, float, Timing] | None = None  # a stamp, give or take so much
        self._passed: tuple[np.ndarray, float] | None = None  # stamps yet to be weighed, and when
        self._gap: str | None = None  # for the next piece
        self._n_added = self._n_cleared = 0
        self._slip = SlipTracker(self._period, opened, declared=bool(declared))
        self._n_filled = self._n_lost = 0  # in all, which the counts include; and in `_losses`
        self._losses: deque[tuple[int, int]] = deque()  # of late: where, and how many samples
        self._n_stretch = STRETCH_S * rate_hz
        self._rate, self._n_mended = RateMeter(rate_hz), 0

    @classmethod
    def of(cls, inlet: Inlet, max_delay_s: float = 0.5, trust_arrival: bool = False) -> Self:
        """The clock of an open inlet."""
        stream, said = inlet.stream, inlet.header.findtext
        stated_hz = stream.info.nominal_srate()
        declared: ReplayClock | Literal["counted"] | None = None
        with suppress(ValueError):
            origin, speed = (float(said(f"desc/online_bci_{k}", "")) for k in ("origin", "speed"))
            if math.isfinite(origin) and 0 < speed < math.inf and stated_hz == stream.rate_hz:
                declared = ReplayClock(origin, speed)
        return cls(
            stream.rate_hz,
            inlet.opened,
            "counted" if said("desc/online_bci_stamps") == "counted" else declared,
            stated_hz=None if stated_hz in (0, stream.rate_hz) else stated_hz,
            created=stream.created,
            unix_s=local_clock() - time.time(),
            max_delay_s=max_delay_s,
            trust_arrival=trust_arrival,
        )

    @property
    def timing(self) -> Timing:
        kind: StampKind = "counted" if self._slip.is_counted else "clock"
        age_s, shift_s, speed = 0.0, self._offset_s, 1.0
        if self._replay:
            kind, speed = "replay", self._replay.speed
            shift_s += self._replay.lsl_time(0.0)
        elif self._anchor:
            age_s, shift_s = self._anchor.age_s, shift_s + self._anchor.shift_s
        excused = None
        if self._is_fast:
            excused = self._stale_before, self._awake + max(_HELD_S, self._max_delay_s)
        lost = self._n_lost and min(self._n_lost / min(self._slip.count, self._n_stretch), 1.0)
        return Timing(kind, self._rate.wrong_hz, lost, age_s, shift_s, speed, excused)

    @property
    def notes(self) -> list[str]:
        """What was inferred about the stamps."""
        notes = (
            _UNMEASURED if self._is_unmeasured else None,
            self._anchor.note if self._anchor else None,
            _FAST if self._anchor and self._is_fast else None,
        )
        return list(filter(None, notes))

    def review(self, now: float, offset_s: float | None) -> None:
        """The bookkeeping that can wait. ``offset_s`` is liblsl's, or None until it is known."""
        self._expected = None
        if self._passed:
            self._weigh(*self._passed)
            self._stay_awake(self._passed[1])
            self._passed = None
        is_news = offset_s and not self._has_offset
        self._offset_s, self._has_offset = offset_s or 0.0, offset_s is not None
        if is_news and self._anchor:  # what was made of the stamps without it no longer holds
            self._set_anchor(self._anchor.least_lag_s)
        self._rate.measure_pace()
        self._learn(now)
        if not self._anchor or self._is_fast:
            return
        # Who declares counted stamps keeps them near the clock.
        drifts = self._slip.is_counted and not self._declared
        if self._anchor.follow(now - self._offset_s, counted=drifts):
            self._gap = "gap: the source's stamps fell behind the clock"
        self._expect(now)

    def pass_on(self, samples: np.ndarray, stamps: np.ndarray, now: float) -> Piece | None:
        """A pull as one piece, if it is fresh and follows on as expected. Else it is not taken.

        ``add`` and ``take`` would give the same, but their bookkeeping is left to ``review``.
        """
        if self._expected is None or not 0 < (n := len(stamps)) <= self._n_piece:
            return None
        (due, slack_s, timing), first, last = self._expected, stamps.item(0), stamps.item(-1)
        if (
            -slack_s < first - due < slack_s
            and -slack_s < last - due - (n - 1) * self._period < slack_s
            and first <= last
            and 0.0 <= now - timing.shift_s - last <= self._max_delay_s
        ):
            self._expected, self._passed = None, (stamps, now)
            self._taken = piece = Piece(samples, stamps, None, 0, timing)
            return piece
        return None

    def add(self, samples: np.ndarray, stamps: np.ndarray, now: float) -> None:
        """What a pull gave, even if that was nothing."""
        if not len(stamps):
            if not self._understood and not self._blocks:  # a wait to begin says nothing of pace
                self._opened = max(self._opened, self._awake)
        elif self._understood:
            self._admit(samples, stamps, now)
        else:
            self._blocks.append((samples, stamps, now))
        self.n_queued += len(stamps)
        self._stay_awake(now)

    def take(self, now: float) -> Piece | None:
        """The next piece, or None if there is none or it is in doubt."""
        self._learn(now)
        if not self._blocks or not (self._understood or self._understands(now)):
            return None
        samples, stamps, arrived = self._blocks[0]
        n, gap, n_lost = min(len(stamps), self._n_piece), None, 0
        if self._n_cleared:
            n = min(n, self._n_cleared)
            self._n_cleared -= n
        elif not self._slip.count:
            n = 1
        elif not self._slip.is_smooth(stamps, n):
            n = self._slip.n_before_jump(stamps[:n], slipping=self._rate.is_slipping)
        if not n:
            if (step_s := self._judge(stamps.item(0), arrived, now)) is None:
                return None
            n, (gap, n_lost) = 1, self._explain(step_s, stamps.item(0), now)
        if n < len(stamps):
            self._blocks[0] = samples[n:], stamps[n:], arrived
            samples, stamps = samples[:n], stamps[:n]
        else:
            self._blocks.popleft()
        self.n_queued -= n
        if self._n_mended != self._rate.n_mended:
            self._n_mended, gap = self._rate.n_mended, gap or "gap: the rate was wrong"
        gap, self._gap = gap or self._gap, None
        self._taken = Piece(samples, stamps, gap, 0 if gap else n_lost, self.timing)
        return self._taken

    # As samples arrive: their age, and their pace.

    def _expect(self, now: float) -> None:
        """Work out which stamps ``take`` would be sure to find smooth, unless more is going on."""
        unsettled = self._blocks or self._gap or self._n_mended != self._rate.n_mended
        if unsettled or self._respacing or self._is_ahead(self._n_added + self._n_piece, now):
            return
        timing, due = self.timing, self._slip.count * self._period + self._slip.last
        slack_s = self._period / 8 if timing.kind == "counted" else JITTER_S[0] / 2
        if self._slip.latest <= due + slack_s and timing.age_s <= self._max_delay_s:
            self._expected = due, slack_s, timing

    def _stay_awake(self, now: float) -> None:
        if now - self._awake > max(_HELD_S, self._max_delay_s):
            self._stale_before = now - self._max_delay_s
        self._awake = now

    def _is_ahead(self, n_samples: int, now: float) -> bool:
        """Whether so many cannot have come in real time."""
        return n_samples * self._period > 1.2 * (now - self._opened) + 0.2

    def _understands(self, now: float) -> bool:
        """Whether the first chunks have shown how to read the stamps. Most do so at once."""
        (_, first, began), (_, last, arrived) = self._blocks[0], self._blocks[-1]
        local_time = self.timing.local_time
        # Stamps that are off may be those of a sender's own clock, or of half a long chunk.
        ready = abs(began - local_time(first.item(0))) < OFF_S
        ready = ready or abs(arrived - local_time(last.item(-1))) < OFF_S
        ready = ready or (self._has_offset and now - began > _FIRST_LOOK_S[0])
        if self._stated_hz and arrived - began <= _FIRST_LOOK_S[0] / 2:
            ready = False
        # liblsl measures the offset every 2 s, and drops a round in which a few probes fail. To go
        # on without it is a guess, so that waits until the first samples are late in any case.
        fresh_s = 0.0 if self._has_offset else min(self._max_delay_s, _MAX_UNMEASURED_S)
        if not ready and now - began <= max(_FIRST_LOOK_S[1], fresh_s):
            return False
        blocks, self._blocks = self._blocks, deque()
        self._understood = True
        if self._stated_hz:  # a sender that counts does so at the rate that it wrongly states
            steps = np.diff(np.concatenate([block[1] for block in blocks])) * self._stated_hz
            if np.all(abs(steps - steps.round().clip(1)) < 0.01):
                self._respacing = first.item(0), self._stated_hz / self._rate_hz
        self._slip.begin(began, by_clock=bool(self._stated_hz) and self._respacing is None)
        lags = [at - self._respaced(stamps).item(-1) for _, stamps, at in blocks]
        self._set_anchor(min(filter(math.isfinite, lags), default=math.nan))
        for block in blocks:
            self._admit(*block)
        return True

    @property
    def _is_unmeasured(self) -> bool:
        """Whether the stamps are off, and liblsl's offset is overdue."""
        off = abs(self._anchor.least_lag_s) > OFF_S if self._anchor else not self._understood
        waited = self.n_queued + self._slip.count > _FIRST_LOOK_S[1] * self._rate_hz
        return off and waited and not self._has_offset

    def _set_anchor(self, lag_s: float) -> None:
        if math.isfinite(lag_s) and not self._replay:
            unix_s = None if self._offset_s else self._unix_s
            self._anchor = Anchor(lag_s - self._offset_s, *self._terms, unix_s)

    def _respaced(self, stamps: np.ndarray) -> np.ndarray:
        if self._respacing is None:
            return stamps
        origin, factor = self._respacing
        return origin + (stamps - origin) * factor

    def _admit(self, samples: np.ndarray, stamps: np.ndarray, now: float) -> None:
        self._blocks.append((samples, stamps := self._respaced(stamps), now))
        self._weigh(stamps, now)

    def _weigh(self, stamps: np.ndarray, now: float) -> None:
        self._n_added += len(stamps)
        if self._anchor is None:
            self._set_anchor(now - stamps.item(-1))
        if (anchor := self._anchor) is None or not math.isfinite(newest := stamps.item(-1)):
            return
        signal_s, elapsed_s = self._n_added * self._period, now - self._opened
        ahead, there = self._is_ahead(self._n_added, now), now - self._offset_s
        anchor.arrived(newest, there, signal_s - elapsed_s + 2.0 if ahead else OFF_S)
        gained = anchor.has_gained(there - newest)
        self._rate.arrived(now - signal_s, now, gained)
        if ahead or len(self._blocks) > 1:  # else it can wait until the decisions are out
            self._rate.measure_pace()
        # A backlog comes fast too, but was never fresh, or came after samples in real time.
        self._is_fast = ahead and anchor.was_fresh and (gained or (self._rate.pace or 2) > 1)

    # As they are taken: jumps in their stamps.

    def _judge(self, stamp: float, arrived: float, now: float) -> float | None:
        """The lasting step at a jump: 0 if it is only jitter, and None if that is yet to show."""
        slip = self._slip
        step_s, jitter_s = stamp - slip.count * self._period - slip.last, slip.jitter_s
        if self._declared or self._anchor is None or math.isinf(step_s):
            return step_s
        # Stamps that keep to the clock may be those of a chunk that was dated back.
        gained = self._anchor.has_gained(now - self._offset_s - slip.latest)
        if slip.is_counted:
            proven = gained or arrived - slip.even_since >= PROOF_S[0]
            proven |= self._anchor.is_foreign and slip.n_even * self._period > PROOF_S[1]
            exact_s = max(_EXACT_S, EVEN * abs(step_s)) if proven else _EXACT_S
            whole = abs(math.remainder(step_s, self._period)) < exact_s
            large = abs(step_s) > JITTER_S[0] / 2 + self._period  # a repeated stamp is a burst
            if (whole and step_s > 0) or (large and (whole or proven)):
                return step_s
        if stamp >= slip.latest - jitter_s and slip.last + step_s <= slip.high + jitter_s:
            return 0.0
        if step_s < -JITTER_S[1] and gained:
            return step_s
        least_s = step_s
        for n_before, stamps in self._ahead():
            counts = slip.count + n_before + np.arange(len(stamps))
            steps = stamps - counts * self._period - slip.last
            explained = stamps >= slip.latest if step_s < 0 else steps <= jitter_s / 2
            if explained.any():
                self._n_cleared = n_before + int(explained.argmax())
                return 0.0
            least_s = min(least_s, steps.min())
        waited_s = now - arrived
        pouring_in = self.n_queued * self._period > 3 * waited_s + JITTER_S[1]
        if waited_s < (_DOUBT_S[1] if pouring_in else _DOUBT_S[0]):
            return None
        return step_s if step_s < 0 else least_s

    def _ahead(self) -> Iterator[tuple[int, np.ndarray]]:
        n_before = 0
        for _, stamps, _ in self._blocks:
            for start in range(0, len(stamps), 1024):
                yield n_before + start, stamps[start : start + 1024]
            n_before += len(stamps)

    def _explain(self, step_s: float, stamp: float, now: float) -> tuple[str | None, int]:
        """The gap that a lasting step is, or else the samples to fill in."""
        n_lost = round(min(max(step_s * self._rate_hz, 0), self._n_stretch))
        short = step_s >= 0 and n_lost <= max_loss(self._rate_hz)
        if n_lost and (short or not self._replay):
            self._losses.append((self._slip.count, n_lost))
            self._n_lost += n_lost
        if short:
            self._slip.skip(n_lost)
            self._n_added, self._n_filled = self._n_added + n_lost, self._n_filled + n_lost
            return None, n_lost
        if self._replay:
            return "gap", 0
        if step_s > 0:
            return f"gap: {1000 * step_s:.0f} ms of samples were lost", 0
        if self._anchor and 0 < (back_s := self._slip.latest - stamp) < math.inf:
            self._anchor.stepped_back(back_s, now - self._offset_s)
        self._rate.stepped_back()
        return CLOCK_STEP, 0

    def _learn(self, now: float) -> None:
        """From the piece that was taken. This waits until its decisions are out."""
        if (piece := self._taken) is None:
            return
        self._taken = None
        timed = self._slip.learn(piece.stamps, piece.n_lost, now, after_gap=piece.gap is not None)
        while self._losses and self._slip.count - self._losses[0][0] > self._n_stretch:
            self._n_lost -= self._losses.popleft()[1]
        # Where stamps are declared, a jump is a loss or a break, and says nothing of the rate.
        if timed and not self._declared:
            filled_s = self._n_filled * self._period
            lossy = bool(self._losses) and self._slip.is_counted
            came_s = self._slip.count * self._period - filled_s
            self._rate.measure_slip(self._slip.last + filled_s, came_s, lossy=lossy)
            self._rate.measure_stretch(piece.stamps, self._slip.count, fast=self._is_fast)
