"""The searches for a sparse filter beside the plain backward one, on 118 simulated channels."""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

from calibration import sparse_filter
from online_bci.simulation.recording import simulate
from tools.tables import choose_table, print_table

CARDINALITY = 10
SEARCHES = ("backward", "forward", "weight", "oscillating")
N_ROUNDS = 3


def plain_backward(a: np.ndarray, b: np.ndarray) -> list[int]:
    """Every candidate gets its own eigenproblem, solved for the top eigenvalue alone."""

    def quotient(channels: list[int]) -> float:
        cells, last = np.ix_(channels, channels), [len(channels) - 1] * 2
        return eigh(a[cells], b[cells], eigvals_only=True, subset_by_index=last)[0]

    channels = list(range(len(a)))
    while len(channels) > CARDINALITY:
        channels = max(([c for c in channels if c != out] for out in channels), key=quotient)
    return channels


def main() -> None:
    recording = simulate(n_channels=118)
    a, b = (
        np.mean([np.cov(recording.read(e.sample, e.sample + 1000).T) for e in half], axis=0)
        for half in ([e for e in recording.events if e.label == c] for c in ("left", "right"))
    )
    searches: dict[str, Callable[[], np.ndarray]] = {
        "Plain backward": lambda: np.isin(range(len(a)), plain_backward(a, b)),
        **{f"`{name}`": partial(sparse_filter, a, b, CARDINALITY, name) for name in SEARCHES},
    }
    seconds, found = dict.fromkeys(searches, np.inf), {}
    with threadpool_limits(1):
        for name in [*searches] * N_ROUNDS:
            start = time.process_time()
            found[name] = np.flatnonzero(searches[name]()).tolist()
            seconds[name] = min(seconds[name], time.process_time() - start)
    if found["`backward`"] != found["Plain backward"]:
        sys.exit("The fast backward search and the plain one picked other channels.")
    print_table(
        ["Search", "Seconds", "Times as fast"],
        (
            [name, f"{s:.3f}", f"{seconds['Plain backward'] / s:.0f}×"]
            for name, s in seconds.items()
        ),
    )


if __name__ == "__main__":
    choose_table(__doc__, main)
