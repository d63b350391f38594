"""The fair accuracy: the mean of those on trials that repeat the last class, and that switch.

In PhysioNet three trials in four follow one of the other hand, whose after-effect then points the
right way. Splicing does not remove that, since each trial brings its own history along.
"""

from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from calibration.evaluation import score_model
from calibration.scoring.outcomes import Outcome
from online_bci.model.parts import Model
from online_bci.recordings.recording import Event, Recording, from_array
from online_bci.simulation.splicing import FADE_S, Clip, Splicer, cut_trials
from tools.accuracy.data_sets import CLASSES

REPEAT, SWITCH = "repeat", "switch"
# Deciding four times a second in place of twenty gives the same windows, only fewer.
STEP_S = 0.25


def history(run: Recording, labels: Sequence[str]) -> dict[int, str]:
    """For each cue's sample, how it followed the last as it was recorded. The first has none."""
    if marks := {e.sample: e.label for e in run.events if e.label in (REPEAT, SWITCH)}:
        return marks  # a spliced run
    cues: list[Event] = [event for event in run.events if event.label in labels]
    return {b.sample: REPEAT if a.label == b.label else SWITCH for a, b in pairwise(cues)}


def tally(kinds: Sequence[str | None], right: Sequence[bool]) -> np.ndarray:
    """(all, repeats, switches) by (right, total). Tallies of one person's runs add up."""
    groups = np.array([[True, kind == REPEAT, kind == SWITCH] for kind in kinds], dtype=float)
    return groups.T @ np.column_stack([right, np.ones(len(right))])


def tally_outcomes(past: dict[int, str], outcomes: Sequence[Outcome]) -> np.ndarray:
    """A trial is right as in ``evaluate``."""
    right = [
        len(o.scores) and np.log(o.scores + 1e-300).mean(axis=0).argmax() == o.trial.label
        for o in outcomes
    ]
    return tally(
        [past.get(outcome.trial.cue) for outcome in outcomes], np.array(right, bool).tolist()
    )


def tally_run(model: Model, run: Recording) -> np.ndarray:
    """The trials that a model gets right, for `fair`."""
    return tally_outcomes(history(run, list(CLASSES)), score_model(model, [run]).outcomes)


def fair(tallies: np.ndarray) -> np.ndarray:
    return (tallies[..., 1:, 0] / tallies[..., 1:, 1]).mean(axis=-1)


def splice(clips: Sequence[Clip]) -> Recording:
    """One recording of clips that share their channels, with a cue where each attempt starts."""
    like = clips[0].recording
    splicer, parts, events, n_samples = Splicer(like.rate_hz), [], [], 0
    for clip in clips:
        if clip.duration_s > 2 * FADE_S:
            splicer.play(clip)
            if clip.label is not None:
                events.append(Event(n_samples, clip.label, splicer.remaining))
            n_samples += splicer.remaining
            parts.append(splicer.read(splicer.remaining))
    joined = from_array(np.concatenate(parts), like.rate_hz, like.channels, events)
    return replace(joined, name=f"{like.name}, spliced", kinds=like.kinds, positions=like.positions)


def reordered(run: Recording, rng: np.random.Generator, order: str = "random") -> Recording:
    """The run's trials spliced ``random``ly, in ``streaks`` of four, or ``lopsided`` at 80:20.

    PhysioNet's cues come in balanced pairs, which would flatter any running mean. Each trial
    keeps the pause that followed it. A lopsided run plays some trials twice. Each cue is marked
    with how it followed the last when it was recorded.
    """
    trials = cut_trials([run], CLASSES)
    much, little = (
        [i for i in rng.permutation(len(trials)) if trials[i].attempt.label == name]
        for name in rng.permutation(list(CLASSES.values()))
    )
    orders: dict[str, Any] = {
        "random": rng.permutation(len(trials)),
        "streaks": [*much[:4], *little[:4], *much[4:], *little[4:]],
        "lopsided": rng.permutation([*np.resize(much, 12), *little[:3]]),
    }
    opening = Clip(run, 0, trials[0].attempt.start)
    chosen, past = [trials[i] for i in orders[order]], history(run, list(CLASSES))
    spliced = splice([opening, *(clip for one in chosen for clip in (one.attempt, one.pause))])
    marks = [
        Event(cue.sample, past[one.attempt.start])
        for one, cue in zip(chosen, spliced.events, strict=True)
        if one.attempt.start in past
    ]
    return replace(spliced, events=tuple(sorted([*spliced.events, *marks], key=lambda e: e.sample)))


def shuffled(
    run: Recording, rng: np.random.Generator, names: Container[str] = (*CLASSES, *CLASSES.values())
) -> Recording:
    """The run with these cues in a random order, as a control."""
    cues = [event for event in run.events if event.label in names]
    labels = iter(rng.permutation([event.label for event in cues]).tolist())
    events = (replace(e, label=next(labels)) if e.label in names else e for e in run.events)
    return replace(run, events=tuple(events))
