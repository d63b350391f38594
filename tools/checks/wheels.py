"""Check that every dependency resolves to a wheel on each platform, so that none needs a compiler.

It asks the package index, through uv, which reads each platform's own dependency markers.
"""

import os
import subprocess
import sys
from pathlib import Path

from tools.tables import print_table

PROJECT = Path(__file__).parents[2] / "pyproject.toml"
PLATFORMS = {
    "Windows, x86-64": "x86_64-pc-windows-msvc",
    "macOS 14, Apple silicon": "aarch64-apple-darwin",
    "macOS 14, Intel": "x86_64-apple-darwin",
    "Linux, x86-64, glibc 2.35": "x86_64-manylinux_2_35",
    "Linux, 64-bit ARM, glibc 2.28": "aarch64-manylinux_2_28",
}
PYTHONS = ("3.11", "3.12", "3.13", "3.14")


def resolve(platform: str, python: str) -> int | None:
    """How many wheels the program and its users' extras need, or None if one is missing."""
    command = [sys.executable, "-m", "uv", "pip", "compile", str(PROJECT), "--only-binary", ":all:"]
    command += ["--extra", "amplifiers", "--extra", "cluster", "--no-header", "--no-annotate"]
    command += ["--python-platform", platform, "--python-version", python]
    command += ["--python", sys.executable]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    if result.returncode:
        print(f"{platform}, Python {python}:\n{result.stderr}", file=sys.stderr)
        return None
    return len(result.stdout.splitlines())


def main() -> None:
    counts = {
        title: [resolve(one, python) for python in PYTHONS] for title, one in PLATFORMS.items()
    }
    print_table(
        ["Platform", *(f"Python {python}" for python in PYTHONS)],
        (
            [title, *("a wheel is missing" if n is None else f"all {n} wheels" for n in row)]
            for title, row in counts.items()
        ),
    )
    sys.exit(int(any(None in row for row in counts.values())))


if __name__ == "__main__":
    main()
