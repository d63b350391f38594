"""The generator behind every simulated signal: effort in, microvolts out."""

import math

import numpy as np
from scipy.signal import butter, sosfilt, sosfreqz, zpk2sos

from online_bci.errors import BciError, listing
from online_bci.simulation.anatomy import Anatomy, SignalKind, cortex_anatomy, scalp_anatomy

REST = "rest"
MAX_MODULATION = 3.0
REACTION_S = 0.2  # from a cue to the start of the effort
_LINE_HZ = 50.0
_BLINKS_PER_S = 0.2
_BLINK_LAG_S = 0.04
_WANDER_S = 1.5
_FINGER_LAG_S = 0.1

_WARM_UP_S = 2.0
_AHEAD_S = 0.5


def make_anatomy(kind: SignalKind, n_channels: int | None = None, person: int = 0) -> Anatomy:
    anatomies = {"eeg": scalp_anatomy, "ecog": cortex_anatomy}
    if kind not in anatomies:
        raise BciError(f"Cannot simulate {kind!r}. Use one of: {listing(anatomies)}.")
    build = anatomies[kind]
    return build(person=person) if n_channels is None else build(n_channels, person)


class Brain:
    """An endless signal. The same seed and efforts give the same samples under any chunking.

    ``modulation`` scales the effect of effort on the rhythms: at 0 there is nothing to decode.
    """

    def __init__(
        self,
        anatomy: Anatomy,
        *,
        rate_hz: float | None = None,
        seed: int = 0,
        modulation: float = 1.0,
    ) -> None:
        self.anatomy = anatomy
        self.rate_hz = rate = anatomy.rate_hz if rate_hz is None else float(rate_hz)
        least_hz = 2.2 * max(rhythm.band_hz[1] for rhythm in anatomy.rhythms)
        if not least_hz <= rate <= 30_000:
            raise BciError(
                f"A rate of {rate:g} Hz does not suit simulated {anatomy.kind}. "
                f"Use {math.ceil(least_hz)} to 30000 Hz."
            )
        if not 0 <= modulation <= MAX_MODULATION:
            raise BciError(
                f"A modulation of {modulation:g} is out of range. "
                f"Use 0 (none) to {MAX_MODULATION:g}; 1 is an excellent BCI user."
            )
        rngs = iter(np.random.default_rng(seed).spawn(4 + len(anatomy.rhythms)))
        self._sensor_rng, self._blink_rng = next(rngs), next(rngs)
        self._background = ColouredNoise(
            pink_filter(anatomy.knee_hz, rate), len(anatomy.background), rate, next(rngs)
        )
        self._carriers = [
            ColouredNoise(band_filter(rhythm.band_hz, rate), len(rhythm.patterns), rate, next(rngs))
            for rhythm in anatomy.rhythms
        ]
        self._wander_depth = np.concatenate(
            [np.full(len(rhythm.patterns), rhythm.wander) for rhythm in anatomy.rhythms]
        )
        self._wander = ColouredNoise(
            lag_filter(_WANDER_S / 2, rate, 2), len(self._wander_depth), rate, next(rngs)
        )
        self._response = modulation * np.hstack([rhythm.response for rhythm in anatomy.rhythms])
        self._follow = RunningFilter(lag_filter(anatomy.response_s, rate), len(anatomy.intents))
        self._eyelid = RunningFilter(lag_filter(_BLINK_LAG_S, rate, 3), 1)
        self._mixing = np.vstack(
            [
                anatomy.background,
                *(rhythm.patterns for rhythm in anatomy.rhythms),
                anatomy.line * (rate > 2 * _LINE_HZ),  # else the anti-alias filter removes it
                anatomy.blink,
            ]
        )
        self._n_drawn = 0
        self._ahead: list[np.ndarray] = []

    def effort_for(self, intent: str) -> np.ndarray:
        """The (intents,) effort of attempting one thing in full."""
        intents = self.anatomy.intents
        if intent != REST and intent not in intents:
            raise BciError(
                f"Simulated {self.anatomy.kind} has no class {intent!r}. "
                f"Use some of: {listing([*intents, REST])}."
            )
        return np.array([float(name == intent) for name in intents])

    def effort_toward(self, dx: float, dy: float) -> np.ndarray:
        """The effort of steering along a vector: a blend of the two nearest directions."""
        shares = {"right": dx, "left": -dx, "up": dy, "down": -dy}
        effort = np.array([max(shares.get(name, 0.0), 0.0) for name in self.anatomy.intents])
        return effort / (math.hypot(dx, dy) or 1.0)

    def generate(self, effort: np.ndarray) -> np.ndarray:
        """The next (samples, channels) float32 microvolts, for (samples, intents) of effort."""
        if (n := len(effort)) == 0:
            return np.empty((0, self._mixing.shape[1]), np.float32)
        background, carriers, wander, hum, blinks = self._unwilled(n)
        rhythms = carriers * np.exp(self._follow(effort) @ self._response + wander)
        samples = self._sensor_rng.standard_normal((n, self._mixing.shape[1]), dtype=np.float32)
        samples *= self.anatomy.sensor_uv * math.sqrt(self.rate_hz / 250)
        samples += np.column_stack([background, rhythms, hum, blinks]) @ self._mixing
        return samples

    def _unwilled(self, n: int) -> list[np.ndarray]:
        """What no effort changes. It is drawn ahead, since a short draw costs as a long one."""
        if (n_lacking := n - (len(self._ahead[0]) if self._ahead else 0)) > 0:
            more = self._draw(max(n_lacking, round(_AHEAD_S * self.rate_hz)))
            pairs = zip(self._ahead, more, strict=False)
            self._ahead = more if n_lacking == n else [np.concatenate(pair) for pair in pairs]
        parts, self._ahead = self._ahead, [part[n:] for part in self._ahead]
        return [part[:n] for part in parts]

    def _draw(self, n: int) -> list[np.ndarray]:
        rate, first = self.rate_hz, self._n_drawn
        self._n_drawn += n
        onsets = self._blink_rng.random((n, 1)) < _BLINKS_PER_S / rate
        return [
            self._background.draw(n),
            np.hstack([carrier.draw(n) for carrier in self._carriers]),
            self._wander.draw(n) * self._wander_depth,
            np.sin(2 * np.pi * _LINE_HZ / rate * (first + np.arange(n))),
            # Three lags answer an impulse with a peak of 2/e² per time constant.
            self._eyelid(onsets * (_BLINK_LAG_S * rate * np.e**2 / 2)),
        ]


