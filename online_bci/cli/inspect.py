"""``inspect``: describe a recording or a model."""

import json
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from online_bci.cli.read_flags import ReadFlags, reads_recordings
from online_bci.errors import BciError, listing, printable_lines
from online_bci.recordings.formats import FORMATS

if TYPE_CHECKING:
    from online_bci.recordings.recording import Recording

_FILE_HELP = f"A model, or a recording: {listing(FORMATS, 40)}."
_MAX_LABELS_SHOWN = 40
_ENTRY_POINTS = "online_bci.advice"


class Suggestion(NamedTuple):
    targets: list[str]  # what looks like a movement
    command: str | None  # one that runs, if any does
    text: str  # the commands and what to check, or else what is needed


@reads_recordings()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=_FILE_HELP)],
    *,
    reading: ReadFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Describe a recording or a model."""
    from online_bci.model.file import is_model_file, load_model

    if file.is_file() and is_model_file(file):
        from online_bci.summary import print_model

        if reading != ReadFlags():
            raise BciError(f"{file} is a model, so flags for recordings don't apply. Drop them.")
        print_model(load_model(file), as_json)
        return
    (recording,) = reading.open([file])
    advice = _advise(file, recording, reading)
    if as_json:
        fields = {"targets": advice.targets, "calibrate": advice.command, "advice": advice.text}
        print(json.dumps(_summary(recording) | fields))
    else:
        print(_text(recording), printable_lines(advice.text), sep="\n\n")


def _advise(file: Path, recording: "Recording", reading: ReadFlags) -> Suggestion:
    """Only the calibration app knows what it can do with a recording."""
    from importlib.metadata import entry_points

    for point in entry_points(group=_ENTRY_POINTS):
        return point.load()(file, recording, reading)
    return Suggestion([], None, "The calibration app is not installed. Install online-bci again.")


def _counts(recording: "Recording") -> dict[str, int]:
    labels = [*(event.label for event in recording.events), *recording.unplaced]
    return dict(sorted(Counter(labels).items()))


def _n_filled(recording: "Recording") -> int:
    from online_bci.recordings.losses import count_filled

    return count_filled(recording, 0, recording.n_samples)


def _summary(recording: "Recording") -> dict[str, Any]:
    n_epochs = len(recording.segments) if recording.epoched else None
    n_gaps = len(recording.breaks) + len(recording.dropouts) + len(recording.losses)
    n_filled = _n_filled(recording)
    return {
        "format": recording.format,
        "rate": recording.stated_rate_hz or recording.rate_hz,
        "measured_rate": recording.rate_hz if recording.stated_rate_hz else None,
        "n_samples": (recording.n_samples - n_filled) // (n_epochs or 1),
        "n_filled": n_filled,
        "n_epochs": n_epochs,
        "n_gaps": 0 if recording.epoched else n_gaps,
        "channels": recording.channels,
        "kinds": recording.kinds,
        "columns": [use._asdict() for use in recording.columns],
        "named": recording.named,
        "events": _counts(recording),
        "n_unplaced_events": len(recording.unplaced),
        "extras": list(recording.extras),
        "n_positions": len(recording.positions),
        "notes": recording.notes,
    }


def _text(recording: "Recording") -> str:
    n_segments = len(recording.segments)
    length = f"{recording.duration_s:.1f} s, {recording.n_samples} samples"
    if n_filled := _n_filled(recording):
        length += f" ({n_filled} of them lost, and filled in)"
    if recording.epoched:
        length = f"{n_segments} epochs of {recording.duration_s / n_segments:g} s"
    elif recording.breaks:
        length += f", in {n_segments} stretches with gaps between"
    if recording.dropouts:
        length += f", read across {len(recording.dropouts)} short gaps"
    stated = f" (stated: {recording.stated_rate_hz:g} Hz)" if recording.stated_rate_hz else ""
    rows = [("Format", recording.format), ("Rate", f"{recording.rate_hz:g} Hz{stated}")]
    rows.append(("Length", length))
    for kind, title in (("eeg", "EEG"), ("ecog", "ECoG"), ("depth", "Depth")):
        names = [n for n, k in zip(recording.channels, recording.kinds, strict=True) if k == kind]
        if names:
            rows.append((title, f"{len(names)}: {listing(names, 256)}"))
    for role in ("clock", "cue", "unused"):
        groups: dict[str, list[str]] = {}
        for use in recording.columns:
            if use.role == role:
                groups.setdefault(use.why, []).append(use.name)
        lines = [listing(names, 256) + f" ({why})" * bool(why) for why, names in groups.items()]
        rows += [("" if i else role.capitalize(), line) for i, line in enumerate(lines)]

    if not recording.named:
        rows.append(("Names", "none in the file: give them with --channel-names"))
    if recording.positions:
        rows.append(("Positions", f"{len(recording.positions)} electrodes"))
    if extras := [
        name for name in recording.extras if name not in {use.name for use in recording.columns}
    ]:
        rows.append(("Extras", listing(extras, 64)))
    counts = _counts(recording)
    events = [f"{count:>5}  {label[:70]}" for label, count in counts.items()][:_MAX_LABELS_SHOWN]
    if len(counts) > len(events):
        events.append(f"and {len(counts) - len(events)} more labels: see --json")
    rows += [("" if i else "Events", line) for i, line in enumerate(events or ["none"])]
    shown = (f"{title:<10} {value}".replace("\n", "?") for title, value in rows)
    return printable_lines("\n".join(shown))
