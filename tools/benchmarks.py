"""Run the benchmarks, and write their tables into the manual."""

import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent
# A table stands between a comment that holds its command and a closing comment.
TABLE = re.compile(r"<!-- python -m (tools\.[^>]*?) -->\n.*?<!-- end -->", re.S)


@dataclass(frozen=True)
class Benchmark:
    command: str
    page: Path

    @property
    def name(self) -> str:
        return re.sub(" -*", "_", self.command.removeprefix("tools."))

    @property
    def timed(self) -> bool:
        return self.name.startswith("speed.")

    def run(self, n_cores: int) -> bool:
        """If it fails, its table is left as it was."""
        start = time.monotonic()
        result = subprocess.run(
            [sys.executable, "-X", "utf8", "-m", *self.command.split()],
            cwd=ROOT,
            env=os.environ | {"LOKY_MAX_CPU_COUNT": str(n_cores)},  # joblib's processes
            stdout=subprocess.PIPE,
            encoding="utf-8",
        )
        if not result.returncode:
            self.write(result.stdout.strip())
        ending = "failed after" if result.returncode else "took"
        print(f"{self.name} {ending} {time.monotonic() - start:.0f} s\n{result.stdout}", flush=True)
        return not result.returncode

    def write(self, table: str) -> None:
        with self.page.open("r+", encoding="utf-8") as file:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX)  # another benchmark may share the page
            text = file.read()
            old = next(found[0] for found in TABLE.finditer(text) if found[1] == self.command)
            file.seek(0)
            file.write(
                text.replace(old, f"<!-- python -m {self.command} -->\n{table}\n<!-- end -->")
            )
            file.truncate()


def find_benchmarks(pages: Iterable[Path]) -> list[Benchmark]:
    return [
        Benchmark(command, page)
        for page in pages
        for command in TABLE.findall(page.read_text(encoding="utf-8"))
    ]


def main() -> None:
    known = find_benchmarks(sorted(ROOT.glob("docs/benchmarks/*.md")))
    names = ", ".join(sorted(one.name for one in known))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"accuracy, checks, speed, or some of: {names}")
    parser.add_argument(
        "--jobs", type=int, default=1, help="how many run side by side; those of speed never do"
    )
    arguments = parser.parse_args()
    if arguments.jobs < 1:
        parser.error(f"--jobs is {arguments.jobs}; give 1 or more")
    chosen: list[Benchmark] = [] if arguments.names else known
    for name in arguments.names:
        if not (named := [one for one in known if name in (one.name, one.name.split(".")[0])]):
            parser.error(f"there is no benchmark {name}; use some of: {names}")
        chosen += [one for one in named if one not in chosen]
    n_cores, untimed = os.cpu_count() or 1, [one for one in chosen if not one.timed]
    with ThreadPoolExecutor(arguments.jobs) as threads:
        share = max(n_cores // arguments.jobs, 1)
        passed = dict(zip(untimed, threads.map(lambda one: one.run(share), untimed), strict=True))
    passed |= {one: one.run(n_cores) for one in chosen if one.timed}
    if failed := [one.name for one in chosen if not passed[one]]:
        sys.exit(f"These failed, so their tables were left as they were: {', '.join(failed)}")


if __name__ == "__main__":
    main()
