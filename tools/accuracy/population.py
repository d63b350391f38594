"""Starter and calibrated models on PhysioNet's people, by left-out run and through the engine.

Each person is scored with a population that leaves them out, on runs spliced into a new order.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from calibration.evaluation import without_adaptation
from calibration.fitting import unvalidated
from calibration.pooling import CONTROL
from calibration.scoring.outcomes import coarse
from calibration.settings import Settings
from calibration.starting import LISTEN_S, first_seconds, starter_model
from online_bci.model.parts import Model
from online_bci.recordings.recording import Recording
from tools.accuracy.build_population import priors_without
from tools.accuracy.data_sets import CLASSES, find_runs, load, people_folder
from tools.accuracy.fair_accuracy import STEP_S, fair, reordered, shuffled, tally_run
from tools.tables import choose_table, print_table

# A row's keys are settings, but for these: ``starter``, and ``shuffled`` labels.
ROWS: dict[str, dict[str, Any]] = {
    "`starter`, no labelled trials": {"starter": True},
    "`auto`": {},
    "`auto --max-channels 16`": {"max_channels": 16},
    "`auto --prior none`": {"prior": "none"},
    "`auto`, labels shuffled": {"shuffled": True},
}
ORDERS = {"random": "Random order", "streaks": "Streaks of four", "lopsided": "80:20"}


def models(runs: list[Recording], row: dict[str, Any], rng: np.random.Generator) -> Iterator[Model]:
    """One for each run, that has not seen it."""
    keys = {key: value for key, value in row.items() if key not in ("starter", "shuffled")}
    settings = Settings(classes=CLASSES, **keys)
    for index in range(len(runs)):
        training = [*runs[index + 1 :], *runs[:index]]
        if "shuffled" in row:
            training = [shuffled(run, rng) for run in training]
        if "starter" in row:
            model = starter_model(first_seconds(training[0], LISTEN_S), settings)
        else:
            model = unvalidated(training, settings)[0]
        yield coarse(model, STEP_S)


def person_scores(
    paths: list[Path], prior: str, rows: Sequence[dict[str, Any]], seed: int
) -> np.ndarray:
    """A tally for each row, as `fair` takes it."""
    runs, rng = [load(path) for path in paths], np.random.default_rng(seed)
    tests, tallies = [reordered(run, rng) for run in runs], np.zeros((len(rows), 3, 2))
    with threadpool_limits(1):
        for row, counts in zip(rows, tallies, strict=True):
            for test, model in zip(tests, models(runs, {"prior": prior} | row, rng), strict=True):
                counts += tally_run(model, shuffled(test, rng) if "shuffled" in row else test)
    return tallies


def print_accuracies(titles: Iterable[str], tallies: ArrayLike) -> None:
    """From the tallies of (people, rows)."""
    people, rows = 100 * fair(np.asarray(tallies)), []
    for title, own in zip(titles, people.T, strict=True):
        mean, half = own.mean(), 1.96 * own.std(ddof=1) / np.sqrt(len(own))
        able = np.mean(own >= 100 * CONTROL - 1e-7)
        rows.append([title, f"{mean:.1f} ({mean - half:.1f}-{mean + half:.1f})", f"{able:.0%}"])
    head = f"{len(people)} people", "Fair accuracy, % (95% interval)", "People at 70% or more"
    print_table(head, rows)


def main() -> None:
    runs = find_runs(people_folder())
    with priors_without(runs) as priors:
        tallies = Parallel(-1)(
            delayed(person_scores)(runs[name], priors[name], list(ROWS.values()), seed)
            for seed, name in enumerate(runs)
        )
    print_accuracies(ROWS, tallies)


def order_scores(paths: list[Path], prior: str, seed: int) -> np.ndarray:
    """Tallies of (orders, fixed and adapting)."""
    runs, rng = [load(path) for path in paths], np.random.default_rng(seed)
    tallies = np.zeros((len(ORDERS), 2, 3, 2))
    with threadpool_limits(1):
        fitted = list(models(runs, {"prior": prior}, rng))
        for order, counts in zip(ORDERS, tallies, strict=True):
            for run, model in zip(runs, fitted, strict=True):
                test = reordered(run, rng, order)
                counts += [tally_run(one, test) for one in (without_adaptation(model), model)]
    return tallies


def streaks() -> None:
    """What adaptation gains or loses when the classes do not come evenly."""
    runs, rows = find_runs(people_folder()), []
    with priors_without(runs) as priors:
        people = Parallel(-1)(
            delayed(order_scores)(runs[name], priors[name], seed) for seed, name in enumerate(runs)
        )
    for title, tallies in zip(ORDERS.values(), np.swapaxes(people, 0, 1), strict=True):
        shares = fair(tallies[tallies[:, 0, :, 1].all(axis=1)])  # 80:20 may leave out all repeats
        rows.append([title, *(f"{100 * share:.1f}" for share in shares.mean(axis=0))])
    print_table(["Fair accuracy (%)", "`--no-adapt`", "Adapting"], rows)


if __name__ == "__main__":
    choose_table(__doc__, main, streaks)
