"""Running this program's other commands."""

import os
import subprocess
import sys
from collections.abc import Sequence
from typing import IO

_PATIENCE_S = 5.0


def launch(
    arguments: Sequence[str], stdout: IO[bytes] | int, stderr: IO[bytes] | int
) -> subprocess.Popen[bytes]:
    # -P keeps the files of the current folder from being imported.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "online_bci.console.tethered", str(os.getpid()), *arguments],
        stdin=subprocess.DEVNULL,
        stdout=stdout,
        stderr=stderr,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
    )


def end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_PATIENCE_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def last_words(log: str, command: str, code: int) -> str:
    """Why a command failed, from what it wrote to standard error."""
    _, found, message = f"\n{log}".rpartition("\nError: ")
    if found:
        return message.strip()
    if code < 0:
        return f"The {command} command was killed by signal {-code}. Start it again."
    last_line = log.strip().rpartition("\n")[2]
    return f"The {command} command ended with code {code}. {last_line}".strip()