class RunningFilter:
    """A filter that keeps its state between (samples, signals) chunks."""

    def __init__(self, sos: np.ndarray, n_signals: int) -> None:
        self._sos = sos
        self._state = np.zeros((len(sos), 2, n_signals))

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        filtered, self._state = sosfilt(self._sos, chunk, axis=0, zi=self._state)
        return filtered


class ColouredNoise:
    """Independent Gaussian signals of unit variance with the spectrum of a filter."""

    def __init__(
        self, sos: np.ndarray, n_signals: int, rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._rng = rng
        self._n_signals = n_signals
        self._filter = RunningFilter(sos, n_signals)
        frequencies = np.geomspace(1e-3, rate_hz / 2, 4096)
        power = abs(sosfreqz(sos, frequencies, fs=rate_hz)[1]) ** 2
        self._scale = float(np.trapezoid(power, frequencies) / (rate_hz / 2)) ** -0.5
        self.draw(round(_WARM_UP_S * rate_hz))

    def draw(self, n_samples: int) -> np.ndarray:
        white = self._rng.standard_normal((n_samples, self._n_signals), dtype=np.float32)
        return self._scale * self._filter(white)


def lag_filter(time_s: float, rate_hz: float, order: int = 1) -> np.ndarray:
    """``order`` first-order lags in a row, with a gain of one."""
    pole = np.exp(-1 / (time_s * rate_hz))
    return np.tile([1 - pole, 0, 0, 1, -pole, 0], (order, 1))


def finger_filter(rate_hz: float, n_fingers: int) -> RunningFilter:
    """From effort to flexion: the finger trails the cortex."""
    return RunningFilter(lag_filter(_FINGER_LAG_S, rate_hz, 2), n_fingers)


def band_filter(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    return butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")


def pink_filter(knee_hz: float, rate_hz: float) -> np.ndarray:
    """Power that falls as 1/f from half a hertz to the knee, and as 1/f² beyond."""
    # Poles and zeros that alternate at even steps of log frequency give half a pole's slope.
    corners = np.exp(-2 * np.pi * np.geomspace(0.5, knee_hz, 7) / rate_hz)
    return zpk2sos(corners[1::2], corners[::2], 1.0)
