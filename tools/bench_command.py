"""Whole commands as a user waits for them, beside starting Python and importing what they need."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools.people import data_folder

PROGRAM = (sys.executable, "-m", "online_bci")


def best_seconds(command: list[str | Path], n_runs: int) -> float:
    times = []
    for _ in range(n_runs):
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    runs = [data_folder() / f"physionet/S007R{run:02}.edf" for run in (4, 8, 12)]
    science = "import matplotlib.figure, mne, pyriemann, scipy.signal, sklearn.svm"
    print("| Command | Seconds | Its libraries' import alone (s) | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        calibrate = ["calibrate", *runs, "--classes", "T1,T2", "-o", Path(folder, "m.bci")]
        cases: list[tuple[str, list, str, int]] = [
            ("`--help`", ["--help"], "import typer", 10),
            ("`calibrate`, `auto` with its report, three PhysioNet runs", calibrate, science, 3),
            ("The same with `sparse-csp`", [*calibrate, "--method", "sparse-csp"], science, 3),
        ]
        for title, arguments, imports, n_runs in cases:
            ours = best_seconds([*PROGRAM, *arguments], n_runs)
            floor = best_seconds([sys.executable, "-c", imports], n_runs)
            print(f"| {title} | {ours:.2f} | {floor:.2f} | {ours / floor:.1f}× |")


if __name__ == "__main__":
    main()
