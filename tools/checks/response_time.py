"""How quickly the cursor's models respond, as stated and as measured, and how often they are right.

The people are the half that the cursor's defaults were not chosen on. Each run is left out in
turn, and decoded at the model's own step. The source under C3 halves its power and regains it.
"""

import math
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from online_bci import Decision, Decoder, Model
from online_bci.names import find_channels
from online_bci.response import response_s
from tools.accuracy.build_population import priors_without
from tools.accuracy.cursor import fit, not_tuned_on
from tools.accuracy.data_sets import find_runs, load, people_folder
from tools.accuracy.fair_accuracy import fair, reordered, tally_run
from tools.tables import choose_table, print_table

MODELS = {"`starter`": 0, "30 trials": 30}
TIMINGS = {"with no config": {"window": 1.0, "smoothing": 0.4}, "`eeg-cursor`": {}}


def first_output(decision: Decision) -> float:
    """A self-paced model's evidence, a value, or log-odds, which do not saturate."""
    if numbers := decision.evidence or decision.values:
        return next(iter(numbers.values()))
    if decision.probabilities is None:
        return math.nan
    first, second, *_ = decision.probabilities.values()
    return math.log(first / second)


def halfway_s(
    model: Model,
    signal: np.ndarray,
    source: np.ndarray,
    *,
    power: float = 0.5,
    hold_s: float = 2.5,
    output: Callable[[Decision], float] = first_output,
) -> tuple[float, float]:
    """Until the output is half way after a fall, and after a rise, as a subscriber holds it.

    ``source`` is a part of ``signal``, both (samples, the model's channels). Its power goes down
    to ``power`` and back in turns of ``hold_s``, which must be enough for the output to settle.
    """
    step = model.step_samples
    hold = step * round(hold_s / model.step_s) + 1  # so the turns begin all over a step
    n_turns = len(signal) // (2 * hold)
    lowered = (np.arange(len(signal)) // hold % 2)[:, None]

    def held(samples: np.ndarray) -> np.ndarray:
        decoder, outputs = Decoder(model), np.full(len(samples) + step, np.nan)
        decoder.frozen = True
        for decision in decoder.push(samples):
            outputs[decision.sample : decision.sample + step] = output(decision)
        return outputs[: 2 * hold * n_turns].reshape(n_turns, 2, hold)[1:]

    # Less the same signal with no step, little noise is left.
    change = held(signal - (1 - math.sqrt(power)) * lowered * source) - held(signal)
    rise, fall = np.nanmean(change, axis=0)
    course = fall / fall[-hold // 5 :].mean(), 1 - rise / fall[-hold // 5 :].mean()
    after_fall, after_rise = (np.argmax(one >= 0.5) / model.rate_hz for one in course)
    return float(after_fall), float(after_rise)


def source_under(signal: np.ndarray, channel: int) -> np.ndarray:
    """What is local to one channel, as it spreads to all. Its gain alone would be a fault."""
    values, vectors = np.linalg.eigh(np.cov(np.diff(signal, axis=0).T))
    roots = np.sqrt(np.maximum(values, 1e-9 * values[-1]))
    spatial_filter, pattern = (vectors @ (vectors[channel] * roots**k) for k in (-1, 1))
    return np.outer((signal - signal.mean(axis=0)) @ spatial_filter, pattern)


def measure_person(
    name: str, paths: list[Path], n_trials: int, prior: str, **keys: float
) -> tuple[float, ...]:
    """The stated time, those after a fall and a rise, and the fair accuracy."""
    runs, counts = [load(path) for path in paths], np.zeros((3, 2))
    rng = np.random.default_rng(int(name[1:]))
    with threadpool_limits(1):
        for run in runs:
            model = fit([other for other in runs if other is not run], n_trials, prior, **keys)
            counts += tally_run(model, reordered(run, rng))
        signal = run.read(0, run.n_samples)[:, find_channels(model.channels, run.channels, name)]
        source = source_under(signal, find_channels(["C3"], model.channels, name)[0])
        return response_s(model), *halfway_s(model, signal, source, hold_s=3), float(fair(counts))


def main() -> None:
    runs, rows = find_runs(people_folder()), []
    names = not_tuned_on(runs)
    with priors_without(runs) as priors:
        for (title, n_trials), (timing, keys) in product(MODELS.items(), TIMINGS.items()):
            jobs = (delayed(measure_person)(n, runs[n], n_trials, priors[n], **keys) for n in names)
            *times_s, shares = np.transpose(Parallel(-1)(jobs))
            medians = (f"{time_s:.2f}" for time_s in np.median(times_s, axis=1))
            rows.append([f"{title}, {timing}", *medians, f"{100 * shares.mean():.1f}"])
    print_table(
        [f"{len(names)} people", "Stated (s)", "Fall (s)", "Rise (s)", "Fair accuracy (%)"], rows
    )


if __name__ == "__main__":
    choose_table(__doc__, main)
