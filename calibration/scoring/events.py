"""Scoring a self-paced model by events: each start of a command is true, wrong or false.

The terms follow Townsend, Graimann and Pfurtscheller (2004).
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np

from calibration.data.task import find_cues
from online_bci.assessment import Assessment, wilson_interval
from online_bci.decoding.accumulator import make_accumulator
from online_bci.decoding.evidence import against_rest
from online_bci.decoding.shaping import Shaper
from online_bci.errors import listing
from online_bci.model.parts import Model, Task
from online_bci.model.shaping import SelfPaced
from online_bci.offline import ScoreTrack
from online_bci.recordings.cues import VOID_SPAN
from online_bci.recordings.recording import Recording

USEFUL_TRUE_SHARE = 0.5  # two tries then mostly give a command
MARGIN_S = 0.5  # an epoch lies this far inside the attempt
TRANSITION_S = 1.0  # after an attempt the rhythms take a while to return, and a command to come


@dataclass(frozen=True)
class Attempt:
    """What a cue asked for, in samples. A command belongs to it until ``deadline``."""

    label: int
    cue: int
    stop: int
    deadline: int


def find_attempts(recording: Recording, task: Task) -> list[Attempt]:
    """One for each cue, those for rest included. It lasts as the cue does, or else the epoch."""
    usual = round((task.epoch_s[1] + MARGIN_S) * recording.rate_hz)
    transition = round(TRANSITION_S * recording.rate_hz)
    ends = {(e.sample, label): e.duration_samples for e, label in find_cues(recording, task)}
    return [
        Attempt(label, cue, cue + usual, cue + max(usual, duration) + transition)
        for (cue, label), duration in sorted(ends.items())
    ]


class BudgetScore(msgspec.Struct, frozen=True):
    """What was measured at one of the model's budgets."""

    budget: float
    false_per_minute: float | None
    true_share: float | None


class EventScore(msgspec.Struct, frozen=True, kw_only=True):
    """Shares are fractions and intervals are 95%. What the recordings cannot tell is None."""

    budget: float  # of false commands a minute
    n_attempts: int
    n_true: int  # attempts that gave their command
    n_wrong: int  # attempts that gave another command
    true_share: float | None
    true_interval: tuple[float, float] | None
    by_command: dict[str, float | None]  # the true share of each
    median_delay_s: float | None  # from the cue to a true command
    n_false: int  # commands that started at rest
    rest_minutes: float  # of valid signal outside the attempts
    false_per_minute: float | None
    false_interval: tuple[float, float] | None
    commanded_share: float | None  # of the time at rest, in which the label was a command
    attempt_s: float  # for how long after its cue a command is true, on average
    chance: float  # the true share that commands at random, at the false rate, would reach
    n_rest_cues: int
    rest_cue_share: float | None  # the control: cues to rest that a command followed
    curve: tuple[BudgetScore, ...]


@dataclass(frozen=True)
class EventCounts:
    """What one threshold did in one stretch."""

    delays_s: list[tuple[int, float]]  # of each true command, with its class
    n_wrong: int
    n_false: int
    n_after_rest_cues: int
    commanded_s: float


