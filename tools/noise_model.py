"""A sparse model of the usual shape that finds white noise healthy, for the live benchmarks."""

import numpy as np
from scipy.signal import butter

from online_bci.model.parts import Adaptation, Branch, Head, HealthLimits, Model, Shaping, Task

NOISE_UV = 10.0
STEP_S = 0.02


def noise(n_samples: int, n_channels: int) -> np.ndarray:
    return NOISE_UV * np.random.default_rng(0).standard_normal((n_samples, n_channels), np.float32)


def noise_model(n_channels: int, rate_hz: float, seed: int = 0) -> Model:
    """Six filters of eight electrodes each, a 1 s window, and all shaping on.

    It lists every channel, so every channel's health is checked.
    """
    rng = np.random.default_rng(seed)
    weights = np.zeros((1, n_channels, 6))
    for column in weights[0].T:
        column[rng.choice(n_channels, 8, replace=False)] = rng.normal(size=8) / np.sqrt(8)
    branch = Branch(
        band_hz=(8, 30),
        sos=butter(4, (8, 30), "bandpass", fs=rate_hz, output="sos"),
        weights=weights,
        covariance=np.eye(n_channels) * NOISE_UV**2 * 44 / rate_hz,
        ceiling=np.full(6, 10 * NOISE_UV**2),
    )
    adaptation = Adaptation(centre=np.zeros(1), low=np.full(1, -2.0), high=np.full(1, 2.0))
    return Model(
        rate_hz=rate_hz,
        channels=tuple(f"E{number + 1}" for number in range(n_channels)),
        step_samples=round(STEP_S * rate_hz),
        window_steps=round(1 / STEP_S),
        task=Task(classes=("left", "right")),
        branches=(branch,),
        head=Head(weights=np.tile([[1.0], [-1.0]], (3, 1)), bias=np.zeros(1)),
        health=HealthLimits(
            lag_samples=round(rate_hz / 38),
            flat=np.full(n_channels, 1e-4 * NOISE_UV**2),
            noisy=np.full(n_channels, 60 * NOISE_UV**2),
            taps=np.array([1.0, 0, 0, -1]),
            tap_samples=round(rate_hz / 125),
            covariance=np.eye(n_channels) * 2 * NOISE_UV**2,
            stray=np.full(n_channels, 60 * NOISE_UV**2),
        ),
        shaping=Shaping(smoothing_s=0.1, threshold=0.6, dwell_s=0.1, adaptation=adaptation),
    )
