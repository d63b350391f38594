"""Each method from the person's own trials alone, beside pyRiemann, on PhysioNet's people."""

from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from calibration.evaluation import evaluate
from calibration.fitting import unvalidated
from calibration.methods import METHODS
from calibration.settings import DecisionSettings, Settings
from online_bci.decoding.adaptation import Recentring
from online_bci.model.shaping import Adaptation
from online_bci.recordings.open import open_quietly
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Recording
from tools.accuracy.data_sets import (
    CLASSES,
    data_folder,
    find_runs,
    load,
    people_folder,
)
from tools.accuracy.fair_accuracy import fair, history, reordered, tally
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
# The two pipelines that an expert would script with pyRiemann.
BASELINES = {
    "CSP + LDA": lambda: make_pipeline(CSP(6), LinearDiscriminantAnalysis()),
    "tangent space + logistic regression": lambda: make_pipeline(
        TangentSpace(), LogisticRegression()
    ),
}
_EPOCH_S = (0.5, 3.5)
_HOP_S = 1.0


class _Run:
    """The covariance of each trial, and of windows as long that slide over the whole run."""

    def __init__(self, recording: Recording) -> None:
        rate_hz = recording.rate_hz
        sos = butter(4, (8, 30), "bandpass", fs=rate_hz, output="sos")
        signal = sosfilt(sos, recording.read(0, recording.n_samples), axis=0).T
        length = round((_EPOCH_S[1] - _EPOCH_S[0]) * rate_hz)
        sides = {label: i for i, pair in enumerate(CLASSES.items()) for label in pair}
        last = recording.n_samples - round(_EPOCH_S[1] * rate_hz)
        cues = [e for e in recording.events if e.label in sides and e.sample <= last]
        self.y = np.array([sides[event.label] for event in cues])
        self.past = [history(recording, list(CLASSES)).get(event.sample) for event in cues]
        trial_ends = [event.sample + round(_EPOCH_S[0] * rate_hz) + length for event in cues]
        window_ends = np.arange(length, recording.n_samples, round(_HOP_S * rate_hz))
        self.trials, self.windows = (
            Covariances("oas").transform(np.array([signal[:, end - length : end] for end in ends]))
            for ends in (trial_ends, window_ends)
        )
        self.last_window = np.searchsorted(window_ends, trial_ends, side="right") - 1


def baseline_accuracy(name: str, paths: list[Path], seed: int) -> np.ndarray:
    """Tallies by left-out run: as it is, and with the engine's causal re-centring of its scores."""
    recordings, rng = [load(path) for path in paths], np.random.default_rng(seed)
    runs = [_Run(recording) for recording in recordings]
    counts = np.zeros((2, 3, 2))
    for recording, left_out in zip(recordings, runs, strict=True):
        test = _Run(reordered(recording, rng))
        others = [run for run in runs if run is not left_out]
        x, y = np.concatenate([r.trials for r in others]), np.concatenate([r.y for r in others])
        score = BASELINES[name]().fit(x, y).decision_function
        settings = Adaptation(
            centre=score(np.concatenate([run.windows for run in others])).mean(keepdims=True),
            low=score(x[y == 0]).mean(keepdims=True),
            high=score(x[y == 1]).mean(keepdims=True),
        )
        recentring = Recentring(settings, _HOP_S, classes=True)
        offsets = np.array(
            [s - recentring.apply([s], frozen=False)[0] for s in score(test.windows)]
        )
        for one, offset in zip(counts, (0, offsets[test.last_window]), strict=True):
            one += tally(test.past, (score(test.trials) > offset) == test.y)
    return counts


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
        open_quietly(folder / "sp1s_aa.mat", options)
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
