"""Filling short losses, regrouping chunks into blocks of one step, and keeping the latest."""

import math
from fractions import Fraction

import numpy as np

from online_bci.errors import BciError
from online_bci.filling import Filler
from online_bci.model.parts import MAX_RATE_HZ, Model

# Rates this close are one rate measured twice: the band moves by under 0.1 Hz at 30 Hz.
SAME_RATE = 0.002
_USABLE_FRACTION = 0.45  # of the lower rate; above it lies the anti-alias filter's slope
_STOPBAND_DB = 70.0
_MAX_CACHED_KERNELS = 256


class LossBuffer:
    """Holds samples back from a loss to the end of its step, when they are needed anyway.

    The more samples follow a hole, the better it is filled.
    """

    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._filler = Filler(rate_hz)
        self.keep = self._filler.keep  # for samples that pass while none is held
        self._n_channels = n_channels
        self._held: list[np.ndarray] = []
        self._lost: list[bool] = []
        self.n_held = 0

    def restart(self) -> None:
        self._filler.restart()
        self._held, self._lost, self.n_held = [], [], 0

    def lose(self, n_samples: int) -> None:
        self._hold(np.zeros((n_samples, self._n_channels)), lost=True)

    def release(self, chunk: np.ndarray, n_missing: int) -> np.ndarray:
        """Take a chunk in, and give all that is held once it ends a step that lacks so many."""
        n_lacking = max(n_missing - self.n_held, 1)
        self._hold(chunk[:n_lacking].copy(), lost=False)
        if len(chunk) < n_lacking:
            return chunk[:0]
        filled = self._filler.fill(np.concatenate(self._held), np.array(self._lost))
        self._held, self._lost, self.n_held = [], [], 0
        return np.concatenate([filled, chunk[n_lacking:]])

    def _hold(self, rows: np.ndarray, *, lost: bool) -> None:
        self._held.append(rows)
        self._lost += [lost] * len(rows)
        self.n_held += len(rows)


class Intake:
    """Collects ``missing`` samples, then hands over a block."""

    def __init__(self, step_samples: int, n_channels: int) -> None:
        self._block = np.zeros((step_samples, n_channels))
        self.missing = self.whole_step = step_samples  # such a chunk is a block as it is

    def restart(self) -> None:
        self.missing = len(self._block)

    def write(self, samples: np.ndarray) -> None:
        start = len(self._block) - self.missing
        self._block[start : start + len(samples)] = samples
        self.missing -= len(samples)

    def take_block(self) -> np.ndarray:
        self.missing = len(self._block)
        return self._block


