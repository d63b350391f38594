"""The whole daemon's processor time as the signal grows, beside a bare relay's, fed in turns.

Usage: python -m tools.bench_load [SECONDS]
"""

import sys

import numpy as np
from scipy.signal import butter

from online_bci.model.parts import Branch, HealthLimits, Model, Readout, Task
from online_bci.model.shaping import Adaptation, Shaping
from tools.contender import STEP_S, contender, in_turns

SIZES = ((118, 1000.0), (256, 2000.0), (512, 2000.0), (1024, 2000.0))
NOISE_UV = 10.0


def noise_model(n_channels: int, rate_hz: float) -> Model:
    """Six filters of eight electrodes each, a 1 s window, and all shaping on.

    It lists every channel, so every channel's health is checked.
    """
    rng = np.random.default_rng(0)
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
        head=Readout(weights=np.tile([[1.0], [-1.0]], (3, 1)), bias=np.zeros(1)),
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


def main(seconds: float = 8.0) -> None:
    print(
        "| Channels | Rate (Hz) | Daemon (% of a core) | Relay (%) | × relay "
        "| % per million values/s | Median delay (ms) |\n|--:|--:|--:|--:|--:|--:|--:|"
    )
    for n_channels, rate_hz in SIZES:
        model, shape = noise_model(n_channels, rate_hz), (round(2 * rate_hz), n_channels)
        noise = NOISE_UV * np.random.default_rng(0).standard_normal(shape, np.float32)
        with (
            contender(model, model.channels, relay=True) as relay,
            contender(model, model.channels) as daemon,
        ):
            peer, ours = in_turns([relay, daemon], noise, seconds)
        if len(ours.delays_ms) < 0.9 * len(peer.delays_ms):
            sys.exit(f"The daemon did not keep up with {n_channels} channels.")
        print(
            f"| {n_channels} | {rate_hz:g} | {100 * ours.load:.1f} | {100 * peer.load:.1f} "
            f"| {ours.load / peer.load:.1f} | {1e8 * ours.load / (n_channels * rate_hz):.1f} "
            f"| {np.median(ours.delays_ms):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
