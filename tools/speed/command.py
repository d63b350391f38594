"""Whole commands as a user waits for them, imports included, beside the usual MNE script."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools.accuracy.data_sets import data_folder
from tools.tables import choose_table, print_table

PROGRAM = (sys.executable, "-m", "online_bci")
N_ROUNDS = 5


def seconds(command: list) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    runs = [data_folder() / f"physionet/S007R{run:02}.edf" for run in (4, 8, 12)]
    with tempfile.TemporaryDirectory() as folder:
        flags = "--classes", "T1=left,T2=right", "-o", Path(folder, "m.bci")
        calibrate = [*PROGRAM, "calibrate", *runs, *flags]
        commands: dict[str, list] = {
            "The MNE script": [sys.executable, "-m", "tools.speed.mne_script", *runs],
            "`calibrate --no-report`": [*calibrate, "--no-report"],
            "`calibrate`, with its report": calibrate,
            "`--help`": [*PROGRAM, "--help"],
        }
        # They take turns, so that a slow spell of the machine hits them alike.
        rounds = [[seconds(command) for command in commands.values()] for _ in range(N_ROUNDS)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print_table(
        ["Command", "Seconds", "Against the script"],
        (
            [title, f"{median:.2f}", f"{median / medians[0]:.2f}×"]
            for title, median in zip(commands, medians, strict=True)
        ),
    )


if __name__ == "__main__":
    choose_table(__doc__, main)
