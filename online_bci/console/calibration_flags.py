"""From the Calibrate form to a command line."""

from collections.abc import Sequence

from online_bci.config import read_config
from online_bci.console.actions import Calibrate
from online_bci.console.directions import VECTORS, direction_of
from online_bci.console.folder import RecordingFile
from online_bci.console.options import ConsoleOptions
from online_bci.console.run import CUE_STREAM
from online_bci.errors import BciError, listing

METHODS = (
    *("auto", "csp", "sparse-csp", "cssp", "sparse-cssp", "fisher-csp", "kernel-fisher-csp"),
    *("car", "small-laplacian", "large-laplacian", "alap", "sparse-spoc", "tangent-space"),
)
_EPOCH_START_S = 0.5


def calibration_flags(
    form: Calibrate, recordings: Sequence[RecordingFile], options: ConsoleOptions
) -> list[str]:
    """Each value is joined to its flag, so that no name can pass for another flag."""
    flags = [f"--config={options.config}"] if options.config else []
    if form.method is not None:
        flags.append(f"--method={form.method}")
    if form.output == "directions":
        flags += _regression_flags(form.classes, options)
    elif form.output == "classes":
        if len(form.classes) < 2:
            raise BciError(
                f"Classes needs two names or more, but has: {listing(form.classes)}. "
                "Write them as left, right or as T1=left, T2=right."
            )
        flags.append(f"--classes={','.join(form.classes)}")
    if all(recording.kind for recording in recordings):
        flags.append(f"--labels={CUE_STREAM}")
    lengths = [recording.trial_s for recording in recordings if recording.trial_s]
    config = read_config(options.config)
    if lengths and (form.output != "config" or "target" not in config):
        # The epoch must end before the shortest trial does, or it would take in the rest after.
        match config.get("epoch"):
            case [int() | float() as start, int() | float() as stop]:
                lengths.append(stop)
            case _:
                start = _EPOCH_START_S
        flags += ["--epoch", f"{start:g}", f"{min(lengths):.2f}"]
    return flags


def _regression_flags(classes: Sequence[str], options: ConsoleOptions) -> list[str]:
    """``T1=left`` points the label T1 to the left, as it would make it the class left."""
    vectors = {}
    for item in classes:
        label, _, name = (part.strip() for part in item.partition("="))
        if direction := direction_of(name or label, options.cursor.directions):
            vectors[label] = VECTORS[direction]
    if len(vectors) < max(2, len(classes)):
        raise BciError(
            f"Regression needs two classes or more, each with a direction, but has: "
            f"{listing(classes)}. Use left, right, up and down, or write them as feet=down."
        )
    axes = [axis for axis in range(2) if any(vector[axis] for vector in vectors.values())]
    pairs = (f"{label}={':'.join(str(v[axis]) for axis in axes)}" for label, v in vectors.items())
    return [f"--vectors={','.join(pairs)}", f"--outputs={','.join('xy'[axis] for axis in axes)}"]
