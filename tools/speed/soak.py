"""Simulated EEG through a daemon with the default model, sped up, with faults injected.

It fails if memory grows, a decision is missed, or one is ``ok`` though its window was damaged.
The weakest noise lies at the edge of what the health checks see, so its count is only reported.
"""

import argparse
import json
import sys
import tempfile
import time
from collections import Counter, deque
from pathlib import Path

import numpy as np
import pylsl

from online_bci.decoding.checks.health import span_samples
from online_bci.filling import max_loss
from online_bci.messaging.control import send_command
from online_bci.model.file import save_model
from tools.speed.contender import (
    N_CHANNELS,
    PATIENCE_S,
    RATE_HZ,
    Contender,
    calibrated,
    contender,
    person,
    signal,
)
from tools.tables import print_table

BLOCK = 10_000  # samples
# White, in µV RMS, on a signal of about 15: a loose electrode, and a clenched jaw on all of them.
NOISES = {f"{size} µV on {where}": size for size in (50, 100) for where in ("one", "all")}
WEAKEST = "50 µV"
FAULTS = (
    "gap",
    "clock step",
    "NaN",
    "NaN electrode",
    "flat",
    "railed",
    *NOISES,
)
FAULT_EVERY, SWAP_EVERY, UNPLUG_EVERY = 3, 30, 60  # blocks
NOTICE_S = 0.1  # noise of that size is told by its power over a while, not by one sample
MAX_GROWTH = 1.15  # each connection's queues land differently in memory


class Tally:
    """Counts decisions, and checks each against the damage that was done."""

    def __init__(self, each: Contender) -> None:
        self.states: Counter[str] = Counter()
        self.damaged, self.wrongly_ok = Counter[str](), Counter[str]()  # windows, by fault
        self.n_missed = self._consumed = 0
        self.damage: deque[tuple[int, int, str]] = deque()  # start and stop are equal for a break
        self._each = each

    def follow(self, sample: int) -> None:
        """Read until the daemon has consumed so many samples."""
        deadline = time.monotonic() + PATIENCE_S
        while self._consumed < sample:
            if time.monotonic() > deadline:
                raise TimeoutError(f"the daemon stopped at sample {self._consumed}")
            topic, _, text = self._each.socket.recv().partition(b" ")
            body = json.loads(text)
            self._consumed = body["sample"]
            if topic == b"decision":
                self._count(body["seq"], body["sample"], body["state"])

    def _count(self, seq: int, end: int, state: str) -> None:
        self.n_missed = seq - self.states.total()
        self.states[state] += 1
        first = end - self._each.model.window_samples
        while self.damage and self.damage[0][1] <= first:
            self.damage.popleft()
        if self.damage and self.damage[0][0] < end:
            self.damaged[self.damage[0][2]] += 1
            self.wrongly_ok[self.damage[0][2]] += state == "ok"


def injure(
    fault: str, samples: np.ndarray, channel: int, rng: np.random.Generator
) -> tuple[int, int, float]:
    """Damage a block in place. Returns from and to where it must show, and the stamps' jump."""
    start = int(rng.integers(2000, 7000))
    if fault == "gap":
        return start, start, int(rng.integers(max_loss(RATE_HZ) + 1, 500)) / RATE_HZ
    if fault == "clock step":
        return start, start, -rng.uniform(0.1, 100)
    stop = start + int(rng.integers(200, 1500))
    everywhere = fault == "NaN" or fault.endswith("on all")
    damaged = samples[start:stop, slice(None) if everywhere else channel]
    if fault in NOISES:
        damaged += rng.normal(0, NOISES[fault], damaged.shape)
        return start + round(NOTICE_S * RATE_HZ), stop, 0.0
    damaged[...] = {"flat": 0.0, "railed": 187_500.0}.get(fault, np.nan)
    # A few equal samples are no fault yet: flat is defined by lasting for a span.
    return start + span_samples(RATE_HZ) * (fault == "flat"), stop, 0.0


def main(hours: float) -> None:
    rng, model, channels = np.random.default_rng(1), calibrated(), person().channels
    clean = signal().reshape(-1, BLOCK, N_CHANNELS)
    used = [channels.index(name) for name in model.channels]
    n_blocks, memory, done = round(hours * 3600 * RATE_HZ / BLOCK), [], Counter[str]()
    began = time.monotonic()
    with (
        tempfile.TemporaryDirectory() as folder,
        contender(model, channels) as each,
    ):
        save_model(model, Path(folder, "next.bci"))
        tally, clock = Tally(each), pylsl.local_clock()
        for block in range(1, n_blocks + 1):
            samples = clean[block % len(clean)].copy()
            first, cut, jump_s = (block - 1) * BLOCK, 0, 0.0
            if block % UNPLUG_EVERY == 0:
                tally.follow(first)
                each.plug_in()
                tally.damage.append((first, first, "source lost"))
                done["source lost"] += 1
            if block % FAULT_EVERY == 0:
                fault = FAULTS[block // FAULT_EVERY % len(FAULTS)]
                cut, stop, jump_s = injure(fault, samples, rng.choice(used), rng)
                tally.damage.append((first + cut, first + stop, fault))
                done[fault] += 1
            for part, after_s in ((samples[:cut], jump_s), (samples[cut:], 0.0)):
                clock += len(part) / RATE_HZ
                each.outlet.push_chunk(part, clock)
                clock += after_s
            if block % SWAP_EVERY == SWAP_EVERY // 2:
                send_command("load", each.control, model=Path(folder, "next.bci"), timeout_s=60)
                done["model swap"] += 1
            tally.follow(first)
            memory.append(each.process.memory_info().rss / 1e6)
        tally.follow(n_blocks * BLOCK)
        ended = time.monotonic()
    quarters = [float(np.median(part)) for part in np.array_split(memory, 4)]
    clear = [fault for fault in done if not fault.startswith(WEAKEST)]
    n_wrongly_ok = sum(tally.wrongly_ok[fault] for fault in clear)
    rows = {
        "Signal": f"{hours:g} h of {N_CHANNELS} channels at {RATE_HZ:g} Hz",
        "Times real time": f"{3600 * hours / (ended - began):.0f}",
        "Faults and swaps": done.total(),
        "Decisions missed": f"{tally.n_missed} of {tally.states.total()}",
        "`ok` from a damaged window": f"{n_wrongly_ok} of {sum(tally.damaged[f] for f in clear)}",
        **{
            f"... and with {fault}": f"{tally.wrongly_ok[fault]} of {tally.damaged[fault]}"
            for fault in NOISES
            if fault not in clear
        },
        "Memory by quarter (MB)": ", ".join(f"{size:.1f}" for size in quarters),
    }
    print_table(["Soak", ""], rows.items())
    if n_wrongly_ok or tally.n_missed or quarters[-1] > MAX_GROWTH * max(quarters[:2]):
        sys.exit("The soak failed.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=1.0, help="of signal")
    main(parser.parse_args().hours)
