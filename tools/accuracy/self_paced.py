"""True and false commands of self-paced models on real EEG.

Each run is left out in turn. The model and its thresholds come from the person's other runs, and
the grasps are counted here from the labels alone, apart from calibration's own scoring.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from calibration import calibrate, evaluate
from calibration.scoring.events import EventScore
from online_bci.model.parts import Model
from online_bci.offline import ScoreTrack, score_recording
from online_bci.positions import standard_positions
from online_bci.recordings.open import open_quietly
from online_bci.recordings.recording import Recording, from_array
from tools.accuracy.data_sets import (
    GRASP_CUE,
    LAB_CHANNELS,
    REST_CUE,
    data_folder,
    grasp_people,
    lab_runs,
    load,
)
from tools.tables import choose_table, print_table

ATTEMPT_S = 5.0
BUDGETS = (1.0, 0.5)
SETTLED_S = 6.0  # after a grasp cue, from when a window holds nothing of the attempt
MID_ATTEMPT_S = (1.5, 4.0)
HOLD_S = 20.0
GAIN = 0.5  # in amplitude, by the end of the run; less power is what a grasp looks like
FIRST_S, CLOSED_S, EVERY_S, FADE_S = 20.0, 5.0, 30.0, 0.3
BLINK_UV, BLINK_S = 150.0, 0.08
EYES_STEP_S = 0.2  # the same windows as at any step, only fewer


@dataclass(frozen=True)
class Counts:
    delays_s: tuple[float, ...] = ()
    n_cues: int = 0
    n_false: int = 0
    rest_s: float = 0.0
    n_after_rest_cues: int = 0
    n_rest_cues: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def false_rate(self) -> str:
        return f"{60 * self.n_false / self.rest_s:.2f}"

    @property
    def true_share(self) -> str:
        return f"{len(self.delays_s) / self.n_cues:.0%}"

    def cells(self) -> list[str]:
        return [
            f"{self.true_share} of {self.n_cues}",
            self.false_rate,
            f"{np.median(self.delays_s):.1f} s",
            f"{self.n_after_rest_cues / self.n_rest_cues:.0%}",
        ]


def cue_times(run: Recording, cue: str) -> list[float]:
    return [event.sample / run.rate_hz for event in run.events if event.label == cue]


def at_budget(model: Model, budget: float) -> Model:
    assert model.shaping.self_paced
    paced = replace(model.shaping.self_paced, false_per_minute=budget)
    return replace(model, shaping=replace(model.shaping, self_paced=paced))


def grasping(model: Model, track: ScoreTrack, budget: float) -> np.ndarray:
    """For each step, whether ``decode`` prints the label grasp."""
    labels = track.shaped(at_budget(model, budget))[0]
    return np.array([label == "grasp" for label in labels])


def count(
    on: np.ndarray, times_s: np.ndarray, cues_s: Sequence[float], rest_cues_s: Sequence[float]
) -> Counts:
    """A change of label to grasp is true within 5 s of a grasp cue, and false at any other time."""
    starts_s = times_s[on & ~np.r_[False, on[:-1]]]

    def after(cue_s: float, values_s: np.ndarray) -> np.ndarray:
        return (values_s > cue_s) & (values_s <= cue_s + ATTEMPT_S)

    resting = np.ones(len(on), dtype=bool)
    for cue_s in cues_s:
        resting &= ~after(cue_s, times_s)
    step_s = float(np.median(np.diff(times_s)))
    return Counts(
        tuple(t - cue_s for cue_s in cues_s for t in starts_s[after(cue_s, starts_s)][:1]),
        len(cues_s),
        int(np.isin(starts_s, times_s[resting]).sum()),
        resting.sum() * step_s,
        sum(bool(after(cue_s, starts_s).any()) for cue_s in rest_cues_s),
        len(rest_cues_s),
    )


def as_cued(model: Model, run: Recording, track: ScoreTrack, budget: float) -> Counts:
    cues = cue_times(run, GRASP_CUE), cue_times(run, REST_CUE)
    return count(grasping(model, track, budget), track.samples / run.rate_hz, *cues)


def spliced(track: ScoreTrack, steps: np.ndarray) -> ScoreTrack:
    """These windows, one after another. Joining scores, not samples, adds no artifact."""
    n, signals = len(steps), np.searchsorted(sorted(track.fresh_starts), steps, "right")
    starts = frozenset(np.flatnonzero(np.diff(signals, prepend=0)).tolist())
    states, scores = track.states[steps], track.scores[steps]
    return ScoreTrack(track.samples[:n], states, [()] * n, scores, fresh_starts=starts)


def since_grasp_cue(run: Recording, track: ScoreTrack) -> np.ndarray:
    cues_s, times_s = np.r_[-np.inf, cue_times(run, GRASP_CUE)], track.samples / run.rate_hz
    return times_s - cues_s[np.searchsorted(cues_s, times_s) - 1]


def rest_alone(model: Model, run: Recording, track: ScoreTrack) -> Counts:
    rest = spliced(track, np.flatnonzero(since_grasp_cue(run, track) > SETTLED_S))
    return count(grasping(model, rest, BUDGETS[0]), rest.samples / run.rate_hz, [], [])


def holds(model: Model, run: Recording, track: ScoreTrack) -> Iterator[tuple[float, float]]:
    """After a minute of rest, the share of each half of a hold in which the label is grasp."""
    since_s = since_grasp_cue(run, track)
    signals = np.searchsorted(sorted(track.fresh_starts), np.arange(len(since_s)), "right")
    since_s[signals != np.bincount(signals).argmax()] = np.nan  # scores of one alignment only
    rest = np.flatnonzero(since_s > SETTLED_S)[: round(60 / model.step_s)]
    attempts = np.flatnonzero((since_s > MID_ATTEMPT_S[0]) & (since_s <= MID_ATTEMPT_S[1]))
    n = round(HOLD_S / model.step_s)
    for first, last in pairwise(range(0, len(attempts), n)):
        on = grasping(model, spliced(track, np.r_[rest, attempts[first:last]]), BUDGETS[0])[-n:]
        yield on[: n // 2].mean(), on[n // 2 :].mean()


def with_falling_gain(run: Recording) -> Recording:
    def read(start: int, stop: int) -> np.ndarray:
        return run.read(start, stop) * GAIN ** (np.arange(start, stop)[:, None] / run.n_samples)

    return replace(run, read=read)


def grasps() -> None:
    cued: dict[float, dict[str, Counts]] = {budget: {} for budget in BUDGETS}
    resting, fading = Counts(), Counts()
    held: list[tuple[float, float]] = []
    for person, paths in grasp_people().items():
        runs = [open_quietly(path) for path in paths]
        for test in runs:
            model = calibrate([run for run in runs if run is not test], config="eeg-grasp").model
            track = score_recording(model, test)
            for budget, people in cued.items():
                people[person] = people.get(person, Counts()) + as_cued(model, test, track, budget)
            resting += rest_alone(model, test, track)
            held += holds(model, test, track)
            fainter = score_recording(model, with_falling_gain(test))
            fading += as_cued(model, test, fainter, BUDGETS[0])
    rows = []
    for budget, people in cued.items():
        shown = people if budget == BUDGETS[0] else {}
        for name, counts in (shown | {"**All**": sum(people.values(), Counts())}).items():
            rows.append([f"{budget:g}", name, *counts.cells()])
    head = "Budget", "Person", "True", "False a minute", "Median time", "After rest cues"
    print_table(head, rows)
    print()
    early, late = np.mean(held, axis=0)
    results = {
        "The amplitude halves over each run": (
            f"{fading.true_share} true, {fading.false_rate} false a minute"
        ),
        f"The attempts are cut out, which leaves {resting.rest_s / 60:.0f} minutes of rest": (
            f"{resting.false_rate} false a minute"
        ),
        f"Attempts are joined into {len(held)} holds of {HOLD_S:g} s": (
            f"`grasp` for {early:.0%} of the first half, and {late:.0%} of the second"
        ),
    }
    print_table([f"At a budget of {BUDGETS[0]:g}, everyone", "Result"], results.items())


def commands() -> None:
    """Left, right and idle, on one day and from one day to the next."""
    runs = lab_runs()
    days = runs[:3], runs[3:]
    splits = {
        "The same day": [([r for r in day if r is not t], [t]) for day in days for t in day],
        "The other day": [days, days[::-1]],
    }
    classes, rows = {"1": "idle", "2": "left", "3": "right"}, []
    for name, pairs in splits.items():
        scores: list[EventScore] = []
        for training, tests in pairs:
            model = calibrate(
                training, classes=classes, rest="idle", epoch=(0.5, 5.0), channels=LAB_CHANNELS
            ).model
            scores += filter(None, [evaluate(model, tests).score.events])
        n = sum(score.n_attempts for score in scores)
        true, wrong = sum(s.n_true for s in scores) / n, sum(s.n_wrong for s in scores) / n
        false = sum(s.n_false for s in scores) / sum(s.rest_minutes for s in scores)
        rows.append([name, f"{true:.0%} of {n}", f"{wrong:.0%}", f"{false:.2f}"])
    print_table(["Calibrated on", "True", "Another command", "False a minute"], rows)


def with_eyes(path: Path) -> Iterator[tuple[str, Recording]]:
    run, closed = load(path), load(path.with_name(path.name.replace("open", "closed")))
    samples, rate_hz = run.read(0, run.n_samples), run.rate_hz
    yield "Open eyes", run
    yield "Closed eyes", closed
    n, spliced = round((CLOSED_S + 2 * FADE_S) * rate_hz), samples.copy()
    from_an_end = np.minimum(np.arange(n), np.arange(n)[::-1])[:, None]
    share = np.clip(from_an_end / (FADE_S * rate_hz), 0, 1)
    starts = range(round(FIRST_S * rate_hz), len(samples) - n, round(EVERY_S * rate_hz))
    for i, start in enumerate(starts):
        shut = closed.read((i + 1) * n, (i + 2) * n)
        spliced[start : start + n] = (
            np.sqrt(1 - share**2) * samples[start : start + n] + share * shut
        )
    yield f"Closed for {CLOSED_S:g} s, twice a minute", from_array(spliced, rate_hz, run.channels)
    places, times = standard_positions([*run.channels, "Fpz"]), np.arange(len(samples)) / rate_hz
    reach = [np.linalg.norm(np.subtract(places[name], places["Fpz"])) for name in run.channels]
    lids = np.exp(-(((times % 1.3 - 0.65) / BLINK_S) ** 2)) * (times % EVERY_S < EVERY_S / 2)
    blinking = samples + BLINK_UV * np.outer(lids, np.exp(-np.array(reach) / 0.05))
    yield "Blinks that come and go (simulated)", from_array(blinking, rate_hz, run.channels)


def resting_counts(model: Model, path: Path) -> dict[str, tuple[Counts, ...]]:
    """In all of each recording, and in the seconds from when the eyes close in one of them."""
    found = {}
    for name, run in with_eyes(path):
        track = score_recording(model, run)
        on = grasping(model, track, 1.0)
        starts = on & ~np.r_[False, on[:-1]]
        then = (track.samples / run.rate_hz - FIRST_S) % EVERY_S < CLOSED_S + 2
        found[name] = tuple(
            Counts(n_false=int(starts[steps].sum()), rest_s=steps.sum() * model.step_s)
            for steps in (track.valid, track.valid & then)
        )
    return found


def eyes() -> None:
    """False grasps of each person's model on other people, who rest, blink and close their eyes."""
    people = (list(map(load, paths)) for paths in grasp_people().values())
    models = [calibrate(runs, config="eeg-grasp", step=EYES_STEP_S).model for runs in people]
    paths = sorted(data_folder().glob("long-rest/*-eyes-open.edf"))
    found = Parallel(-1)(delayed(resting_counts)(*pair) for pair in product(models, paths))
    rows = []
    for name in found[0]:
        whole, part = (sum((one[name][k] for one in found), Counts()) for k in (0, 1))
        rows.append([name, f"{whole.rest_s / 60:.0f}", whole.false_rate, part.false_rate])
    print_table(["Rest", "Usable minutes", "False grasps a minute", "In those 7 s"], rows)


if __name__ == "__main__":
    choose_table(__doc__, grasps, commands, eyes)
