"""What lost radio packets cost: in accuracy, in false grasps, and in a regression's output.

The recordings are real and the losses simulated.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from calibration import calibrate
from calibration.data.task import find_trials
from calibration.fitting import unvalidated
from calibration.scoring.outcomes import coarse, collect_outcomes
from calibration.settings import Settings
from online_bci.decoding.bandpass import band_pass, design_band_pass
from online_bci.filling import MAX_LOSS_S
from online_bci.model.parts import Model
from online_bci.offline import score_recording
from online_bci.recordings.losses import filled_in
from online_bci.recordings.open import open_quietly
from online_bci.recordings.recording import Recording, from_array
from tools.accuracy.build_population import priors_without
from tools.accuracy.data_sets import (
    CLASSES,
    data_folder,
    find_runs,
    grasp_people,
    load,
    people_folder,
)
from tools.accuracy.fair_accuracy import STEP_S, fair, history, tally_outcomes
from tools.tables import choose_table, print_table

# The share that is lost, and how many samples in a row; 0 is as many as are still filled.
LOSSES = {"2% singly": (0.02, 1), "5% in fours": (0.05, 4), "5% in runs of 0.1 s": (0.05, 0)}
N_SEEDS = 3


def lost_samples(run: Recording, share: float, length: int, seed: int) -> np.ndarray:
    """Each loss is followed by a sample that comes, so that none grows into a gap."""
    length, rng = length or int(MAX_LOSS_S * run.rate_hz), np.random.default_rng(seed)
    n_between = rng.geometric(min(share / (1 - share) / length, 1), run.n_samples)
    starts = np.cumsum(n_between + length)
    lost = np.zeros(run.n_samples, dtype=bool)
    lost[starts[starts < run.n_samples - length][:, None] + np.arange(length)] = True
    return lost


def lossy(run: Recording, share: float, length: int, seed: int = 0) -> Recording:
    """As a file with a packet counter would be read."""
    lost = lost_samples(run, share, length, seed)
    came = replace(run, read=lambda a, b: rows[a:b].copy(), n_samples=int((~lost).sum()), extras={})
    rows, steps = run.read(0, run.n_samples)[~lost], np.diff(np.flatnonzero(~lost), prepend=-1)
    losses = {row: int(steps[row]) - 1 for row in np.flatnonzero(steps > 1).tolist()}
    return replace(filled_in(came, losses), events=run.events, extras=run.extras)


def versions(run: Recording, seed: int) -> list[Recording]:
    """The run as it is, and with each of the losses."""
    return [run, *(lossy(run, *loss, seed) for loss in LOSSES.values())]


def left_and_right(paths: list[Path], prior: str, seed: int) -> np.ndarray:
    """(versions, 2) the share of usable decisions, and the fair accuracy."""
    settings, runs = Settings(classes=CLASSES, prior=prior), [load(path) for path in paths]
    usable, counts = np.zeros(1 + len(LOSSES)), np.zeros((1 + len(LOSSES), 3, 2))
    for i, test in enumerate(runs):
        model = coarse(unvalidated([run for run in runs if run is not test], settings)[0], STEP_S)
        for draw in range(N_SEEDS):
            for k, run in enumerate(versions(test, 1000 * draw + seed + i)):
                track, trials = score_recording(model, run), find_trials([run], model.task)[0]
                outcomes = collect_outcomes(model, run, track, trials)
                usable[k] += track.valid.mean() / (N_SEEDS * len(runs))
                counts[k] += tally_outcomes(history(run, list(CLASSES)), outcomes)
    return np.column_stack([usable, fair(counts)])


def false_grasps() -> np.ndarray:
    """For each version, in all of `long-rest` with open eyes, by other people's models."""
    people = (list(map(open_quietly, paths)) for paths in grasp_people().values())
    models = [calibrate(runs, config="eeg-grasp").model for runs in people]
    counts = np.zeros(1 + len(LOSSES), dtype=int)
    for i, path in enumerate(sorted(data_folder().glob("long-rest/*-eyes-open.edf"))):
        model = models[i % len(models)]
        for k, run in enumerate(versions(load(path), i)):
            on = np.array(score_recording(model, run).shaped(model)[0]) == "grasp"
            counts[k] += (on[1:] & ~on[:-1]).sum()
    return counts


def gripping() -> tuple[Model, Recording]:
    """A model of two minutes of real ECoG with a planted grip, and the third minute."""
    run = open_quietly(data_folder() / "ecog/macaque.npz")
    samples, times = run.read(0, run.n_samples), np.arange(run.n_samples) / run.rate_hz
    force = np.maximum(np.sin(2 * np.pi * times / 5.3), 0) ** 2
    gamma = band_pass(design_band_pass((60.0, 200.0), run.rate_hz), samples[:, 8:12])
    # Taken from another time, so that it adds power whatever the filter did to its phase.
    samples[:, 8:12] += 1.5 * np.sqrt(force)[:, None] * np.roll(gamma, 30_000, axis=0)
    training, test = (
        replace(
            from_array(samples[part], run.rate_hz, run.channels, kind="ecog"),
            extras={"force": force[part].copy},
        )
        for part in (slice(120_000), slice(120_000, None))
    )
    return calibrate(training, config="ecog-regression", band=(60, 200), adapt=False).model, test


def ecog_correlations() -> np.ndarray:
    """For each version, between the usable outputs and the force."""
    (model, test), found = gripping(), np.zeros(1 + len(LOSSES))
    for seed in range(N_SEEDS):
        for k, run in enumerate(versions(test, seed)):
            track = score_recording(model, run)
            output, force = track.shaped(model)[1][:, 0], test.extras["force"]()[track.samples - 1]
            found[k] += np.corrcoef(output[track.valid], force[track.valid])[0, 1] / N_SEEDS
    return found


def main() -> None:
    runs = find_runs(people_folder())
    with priors_without(runs) as priors:
        people = Parallel(-1)(
            delayed(left_and_right)(runs[name], priors[name], 3 * i) for i, name in enumerate(runs)
        )
    usable, right = 100 * np.mean(people, axis=0).T
    rows = zip(["None", *LOSSES], usable, right, false_grasps(), ecog_correlations(), strict=True)
    print_table(
        ["Lost", "Usable (%)", "Fair accuracy (%)", "False grasps", "ECoG: r"],
        ([name, f"{a:.1f}", f"{b:.1f}", n, f"{r:.3f}"] for name, a, b, n, r in rows),
    )


if __name__ == "__main__":
    choose_table(__doc__, main)
