"""One run of each headless demo, on simulated data."""

import json
import subprocess
import sys
import time

DEMO = (sys.executable, "-u", "-m", "online_bci", "demo", "--headless")
TASKS = ("cursor", "cursor --modulation 0", "cursor-2d", "hand")


def first_decision_s() -> float:
    start = time.perf_counter()
    with subprocess.Popen([*DEMO, "--seconds", "2"], stdout=subprocess.PIPE, text=True) as demo:
        times = [time.perf_counter() for line in demo.stdout or () if "decoded" in line]
    return times[0] - start


def main() -> None:
    print("| Further flags | Result |\n|---|---|")
    print(f"| none | First decision after {first_decision_s():.1f} s |")
    for task in TASKS:
        printed = subprocess.check_output([*DEMO, "--json", "--task", *task.split()], text=True)
        summary = json.loads(printed.splitlines()[-1])
        chance = f"; chance is {summary['chance']:.0%}" if "chance" in summary else ""
        print(f"| `--task {task}` | {summary['hits']} of {summary['trials']} trials hit{chance} |")


if __name__ == "__main__":
    main()
