"""The jobs of the console's Calibrate view. They do as ``inspect`` and ``calibrate`` do."""

from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict

from calibration.cli.calibrate import calibrate_into
from calibration.cli.flags import parse
from calibration.configuring import for_cursor, make_settings
from calibration.methods import METHODS
from calibration.worker.own_runs import READING, epoch_within
from online_bci.cli.read_flags import ReadFlags, join_list
from online_bci.config import read_config
from online_bci.console.actions import ReadingForm
from online_bci.console.tasks.scene import VECTORS, direction_of
from online_bci.console.worker import (
    CalibrateJob,
    CalibrationSummary,
    DescribeJob,
    MethodSummary,
    RecordingSummary,
)
from online_bci.errors import BciError, listing
from online_bci.recordings.open import open_quietly
from online_bci.recordings.options import ReadOptions
from online_bci.summary import model_rows

_MAX_LABELS = 40


def list_methods() -> dict[str, MethodSummary]:
    return {
        name: MethodSummary(summary=one.summary, classes=one.classes, regression=one.regression)
        for name, one in METHODS.items()
    }


def describe(job: DescribeJob) -> RecordingSummary:
    recording = open_quietly(Path(job.recording), _options(job.reading, job.config))
    counts = Counter(event.label for event in recording.events)
    return RecordingSummary(
        rate_hz=float(recording.rate_hz),
        duration_s=float(recording.duration_s),
        n_electrodes=sum(kind != "other" for kind in recording.kinds),
        cues=tuple(sorted(counts.most_common(_MAX_LABELS))),
        n_labels=len(counts),
        notes=tuple(note.removeprefix(f"{recording.name}: ") for note in recording.notes),
    )


def calibrate(job: CalibrateJob, progress: Callable[[int, int, str], None]) -> CalibrationSummary:
    given, recordings = _given(job), []
    each = [
        make_settings(job.config, given, _options(reading, job.config), "The form")
        for _, reading in job.recordings
    ]
    for (path, _), settings in zip(job.recordings, each, strict=True):
        progress(0, 1, f"Reading {Path(path).name}")
        recordings.append(open_quietly(Path(path), settings.recording))
    output = Path(job.output)
    steers = job.form.output in ("classes", "directions") and each[0].goal != "self-paced"
    settings = for_cursor(each[0]) if steers else each[0]
    result = calibrate_into(output, output.with_suffix(".html"), recordings, settings, progress)
    notes = [*(note for recording in recordings for note in recording.notes), *result.notes]
    rows = [*(("Note", note) for note in notes), *model_rows(result.model).items()]
    rows = [row for row in [*rows, ("Saved", job.output)] if row[1] and row[0] != "Verdict"]
    extras = {"n_channels": len(result.model.channels), "rows": rows}
    return msgspec.convert(msgspec.to_builtins(result.score) | extras, CalibrationSummary)


def _options(reading: ReadingForm | None, config: str | None) -> ReadOptions:
    if reading is None:
        return READING
    flags: dict[str, Any] = asdict(reading)
    flags |= {name: [flags[name]] for name in ("labels", "stream") if flags.get(name)}
    return ReadFlags(config, **flags).options("The form")


def _given(job: CalibrateJob) -> dict[str, Any]:
    """The form, as keys of a config."""
    form = job.form
    given: dict[str, Any] = {"method": form.method, "prior": form.prior}
    if form.output != "config":
        classes = parse(classes=join_list(form.classes))["classes"]
        if len(classes) < (1 if form.output == "commands" else 2):
            raise BciError(
                f"Classes needs two names or more, but has: {listing(form.classes)}. "
                "Pick cues, or write them as left, right or as T1=left, T2=right."
            )
        named = classes if isinstance(classes, dict) else {label: label for label in classes}
        is_vectors = form.output == "directions"
        given |= _vectors(named, job.directions) if is_vectors else {"classes": classes}
    if form.output == "commands":
        given |= {"rest": form.rest, "false_per_minute": form.false_per_minute}
    if job.trial_s and (form.output != "config" or "target" not in read_config(job.config)):
        given["epoch"] = epoch_within(job.trial_s, job.config)
    return given


def _vectors(classes: Mapping[str, str], directions: Mapping[str, str]) -> dict[str, Any]:
    """``T1=left`` points the label T1 to the left, as it would make it the class left."""
    ways = {label: direction_of(name, directions) for label, name in classes.items()}
    vectors = {label: VECTORS[way] for label, way in ways.items() if way}
    if len(vectors) < len(classes):
        raise BciError(
            f"Regression needs a direction for each class, but has: {listing(classes.values())}. "
            "Use left, right, up and down, or write them as feet=down."
        )
    axes = [axis for axis in range(2) if any(vector[axis] for vector in vectors.values())]
    return {
        "vectors": {label: [vector[axis] for axis in axes] for label, vector in vectors.items()},
        "outputs": ["xy"[axis] for axis in axes],
    }