class ResamplingIntake:
    """An intake for another rate: causal windowed-sinc interpolation, one product per block.

    Sample positions are exact fractions, so nothing drifts and chunking cannot matter.
    """

    def __init__(
        self, step_samples: int, n_channels: int, from_hz: float, to_hz: float, top_hz: float
    ) -> None:
        lower_hz = min(from_hz, to_hz)
        if top_hz > _USABLE_FRACTION * lower_hz:
            raise BciError(
                f"The signal runs at {from_hz:g} Hz and the model at {to_hz:g} Hz. Its band "
                f"reaches {top_hz:g} Hz, which does not fit when resampling between them. "
                "Use the model's rate, or calibrate again with a lower --band."
            )
        self.whole_step = 0  # every chunk must be resampled
        self._step = step_samples
        self._ratio = Fraction(from_hz / to_hz).limit_denominator(10_000)
        self._cutoff = lower_hz / from_hz
        # Only the band has to come through clean. A wide slope keeps the delay short.
        edge_hz = min(max(1.3 * top_hz, 0.3 * lower_hz), _USABLE_FRACTION * lower_hz)
        slope = (lower_hz - 2 * edge_hz) / from_hz
        self._n_taps = math.ceil((_STOPBAND_DB - 8) / (14.36 * slope)) + 1
        n_rows = 2 * self._n_taps + math.ceil(step_samples * self._ratio) + 1
        self._samples = np.zeros((n_rows, n_channels))
        self._kernels: dict[tuple[int, int], np.ndarray] = {}
        self.restart()

    def restart(self) -> None:
        # Output begins once the first sample has reached the kernel's centre. Earlier output
        # would be flat, and look like a failed electrode.
        self._n_in = -(self._n_taps // 2)
        self._n_out = 0
        self._end = self._n_taps
        self._fresh = True
        self.missing = self._last_needed() + 1 - self._n_in

    def write(self, samples: np.ndarray) -> None:
        if self._fresh:
            self._samples[: self._n_taps] = samples[0]
            self._fresh = False
        self._samples[self._end : self._end + len(samples)] = samples
        self._end += len(samples)
        self._n_in += len(samples)
        self.missing -= len(samples)

    def take_block(self) -> np.ndarray:
        held = self._samples[: self._end]
        with np.errstate(invalid="ignore", over="ignore"):
            block = self._kernel() @ held
        self._samples[: self._n_taps] = held[-self._n_taps :]
        self._end = self._n_taps
        self._n_out += self._step
        self.missing = self._last_needed() + 1 - self._n_in
        return block

    def _last_needed(self) -> int:
        return (self._n_out + self._step - 1) * self._ratio.numerator // self._ratio.denominator

    def _kernel(self) -> np.ndarray:
        up, down = self._ratio.denominator, self._ratio.numerator
        # Where the block's first sample falls, in 1/up of an input sample from the first row.
        first = self._n_out * down - (self._n_in - self._end) * up
        if (kernel := self._kernels.get((first, self._end))) is not None:
            return kernel
        ages = (first + down * np.arange(self._step))[:, None] / up - np.arange(self._end)
        centred = 2 * ages / self._n_taps - 1
        window = np.i0(0.1102 * (_STOPBAND_DB - 8.7) * np.sqrt(np.maximum(1 - centred**2, 0)))
        kernel = np.sinc(self._cutoff * (ages - self._n_taps / 2)) * window * (abs(centred) < 1)
        # Rows that sum to 1 keep an amplifier's offset from leaking in as ripple.
        kernel /= kernel.sum(axis=1, keepdims=True)
        if len(self._kernels) < _MAX_CACHED_KERNELS:
            self._kernels[first, self._end] = kernel
        return kernel


def same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz - second_hz) <= SAME_RATE * second_hz


def make_intake(model: Model, rate_hz: float) -> Intake | ResamplingIntake:
    """The intake for a signal at ``rate_hz``."""
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise BciError(
            f"The signal's rate is {rate_hz:g} Hz, but the model needs a regular one, "
            f"best {model.rate_hz:g} Hz. Set the rate at the source."
        )
    shape = model.step_samples, len(model.channels)
    if same_rate(rate_hz, model.rate_hz):
        return Intake(*shape)
    top_hz = max(branch.band_hz[1] for branch in model.branches)
    return ResamplingIntake(*shape, rate_hz, model.rate_hz, top_hz)


class BlockHistory:
    """The last ``n_kept`` samples of a model's channels, always in one contiguous piece.

    ``samples[end - n : end]`` are the latest n. Before the first block after a restart, the
    past is taken to equal its first sample.
    """

    def __init__(self, n_kept: int, step_samples: int, n_channels: int) -> None:
        self._n_kept, self._n_full = n_kept, 2 * n_kept
        self.samples = np.zeros((2 * n_kept + step_samples, n_channels))
        self.end = n_kept
        self.n_blocks = 0

    def restart(self) -> None:
        self.n_blocks = 0

    def append(self, block: np.ndarray) -> None:
        if self.n_blocks == 0:
            self.samples[: self._n_kept] = block[0]
            self.end = self._n_kept
        elif self.end > self._n_full:
            self.make_room()
        start = self.end
        self.end = end = start + len(block)
        self.samples[start:end] = block
        self.n_blocks += 1

    def make_room(self) -> None:
        """Move the samples back now if the next block would have to, while nothing waits."""
        if self.end > self._n_full:
            kept = self._n_kept
            self.samples[:kept] = self.samples[self.end - kept : self.end]
            self.end = kept
