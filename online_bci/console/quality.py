"""Judging each electrode from a few seconds of raw signal, before any model exists."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Verdict = Literal["good", "hum", "noisy", "flat", "railed", "missing"]

_BAND_HZ = (2.0, 40.0)
_MAINS_HZ = (50.0, 60.0)
_PIECE_S = 0.5
_FLAT_UV = 0.2
_RAIL_UV = 1000.0
_NOISY_RATIO = 4.0  # times the median electrode
_NOISY_UV = {"eeg": 80.0, "ecog": 800.0}
_HUM_UV = 15.0


@dataclass(frozen=True)
class Quality:
    verdict: Verdict
    rms_uv: float | None  # from 2 to 40 Hz
    hum_uv: float | None  # at 50 or 60 Hz, whichever is greater


def judge(samples: np.ndarray, rate_hz: float, kind: str = "eeg") -> list[Quality]:
    """The quality of each channel of (samples, channels) microvolts, at least half a second."""
    finite = np.isfinite(samples).all(axis=0)
    n = min(len(samples), max(4, round(_PIECE_S * rate_hz)))
    x = np.where(finite, samples[len(samples) % n :], 0).astype(np.float64)
    pieces = x.reshape(-1, n, x.shape[1])
    window = np.hanning(n)[:, None]
    spectra = np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * window, axis=1)
    power = 2 * abs(spectra) ** 2 / (n * (window**2).sum())
    frequencies = np.fft.rfftfreq(n, 1 / rate_hz)

    def rms(low: float, high: float) -> np.ndarray:
        # The median over pieces overlooks a blink.
        inside = (frequencies >= low) & (frequencies <= high)
        return np.sqrt(np.median(power[:, inside].sum(axis=1), axis=0))

    level = rms(*_BAND_HZ)
    hum = np.max([rms(mains - 2.5, mains + 2.5) for mains in _MAINS_HZ], axis=0)
    still = (level < _FLAT_UV) & (hum < _FLAT_UV)
    alive = level[finite & ~still]
    limit = _NOISY_UV.get(kind, _NOISY_UV["eeg"])
    if len(alive) >= 3:
        limit = min(limit, _NOISY_RATIO * float(np.median(alive)))

    def verdict(i: int) -> Verdict:
        if still[i]:
            return "railed" if abs(x[-1, i]) > _RAIL_UV else "flat"
        if level[i] > limit:
            return "noisy"
        return "hum" if hum[i] > max(_HUM_UV, level[i]) else "good"

    return [
        Quality(verdict(i), round(float(level[i]), 1), round(float(hum[i]), 1))
        if finite[i]
        else Quality("missing", None, None)
        for i in range(x.shape[1])
    ]
