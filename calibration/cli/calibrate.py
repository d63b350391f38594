"""``online-bci calibrate`` and ``evaluate``."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from calibration.cli import flags
from calibration.cli.progress import showing_progress
from calibration.cli.score_table import recordings_table
from calibration.configuring import make_settings
from calibration.methods import METHODS
from online_bci.atomic import FileKind, check_writable, write_atomically
from online_bci.cli.read_flags import ReadFlags, reads_recordings
from online_bci.errors import BciError, printable, printable_lines
from online_bci.summary import model_fields, model_lines, score_rows, table_lines

if TYPE_CHECKING:
    from calibration.describing import Calibration
    from calibration.fitting import Progress
    from calibration.settings import Settings
    from online_bci.recordings.recording import Recording

_log = logging.getLogger(__name__)

REPORT_FILE = FileKind("a report", rb"<!doctype html>.*: calibration report</title>")


def _list_methods(wanted: bool) -> None:
    if wanted:
        keys = ("summary", "classes", "regression")
        print(json.dumps({n: {k: getattr(m, k) for k in keys} for n, m in METHODS.items()}))
        raise typer.Exit


@reads_recordings()
@flags.takes_settings()
def calibrate(
    recordings: Annotated[list[Path], typer.Argument(metavar="REC...", help="The training runs.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="The model.")],
    *,
    given: dict[str, Any],
    reading: ReadFlags,
    report: Annotated[bool, typer.Option(help="Write an HTML report beside the model.")] = True,
    as_json: flags.Json = False,
    _: Annotated[
        bool, typer.Option("--list-methods", callback=_list_methods, help="List them as JSON.")
    ] = False,
) -> None:
    """Fit a model to recordings, and report how well it does."""
    from online_bci.model.file import MODEL_FILE

    settings = make_settings(reading.config, given, reading.options())
    check_writable(output, MODEL_FILE)
    page = output.with_suffix(".html") if report else None
    if page == output:
        raise BciError(f"{output} is where the report goes. Name the model like {output.stem}.bci.")
    if page:
        check_writable(page, REPORT_FILE)
    opened = reading.open(recordings, shared=settings.recording)
    with showing_progress() as show:
        result = calibrate_into(output, page, opened, settings, show)

    for note in result.notes:
        _log.warning(note)
    files = {"Saved": str(output), "Report": str(page or "")}
    lines = [*model_lines(result.model), *table_lines(files)]
    if as_json:
        fields = model_fields(result.model) | msgspec.to_builtins(result.score)
        fields |= {"outputs": result.model.task.outputs, "classes": result.model.task.classes}
        fields["by_output"] = msgspec.to_builtins(result.score.outputs)
        extras = {"method": settings.method, "notes": result.notes, "summary": lines}
        print(json.dumps(fields | extras | {"report": page and str(page)}))
    else:
        print("\n".join(lines))


def calibrate_into(
    output: Path,
    page: Path | None,
    recordings: "list[Recording]",
    settings: "Settings",
    progress: "Progress",
) -> "Calibration":
    """Calibrate, and save the model and then any report."""
    from calibration.fitting import cross_validated
    from online_bci.model.file import save_model

    result = cross_validated(recordings, settings, progress)
    save_model(result.model, output)
    if page:
        from calibration.report.page import render_report

        progress(1, 1, "Drawing the report")
        write_atomically(page, render_report(result, output.name).encode(), REPORT_FILE)
    return result


@reads_recordings()
def evaluate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="The model file.")],
    recordings: Annotated[list[Path], typer.Argument(metavar="REC...", help="The test runs.")],
    adapt: Annotated[
        bool, typer.Option(" /--no-adapt", show_default=False, help="Turn adaptation off.")
    ] = True,
    *,
    reading: ReadFlags,
    as_json: flags.Json = False,
) -> None:
    """Score a model on recordings, decoded as they would be live."""
    from calibration.evaluation import evaluate
    from online_bci.model.file import load_model

    loaded = load_model(model)
    result = evaluate(loaded, reading.open(recordings, model=loaded), adapt=adapt)
    for note in result.notes:
        _log.warning(note)
    score = msgspec.to_builtins(result.score)
    each = [(name, msgspec.to_builtins(own)) for name, own in result.by_recording]
    if as_json:
        extras = {"states": result.states, "repaired": result.repaired, "notes": result.notes}
        by_recording = [{"name": name, **(own or {"n_trials": 0})} for name, own in each]
        print(json.dumps(score | extras | {"recordings": by_recording}))
        return
    if len(each) > 1:
        print(printable_lines(recordings_table([*each, ("Total", score)])), end="\n\n")
    rows = score_rows(score)
    rows["Signal"] = ", ".join(f"{share:.1%} {state}" for state, share in result.states.items())
    rows["Degraded by"] = ", ".join(f"{name} {x:.1%}" for name, x in result.repaired.items())
    if result.score.labelled is not None and (loaded.shaping.threshold or loaded.shaping.dwell_s):
        rows["Labelled"] = f"{result.score.labelled:.1%} of the trials' windows"
    print("\n".join(table_lines(rows)))
    if confusion := result.score.confusion:
        names = [printable(name) for name in result.score.classes]
        width = max(len(name) for name in (*names, "Cued")) + 2
        print(
            f"\n{'':<{width}}Decoded as\n{'Cued':<{width}}"
            + "".join(f"{n:<{width}}" for n in names)
        )
        for name, row in zip(names, confusion, strict=True):
            print(f"{name:<{width}}" + "".join(f"{count:<{width}}" for count in row))
