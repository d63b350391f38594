"""Where a guided run stands: the learning curve, the advice, and whether to take a new model."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import Literal

from online_bci.assessment import assess, useful_level, wilson_interval
from online_bci.console.tasks.training import ScoredTrial

RECENT_TRIALS = 20  # that make a point of the curve
_FEWEST_TO_GIVE_UP = 30  # the first models are the weakest
_VERDICT_BY = 40  # trials: one run of the usual length
_CLEARLY = 0.1


@dataclass(frozen=True)
class CurvePoint:
    trial: int  # counted from 1, with those that had no score
    right: bool
    accuracy: float  # of the recent trials
    interval: tuple[float, float]


@dataclass(frozen=True)
class Advice:
    verdict: Literal["none", "open", "good", "some", "poor"]
    title: str
    detail: str


def learning_curve(trials: Sequence[ScoredTrial]) -> list[CurvePoint]:
    points, outcomes = [], []
    for number, trial in enumerate(trials, 1):
        if trial.decoded is not None:
            outcomes.append(trial.decoded == trial.label)
            n_right, n = _count(outcomes[-RECENT_TRIALS:])
            points.append(
                CurvePoint(number, outcomes[-1], n_right / n, wilson_interval(n_right / n, n))
            )
    return points


def advise(trials: Sequence[ScoredTrial], classes: Sequence[str]) -> Advice:
    """What the operator should do, from the trials of this session."""
    n_right, n = _count(_outcomes(trials))
    if not n:
        return Advice("none", "No score yet", "Scoring starts with the first feedback trial.")
    share, chance = n_right / n, 1 / len(classes)
    # The advice is read after every trial, which gives luck many chances. So the trials count
    # half toward showing that it is not luck, and half a trial is given before giving up.
    interval = wilson_interval(share, n / 2)[0], wilson_interval(share, n)[1] + 0.5 / n
    verdict = assess(share, interval, chance, n, n_classes=len(classes)).verdict
    tally = f"{n_right} of {n} decoded right (chance {chance:.0%})."
    if verdict == "control":
        return Advice("good", "Good control", tally)
    if verdict == "weak":
        more = "That is more than luck, but too little to steer by. Practice often helps."
        return Advice("some", "Some control", f"{tally} {more}")
    other = "left against right" if "feet" in classes else "hands against feet"
    if verdict == "chance" and n >= _FEWEST_TO_GIVE_UP:
        these = "This pair does" if len(classes) == 2 else "These movements do"
        title = f"{these} not work for this person: try {other}"
        return Advice("poor", title, f"{tally} Check the electrodes around C3 and C4 first.")
    # Near the level of control, no number of trials can be promised to settle it.
    if (n_more := _VERDICT_BY - n) > 0:
        when = f"A verdict comes within {n_more} more trial{'s' * (n_more > 1)}."
        return Advice("open", "Too early to tell", f"{tally} {when}")
    if share >= useful_level(len(classes)):
        more = "That is enough to steer by, but may still be luck. Go on."
        return Advice("some", "Probably some control", f"{tally} {more}")
    more = f"That is too little to steer by, and may be luck. Take a break, or try {other}."
    return Advice("some", "Little or no control so far", f"{tally} {more}")


def reason_to_keep(
    trials: Sequence[ScoredTrial], n_right: int, n: int, *, knows_more: bool
) -> str | None:
    """Why the running model should stay, or None if a new one may replace it.

    The new one got ``n_right`` of ``n`` left-out trials right. ``knows_more`` says that the
    running one was trained on more trials, so that the new one has to prove itself.
    """
    record = _count(_outcomes(trials)[-RECENT_TRIALS:])
    if _is_clearly_below((n_right, n), record):
        return f"it is clearly worse than the last live trials ({record[0]} of {record[1]} right)"
    if knows_more and not _is_clearly_below(record, (n_right, n)):
        return "the running one has learnt from more trials"
    return None


def _outcomes(trials: Sequence[ScoredTrial]) -> list[bool]:
    return [trial.decoded == trial.label for trial in trials if trial.decoded is not None]


def _count(outcomes: Sequence[bool]) -> tuple[int, int]:
    return sum(outcomes), len(outcomes)


def _is_clearly_below(first: tuple[int, int], second: tuple[int, int]) -> bool:
    """Fisher's exact test, one-sided, on two counts of (right, all)."""
    (a, m), (b, n) = first, second
    # Counted here, since importing scipy.stats would double the console's start.
    n_as_bad = sum(comb(m, k) * comb(n, a + b - k) for k in range(a + 1))
    # Few trials can give exactly the limit, which rounding must not tip.
    return n_as_bad / comb(m + n, a + b) < _CLEARLY - 1e-12