class EvidenceTrack:
    """A model's evidence over a stretch of a recording, beside what was asked for there."""

    def __init__(
        self, model: Model, settings: SelfPaced, recording: Recording, track: ScoreTrack
    ) -> None:
        self.settings, self._step_s, self._rate_hz = settings, model.step_s, recording.rate_hz
        self.samples = samples = track.samples
        self.classes = model.classes
        resting = model.classes.index(settings.rest)
        self._commands = [label for label in range(len(model.classes)) if label != resting]
        cued = find_attempts(recording, model.task)
        self.at_rest = track.valid
        for attempt in cued:
            if attempt.label != resting:
                self.at_rest[self._steps(attempt)] = False
        for void in (event for event in recording.events if event.label == VOID_SPAN):
            stop = void.sample + void.duration_samples
            self.at_rest[self._steps(Attempt(resting, void.sample, stop, stop))] = False
        self.rest_s = float(self.at_rest.sum() * model.step_s)
        self.plain_rest = all(attempt.label == resting for attempt in cued)
        # The first window ends a window after the stretch starts.
        first = (
            samples[0] - (model.window_s + model.step_s) * recording.rate_hz if len(samples) else 0
        )
        last = (
            samples[-1] + (model.window_s + model.step_s) * recording.rate_hz if len(samples) else 0
        )
        cued = [attempt for attempt in cued if first <= attempt.cue and attempt.stop <= last]
        self.attempts = [attempt for attempt in cued if attempt.label != resting]
        self.attempt_s = sum(a.deadline - a.cue for a in self.attempts) / recording.rate_hz
        self.rest_cues = [attempt for attempt in cued if attempt.label == resting]

        shaper, self._fresh_starts = Shaper(model), track.fresh_starts
        self.log_odds = np.full((len(samples), len(self._commands)), np.nan)
        for row, scores, valid in zip(
            self.log_odds, track.scores.tolist(), track.valid, strict=True
        ):
            if valid:
                smoothed = shaper.shape(scores, frozen=False)
                row[:] = against_rest(smoothed, len(model.classes), resting)
            else:
                shaper.interrupt()

    @cached_property
    def _levels(self) -> np.ndarray:
        """(starting and lasting, steps, commands). Those of an invalid window are below any."""
        accumulator = make_accumulator(self.settings, self._step_s)
        none = ([-1.0] * len(self._commands),) * 2
        found: list[tuple[list[float], ...]] = []
        for step, log_odds in enumerate(self.log_odds.tolist()):
            if step in self._fresh_starts:
                accumulator.start_afresh()
            if math.isnan(log_odds[0]):
                accumulator.interrupt()
                found.append(none)
            else:
                found.append(accumulator.add(log_odds, frozen=False))
        return np.reshape(found, (-1, 2, len(self._commands))).swapaxes(0, 1)

    def _steps(self, attempt: Attempt) -> slice:
        return slice(*np.searchsorted(self.samples, [attempt.cue, attempt.deadline], "right"))

    def peaks(self, command: int) -> list[float]:
        """The greatest level in each attempt at a command, which counts from 0."""
        return [
            float(self._levels[0, self._steps(attempt), command].max(initial=0.0))
            for attempt in self.attempts
            if attempt.label == self._commands[command]
        ]

    def commands(self, threshold: float) -> np.ndarray:
        """What the engine's trigger gives at each step, or -1. It jumps from event to event."""
        starting, lasting = self._levels
        n_steps, release = len(starting), self.settings.release * threshold
        begins = np.append(np.flatnonzero(starting.max(axis=1) >= threshold), n_steps)
        ends = [np.append(np.flatnonzero(levels < release), n_steps) for levels in lasting.T]
        n_waited = max(0, math.ceil(self.settings.refractory_s / self._step_s - 0.5))
        found, step = np.full(n_steps, -1), 0
        while (start := begins[begins.searchsorted(min(step, n_steps))]) < n_steps:
            command = starting[start].argmax()
            stop = ends[command][ends[command].searchsorted(start + 1)]
            found[start:stop], step = command, stop + 1 + n_waited
        return found

    def n_false(self, threshold: float) -> int:
        return int(np.count_nonzero(_starts(self.commands(threshold)) & self.at_rest))

    def tally(self, threshold: float) -> EventCounts:
        """Sort the commands at a threshold."""
        commands = self.commands(threshold)
        starts = _starts(commands)
        delays_s, n_wrong = [], 0
        for attempt in self.attempts:
            steps = self._steps(attempt)
            asked = commands[steps] == self._commands.index(attempt.label)
            n_wrong += bool(np.any(starts[steps] & ~asked))
            for sample in self.samples[steps][starts[steps] & asked][:1]:
                delays_s.append((attempt.label, float(sample - attempt.cue) / self._rate_hz))
        false = starts & self.at_rest
        return EventCounts(
            delays_s,
            n_wrong,
            int(false.sum()),
            sum(bool(false[self._steps(cue)].any()) for cue in self.rest_cues),
            float(np.sum(self.at_rest & (commands >= 0)) * self._step_s),
        )


