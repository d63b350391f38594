"""How often the demo's model is right about the simulated person."""

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from calibration.demo.simulated import TASKS
from calibration.evaluation import score_model
from calibration.fitting import unvalidated
from calibration.scoring.outcomes import coarse
from online_bci.simulation.recording import simulate
from tools.accuracy.fair_accuracy import STEP_S
from tools.tables import choose_table, print_table

MODULATIONS = (0.2, 0.3, 0.4, TASKS["cursor"].modulation)
N_SEEDS, N_TEST_TRIALS = 8, 60


def simulated_accuracy(name: str, modulation: float, seed: int) -> float:
    task = TASKS[name]
    with threadpool_limits(1):
        training, test = (
            simulate(task.kind, classes=task.classes, n_trials=n, seed=s, modulation=modulation)
            for n, s in ((task.n_trials, 2 * seed), (N_TEST_TRIALS, 2 * seed + 1))
        )
        model = coarse(unvalidated([training], task.settings)[0], STEP_S)
        return score_model(model, [test]).score.accuracy or 0


def main() -> None:
    cases = [("cursor", modulation) for modulation in MODULATIONS]
    cases += [(name, TASKS[name].modulation) for name in ("cursor-2d", "hand")]
    rows = []
    for name, modulation in cases:
        jobs = (delayed(simulated_accuracy)(name, modulation, seed) for seed in range(N_SEEDS))
        mean, default = np.mean(Parallel(-1)(jobs)), modulation == TASKS[name].modulation
        rows.append([f"`{name}`", f"{modulation:g}{' (default)' * default}", f"{100 * mean:.0f}"])
    print_table(["`--task`", "`--modulation`", "Trials right (%)"], rows)


if __name__ == "__main__":
    choose_table(__doc__, main)
