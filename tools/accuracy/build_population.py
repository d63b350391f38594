"""Rebuild the shipped population from PhysioNet's runs, and give benchmarks ones without a person.

The folder holds runs 4, 8 and 12 of each person, named as in S001R04.edf.
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from calibration.pooling import combine, person_statistics, summarise
from calibration.population.file import SHIPPED, Population, population_path, save_population
from calibration.scoring.outcomes import coarse
from calibration.settings import Settings
from calibration.starting import LISTEN_S, first_seconds, starter_model
from online_bci.recordings.open import open_quietly
from online_bci.recordings.recording import Recording
from tools.accuracy.data_sets import CLASSES, Runs, find_runs, load
from tools.accuracy.fair_accuracy import STEP_S, fair, reordered, tally_run

CREDIT = (
    "Statistics over the EEG Motor Movement/Imagery Dataset on PhysioNet (Schalk, McFarland, "
    "Hinterberger, Birbaumer and Wolpaw 2004; Goldberger et al. 2000), which is under the Open "
    "Data Commons Attribution License. https://physionet.org/content/eegmmidb/1.0.0/"
)
# Outward from the hand areas. The last 16 only serve montages that lack some of the first 28.
RANKING = """
C3 C4 Cz CP3 CP4 FC3 FC4 CPz C1 C2 C5 C6 P3 P4 FCz Pz CP1 CP2 CP5 CP6 FC1 FC2 FC5 FC6 P1 P2 P5 P6
F3 F4 Fz T7 T8 P7 P8 F1 F2 TP7 TP8 FT7 FT8 PO3 PO4 POz
""".split()  # noqa: SIM905
N_GROUPS = 8


def build(runs: Runs) -> tuple[Population, dict[str, Population]]:
    """The population of all, and for each person one without the eighth that they belong to."""
    settings = Settings(classes=CLASSES, channels=tuple(RANKING))
    people = [
        person_statistics([open_quietly(path) for path in paths], settings)
        for paths in runs.values()
    ]
    groups = [
        combine([one for i, one in enumerate(people) if i % N_GROUPS != group], RANKING)
        for group in range(N_GROUPS)
    ]
    return combine(people, RANKING), {name: groups[i % N_GROUPS] for i, name in enumerate(runs)}


@contextmanager
def priors_without(runs: Runs) -> Iterator[dict[str, str]]:
    """For each person, the file of a population without them, as ``prior`` takes it."""
    with TemporaryDirectory() as folder:
        files = {name: Path(folder, f"without-{i % N_GROUPS}.json") for i, name in enumerate(runs)}
        for name, population in list(build(runs)[1].items())[:N_GROUPS]:
            save_population(population, files[name])
        yield {name: str(file) for name, file in files.items()}


def starter_accuracy(
    runs: list[Recording], population: Population, n_channels: int, seed: int
) -> float:
    """The fair accuracy: each run in a random order, by a model from 30 s of the next run."""
    settings, rng = Settings(classes=CLASSES, max_channels=n_channels), np.random.default_rng(seed)
    counts = np.zeros((3, 2))
    for test, heard in zip(runs, [*runs[1:], runs[0]], strict=True):
        model = coarse(starter_model(first_seconds(heard, LISTEN_S), settings, population), STEP_S)
        counts += tally_run(model, reordered(test, rng))
    return float(fair(counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", "-o", type=Path, default=population_path(SHIPPED))
    arguments = parser.parse_args()
    runs, sizes = find_runs(arguments.folder), (3, 8, 16, 28)
    with threadpool_limits(1):
        population, without = build(runs)
        scores: list[list[float]] = []
        for name, paths in runs.items():
            own = [load(path) for path in paths]
            scores.append(
                [starter_accuracy(own, without[name], size, len(scores)) for size in sizes]
            )
    validations = tuple(map(summarise, sizes, zip(*scores, strict=True)))
    population = msgspec.structs.replace(population, credit=CREDIT, validations=validations)
    save_population(population, arguments.output)
    print(*validations, sep="\n")


if __name__ == "__main__":
    main()