def score_events(tracks: Sequence[EvidenceTrack], inflation: float = 1.0) -> EventScore:
    """Each stretch is triggered at the thresholds of its own ``settings``.

    ``inflation`` is how much more the true share varies than that of independent attempts.
    """
    settings, classes = tracks[0].settings, tracks[0].classes
    asked = [attempt.label for track in tracks for attempt in track.attempts]
    minutes = sum(track.rest_s for track in tracks) / 60
    n_rest_cues = sum(len(track.rest_cues) for track in tracks)

    def at(budget: float) -> list[EventCounts]:
        return [track.tally(track.settings.threshold(budget)) for track in tracks]

    def point(budget: float, tallies: list[EventCounts]) -> BudgetScore:
        return BudgetScore(
            budget,
            _share((tally.n_false for tally in tallies), minutes),
            _share((len(tally.delays_s) for tally in tallies), len(asked)),
        )

    attempt_s = sum(track.attempt_s for track in tracks) / max(1, len(asked))
    tallies = at(settings.false_per_minute)
    chosen = point(settings.false_per_minute, tallies)
    hits = [hit for tally in tallies for hit in tally.delays_s]
    n_false = sum(tally.n_false for tally in tallies)
    return EventScore(
        budget=chosen.budget,
        n_attempts=len(asked),
        n_true=len(hits),
        n_wrong=sum(tally.n_wrong for tally in tallies),
        true_share=chosen.true_share,
        true_interval=wilson_interval(len(hits) / len(asked), len(asked) / inflation)
        if asked
        else None,
        by_command={
            name: _share((hit[0] == label for hit in hits), asked.count(label))
            for label, name in enumerate(classes)
            if name != settings.rest
        },
        median_delay_s=float(np.median([delay for _, delay in hits])) if hits else None,
        n_false=n_false,
        rest_minutes=minutes,
        false_per_minute=chosen.false_per_minute,
        false_interval=poisson_interval(n_false, minutes) if minutes else None,
        commanded_share=_share((tally.commanded_s for tally in tallies), 60 * minutes),
        attempt_s=attempt_s,
        chance=-math.expm1(-(chosen.false_per_minute or 0.0) * attempt_s / 60),
        n_rest_cues=n_rest_cues,
        rest_cue_share=_share((tally.n_after_rest_cues for tally in tallies), n_rest_cues),
        curve=tuple(point(budget, at(budget)) for budget in settings.budgets.tolist()),
    )


def assess_events(score: EventScore) -> Assessment:
    """Whether the budget is kept, and whether the person gets enough commands within it."""
    budget = f"the budget of {score.budget:g} false a minute"
    if score.false_interval and score.false_interval[0] > score.budget:
        advice = f"Shown to exceed {budget}. Calibrate again with more plain rest, or lower it."
        return Assessment("weak", advice)
    if score.true_share is None or score.true_interval is None:
        return Assessment("undecided", "There is no cue for a command, so only rest was scored.")
    useful = f"{USEFUL_TRUE_SHARE:.0%}"
    gives = f"At {budget}, {score.true_share:.0%} of attempts give their command"
    low, high = score.true_interval
    if score.true_share >= USEFUL_TRUE_SHARE and low > score.chance:
        if weak := [
            k for k, v in score.by_command.items() if v is not None and v < USEFUL_TRUE_SHARE / 2
        ]:
            return Assessment("weak", f"{gives}, but hardly any for {listing(weak)}.")
        return Assessment("control", f"{gives}; {useful} or more is useful.")
    if low <= score.chance + 1e-9:
        if high >= USEFUL_TRUE_SHARE:
            return Assessment("undecided", f"{gives}, but they are too few to tell. Record more.")
        advice = "Check the electrodes and cues, or try another task."
        return Assessment("chance", f"{gives}: no better than chance, and not useful. {advice}")
    enough = [p.budget for p in score.curve if (p.true_share or 0) >= USEFUL_TRUE_SHARE]
    looser = [budget for budget in enough if budget > score.budget]
    remedy = f"A budget of {looser[0]:g} would reach it" if looser else "No budget reaches it"
    able = "cannot" if high < USEFUL_TRUE_SHARE else "probably cannot"
    return Assessment(
        "weak",
        f"{gives}, so this person {able} meet it at a useful rate ({useful}). {remedy}; "
        "more runs or practice may help.",
    )


def poisson_interval(n_events: int, minutes: float) -> tuple[float, float]:
    """The exact (Garwood) interval of a rate."""
    from scipy.special import gammaincinv

    low = gammaincinv(n_events, 0.025) if n_events else 0.0
    return float(low / minutes), float(gammaincinv(n_events + 1, 0.975) / minutes)


def _starts(commands: np.ndarray) -> np.ndarray:
    return (commands >= 0) & (np.diff(commands, prepend=-1) != 0)


def _share(counts: Iterable[float], total: float) -> float | None:
    return sum(counts) / total if total else None
