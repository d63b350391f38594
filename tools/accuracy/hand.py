"""Pick up, hold for 10 s, put down, with recorded people.

For each person of grasp-vs-rest, the eeg-grasp preset is calibrated on three runs. Whole trials
of the other are joined as the task asks for them, decoded, and fed to the bridge's state machine
on the recording's clock, with a hand that goes where it is sent. With --open-by switch, the person
presses the switch when the hold is over.
"""

import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from joblib import Parallel, delayed
from msgspec.structs import replace as changed

from calibration import calibrate
from online_bci import Decoder, Model, Recording, StatusMessage
from online_bci.config import read_section
from online_bci.hand.bridge import PERIOD_S
from online_bci.hand.drivers.driver import Reading
from online_bci.hand.poses import OPEN, Goal
from online_bci.hand.safety import Safety
from online_bci.hand.settings import OPEN_FALSE_PER_MINUTE, HandSettings
from online_bci.messaging.gate import Arrival
from online_bci.messaging.messages import stamp
from online_bci.recordings.open import open_quietly
from online_bci.simulation.splicing import Clip, Splicer
from tools.accuracy.data_sets import GRASP_CUE, REST_CUE, grasp_people
from tools.accuracy.fair_accuracy import shuffled
from tools.tables import choose_table, print_table

PRESET = "eeg-grasp"
LEAD_S = 3.0  # a trial starts so long before its cue
ATTEMPT_S = 5.0  # the 4 s of a cue, and one window
HOLD_S = 10.0
MAX_TRIES = 5
N_TASKS = 15  # for each left-out run

Ending = Literal["completed", "dropped", "closed unasked", "never closed", "never opened"]


@dataclass(frozen=True)
class Outcome:
    ending: Ending
    seconds: float = 0.0  # if completed: from the first cue to the command or the press that opens
    n_tries: int = 0


class CarryTask:
    """One left-out run in the loop. It starts with the run's own rest before the first trial."""

    def __init__(self, model: Model, run: Recording, settings: HandSettings, seed: int) -> None:
        self._decoder = Decoder(model, channels=run.channels, rate_hz=run.rate_hz)
        self._settings, self._rate_hz = settings, run.rate_hz
        self._rng = np.random.default_rng(seed)
        cues = [event for event in run.events if event.label in (GRASP_CUE, REST_CUE)]
        starts = [cue.sample - round(LEAD_S * run.rate_hz) for cue in cues]
        stops = [*starts[1:], min(starts[-1] + int(min(np.diff(starts))), run.n_samples)]
        trials = [Clip(run, a, b, cue.label) for a, b, cue in zip(starts, stops, cues, strict=True)]
        self._trials = {
            cue: self._dealt([trial for trial in trials if trial.label == cue])
            for cue in (GRASP_CUE, REST_CUE)
        }
        self._splicer = Splicer(run.rate_hz)
        self._splicer.play(Clip(run, 0, starts[0]))
        self._now_s = self._splicer.remaining / run.rate_hz
        self._decoder.push(self._splicer.read(self._splicer.remaining))

    def attempt(self) -> Outcome:
        """One task, with a hand that starts open and a person who starts at rest."""
        decoder = self._decoder
        self._safety, self._angles = Safety(self._settings, arm=True), OPEN
        self._flips_s: list[float] = []  # when the latch closed, opened, closed...
        self._press_s = self._opened_s = np.inf
        status = StatusMessage(state="running", model=decoder.model.id, curve=decoder.curve)
        self._safety.intent.hear(status, Arrival(self._now_s, self._now_s))
        self._play(REST_CUE)
        first_cue_s = self._now_s + LEAD_S
        asked, n_to_close = self._try_until(1)
        if not asked:
            return Outcome("closed unasked" if self._flips_s else "never closed")
        held_s = self._flips_s[0] + 1 + HOLD_S  # the fingers take under a second to close
        if self._settings.open_by == "switch":
            return Outcome(self._press_at(held_s), held_s - first_cue_s, n_to_close)
        while len(self._flips_s) == 1 and self._now_s + LEAD_S < held_s:
            self._play(REST_CUE)
        asked, n_to_open = self._try_until(2)
        if not asked:
            return Outcome("dropped" if len(self._flips_s) > 1 else "never opened")
        return Outcome("completed", self._flips_s[1] - first_cue_s, n_to_close + n_to_open)

    def _press_at(self, press_s: float) -> Ending:
        """The person rests until the hand has had time to open."""
        self._press_s = press_s
        while self._now_s < press_s + 1:
            self._play(REST_CUE)
        if self._opened_s < press_s:
            return "dropped"
        return "completed" if self._opened_s < press_s + 1 else "never opened"

    def _try_until(self, n_flips: int) -> tuple[bool, int]:
        """Whether the latch's next change came during an attempt, and after how many."""
        cue_s, n_tries = np.inf, 0
        while len(self._flips_s) < n_flips and n_tries < MAX_TRIES:
            cue_s, n_tries = self._now_s + LEAD_S, n_tries + 1
            self._play(GRASP_CUE)
        changes_s = self._flips_s[n_flips - 1 :]
        return bool(changes_s) and 0 < changes_s[0] - cue_s <= ATTEMPT_S, n_tries

    def _dealt(self, trials: Sequence[Clip]) -> Iterator[Clip]:
        """No trial comes again before all have come."""
        while True:
            yield from (trials[index] for index in self._rng.permutation(len(trials)))

    def _play(self, cue: str) -> None:
        splicer, safety = self._splicer, self._safety
        splicer.play(next(self._trials[cue]))
        for decision in self._decoder.push(splicer.read(splicer.remaining)):
            decided_s = decision.sample / self._rate_hz
            while self._now_s < decided_s:
                safety.read(Reading(self._angles), self._now_s)
                if self._now_s >= self._press_s:
                    safety.let_go(self._now_s)
                    self._press_s = np.inf
                before, self._angles = self._angles, safety.tick(self._now_s).target or self._angles
                if before != self._angles == OPEN:
                    self._opened_s = min(self._opened_s, self._now_s)
                self._now_s += PERIOD_S
            safety.intent.hear(stamp(decision, decided_s, decided_s), Arrival(decided_s, decided_s))
            goal, closed = safety.intent.verdict(decided_s), len(self._flips_s) % 2 == 1
            if isinstance(goal, Goal) and (goal.pose == "open") == closed:
                self._flips_s.append(decided_s)


