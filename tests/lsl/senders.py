"""Senders on a simulated clock, and what a stream's clock makes of their stamps."""

from dataclasses import dataclass, field

import numpy as np

from online_bci.lsl.clock import StreamClock

START = 5000.0
UNIX = 1.8e9
STAMPINGS = ["counted", "dated back", "on arrival"]


@dataclass
class Seen:
    clock: StreamClock
    gaps: dict = field(default_factory=dict)  # by the sample that follows
    losses: dict = field(default_factory=dict)
    rates: list = field(default_factory=list)  # while it was wrong
    late: list = field(default_factory=list)  # for each sample
    times: list = field(default_factory=list)  # likewise
    n_passed_on: int = 0


def deliver(rate_hz, chunks, declared=None, *, pull=20, opened=START, offset=(0, 0.0), **options):
    """Feed (arrival, stamps) chunks as the daemon does, cut as pulls cut them.

    ``offset`` is when liblsl has measured the sender's clock, and what it then gives.
    """
    clock = StreamClock(rate_hz, opened, declared, **{"created": START} | options)
    seen, n_in, now = Seen(clock), 0, opened

    def turn(stamps):
        clock.review(now, offset[1] if now >= offset[0] else None)
        pulled = n_in + np.arange(len(stamps)), stamps, now
        if passed := clock.pass_on(*pulled):
            seen.n_passed_on += 1
        else:
            clock.add(*pulled)
        for piece in [passed] if passed else iter(lambda: clock.take(now), None):
            assert piece.samples[0] == len(seen.late)
            timing = piece.timing
            seen.gaps.update({len(seen.late): piece.gap} if piece.gap else {})
            seen.losses.update({len(seen.late): piece.n_lost} if piece.n_lost else {})
            seen.rates += [timing.wrong_hz] if timing.wrong_hz else []
            seen.times += timing.local_time(piece.stamps).tolist()
            seen.late += [timing.is_late(t, now, 0.5) for t in timing.local_time(piece.stamps)]

    def wait(until):
        nonlocal now
        while (now := min(now + 0.25, until)) < until:
            turn(np.empty(0))

    for arrival, stamps in chunks:
        wait(arrival)
        for at in range(0, len(stamps), pull):
            turn(stamps[at : at + pull])
            n_in += len(stamps[at : at + pull])
    wait(now + 2)
    assert len(seen.late) == n_in
    return seen


def sender(rate_hz, size, stamping, *, seconds=30, hiccups=0.0, seed=0, drift=0.0):
    """A device that never loses a sample, read by a program that is sometimes held up."""
    rng, arrival = np.random.default_rng(seed), START
    for count in range(1, int(seconds * rate_hz / size) + 1):
        due = START + count * size / rate_hz * (1 + drift)
        held = rng.uniform(0.05, 0.4) if rng.random() < hiccups * size / rate_hz else 0.0
        held *= arrival < due < START + seconds - 1  # one at a time, with time to catch up
        arrival = max(arrival + 1e-4, due + rng.uniform(0, 0.004) + held)
        back = np.arange(size)[::-1]
        stamps = {
            "counted": due - back / rate_hz,
            "dated back": arrival - back / rate_hz,
            "on arrival": arrival - back * 1e-7,
        }
        yield arrival, stamps[stamping]
