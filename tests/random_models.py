"""Models with random weights, and noise that suits them, for tests that need no calibration."""

import numpy as np
from scipy.signal import butter, lfilter

from online_bci.model.parts import Branch, HealthLimits, Model, Readout, Task
from online_bci.model.shaping import Shaping

NOISE_UV = 10.0


def noise(n_samples, n_channels=8, seed=0):
    """White noise that a random model finds healthy."""
    return np.random.default_rng(seed).normal(0, NOISE_UV, (n_samples, n_channels))


def brain_like(n_samples, n_channels=8, seed=0):
    """Noise whose power falls with frequency, so that calibration takes it."""
    return lfilter([1], [1, -0.8], noise(n_samples, n_channels, seed), axis=0)


def random_branch(
    rng, n_channels, rate_hz, feature="log_power", delays=(0,), band_hz=(8, 30), alignment=None
):
    n_filters = 4
    matrices = {"tangent": np.eye(n_filters), "kernel": rng.normal(size=(n_filters, 3))}
    matrices["precision"] = np.eye(n_filters)
    return Branch(
        band_hz=band_hz,
        sos=butter(4, band_hz, "bandpass", fs=rate_hz, output="sos"),
        weights=rng.normal(size=(len(delays), n_channels, n_filters)) / np.sqrt(n_channels),
        delays=delays,
        covariance=np.eye(n_channels) * NOISE_UV**2 * 2 * (band_hz[1] - band_hz[0]) / rate_hz,
        ceiling=np.full(n_filters, 30 * len(delays) * NOISE_UV**2),
        feature=feature,
        matrix=matrices.get(feature),
        kernel_width=100.0,
        alignment=alignment,
    )


def random_model(
    seed=0,
    *,
    n_channels=8,
    channels=None,
    rate_hz=200.0,
    step_samples=10,
    window_steps=10,
    classes=("left", "right"),
    outputs=(),
    branches=({},),
    rbf=False,
    shaping=None,
):
    """``branches`` holds one dictionary of ``random_branch`` options per branch."""
    rng = np.random.default_rng(seed)
    channels = tuple(channels or (f"E{i + 1}" for i in range(n_channels)))
    task = Task(outputs=outputs) if outputs else Task(classes=classes, cues={c: c for c in classes})
    parts = tuple(random_branch(rng, len(channels), rate_hz, **options) for options in branches)
    n_features = sum(part.n_features for part in parts)
    weights = rng.normal(size=(5 if rbf else n_features, task.n_scores))
    return Model(
        rate_hz=rate_hz,
        channels=channels,
        step_samples=step_samples,
        window_steps=window_steps,
        task=task,
        branches=parts,
        head=Readout(
            weights=weights - weights.mean(axis=0),
            bias=np.zeros(task.n_scores),
            support=rng.normal(0.5, 0.2, (5, n_features)) if rbf else None,
            scale=np.full(n_features, 0.2) if rbf else None,
        ),
        health=HealthLimits(
            lag_samples=max(1, round(rate_hz / 38)),
            flat=np.full(len(channels), 1e-4 * NOISE_UV**2),
            noisy=np.full(len(channels), 60 * NOISE_UV**2),
            taps=np.array([1.0, 0, 0, -1]),
            tap_samples=max(1, round(rate_hz / 125)),
            covariance=np.eye(len(channels)) * 2 * NOISE_UV**2,
            stray=np.full(len(channels), 60 * NOISE_UV**2),
        ),
        shaping=shaping or Shaping(),
    )
