"""What a room does to a signal, simulated: for the benchmarks, and for the tests."""

from collections.abc import Callable

import numpy as np

from online_bci.decoding.bandpass import band_pass, design_band_pass

# From sound (samples, channels) microvolts and their rate, to what the amplifier then gives.
Fault = Callable[[np.ndarray, float, np.random.Generator], np.ndarray]

_CHEWS_PER_S = 1.3


def white(uv: float, *, shared: bool = False) -> Fault:
    def fault(samples: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
        own = rng.normal(0, uv, samples.shape)
        return rng.normal(0, uv, (len(samples), 1)) + 0.3 * own if shared else own

    return fault


def drifting(samples: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    """Each electrode floats by itself, with the brain's size and a spectrum that falls as 1/f."""
    spectrum = np.fft.rfft(rng.normal(size=samples.shape), axis=0)
    pink = np.fft.irfft(spectrum / np.sqrt(np.arange(len(spectrum)) + 9)[:, None], len(samples), 0)
    return pink * np.diff(samples, axis=0).std() / np.diff(pink, axis=0).std()


def hum(hz: float, noise_uv: float) -> Fault:
    def fault(samples: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
        n, turns = samples.shape[1], 2 * np.pi * hz * np.arange(len(samples))[:, None] / rate_hz
        mains = 100 * rng.uniform(0.5, 1.5, n) * np.sin(turns + rng.normal(0, 0.3, n))
        return mains + rng.normal(0, noise_uv, samples.shape)

    return fault


def muscle(uv: float, *, chewing: bool = True) -> Fault:
    """Above 20 Hz: half from a muscle on each side, and half each electrode's own."""

    def fault(samples: np.ndarray, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
        n, left = len(samples), rng.uniform(0, 1, samples.shape[1])
        sides = rng.normal(size=(n, 2)) @ np.sqrt([left, 1 - left])
        fibres = sides + rng.normal(size=samples.shape)
        fibres = band_pass(design_band_pass((20.0, min(150.0, 0.45 * rate_hz)), rate_hz), fibres)
        on = np.sin(2 * np.pi * _CHEWS_PER_S * np.arange(n) / rate_hz) > (0.2 if chewing else -2)
        return samples + uv * fibres / fibres.std() * on[:, None]

    return fault


def gain(factor: float) -> Fault:
    return lambda samples, rate_hz, rng: factor * samples