def person_outcomes(paths: list[Path]) -> dict[str, list[Outcome]]:
    """By what opens the hand."""
    preset, runs = read_section(PRESET, "hand", HandSettings), list(map(open_quietly, paths))
    rows: dict[str, list[Outcome]] = {}
    for seed, run in enumerate(runs):
        rng, training = np.random.default_rng(seed), [one for one in runs if one is not run]
        mixed = [shuffled(one, rng, (GRASP_CUE, REST_CUE)) for one in training]
        model, control = (calibrate(some, config=PRESET).model for some in (training, mixed))
        for fitted, budget in (
            (model, OPEN_FALSE_PER_MINUTE),
            (model, Decoder(model).false_per_minute),
            (model, None),
            (control, OPEN_FALSE_PER_MINUTE),
            (control, None),
        ):
            by = "brain" if budget else "switch"
            settings = changed(preset, open_by=by, open_false_per_minute=budget)
            task = CarryTask(fitted, run, settings, seed)
            title = f"Brain, budget {budget:g}" if budget else "Switch"
            title += "; labels shuffled" * (fitted is control)
            rows.setdefault(title, []).extend(task.attempt() for _ in range(N_TASKS))
    return rows


def cells(people: Sequence[Sequence[Outcome]]) -> list[object]:
    done = [[one.seconds for one in own if one.ending == "completed"] for own in people]
    n = Counter(outcome.ending for own in people for outcome in own)
    return [
        ", ".join(f"{100 * len(d) / len(own):.0f}" for d, own in zip(done, people, strict=True)),
        ", ".join(f"{statistics.median(seconds):.0f}" if seconds else "none" for seconds in done),
        *(n[ending] for ending in get_args(Ending)[1:]),
    ]


def main() -> None:
    people = Parallel(-1)(delayed(person_outcomes)(paths) for paths in grasp_people().values())
    failures = (ending.capitalize() for ending in get_args(Ending)[1:])
    print_table(
        ["Opened by", "Completed (%), by person", "Median time (s)", *failures],
        ([title, *cells([person[title] for person in people])] for title in people[0]),
    )


if __name__ == "__main__":
    choose_table(__doc__, main)
