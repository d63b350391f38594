"""People outside the population, decoded on a later day than that of their calibration."""

from statistics import fmean

import msgspec

from calibration.evaluation import score_model, without_adaptation
from calibration.fitting import cross_validated, unvalidated
from calibration.settings import DecisionSettings, Settings
from calibration.starting import LISTEN_S, MAX_SIGNAL_S, first_seconds, starter_model
from online_bci.recordings.open import open_quietly
from online_bci.recordings.options import ReadOptions
from tools.accuracy.data_sets import GRAZ, LAB_CHANNELS, data_folder
from tools.tables import choose_table, print_table

LEFT_RIGHT = {"2": "left", "3": "right"}
TASKS = {"left, right": LEFT_RIGHT, "idle, left, right": {"1": "idle", **LEFT_RIGHT}}


def days() -> None:
    first, second = (
        [open_quietly(path, ReadOptions(channel_names=LAB_CHANNELS)) for path in sorted(paths)]
        for paths in (data_folder().glob(f"labrecorder/day{day}-*.xdf") for day in (1, 2))
    )
    first = [run for run in first if run.stated_rate_hz is None]  # one really ran at 96 Hz

    def row(name: str, *results: list) -> list[str]:
        counts = [sum(score.n_trials for score in scores) for scores in results]
        right = [sum(s.accuracy * s.n_trials for s in scores) for scores in results]
        return [name, *(f"{100 * n / of:.1f}" for n, of in zip(right, counts, strict=True))]

    def starters(runs: list, *, adapt: bool = True) -> list:
        settings = Settings(classes=LEFT_RIGHT, decisions=DecisionSettings(adapt=adapt))
        heard = (first_seconds(run, LISTEN_S) for run in [*runs[1:], runs[0]])
        pairs = zip(heard, runs, strict=True)
        return [score_model(starter_model(one, settings), [run]).score for one, run in pairs]

    unlabelled = starters(first), starters(second), starters(second, adapt=False)
    rows = [row("`starter`, left, right", *unlabelled)]
    for name, classes in TASKS.items():
        result = cross_validated(first, Settings(classes=classes))
        models = result.model, without_adaptation(result.model)
        later = ([score_model(model, second).score] for model in models)
        rows.append(row(f"`auto` from day 1, {name}", [result.score], *later))
    print_table(["Trials right (%)", "Day 1", "Day 2", "Day 2, `--no-adapt`"], rows)


def graz() -> None:
    """Five people on five days. Each row's models decode days 4 and 5."""
    settings = Settings(classes={"1": "left", "2": "right"})
    rows: dict[str, list[float]] = {}
    firsts = sorted(data_folder().glob("graz-2b/B??01T.mat"))
    for first in firsts:
        runs = [open_quietly(p, GRAZ) for p in sorted(first.parent.glob(f"{first.name[:3]}*"))]
        alone = msgspec.structs.replace(settings, prior="none")
        few = first_seconds(runs[2], runs[2].segments[29][1] / runs[2].rate_hz)
        models = {
            "`starter`, no labels": starter_model(first_seconds(runs[2], MAX_SIGNAL_S), settings),
            "`auto`, 30 trials of day 3": unvalidated([few], settings)[0],
            "`auto`, day 3 (120 trials)": unvalidated(runs[2:3], settings)[0],
            "`auto`, days 1 to 3 (360)": unvalidated(runs[:3], settings)[0],
            "`auto --prior none`, days 1 to 3": unvalidated(runs[:3], alone)[0],
        }
        for name, model in models.items():
            rows.setdefault(name, []).append(score_model(model, runs[3:]).score.accuracy or 0)
    print_table(
        ["Trials right (%)", "Mean", "Worst person", "Best"],
        (
            [name, *(f"{100 * of(row):.1f}" for of in (fmean, min, max))]
            for name, row in rows.items()
        ),
    )


if __name__ == "__main__":
    choose_table(__doc__, days, graz)
