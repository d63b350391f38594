"""What a dead or noisy electrode costs, and how often clean recordings raise a false alarm.

The last run of each PhysioNet person is decoded by a model of the other two, with a population
that leaves that person out.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from calibration.data.task import find_trials
from calibration.fitting import unvalidated
from calibration.scoring.outcomes import collect_outcomes
from calibration.settings import Settings
from online_bci.model.parts import Model
from online_bci.offline import score_recording
from online_bci.recordings.recording import Recording, from_array
from tools.accuracy.build_population import priors_without
from tools.accuracy.data_sets import CLASSES, find_runs, load, people_folder
from tools.accuracy.fair_accuracy import fair, history, tally_outcomes
from tools.tables import choose_table, print_table

FAULTS = {"None": 0, "Dead": None, "10 µV of noise": 10, "25 µV": 25, "50 µV": 50}
PROBE_S = 20


def spoilt(
    run: Recording, channel: str, noise_uv: float | None, seconds: float = np.inf
) -> Recording:
    """With simulated white noise on one electrode or, with None, that electrode flat."""
    samples = run.read(0, int(min(run.n_samples, seconds * run.rate_hz)))
    column = samples[:, run.channels.index(channel)]
    noise = np.random.default_rng(0).normal(0, noise_uv or 0, len(column))
    column[:] = 0 if noise_uv is None else column + noise
    return from_array(samples, run.rate_hz, run.channels, run.events)


def most_important(model: Model, run: Recording) -> str:
    """The electrode on which a little noise moves the scores most, in a training run."""
    quick = replace(model, step_samples=model.window_samples, window_steps=1)

    def scores(channel: str, noise_uv: float) -> np.ndarray:
        return score_recording(quick, spoilt(run, channel, noise_uv, PROBE_S)).scores

    clean = scores(model.channels[0], 0)
    return max(model.channels, key=lambda name: np.nansum((scores(name, 5) - clean) ** 2))


def measure(paths: list[Path], prior: str) -> np.ndarray:
    """(faults, 8): the shares flagged and silently changed, and the trials' tally."""
    *training, test = map(load, paths)
    rows, past = [], history(test, list(CLASSES))
    model = unvalidated(training, Settings(classes=CLASSES, prior=prior))[0]
    channel, clean = most_important(model, training[0]), None
    trials = find_trials([test], model.task)[0]
    for noise_uv in FAULTS.values():
        track = score_recording(model, spoilt(test, channel, noise_uv))
        labels, ok = np.array(track.shaped(model)[0]), track.states == "ok"
        clean = labels if clean is None else clean
        counts = tally_outcomes(past, collect_outcomes(model, test, track, trials))
        rows.append([1 - ok.mean(), np.mean(ok & (labels != clean)), *counts.ravel()])
    return np.array(rows)


def main() -> None:
    runs = find_runs(people_folder())
    with priors_without(runs) as priors:
        found = np.mean(Parallel(-1)(delayed(measure)(runs[n], priors[n]) for n in runs), axis=0)
    # One run has few repeats, so everyone's trials are pooled.
    means = 100 * np.column_stack([fair(found[:, 2:].reshape(-1, 3, 2)), found[:, :2]])
    print_table(
        ["Fault", "Fair accuracy (%)", "Flagged (%)", "`ok`, with another label (%)"],
        ([fault, *(f"{x:.1f}" for x in row)] for fault, row in zip(FAULTS, means, strict=True)),
    )


if __name__ == "__main__":
    choose_table(__doc__, main)
