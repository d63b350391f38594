"""Each method from the person's own trials alone, beside pyRiemann, on PhysioNet's people."""

from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from calibration.evaluation import evaluate
from calibration.fitting import unvalidated
from calibration.methods import METHODS
from calibration.settings import DecisionSettings, Settings
from online_bci.recordings.options import ReadOptions
from tools.accuracy.baselines import BASELINES, baseline_accuracy
from tools.accuracy.data_sets import data_folder, find_runs, people_folder, quietly_open
from tools.accuracy.fair_accuracy import fair
from tools.accuracy.population import person_scores, print_accuracies
from tools.tables import choose_table, print_table

# The default has a table of its own, and the ensemble is not meant for the scalp.
OTHERS = ("auto", "aligned", "ensemble")
ROWS = {
    f"`{name}`": {"method": name}
    for name, method in METHODS.items()
    if method.classes and name not in OTHERS
} | {"`sparse-csp --search oscillating`": {"method": "sparse-csp", "search": "oscillating"}}
N_ELECTRODES = (4, 8, 16, 32)
N_FILTERS = 2  # for each of the two classes, as in Goksu 2013
LU_2013 = {"car": 69, "small-laplacian": 64, "large-laplacian": 65, "csp": 76, "alap": 75}


def accuracies(paths: list[Path], seed: int) -> list[np.ndarray]:
    theirs = [counts for name in BASELINES for counts in baseline_accuracy(name, paths, seed)]
    return [*theirs, *person_scores(paths, "none", list(ROWS.values()), seed)]


def main() -> None:
    people = enumerate(find_runs(people_folder()).values())
    tallies = Parallel(-1)(delayed(accuracies)(paths, seed) for seed, paths in people)
    theirs = (title for name in BASELINES for title in (f"pyRiemann: {name}", "The same, adapting"))
    print_accuracies([*theirs, *ROWS], tallies)


def electrodes() -> None:
    """The score against the number of electrodes."""
    sparse = [{"filters": N_FILTERS, "cardinality": n // (2 * N_FILTERS)} for n in N_ELECTRODES]
    dense = [{"max_channels": n} for n in N_ELECTRODES]
    ways = {"csp": dense, "sparse-csp": sparse, "sparse-cssp": sparse}
    rows = [{"method": method, **keys} for method, sizes in ways.items() for keys in sizes]
    people = enumerate(find_runs(people_folder()).values())
    tallies = Parallel(-1)(delayed(person_scores)(paths, "none", rows, i) for i, paths in people)
    means = 100 * fair(np.array(tallies)).mean(axis=0).reshape(len(ways), -1)
    print_table(
        ["Fair accuracy (%), by most electrodes", *N_ELECTRODES],
        ([f"`{m}`", *(f"{x:.1f}" for x in row)] for m, row in zip(ways, means, strict=True)),
    )


def a1() -> None:
    """Data set A1 of Lu et al. 2013 at 7-31 Hz, beside the row of their Table 3."""
    folder = data_folder() / "bci-competition-2-iv"
    labels = str(folder / "labels_data_set_iv.txt")
    training, test = (
        quietly_open(folder / "sp1s_aa.mat", options)
        for options in (ReadOptions(rate=100), ReadOptions(rate=100, stream="test", labels=labels))
    )
    ours, fixed = [], DecisionSettings(adapt=False)
    for method in LU_2013:
        settings = Settings(method=method, band=(7, 31), decisions=fixed)
        ours.append(evaluate(unvalidated([training], settings)[0], [test]).score.accuracy or 0)
    print_table(
        ["Accuracy (%)", *(f"`{method}`" for method in LU_2013)],
        [["Lu et al.", *LU_2013.values()], ["online-bci", *(f"{100 * x:.0f}" for x in ours)]],
    )


if __name__ == "__main__":
    choose_table(__doc__, main, electrodes, a1)
