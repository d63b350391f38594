"""``online-bci starter`` and ``prior``."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
import typer

from calibration.cli import flags
from calibration.cli.flags import text_flag
from calibration.cli.progress import showing_progress
from calibration.configuring import make_settings
from calibration.settings import Settings
from online_bci.atomic import POPULATION_FILE, check_writable
from online_bci.cli.network_flags import LslPeers, LslScope
from online_bci.cli.read_flags import ReadFlags, reads_recordings
from online_bci.errors import BciError
from online_bci.summary import model_fields, model_lines, table_lines

if TYPE_CHECKING:
    from online_bci.recordings.recording import Recording

_log = logging.getLogger(__name__)

_ELECTRODE_KEYS = ("channels", "exclude")
_DECISION_KEYS = ("window", "step", "adapt", "smoothing", "threshold", "dwell")

Person = Annotated[
    str | None,
    text_flag("REGEX", "Finds the person in a path, if not like S001, sub-01 or B0501T."),
]


@reads_recordings(without=["class_from"])
@flags.takes_settings(
    "prior", "classes", "epoch", "max_channels", *_ELECTRODE_KEYS, *_DECISION_KEYS
)
def starter(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="The model.")],
    recording: Annotated[
        Path | None,
        typer.Argument(metavar="[REC]", help="The signal. Without it, --stream is an LSL stream."),
    ] = None,
    seconds: Annotated[
        float | None,
        text_flag("SECONDS", "How much signal to use. [default: 30 live; up to 120 of a file]"),
    ] = None,
    *,
    given: dict[str, Any],
    reading: ReadFlags,
    lsl_scope: LslScope = None,
    lsl_peers: LslPeers = None,
    as_json: flags.Json = False,
) -> None:
    """Make a left-against-right model from 30 s of signal, with no cues.

    It starts from other people's data, and is untested on this person.
    """
    from calibration import starting
    from online_bci.model.file import MODEL_FILE, save_model

    settings = make_settings(reading.config, given, reading.options())
    check_writable(output, MODEL_FILE)
    population = starting.starter_population(settings)
    if seconds is not None and not starting.MIN_SIGNAL_S <= seconds <= starting.MAX_SIGNAL_S:
        raise BciError(
            f"--seconds is {seconds:g}. Give {starting.MIN_SIGNAL_S:g} to "
            f"{starting.MAX_SIGNAL_S:g}."
        )
    if recording is not None:
        if lsl_scope or lsl_peers:
            raise BciError("--lsl-scope and --lsl-peer have no use with a file. Leave them out.")
        signal = reading.open([recording], shared=settings.recording)[0]
        signal = starting.first_seconds(signal, seconds or starting.MAX_SIGNAL_S)
    elif not reading.stream or len(set(reading.stream)) > 1:
        raise BciError("Give a recording, or the name of one live stream with --stream NAME.")
    else:
        from online_bci.lsl.config import configure_lsl

        configure_lsl(lsl_scope, lsl_peers or ())
        signal = _listen(reading.stream[0], seconds or starting.LISTEN_S, settings)
        # The name of a live stream says nothing of the files that the model will be given.
        stored = msgspec.structs.replace(settings.recording, stream=None)
        settings = msgspec.structs.replace(settings, recording=stored)
    model = starting.starter_model(signal, settings, population)
    save_model(model, output)
    for note in model.provenance["notes"]:
        _log.warning(note)
    lines = [*model_lines(model), *table_lines({"Saved": str(output)})]
    extras = {"notes": model.provenance["notes"], "summary": lines}
    print(json.dumps(model_fields(model) | extras) if as_json else "\n".join(lines))


def _listen(name: str, seconds: float, settings: Settings) -> "Recording":
    from online_bci.lsl.capture import read_stream

    options, shown = settings.recording, -1
    with showing_progress() as show:

        def progress(heard_s: float) -> None:
            nonlocal shown
            if int(heard_s) != shown:
                shown = int(heard_s)
                show(shown, round(seconds), "Sit still and relax, with the eyes open")

        heard = read_stream(
            name,
            seconds,
            channel_names=options.channel_names,
            unit=options.unit,
            rate_hz=options.rate,
            progress=progress,
        )
    return replace(heard, files=())


@reads_recordings()
@flags.takes_settings("classes", "epoch", "band", "window", *_ELECTRODE_KEYS)
def prior(
    recordings: Annotated[list[Path], typer.Argument(metavar="REC...", help="Everyone's runs.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The population.")],
    person: Person = None,
    credit: Annotated[str, text_flag("TEXT", "Whose data it is; kept in the file.")] = "",
    *,
    given: dict[str, Any],
    reading: ReadFlags,
    as_json: flags.Json = False,
) -> None:
    """Build a population from your own people's runs, for --prior.

    It also tells how a starter model does on people who are left out of it.
    """
    from calibration.compare.people import build_population, sort_people
    from calibration.population.file import save_population

    settings = make_settings(reading.config, given, reading.options())
    check_writable(output, POPULATION_FILE)
    files = list(zip(recordings, reading.for_each(recordings, settings.recording), strict=True))
    with showing_progress() as show:
        population, notes = build_population(
            sort_people(files, person, across=True), settings, show
        )
    save_population(msgspec.structs.replace(population, credit=credit), output)
    for note in notes:
        _log.warning(note)
    if as_json:
        keys = ("n_people", "n_trials", "classes", "channels", "validations")
        print(msgspec.json.encode({key: getattr(population, key) for key in keys}).decode())
        return
    rows = {
        "People": f"{population.n_people}, with {population.n_trials} trials",
        "Classes": ", ".join(population.classes),
        "Electrodes": f"{' '.join(population.channels)} (the most useful first)",
        "New people": "".join(
            f"with no labelled trial, {one.accuracy:.1%} right on average; "
            f"{one.share_in_control:.0%} of them reach 70%"
            for one in population.validations
        ),
        "Saved": str(output),
    }
    print("\n".join(table_lines(rows)))
