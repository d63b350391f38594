"""``online-bci compare``."""

import json
import logging
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from calibration.cli import flags
from calibration.cli.flags import text_flag
from calibration.cli.population import Person
from calibration.cli.progress import showing_progress
from calibration.configuring import make_settings, with_defaults
from calibration.methods import METHODS
from online_bci.cli.read_flags import ReadFlags, reads_recordings, split_list
from online_bci.config import read_config
from online_bci.errors import BciError, printable_lines

_log = logging.getLogger(__name__)

_METHODS = "csp,sparse-csp,tangent-space,auto"
_METHODS_FOR_VALUES = "car,sparse-spoc,tangent-space,auto"
_METHODS_BY_PERSON = "starter,auto"


@reads_recordings()
@flags.takes_settings(
    "prior",
    "classes",
    "target",
    "epoch",
    "band",
    "window",
    "step",
    "max_channels",
    "adapt",
    "rest",
    "false_per_minute",
)
def compare(
    recordings: Annotated[list[Path], typer.Argument(metavar="REC...", help="Everyone's runs.")],
    methods: Annotated[
        str | None,
        text_flag(
            "A,B,...",
            f"The first is what the others are tested against. [default: {_METHODS}; "
            f"for values {_METHODS_FOR_VALUES}; by person {_METHODS_BY_PERSON}]",
        ),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="For results and the cache.")
    ] = Path("comparison"),
    leave_out: Annotated[
        str,
        text_flag(
            "run|day|later-days|person",
            "What each fold is tested on. With later-days, each day is scored by a model of "
            "the days before it. A person is left out of a population of the others, and "
            "scored by left-out run.",
        ),
    ] = "run",
    person: Person = None,
    day: Annotated[
        str | None,
        text_flag("REGEX", "Finds the day in a path, if not like day1, ses-01 or B0501T."),
    ] = None,
    jobs: Annotated[int | None, text_flag("N", "Local processes. [default: every core]")] = None,
    scheduler: Annotated[str | None, text_flag("ADDRESS", "Run on this Dask cluster.")] = None,
    *,
    given: dict[str, Any],
    reading: ReadFlags,
    as_json: flags.Json = False,
) -> None:
    """Compare methods over people, by left-out run, day or person.

    Finished folds are cached in the output folder, so the same command resumes a study.
    """
    from calibration.compare.plan import plan_study
    from calibration.compare.results import check_folder, summary, write_results
    from calibration.compare.study import STARTER, run_study
    from calibration.compare.table import tabulate

    if jobs is not None and (jobs < 1 or scheduler):
        raise BciError(f"--jobs {jobs} must be 1 or more, and cannot go with --scheduler.")
    config, options = reading.config, reading.options()
    by_person = leave_out == "person"
    for_values = _decodes_values(config, given)
    if for_values and by_person:
        raise BciError(
            "--leave-out person builds a population, which tells classes apart and cannot decode "
            "values. Give --leave-out run, day or later-days."
        )
    if methods is None:
        methods = (
            _METHODS_BY_PERSON if by_person else _METHODS_FOR_VALUES if for_values else _METHODS
        )
    names = list(dict.fromkeys(split_list(methods) or ()))
    if not names or not all(names):
        raise BciError(f"--methods is {methods!r}. Name one method or more, as in csp,auto.")
    if STARTER in names and for_values:
        raise BciError(f"{STARTER} does not decode values. Use some of {_METHODS_FOR_VALUES}.")
    if STARTER in names and not by_person:
        raise BciError(f"{STARTER} needs a population of other people. Add --leave-out person.")
    if "prior" in given and by_person:
        raise BciError("--prior has no use with --leave-out person, which builds its own.")
    settings = {
        name: make_settings(
            config, {**given, "method": "auto" if name == STARTER else name}, options
        )
        for name in names
    }
    for name, one in settings.items():
        if not METHODS[one.method].prior and one.prior not in ("auto", "none"):
            _log.info("%s cannot start from a population, so it runs without.", name)
            settings[name] = msgspec.structs.replace(one, prior="none")
        with_defaults(settings[name])
    check_folder(output)
    files = list(
        zip(recordings, reading.for_each(recordings, settings[names[0]].recording), strict=True)
    )
    plan = plan_study(files, leave_out, person, day)
    for line in plan.as_lines():
        _log.info(line)
    with showing_progress() as show:
        results = run_study(
            plan.folds(),
            settings,
            output,
            across_people=by_person,
            n_jobs=jobs or -1,
            scheduler=scheduler,
            progress=show,
        )
    table = tabulate(results, names, plan, values=for_values)
    write_results(results, table, output)
    for note in dict.fromkeys(note for result in results for note in result.notes):
        _log.warning(note)
    if as_json:
        print(json.dumps(table.as_json() | {"recordings": plan.as_json()}))
    else:
        print(printable_lines(summary(table)))
    _log.info("Wrote results.csv, summary.txt and comparison.png to %s", output)
    _log.info("The scores of each person and their mean are in %s", output / "scores.csv")
    if failed := [result for result in results if result.error]:
        first = failed[0]
        raise BciError(
            f"{len(failed)} of {len(results)} folds failed, and their people are left out of the "
            f"means. The first, {first.method} for {first.person}: {first.error}"
        )


def _decodes_values(config: str | Path | None, given: dict[str, Any]) -> bool:
    """A flag that says what to decode wins over the config."""
    goals = given.keys() & {"classes", "target"} or read_config(config).keys()
    return bool(goals & {"target", "vectors"})
