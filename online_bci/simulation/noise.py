"""Endless random processes. Each gives the same samples however they are asked for."""

import numpy as np
from scipy.signal import butter, sosfilt, sosfreqz, zpk2sos

_WARM_UP_S = 2.0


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


def band_filter(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    return butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")


def pink_filter(knee_hz: float, rate_hz: float) -> np.ndarray:
    """Power that falls as 1/f from half a hertz to the knee, and as 1/f² beyond."""
    # Poles and zeros that alternate at even steps of log frequency give half a pole's slope.
    corners = np.exp(-2 * np.pi * np.geomspace(0.5, knee_hz, 7) / rate_hz)
    return zpk2sos(corners[1::2], corners[::2], 1.0)
