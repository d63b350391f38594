"""The whole daemon's processor time on one core as the signal grows, beside a bare relay's.

Usage: python -m tools.bench_load [SECONDS]
"""

import sys
import time

import psutil
import pylsl

from online_bci.model.parts import Model
from tools.contender import contender
from tools.noise_model import STEP_S, noise, noise_model

SIZES = ((118, 1000.0), (256, 2000.0), (512, 2000.0), (1024, 2000.0))


def measure(model: Model, seconds: float, *, relay: bool) -> tuple[float, float]:
    """The share of a core that real time takes, and the last decision's delay in seconds."""
    step, n_warm = model.step_samples, 2 * model.window_steps
    n_steps = round(seconds / STEP_S)
    chunks = noise(100 * step, len(model.channels)).reshape(100, step, -1)
    with contender(model, relay=relay) as each:
        if hasattr(each.process, "cpu_affinity"):  # macOS has none
            core = each.process.cpu_affinity()[-1:]
            ids = [thread.id for thread in each.process.threads()]
            for pid in ids if sys.platform == "linux" else [each.process.pid]:
                psutil.Process(pid).cpu_affinity(core)
        start, spent = pylsl.local_clock(), 0.0
        for count in range(1, n_warm + n_steps + 1):
            due = start + count * STEP_S
            time.sleep(max(due - pylsl.local_clock(), 0))
            each.outlet.push_chunk(chunks[count % len(chunks)], due)
            if count == n_warm:
                each.await_decision(count * step)
                spent = sum(each.process.cpu_times()[:2])
        arrived, body = each.await_decision((n_warm + n_steps) * step)
        if body["state"] != "ok":
            raise RuntimeError(f"it did not keep up: {body}")
        return (sum(each.process.cpu_times()[:2]) - spent) / seconds, arrived - due


def main(seconds: float = 10.0) -> None:
    print(
        "| Channels | Rate (Hz) | Daemon (% of a core) | Relay (%) | × relay "
        "| % per million values/s | Behind at the end (ms) |\n|--:|--:|--:|--:|--:|--:|--:|"
    )
    for n_channels, rate_hz in SIZES:
        model = noise_model(n_channels, rate_hz)
        share, behind_s = measure(model, seconds, relay=False)
        peer, _ = measure(model, seconds, relay=True)
        print(
            f"| {n_channels} | {rate_hz:g} | {100 * share:.1f} | {100 * peer:.1f} "
            f"| {share / peer:.1f} | {1e8 * share / (n_channels * rate_hz):.1f} "
            f"| {1000 * behind_s:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
