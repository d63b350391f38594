"""From ``push_chunk`` to a subscriber, and processor time: the daemon beside a bare relay.

The two are fed in turns, 10 ms apart, so whatever else the machine does falls on both alike.
"""

import argparse
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.signal import butter

from online_bci.messaging.control import send_command
from online_bci.model.file import save_model
from online_bci.model.parts import Branch, HealthLimits, Model, Readout, Task
from online_bci.model.shaping import Adaptation, Shaping
from tools.speed.contender import STEP_S, Contender, calibrated, contender, in_turns, person, signal
from tools.tables import print_table

N_WIDE, WIDE_RATE_HZ = 1024, 2000.0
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


def keep_swapping(daemon: Contender, done: threading.Event) -> None:
    with tempfile.TemporaryDirectory() as folder:
        save_model(daemon.model, path := Path(folder, "next.bci"))
        while not done.wait(2.0):
            send_command("load", daemon.control, model=path, timeout_s=60)


def cells(
    model: Model,
    channels: Sequence[str],
    samples: np.ndarray,
    seconds: float,
    *,
    guided: bool = False,
) -> list[str]:
    done = threading.Event()
    with (
        contender(model, channels, relay=True) as relay,
        contender(model, channels, *(["--record", "run.xdf"] if guided else [])) as daemon,
    ):
        if guided:
            (swapper := threading.Thread(target=keep_swapping, args=(daemon, done))).start()
        peer, ours = in_turns([relay, daemon], samples, seconds)
        done.set()
        if guided:
            swapper.join()
    if len(ours.delays_ms) < 0.9 * len(peer.delays_ms):
        sys.exit(f"Only {len(ours.delays_ms)} of {len(peer.delays_ms)} decisions were ok.")
    figures = [[*np.percentile(each.delays_ms, [50, 99]), 100 * each.load] for each in (ours, peer)]
    return [f"{a:.2f} ({b:.2f})" for a, b in zip(*figures, strict=True)]


def rows(seconds: float) -> Iterator[list[str]]:
    default, sparse = calibrated(), calibrated(method="sparse-csp", cardinality=8, filters=3)
    stream = person().channels, signal(), seconds
    yield [f"`auto`, on {len(default.channels)} electrodes", *cells(default, *stream)]
    yield ["The same, recording, with a swap every 2 s", *cells(default, *stream, guided=True)]
    yield [f"`sparse-csp`, on {len(sparse.channels)} electrodes", *cells(sparse, *stream)]
    wide, shape = noise_model(N_WIDE, WIDE_RATE_HZ), (round(2 * WIDE_RATE_HZ), N_WIDE)
    noise = NOISE_UV * np.random.default_rng(0).standard_normal(shape, np.float32)
    title = f"Sparse, checking {N_WIDE} channels at {WIDE_RATE_HZ:g} Hz"
    yield [title, *cells(wide, wide.channels, noise, seconds)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20.0, help="for each row")
    head = "Daemon (relay)", "Median (ms)", "p99 (ms)", "% of a core"
    print_table(head, rows(parser.parse_args().seconds))
