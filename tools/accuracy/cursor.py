"""The cursor on recorded people, after 0 to 30 trials, beside chance.

The loop has no socket and no waiting: a person, the engine, and the console's task. Each run in
turn is played. The model is from the first trials of the person's other two runs, and from a
population that does not include them.
"""

import random
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from calibration.configuring import CURSOR_PRESET, make_settings
from calibration.demo.participant import Participant
from calibration.fitting import cross_validated, unvalidated
from calibration.starting import LISTEN_S, starter_model
from online_bci import BciError, Decoder, Model, Recording
from online_bci.config import read_section
from online_bci.console.settings import Cursor
from online_bci.console.tasks.cursor import CursorTask
from online_bci.console.tasks.scene import VECTORS
from online_bci.console.tasks.scores import CursorScores, CursorTrial, score
from online_bci.console.tasks.targets import lay_out
from online_bci.console.tasks.trials import TrialBook, VoidTrial
from online_bci.messaging.messages import stamp
from online_bci.simulation.brain import Brain, make_anatomy
from online_bci.simulation.person import SimulatedPerson
from online_bci.simulation.recorded import RecordedPerson
from online_bci.simulation.recording import simulate
from online_bci.simulation.splicing import Clip, cut_off, cut_trials
from tools.accuracy.build_population import priors_without
from tools.accuracy.data_sets import CLASSES, find_runs, load, people_folder
from tools.accuracy.fair_accuracy import fair, history, shuffled, splice, tally
from tools.tables import choose_table, print_table

GOOD = 0.8
N_ORDERS = 2  # in which each run is played
PLANE_PRESET = "eeg-cursor-2d"
N_PLANE_ORDERS, N_SIMULATED, MODULATION = 12, 30, 0.55
_MAX_TRIALS = 1000
_PATIENCE_S = 120.0  # without a finished trial, as when no decision is ever valid


@dataclass(frozen=True)
class Row:
    title: str
    n_trials: int
    shuffled: bool = False
    alone: bool = False  # with no population


ROWS = (
    Row("0 (`starter`)", 0),
    *(Row(str(n), n) for n in (10, 20, 30)),
    Row("20, no population", 20, alone=True),
    Row("30, labels shuffled", 30, shuffled=True),
)


@dataclass(frozen=True)
class Played:
    trials: list[CursorTrial]
    void: list[VoidTrial]
    openings: list[Clip]  # for a recorded person, the attempt with which each whole trial began


def play(
    model: Model,
    cursor: Cursor,
    person: SimulatedPerson | RecordedPerson,
    rng: random.Random,
    n_trials: int = _MAX_TRIALS,
) -> Played:
    """One run from a fresh start, until a recorded person is used up.

    Each target is drawn afresh, so none hints at the next.
    """
    layout = lay_out(model.task.classes, model.task.outputs, cursor.dimensions, cursor.directions)
    order = rng.choices([target.label for target in layout.targets], k=_MAX_TRIALS)
    book = TrialBook(order, lambda *_: None, rng)
    task = CursorTask(cursor, layout, book.mark, 0.0, rng, book)
    participant = Participant(person, task.classes)
    decoder = Decoder(model, channels=person.channels, rate_hz=person.rate_hz)
    used = person.played if isinstance(person, RecordedPerson) else []
    n_samples, n_used_at = round(model.step_s * person.rate_hz), {}
    now = shown_at = 0.0
    while len(task.trials) < n_trials and now - shown_at < _PATIENCE_S:
        if (scene := task.scene()).unseen:
            if not participant.can_attempt(scene.label, task.settings):
                break
            task.shown(scene.trial, shown_at := now)
            n_used_at[now] = len(used)
            continue
        participant.watch(scene, now)
        now += n_samples / person.rate_hz
        for decision in decoder.push(person.read(n_samples)):
            task.receive(stamp(decision, None, None), now)
        task.advance(now)
    openings = [used[n_used_at[trial.shown_at]].attempt for trial in task.trials if used]
    return Played(task.trials, book.void, openings)


@dataclass(frozen=True)
class PersonRuns:
    """One person's cursor runs, summed up."""

    scores: CursorScores
    n_void: int
    hits: np.ndarray  # a tally, by how each attempt had followed the last when it was recorded


def sum_up(runs: Sequence[Played]) -> PersonRuns:
    trials = [trial for run in runs for trial in run.trials]
    openings = (clip for run in runs for clip in run.openings)
    kinds = [history(clip.recording, list(CLASSES)).get(clip.start) for clip in openings]
    return PersonRuns(
        score(trials, 2),
        sum(len(run.void) for run in runs),
        tally(kinds, [trial.outcome == "hit" for trial in trials]),
    )


def fit(runs: Sequence[Recording], n_trials: int, prior: str, **keys: Any) -> Model:
    """The preset's model from the first trials, or with none from 30 s of the pauses."""
    settings = make_settings(CURSOR_PRESET, {"classes": CLASSES, "prior": prior} | keys)
    trials = cut_trials(runs, CLASSES)
    if not n_trials:
        rest = splice([trial.pause.after(1.0) for trial in trials[:15]])
        n_heard = min(rest.n_samples, round(LISTEN_S * rest.rate_hz))
        return starter_model(cut_off(rest, n_heard), settings)
    last = trials[:n_trials][-1].pause
    earlier = runs[: runs.index(last.recording)]
    try:
        return cross_validated([*earlier, cut_off(last.recording, last.stop)], settings).model
    except BciError as error:  # in the console too, the model before it then goes on
        print(f"No model from {n_trials} trials. {error}", file=sys.stderr)
        return fit(runs, max(0, n_trials - 10), prior, **keys)


