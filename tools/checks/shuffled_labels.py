"""How often ``calibrate`` claims skill where there is none: simulated runs, shuffled labels."""

from collections import Counter
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from calibration import calibrate
from online_bci.simulation.recording import simulate
from tools.tables import choose_table, print_table

METHODS = ("csp", "auto")
N_PEOPLE, N_SHUFFLES = 10, 20
VERDICTS = ("control", "weak", "undecided", "chance")


def verdicts(person: int) -> list[tuple[str, str]]:
    signal = {"n_channels": 16, "rate_hz": 100, "n_trials": 16, "person": person}
    runs = [simulate(seed=seed, **signal) for seed in range(3)]  # type: ignore[arg-type]
    rng, found = np.random.default_rng(person), []
    for _ in range(N_SHUFFLES):
        shuffled = []
        for run in runs:
            labels = rng.permutation([event.label for event in run.events]).tolist()
            events = (replace(e, label=label) for e, label in zip(run.events, labels, strict=True))
            shuffled.append(replace(run, events=tuple(events)))
        found += [(name, str(calibrate(shuffled, method=name).score.verdict)) for name in METHODS]
    return found


def main() -> None:
    results = Parallel(-1)(delayed(verdicts)(person) for person in range(N_PEOPLE))
    counts = Counter(pair for pairs in results for pair in pairs)
    print_table(
        [f"Of {N_PEOPLE * N_SHUFFLES} calibrations", *(f"`{verdict}`" for verdict in VERDICTS)],
        ([f"`{name}`", *(counts[name, verdict] for verdict in VERDICTS)] for name in METHODS),
    )


if __name__ == "__main__":
    choose_table(__doc__, main)
