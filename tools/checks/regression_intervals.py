"""How often a continuous target's verdict claims skill, and its interval holds the truth.

The traces are synthetic. Outputs are either given, or come from a cross-validated ridge regression.
"""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from calibration.data.task import Trial
from calibration.scoring.outcomes import Outcome
from calibration.scoring.score import Score, score_outcomes
from online_bci.model.parts import Task
from tools.tables import choose_table, print_table

N_ROUNDS = 200
LENGTHS_S = (30, 120, 300)
STEP_S = 0.05

Maker = Callable[[np.random.Generator, int], np.ndarray]


def slow(time_s: float) -> Maker:
    """Smooth noise of unit variance, which forgets its past in about this long."""

    def make(rng: np.random.Generator, n: int) -> np.ndarray:
        keep, n_before = np.exp(-2 * STEP_S / time_s), round(5 * time_s / STEP_S)
        x = lfilter([1], np.poly([keep, keep]), rng.normal(size=n_before + n))[n_before:]
        return x / np.sqrt((1 + keep**2) / (1 - keep**2) ** 3)

    return make


def grips(every_s: float, length_s: float = 1.5) -> Maker:
    """Single grips of varied strength, at random times. The variance is about 1."""

    def make(rng: np.random.Generator, n: int) -> np.ndarray:
        shape, share = np.hanning(round(length_s / STEP_S)), STEP_S / every_s
        onsets = (rng.random(n) < share) * rng.uniform(0.6, 1.4, n)
        return np.convolve(onsets, shape)[:n] / np.sqrt(share * shape @ shape)

    return make


def rhythm(rng: np.random.Generator, n: int) -> np.ndarray:
    """A movement every 2 s, whose phase wanders."""
    wander = np.cumsum(rng.normal(0, 0.1, n)) + rng.uniform(0, 2 * np.pi)
    return np.sqrt(2) * np.sin(np.pi * STEP_S * np.arange(n) + wander)


TARGETS = {
    "Quick (0.3 s)": slow(0.3),
    "Slow (2 s)": slow(2),
    "Very slow (10 s)": slow(10),
    "A grip every 5 s": grips(5),
    "A grip every 20 s": grips(20),
    "Rhythmic": rhythm,
}


def score_traces(
    decoded: np.ndarray, true: np.ndarray, *, folds: bool = False, tile: int = 200, every: int = 1
) -> Score:
    """Of (steps,) or (steps, outputs) traces, in tiles of so many steps. NaN is an invalid window.

    ``every`` keeps one step in so many.
    """
    x, y = (trace.reshape(len(trace), -1) for trace in (decoded, true))
    outcomes, steps = [], np.arange(0, len(x), every)
    for own in np.split(steps, range(tile, len(steps), tile)):
        ok = own[np.isfinite(x[own]).all(axis=1)]
        trial, course = Trial(0, own[0], own[-1] + 1), (np.empty(0), x[:0])
        timing = ok * STEP_S, every * STEP_S
        outcomes.append(Outcome(trial, x[ok], y[ok], len(own), 0, *course, *timing))
    return score_outcomes(Task(outputs=tuple("abcdefgh"[: x.shape[1]])), outcomes, folds=folds)


def cross_validated(features: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A ridge regression's outputs, for four blocks of time that are left out in turn."""
    decoded = np.empty(len(target))
    for test in np.array_split(np.arange(len(target)), 4):
        x, y = np.delete(features, test, axis=0), np.delete(target, test)
        centred = x - x.mean(axis=0)
        ridge = centred.T @ centred + 0.1 * len(x) * np.eye(x.shape[1])
        weights = np.linalg.solve(ridge, centred.T @ y)
        decoded[test] = (features[test] - x.mean(axis=0)) @ weights + y.mean()
    return decoded


def one_round(make: Maker, rng: np.random.Generator, n: int) -> list[bool]:
    true, noise, drift = make(rng, n), slow(0.3), np.linspace(-3, 3, n)
    features = np.column_stack([make(rng, n) for _ in range(4)])
    nulls = [
        score_traces(make(rng, n), true),
        score_traces(cross_validated(features, true), true, folds=True),
        score_traces(noise(rng, n) + drift, true + drift),
    ]
    low, high = score_traces(0.6 * true + 0.8 * noise(rng, n), true).interval
    return [*(s.better_than_chance for s in nulls), low <= 0.6 <= high]


def main() -> None:
    rng, rows = np.random.default_rng(0), []
    for seconds in LENGTHS_S:
        n = round(seconds / STEP_S)
        rounds = [[one_round(make, rng, n) for _ in range(N_ROUNDS)] for make in TARGETS.values()]
        *false, covered = 100 * np.mean(rounds, axis=1).T
        rows.append([seconds, f"{np.max(false):.1f}", f"{covered.min():.1f}"])
    print_table(["Seconds", "False (%)", "Covered (%)"], rows)


if __name__ == "__main__":
    choose_table(__doc__, main)
