"""From ``push_chunk`` to a subscriber: the daemon, with and without recording, beside a relay.

Usage: python -m tools.bench_latency [SECONDS]

The three take turns within each step, so whatever else the machine does falls on all alike.
"""

import sys
import time
from contextlib import ExitStack

import numpy as np
import pylsl

from tools.contender import contender
from tools.noise_model import STEP_S, noise, noise_model

N_CHANNELS = 118
RATE_HZ = 1000.0


def main(seconds: float = 30.0) -> None:
    model = noise_model(N_CHANNELS, RATE_HZ)
    step, n_warm = model.step_samples, 2 * model.window_steps
    chunks = noise(500 * step, N_CHANNELS).reshape(500, step, N_CHANNELS)
    with ExitStack() as stack:
        contenders = {
            "Bare relay": stack.enter_context(contender(model, relay=True)),
            "Daemon": stack.enter_context(contender(model)),
            "Daemon, recording": stack.enter_context(contender(model, "--record", "run.xdf")),
        }
        delays: dict[str, list[float]] = {label: [] for label in contenders}
        start = pylsl.local_clock()
        for count in range(n_warm + round(seconds / STEP_S)):
            for turn, (label, each) in enumerate(contenders.items()):
                due = start + (count + turn / len(contenders)) * STEP_S
                time.sleep(max(due - pylsl.local_clock(), 0))
                pushed = pylsl.local_clock()
                # Stamped on arrival, but a hiccup of this loop must not pass for lost samples.
                each.outlet.push_chunk(chunks[count % len(chunks)], min(pushed, due + 0.005))
                if count >= n_warm:
                    arrived, body = each.await_decision((count + 1) * step)
                    if body["state"] == "ok":  # an invalid one would be cheaper
                        delays[label].append(1000 * (arrived - pushed))
    print(f"{N_CHANNELS} channels at {RATE_HZ:g} Hz, {1000 * STEP_S:g} ms steps\n")
    print(
        "| Path | Steps | Median (ms) | × relay | p99 (ms) | × relay |\n|---|--:|--:|--:|--:|--:|"
    )
    peer = np.percentile(delays["Bare relay"], [50, 99])
    for label, values in delays.items():
        figures = np.percentile(values, [50, 99])
        cells = [
            f"{ms:.2f} | {ms / relay_ms:.2f}" for ms, relay_ms in zip(figures, peer, strict=True)
        ]
        print(f"| {label} | {len(values)} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
