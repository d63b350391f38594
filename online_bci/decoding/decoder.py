"""Chunks of any size in, decisions out."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from online_bci.decoding.decision import Decision
from online_bci.decoding.engine import SETTLE_S, Engine
from online_bci.decoding.intake import make_intake
from online_bci.errors import BciError
from online_bci.model.parts import Model
from online_bci.names import find_channels


class Decoder:
    """Runs a model over a signal.

    It counts samples, not time, so the same samples give the same decisions, bit for bit,
    however they are cut into chunks. The first decision comes when the first window is full,
    and then one comes at every step.

    Parameters
    ----------
    model
        From ``load_model``.
    channels
        The names of the columns that ``push`` will get, if not the model's own.
    rate_hz
        The signal's rate, if not the model's own. It is then resampled causally.
    source
        What errors call the signal.

    Attributes
    ----------
    frozen
        Set it to stop adaptation where it stands.
    """

    def __init__(
        self,
        model: Model,
        *,
        channels: Sequence[str] | None = None,
        rate_hz: float | None = None,
        source: str = "The signal",
    ) -> None:
        self.frozen = False
        self._engine = Engine(model)
        self._seq = 0
        self._n_samples = 0
        self._n_steps = 0
        self._connect(
            model.channels if channels is None else channels,
            model.rate_hz if rate_hz is None else rate_hz,
            source,
        )

    def _connect(self, channels: Sequence[str], rate_hz: float, source: str) -> None:
        columns = _find_columns(self.model, channels, source)
        self._intake = make_intake(self.model, rate_hz)
        self._columns = columns
        self._channels = tuple(channels)
        self._rate_hz = rate_hz
        self._source = source
        self._row_shape = (len(channels),)
        self._n_pending = 0  # samples since the last whole step

    @property
    def model(self) -> Model:
        return self._engine.model

    @property
    def warm(self) -> bool:
        """Whether a whole window has come since the start, the last gap or the last artifact."""
        return self._engine.warm

    @property
    def samples_needed(self) -> int:
        """How many samples the current step still lacks."""
        return self._intake.missing

    # Infinite and NaN samples are expected input; the health check reports them.
    @np.errstate(invalid="ignore", over="ignore")
    def push(self, samples: ArrayLike) -> list[Decision]:
        """Decode a (samples, channels) chunk in microvolts."""
        chunk, intake = self._checked(samples), self._intake
        decisions: list[Decision] = []
        if self._columns is not None:
            chunk = chunk.take(self._columns, 1, None, "clip")  # in range, and quicker so
        start, n_samples = 0, len(chunk)
        if n_samples == intake.whole_step > 0 and not self._n_pending:
            self._n_samples += n_samples
            self._step(chunk, decisions)
            return decisions
        while start < n_samples:
            n = min(intake.missing, n_samples - start)
            intake.write(chunk[start : start + n])
            start += n
            self._n_samples += n
            self._n_pending += n
            while intake.missing == 0:
                self._n_pending = 0
                self._step(intake.take_block(), decisions)
        return decisions

    def mark_gap(self, reason: str = "gap") -> None:
        """Samples were lost here. Decisions are invalid until a new window is full."""
        self._engine.restart(reason)
        self._intake.restart()
        self._n_pending = 0

    def reconnect(self, channels: Sequence[str], rate_hz: float, source: str) -> None:
        """Go on after a gap with a signal whose layout may differ. Adaptation is kept."""
        self._connect(channels, rate_hz, source)
        self.mark_gap("gap: the source was away")

    def swap(self, model: Model, recent: ArrayLike = ()) -> None:
        """Go on with another model. If it does not fit, raise ``BciError`` and keep the old one.

        ``recent`` holds the last samples that were pushed, with no gap among them. The new model
        warms up on them, so that with a window and a half's worth no decision is invalid.
        """
        columns = _find_columns(model, self._channels, self._source)
        past = self._checked(recent)
        self._engine, self._intake = Engine(model), make_intake(model, self._rate_hz)
        self._columns = columns
        per_step = model.step_s * self._rate_hz
        wanted = model.window_steps + math.ceil(SETTLE_S / model.step_s)
        n_steps = min(wanted, int(max(len(past) - self._n_pending, 0) / per_step))
        n_past = min(round(n_steps * per_step) + self._n_pending, len(past))
        self._n_pending = 0
        if n_past:
            counts = self._seq, self._n_samples, self._n_steps
            self.push(past[-n_past:])
            self._seq, self._n_samples, self._n_steps = counts

    def _checked(self, samples: ArrayLike) -> np.ndarray:
        chunk = np.asarray(samples)
        if chunk.shape[1:] == self._row_shape:
            return chunk
        if chunk.size == 0:
            return np.empty((0, *self._row_shape))
        raise BciError(f"The chunk has shape {chunk.shape}. Give (samples, {len(self._channels)}).")

    def _step(self, block: np.ndarray, decisions: list[Decision]) -> None:
        engine = self._engine
        engine.advance(block)
        self._n_steps += 1
        if self._seq or engine.warm or self._n_steps >= engine.model.window_steps:
            decisions.append(engine.decide(self._seq, self._n_samples, frozen=self.frozen))
            self._seq += 1


def _find_columns(model: Model, channels: Sequence[str], source: str) -> np.ndarray | None:
    """Where the model's channels are, or None if the signal has just those, in order."""
    columns = find_channels(model.channels, channels, source)
    return None if columns == list(range(len(channels))) else np.array(columns)
