"""How often the guided run gives each advice, and how often it warns of artifacts."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfilt

from calibration.fitting import calibrate
from calibration.worker.physiology import artifact_warnings
from online_bci.console.tasks.learning import advise
from online_bci.console.tasks.training import ScoredTrial
from online_bci.names import find_channels
from online_bci.recordings.recording import Recording
from tools.accuracy.build_population import priors_without
from tools.accuracy.data_sets import CLASSES, Runs, find_runs, load, people_folder
from tools.tables import choose_table, print_table

N_TRIALS = 40
Artifact = Callable[[int, float, np.random.Generator], np.ndarray]


def chance_of(verdict: str, accuracy: float) -> float:
    """Exactly how likely the verdict is to be given after at least one of the trials."""
    not_yet = np.ones(1)
    right, wrong = ScoredTrial("left", "left"), ScoredTrial("left", "right")
    for n in range(1, N_TRIALS + 1):
        given = [advise([right] * k + [wrong] * (n - k), ("left", "right")) for k in range(n + 1)]
        not_yet = np.convolve(not_yet, [1 - accuracy, accuracy])
        not_yet *= [advice.verdict != verdict for advice in given]
    return 1 - not_yet.sum()


def advice() -> None:
    accuracies = 0.5, 0.6, 0.7, 0.8, 0.9
    verdicts = {"Good control": "good", "This pair does not work": "poor"}
    print_table(
        ["True accuracy", *(f"{accuracy:.0%}" for accuracy in accuracies)],
        ([said, *(f"{chance_of(v, a):.1%}" for a in accuracies)] for said, v in verdicts.items()),
    )


def clench(n: int, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    noise = rng.normal(0, rng.uniform(15, 30), n)
    return sosfilt(butter(2, 20, "highpass", fs=rate_hz, output="sos"), noise)


def blinks(n: int, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    onsets = np.bincount(rng.integers(0, n, 6), minlength=n)
    return np.convolve(onsets, 200 * np.hanning(round(0.2 * rate_hz)))[:n]


ADDED: dict[str, tuple[Artifact, dict[str, float]] | None] = {
    "Nothing": None,
    "A clenched jaw, 15 to 30 µV": (
        clench,
        {"T7": 1, "FT7": 0.6, "C5": 0.5, "FC5": 0.4, "C3": 0.2},
    ),
    "Six blinks of 200 µV": (blinks, {"Fp1": 1, "Fp2": 1, "AFz": 0.6, "Fz": 0.3, "FCz": 0.15}),
}


def with_artifact(run: Recording, make: Artifact, sites: dict[str, float], seed: int) -> Recording:
    rng, x = np.random.default_rng(seed), run.read(0, run.n_samples).copy()
    columns = find_channels(list(sites), run.channels, run.name)
    for event in run.events:
        if event.label == "T1":
            trial = x[event.sample :][: event.duration_samples]
            trial[:, columns] += np.outer(make(len(trial), run.rate_hz, rng), list(sites.values()))
    return replace(run, read=lambda start, stop: x[start:stop].copy())


def warning_rows(everyone: Runs, priors: dict[str, str]) -> Iterator[list[object]]:
    for name, added in ADDED.items():
        warned: Counter[str] = Counter()
        accuracies = []
        for files, prior in zip(everyone.values(), priors.values(), strict=True):
            runs = [load(path) for path in files[:2]]
            if added:
                runs = [with_artifact(run, *added, seed) for seed, run in enumerate(runs)]
            result = calibrate(runs, classes=CLASSES, prior=prior)
            said = " ".join(artifact_warnings(result.source.recordings, result.outcomes))
            warned.update(cause for cause in ("eyes", "muscle") if cause in said)
            accuracies.append(result.score.accuracy or 0)
        yield [name, f"{np.mean(accuracies):.0%}", warned["eyes"], warned["muscle"]]


def warnings() -> None:
    """The people who are warned, on real EEG with simulated artifacts."""
    everyone = find_runs(people_folder())
    with priors_without(everyone) as priors:
        head = f"Added to each left trial; {len(everyone)} people", "Accuracy", "Eyes", "Muscle"
        print_table(head, warning_rows(everyone, priors))


if __name__ == "__main__":
    choose_table(__doc__, advice, warnings)
