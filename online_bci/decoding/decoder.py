"""Chunks of any size in, decisions out."""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from online_bci.decoding.checks.watch import CHANGED
from online_bci.decoding.decision import Decision, DecisionState, OperatingPoint
from online_bci.decoding.engine import SETTLE_S, Engine
from online_bci.decoding.intake import LossBuffer, make_intake
from online_bci.decoding.shaping import Shaper
from online_bci.errors import BciError
from online_bci.filling import MAX_FILLED, max_loss
from online_bci.model.parts import MAX_WINDOW_S, Model
from online_bci.names import find_channels

# Infinite and NaN samples are expected input; the health check reports them.
quietly = np.errstate(invalid="ignore", over="ignore")

Publish = Callable[[Decision], object]


class Decoder:
    """Runs a model over a signal.

    It counts samples, not time, so the same samples give the same decisions, bit for bit,
    however they are cut into chunks. The first decision comes when the first window is full,
    and then one comes at every step.

    Parameters
    ----------
    model : Model
        From ``load_model`` or ``calibration.calibrate``.
    channels : sequence of str, optional
        The names of the columns that ``push`` will get, if not the model's own.
    rate_hz : float, optional
        The signal's rate, if not the model's own. It is then resampled causally.
    source : str
        What errors call the signal.

    Attributes
    ----------
    frozen : bool
        Set it to stop adaptation where it stands. Another cap, person or gain is still learnt.
    paused : bool
        While it is set, samples keep the filters warm, but give no decisions and no adaptation.
        What is attempted meanwhile is no command afterwards.

    Examples
    --------
    >>> model = load_model("model.bci")
    >>> run = open_recording("run3.edf")
    >>> decoder = Decoder(model, channels=run.channels, rate_hz=run.rate_hz)
    >>> decisions = decoder.push(run.read(0, 500))  # (samples, channels) in µV
    >>> decisions[-1].state, sorted(decisions[-1].probabilities)
    ('ok', ['left', 'right'])
    """

    _guarded = True

    def __init__(
        self,
        model: Model,
        *,
        channels: Sequence[str] | None = None,
        rate_hz: float | None = None,
        source: str = "The signal",
    ) -> None:
        self.frozen = self.paused = self._was_frozen = self._was_paused = False
        self._seq = self._n_samples = 0
        self._losses: deque[tuple[int, int]] = deque()  # (start, stop) since the last gap
        self._budget: float | None = None  # the user's, in place of each model's own
        self._connect(
            model,
            model.channels if channels is None else channels,
            model.rate_hz if rate_hz is None else rate_hz,
            source,
        )
        self._start(model)

    def _start(self, model: Model) -> None:
        self._engine = Engine(model, watched=self._guarded)
        self._shaper, self._id = Shaper(model), model.id
        self._n_steps, self._n_starts, self._deciding, self._was_frozen = 0, 0, False, False
        detector = self._shaper.detector
        if detector and self._budget and detector.settings.allows(self._budget):
            detector.set_budget(self._budget)

    def _check_budget(self, model: Model) -> None:
        paced, budget = model.shaping.self_paced, self._budget
        if self._guarded and paced and budget and budget < paced.budgets[0]:
            raise BciError(
                f"Model {model.id} cannot keep to the budget of {budget:g} false commands a minute "
                f"that was set: its least is {paced.budgets[0]:g}. Set that budget first, or "
                f"calibrate with --false-per-minute {budget:g}."
            )

    def _connect(self, model: Model, channels: Sequence[str], rate_hz: float, source: str) -> None:
        columns = find_channels(model.channels, channels, source)
        self._intake = make_intake(model, rate_hz)
        self._loss_buffer = LossBuffer(rate_hz, len(columns))
        self._n_window = round(model.window_s * rate_hz)
        self._columns = None if columns == list(range(len(channels))) else np.array(columns)
        self._channels = tuple(channels)
        self._rate_hz = rate_hz
        self._source = source
        self._row_shape = (len(channels),)
        self._n_pending = 0  # samples since the last whole step

    @property
    def model(self) -> Model:
        """The model that is running."""
        return self._engine.model

    @property
    def warm(self) -> bool:
        """Whether a whole window has come since the start, the last gap or the last artifact."""
        return self._engine.warm

    @property
    def samples_needed(self) -> int:
        """How many samples the current step still lacks."""
        return max(self._intake.missing - self._loss_buffer.n_held, 1)

    @property
    def rest(self) -> str | None:
        """A self-paced model's label for no command."""
        return self._shaper.detector.settings.rest if self._shaper.detector else None

    @property
    def false_per_minute(self) -> float | None:
        """A self-paced model's budget of false commands, as it is now."""
        return self._shaper.detector.false_per_minute if self._shaper.detector else None

    @property
    def curve(self) -> tuple[OperatingPoint, ...]:
        """The budgets that a self-paced model offers, from the strictest, with what each gives."""
        return self._shaper.detector.curve if self._shaper.detector else ()

    def set_false_per_minute(self, false_per_minute: float) -> None:
        """Change a self-paced model's budget from the next step on. It outlives a swap.

        A later model whose curve does not reach down to it is refused.
        Raises ``BciError`` if the model is not self-paced, or the budget is off its ``curve``.
        """
        if not self._shaper.detector:
            raise BciError(
                f"Model {self._id} is not self-paced, so it has no budget of false commands. "
                "Calibrate one with --rest."
            )
        self._shaper.detector.set_budget(false_per_minute)
        self._budget = false_per_minute

    @quietly
    def push(self, samples: ArrayLike) -> list[Decision]:
        """Decode a (samples, channels) chunk in microvolts."""
        decisions: list[Decision] = []
        self._feed(np.asarray(samples), decisions.append)
        return decisions

    def _feed(self, chunk: np.ndarray, publish: Publish) -> None:
        intake = self._intake
        if chunk.shape[1:] != self._row_shape:
            chunk = self._checked(chunk)
        if self._columns is not None:
            chunk = chunk.take(self._columns, 1, None, "clip")  # in range, and quicker so
        if self._loss_buffer.n_held:
            chunk = self._loss_buffer.release(chunk, intake.missing)
        start, n_samples = 0, len(chunk)
        if n_samples == intake.whole_step > 0 and not self._n_pending:
            self._n_samples += n_samples
            self._step(chunk, publish)
            start = n_samples
        while start < n_samples:
            n = min(intake.missing, n_samples - start)
            intake.write(chunk[start : start + n])
            start += n
            self._n_samples += n
            self._n_pending += n
            while intake.missing == 0:
                self._n_pending = 0
                self._step(intake.take_block(), publish)
        self._loss_buffer.keep(chunk.copy() if self._columns is None else chunk)

    def mark_loss(self, n_samples: int) -> None:
        """So many samples were lost here. Up to 0.1 s is filled in, and more than that is a gap.

        Filled samples count in ``Decision.sample`` and ``Decision.filled``. A window with more
        than a quarter of them is invalid.
        """
        if not isinstance(n_samples, int | np.integer) or n_samples < 0:
            raise BciError(f"{n_samples!r} samples cannot be lost. Give a count, from 0.")
        losses, at = self._losses, self._n_samples + self._loss_buffer.n_held
        start = losses.pop()[0] if losses and losses[-1][1] == at else at
        if (n_lost := at + int(n_samples) - start) > max_loss(self._rate_hz):
            self.mark_gap(f"gap: {1000 * n_lost / self._rate_hz:.0f} ms of samples were lost")
        elif n_lost:
            self._loss_buffer.lose(n_samples)
            losses.append((start, start + n_lost))
            while at - losses[0][1] > 2 * MAX_WINDOW_S * self._rate_hz:
                losses.popleft()

    def mark_gap(self, reason: str = "gap") -> None:
        """The signal breaks off here. Decisions are invalid until a new window is full."""
        self._n_samples += self._loss_buffer.n_held
        self._loss_buffer.restart()
        self._losses.clear()
        self._engine.restart(reason)
        self._intake.restart()
        self._n_pending = 0

    def reconnect(
        self, channels: Sequence[str], rate_hz: float, source: str, model: Model | None = None
    ) -> None:
        """Go on after a gap with a signal whose layout may differ. Adaptation is kept.

        With another ``model``, decoding starts afresh, and only the counts go on.
        """
        model, n_held = model or self.model, self._loss_buffer.n_held
        self._check_budget(model)
        self._connect(model, channels, rate_hz, source)
        self._n_samples += n_held
        self._losses.clear()
        if model is self.model and self._n_samples:
            self.mark_gap("gap: the source was away")
        else:
            self._start(model)

    def swap(self, model: Model, recent: ArrayLike = (), *, carry: bool = True) -> None:
        """Go on with another model. If it does not fit, raise ``BciError`` and keep the old one.

        ``recent`` holds the last samples that were pushed, with no gap among them. The new model
        warms up on them, so that with a window and a half's worth no decision is invalid.
        With ``carry``, it also takes over the running state that still applies to it.
        """
        past, n_held = self._checked(recent), self._loss_buffer.n_held
        self._check_budget(model)
        n_pending, n_samples = self._n_pending + n_held, self._n_samples + n_held
        self._connect(model, self._channels, self._rate_hz, self._source)
        engine, shaper = self._engine, self._shaper
        counts = self._seq, self._n_steps, self._deciding, self._was_paused
        self._start(model)
        per_step = model.step_s * self._rate_hz
        wanted = model.window_steps + math.ceil(SETTLE_S / model.step_s)
        n_steps = min(wanted, int(max(len(past) - n_pending, 0) / per_step))
        self._warm_up(
            past, n_samples - min(round(n_steps * per_step) + n_pending, len(past)), n_samples
        )
        self._seq, self._n_steps, self._deciding, self._was_paused = counts
        if carry:
            self._engine.recall(engine.memory())
            self._shaper.recall(shaper.memory())

    def _warm_up(self, past: np.ndarray, start: int, stop: int) -> None:
        """Go through samples ``start`` to ``stop`` again, with the losses that were among them."""
        losses = [(max(a, start), b) for a, b in self._losses if b > start]
        past = past[len(past) - (stop - start - sum(b - a for a, b in losses)) :]
        self._n_samples = start
        self._losses.clear()
        for a, b in losses:
            self.push(past[: a - start])
            self.mark_loss(b - a)
            past, start = past[a - start :], b
        self.push(past)

    def _checked(self, samples: ArrayLike) -> np.ndarray:
        chunk = np.asarray(samples)
        if chunk.shape[1:] == self._row_shape:
            return chunk
        if chunk.size == 0:
            return np.empty((0, *self._row_shape))
        raise BciError(f"The chunk has shape {chunk.shape}. Give (samples, {len(self._channels)}).")

    def _step(self, block: np.ndarray, publish: Publish) -> None:
        self._engine.advance(block)
        if not self._deciding:
            self._n_steps += 1
            self._deciding = self.warm or self._n_steps >= self._engine.warm_steps
        if self._deciding:
            self._decide(publish)
        self._engine.learn()
        self._shaper.learn()

    def _scores(self, *, frozen: bool) -> tuple[list[float] | None, float]:
        """The window's scores, if it is valid, and the share of it that was filled in."""
        filled = self._filled() if self._losses else 0.0
        return None if filled > MAX_FILLED else self._engine.scores(frozen=frozen), filled

    def _filled(self) -> float:
        stop = self._n_samples
        start, n_filled = stop - self._n_window, 0
        for a, b in reversed(self._losses):
            if b <= start:
                break
            n_filled += max(min(b, stop) - max(a, start), 0)
        return round(n_filled / self._n_window, 4)

    def _follow(self, *, frozen: bool, valid: bool) -> None:
        """Tell shaping of a new start, a thaw or the end of a pause."""
        if not self._guarded:
            return
        shaper = self._shaper
        if self._engine.n_starts != self._n_starts:
            self._n_starts = self._engine.n_starts
            shaper.start_afresh()
        if self._was_paused and not self.paused and shaper.detector:
            shaper.detector.resume()
        if self._was_frozen and not frozen and shaper.detector:
            shaper.detector.thaw()
        self._was_frozen = frozen and (self._was_frozen or (valid and not self.paused))
        self._was_paused = self.paused

    def _decide(self, publish: Publish) -> None:
        engine = self._engine
        state: DecisionState = "ok"
        label = probabilities = values = reason = evidence = None
        repaired: tuple[str, ...] = ()
        frozen = self.frozen or self.paused
        scores, filled = self._scores(frozen=frozen)
        if frozen or self._was_frozen or self._was_paused or engine.n_starts != self._n_starts:
            self._follow(frozen=frozen, valid=scores is not None)
        if scores is None:
            self._shaper.interrupt()
            state, reason = "invalid", engine.problem
            if filled > MAX_FILLED:
                reason = f"gap: {filled:.0%} of the window was lost. Bring the receiver closer."
        else:
            label, probabilities, values = self._shaper.decide(scores, frozen=frozen)
            if detector := self._shaper.detector:
                evidence = detector.evidence if label else None
            if detector and not label:
                state, reason = "invalid", CHANGED
            elif faults := engine.health.faults:
                state, reason = "degraded", f"repaired: {engine.health.describe(faults)}"
                repaired = tuple(engine.model.channels[channel] for channel in sorted(faults))
        if not self.paused:
            head = self._seq, self._n_samples, self._id, state
            publish(
                Decision(*head, label, probabilities, values, reason, repaired, evidence, filled)
            )
            self._seq += 1


class LiveDecoder(Decoder):
    """The daemon's.

    ``feed`` is ``push``, but hands each decision over before anything is learnt from it. The
    caller runs ``quietly``, which costs too much to set up at each step.
    """

    feed = Decoder._feed


class UnguardedDecoder(LiveDecoder):
    """Decodes as the daemon did for recordings before version 3, so that they still verify.

    It has no watch, and lets a pause, a thaw or a swap have their way with commands and budgets.
    """

    _guarded = False
