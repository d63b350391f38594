"""The fast backward search beside the plain one, on simulated EEG of 118 channels."""

import time

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

from calibration import sparse_filter
from online_bci.simulation.recording import simulate

CARDINALITY = 10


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
    fast, plain = [], []
    with threadpool_limits(1):
        for _ in range(3):
            start = time.perf_counter()
            found = np.flatnonzero(sparse_filter(a, b, CARDINALITY)).tolist()
            middle = time.perf_counter()
            expected = plain_backward(a, b)
            fast.append(middle - start)
            plain.append(time.perf_counter() - middle)
    print("| Fast search (s) | Plain search (s) | Ratio | Same channels |\n|---|---|---|---|")
    same = "yes" if found == expected else "NO"
    print(f"| {min(fast):.3f} | {min(plain):.2f} | {min(plain) / min(fast):.0f}× | {same} |")


if __name__ == "__main__":
    main()
