"""Calibrating by running the ``calibrate`` command, so that the console never imports it."""

import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import msgspec

from online_bci.console.children import end, last_words, launch

_PROGRESS = re.compile(r"\[(\d+)/([1-9]\d*)\] (.*)")


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """What the page shows of ``calibrate --json``."""

    accuracy: float | None = None
    correlation: float | None = None
    chance: float
    interval: tuple[float, float]
    better_than_chance: bool
    channels: tuple[str, ...]
    summary: tuple[str, ...]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class CalibrationView:
    state: Literal["idle", "running", "done", "failed"] = "idle"
    progress: float = 0.0
    step: str = ""
    result: Summary | None = None
    error: str | None = None


class CalibrationJob:
    """Runs from its making. ``view`` follows it."""

    def __init__(self, arguments: Sequence[str], folder: Path) -> None:
        self.view = CalibrationView(state="running", step="Starting")
        self._folder = folder
        self._cancelled = False
        # A second pipe could fill up while the first is being read.
        self._output = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._process = launch(["calibrate", *arguments, "--json"], self._output, subprocess.PIPE)
        self._thread = threading.Thread(target=self._follow, name="calibration", daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        if self._thread.is_alive():
            self._cancelled = True
            end(self._process)
            self._thread.join(5.0)

    def _follow(self) -> None:
        log = []
        with self._output, self._process:
            for raw in self._process.stderr or ():
                line = raw.decode(errors="replace").rstrip()
                if match := _PROGRESS.fullmatch(line):
                    progress = min(1.0, int(match[1]) / int(match[2]))
                    self.view = replace(self.view, progress=progress, step=match[3])
                else:
                    log.append(line)
            code = self._process.wait()
            self._output.seek(0)
            self.view = self._outcome(code, self._output.read(), "\n".join(log))

    def _outcome(self, code: int, output: bytes, log: str) -> CalibrationView:
        if code != 0 and self._cancelled:
            return CalibrationView()
        if code != 0:
            return CalibrationView(
                state="failed", error=self._short(last_words(log, "calibrate", code))
            )
        try:
            result = msgspec.json.decode(output, type=Summary)
        except msgspec.DecodeError as error:
            return CalibrationView(state="failed", error=f"Its summary is unreadable: {error}.")
        summary, notes = (
            tuple(map(self._short, lines)) for lines in (result.summary, result.notes)
        )
        result = msgspec.structs.replace(result, summary=summary, notes=notes)
        return CalibrationView(state="done", result=result)

    def _short(self, text: str) -> str:
        """The page knows files by their names alone."""
        return text.replace(f"{self._folder}{os.sep}", "")