def not_tuned_on(names: Iterable[str]) -> list[str]:
    """The cursor's defaults were chosen on every other person."""
    return list(names)[1::2]


def play_person(name: str, paths: list[Path], row: Row, prior: str) -> PersonRuns:
    runs, played = [load(path) for path in paths], []
    if row.shuffled:
        generator = np.random.default_rng(int(name[1:]))
        runs = [shuffled(run, generator) for run in runs]
    cursor = read_section(CURSOR_PRESET, "cursor", Cursor)
    with threadpool_limits(1):
        for fold, run in enumerate(runs):
            others = [other for other in runs if other is not run]
            model = fit(others, row.n_trials, "none" if row.alone else prior)
            clips = cut_trials([run], CLASSES)
            for rng in (random.Random(f"{name} {fold} {i + 1}") for i in range(N_ORDERS)):
                played.append(play(model, cursor, RecordedPerson(clips, rng), rng))
    return sum_up(played)


def quartiles(people: Sequence[PersonRuns], of: Callable, digits: int) -> str:
    values = [value for one in people if (value := of(one.scores)) is not None]
    low, middle, high = (f"{value:.{digits}f}" for value in np.percentile(values, [25, 50, 75]))
    return f"{middle} ({low}-{high})"


def pooled(people: Sequence[PersonRuns]) -> dict[str, str]:
    """Shares of everybody's trials."""
    n_trials, n_void = sum(one.scores.trials for one in people), sum(one.n_void for one in people)
    return {
        "Fair hits (%)": f"{100 * fair(np.sum([one.hits for one in people], axis=0)):.1f}",
        "Void (%)": f"{100 * n_void / (n_trials + n_void):.1f}",
    }


def cells(people: Sequence[PersonRuns]) -> dict[str, str]:
    n_good = sum((one.scores.hit_rate or 0) >= GOOD for one in people)
    return {
        "Hits (%)": quartiles(people, lambda one: 100 * (one.hit_rate or 0), 0),
        **pooled(people),
        "Time to target (s)": quartiles(people, lambda one: one.time_to_target_s, 1),
        "Bits a minute": quartiles(people, lambda one: one.bits_per_minute or 0, 1),
        "People with 80% hits": f"{n_good} of {len(people)}",
    }


def main() -> None:
    runs, rows, untuned = find_runs(people_folder()), {}, {}
    with priors_without(runs) as priors:
        for row in ROWS:
            jobs = (delayed(play_person)(name, runs[name], row, priors[name]) for name in runs)
            people = dict(zip(runs, Parallel(-1)(jobs), strict=True))
            rows[row.title] = cells(list(people.values()))
            if row.n_trials in (0, 30) and not row.shuffled:
                others = [people[name] for name in not_tuned_on(runs)]
                untuned[f"{row.n_trials}, not tuned on"] = cells(others)
    print_table(
        ["Calibration trials", *rows[ROWS[0].title]],
        ([title, *row.values()] for title, row in (rows | untuned).items()),
    )


def recorded_run(number: int) -> Recording:
    """PhysioNet's S001 also imagined both fists, for up, and both feet, for down."""
    run = load(people_folder() / f"S001R{number:02}.edf")
    ways = {"T1": "up", "T2": "down"} if number % 4 else CLASSES
    events = (replace(event, label=ways.get(event.label, event.label)) for event in run.events)
    return replace(run, events=tuple(events))


def plane() -> None:
    """Two axes, for the one recorded person with four classes, and for a simulated one."""
    pairs = [[recorded_run(number), recorded_run(number + 2)] for number in (4, 8, 12)]
    settings, cursor = make_settings(PLANE_PRESET, {}), read_section(PLANE_PRESET, "cursor", Cursor)
    recorded, simulated, rows = [], [], []
    with threadpool_limits(1):
        for fold, pair in enumerate(pairs):
            others = [run for other in pairs if other is not pair for run in other]
            model, clips = (
                unvalidated(others, settings)[0],
                cut_trials(pair, {w: w for w in VECTORS}),
            )
            for rng in (random.Random(f"{fold} {i}") for i in range(N_PLANE_ORDERS)):
                recorded.append(play(model, cursor, RecordedPerson(clips, rng), rng))
            run = simulate(
                classes=tuple(VECTORS), n_trials=60, seed=2 * fold, modulation=MODULATION
            )
            brain = Brain(make_anatomy("eeg"), seed=2 * fold + 1, modulation=MODULATION)
            own, rng = unvalidated([run], settings)[0], random.Random(fold)
            simulated.append(play(own, cursor, SimulatedPerson(brain), rng, N_SIMULATED))
    for who, played in {"Recorded": recorded, "Simulated": simulated}.items():
        scores = score([trial for one in played for trial in one.trials], len(VECTORS))
        shares = (f"{100 * n / scores.trials:.0f}" for n in (scores.hits, scores.timeouts))
        rows.append([who, *shares, f"{scores.time_to_target_s:.1f}"])
    print_table(["Person", "Hits (%)", "Time-outs (%)", "Time to target (s)"], rows)


if __name__ == "__main__":
    choose_table(__doc__, main, plane)
