"""The demo with a recorded person. No model is tested on a trial that has trained it."""

import logging
import random
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from statistics import median

import msgspec

from calibration.configuring import CURSOR_PRESET, make_settings
from calibration.data.duplicates import each_once
from calibration.data.task import make_task
from calibration.demo.demo import Demo, DemoOptions
from calibration.demo.participant import Participant
from calibration.demo.tallies import CursorTally, GraspTally
from calibration.fitting import cross_validated
from calibration.population.file import SHIPPED, Population, load_population
from calibration.population.prior import seen_before
from calibration.settings import WORDS_FOR_REST, Settings
from online_bci.config import find_config, presets, read_section
from online_bci.console import actions
from online_bci.console.session import Session
from online_bci.console.settings import ConsoleOptions, Cursor, Paradigm, Training
from online_bci.console.tasks.scene import LIMBS, VECTORS, direction_of
from online_bci.errors import BciError, listing
from online_bci.messaging.messages import DecisionMessage
from online_bci.model.parts import Model
from online_bci.names import find_channels, label_key
from online_bci.recordings.recording import Recording
from online_bci.simulation.brain import REST
from online_bci.simulation.recorded import RecordedPerson
from online_bci.simulation.splicing import FADE_S, SHORTEST_TRIAL_S, TrialClips, cut_off, cut_trials

_CURSOR_PRESETS = {2: CURSOR_PRESET, 4: "eeg-cursor-2d"}  # by the number of targets
_GRASP_PRESET = "eeg-grasp"
_LIMBS = LIMBS | {"fists": LIMBS["hands"]}  # as PhysioNet has it
_RATE_TOLERANCE = 0.01  # runs whose measured rates lie this close may be of one amplifier
_STILL_S = 15.0  # half of what a real person is asked for
_TICKS_S = 0.2  # by which an attempt may outlast its cue
_LONGEST_REST_S = 6.0
_TRAINING_SHARE = 2 / 3  # of a single recording
_USED_UP = "used up"  # the page knows this word

Classes = dict[str, str] | list[str] | None

_log = logging.getLogger(__name__)


class RecordedDemo(Demo):
    """``trials`` may be played: when the screen asks, or else in a ``routine`` of classes."""

    def __init__(
        self, options: DemoOptions, trials: Sequence[TrialClips], routine: Sequence[str] = ()
    ) -> None:
        if next(options.folder.glob("*.bci"), None):
            raise BciError(
                f"{options.folder} holds models, which may have been trained on this person's "
                "trials. Give --folder a new folder."
            )
        if not trials:
            raise BciError(
                f"There is no trial of {SHORTEST_TRIAL_S:g} s or more to play. Check --classes, "
                "and for the hand give a run with grasps last."
            )
        self.person = RecordedPerson(trials, random.Random(options.seed), one_per_cue=bool(routine))
        self.trials = trials
        # One attempt of this length uses up one trial.
        attempt_s = median(trial.attempt.duration_s for trial in trials) - FADE_S - _TICKS_S
        rest_s = min(median(trial.pause.duration_s for trial in trials) - FADE_S, _LONGEST_REST_S)
        super().__init__(options, Participant(self.person, routine, attempt_s, rest_s))

    def end(self, session: Session) -> None:
        self.used_up, session.attempting = True, _USED_UP
        self.person.attempt(None)
        self.options.say(
            f"The recording is used up: {len(self.person.played)} of {len(self.trials)} trials "
            "were played, and too few are left for another attempt."
        )


class RecordedCursorDemo(RecordedDemo):
    """The console's guided run. Each trial is played once, and trains only the models after it.

    ``config`` takes the place of the task's preset.
    """

    view = "guided"

    def __init__(
        self,
        options: DemoOptions,
        recordings: Sequence[Recording],
        classes: Classes,
        n_targets: int,
        config: str | None = None,
    ) -> None:
        runs = _one_person(recordings)
        self._config = find_config(config) if config else presets()[_CURSOR_PRESETS[n_targets]]
        settings, given = make_settings(self._config, {}), make_settings(config, {})
        if settings.target is not None:
            raise BciError(f"{config} decodes a continuous target. Give a config for cued trials.")
        named = classes or given.classes or list(given.vectors or ()) or None
        task = make_task(runs, make_settings(None, {"classes": named}))
        if len(task.classes) != n_targets:
            raise BciError(_misfit(task.classes, n_targets))
        cues, cursor = task.cues, read_section(self._config, "cursor", Cursor)
        if n_targets == len(VECTORS):
            ways = _directions(task.classes, cursor.directions)
            cues = {cue: ways[name] for cue, name in cues.items()}
            cursor = msgspec.structs.replace(cursor, directions={})
        trials = cut_trials(runs, cues)
        super().__init__(options, trials)
        counts = Counter(trial.attempt.label for trial in trials)
        self._classes, self._cursor = tuple(dict.fromkeys(cues.values())), cursor
        self._n_each = min(counts[name] for name in self._classes)
        population = _population_for(self._classes, settings)
        self._in_population = bool(population and seen_before(population.marks, runs))
        self._has_starter = population is not None and not self._in_population
        if self._in_population and config:
            raise BciError(
                f"These recordings helped to train the population that {config} starts from, "
                'which would flatter them. Set prior = "none" in it, or name one without them.'
            )
        if short := [name for name in self._classes if not self._can_attempt(name)]:
            raise BciError(
                f"There are only {counts[short[0]]} whole trials of {short[0]}, too few to fill "
                "one attempt of the cursor task. Give more runs of this person."
            )

    def configure(self, console: ConsoleOptions) -> ConsoleOptions:
        config = self._config
        if self._in_population:
            _log.info(
                "These recordings helped to train the shipped population, so it is not used. "
                "The run begins with plain cues, and its models learn from this person alone."
            )
            preset, config = config.read_text("utf-8"), console.folder / "recorded.toml"
            config.parent.mkdir(parents=True, exist_ok=True)
            config.write_text(f'prior = "none"\n{preset}', "utf-8")
        training = read_section(config, "training", Training)
        attempt_s = min(self.participant.attempt_s, training.attempt_s)
        return replace(
            console,
            config=config.resolve(),
            populated=(tuple(sorted(self._classes)),) if self._has_starter else (),
            paradigm=Paradigm(
                classes=self._classes, cue_s=attempt_s, rest_s=1.0, jitter_s=0.0, break_every=0
            ),
            cursor=self._cursor,
            training=msgspec.structs.replace(
                training, trials_per_class=self._n_each, still_s=_STILL_S, attempt_s=attempt_s
            ),
        )

    async def begin(self, session: Session, stack: AsyncExitStack) -> None:
        _log.info("Playing %d recorded trials, each at most once, in real time.", len(self.trials))
        await session.obey(actions.Train(self._classes, min(self._n_each, 500), resume=False))
        self.tally = CursorTally(session, self.participant, self.options.say)

    def follow(self, session: Session, decisions: list[DecisionMessage]) -> None:
        run, scene = session.run, session.scene
        assert run is not None
        # This is settled before the trial, so that no outcome decides whether a trial counts.
        if scene and scene.unseen and scene.label and not self._can_attempt(scene.label):
            run.stopped = True
            self.end(session)
        super().follow(session, decisions)
        if run.over and not self.used_up and (self.options.headless or run.task.finished):
            self.end(session)
        if self.used_up and session.scene is None:
            session.attempting = _USED_UP

    def _can_attempt(self, label: str) -> bool:
        return self.participant.can_attempt(label, self._cursor)


class RecordedHandDemo(RecordedDemo):
    """A self-paced model from all runs but the last, whose grasps are then played."""

    def __init__(
        self,
        options: DemoOptions,
        recordings: Sequence[Recording],
        classes: Classes,
        config: str | None = None,
    ) -> None:
        runs = _one_person(recordings)
        self._settings, grasps = _grasp_settings(runs, classes, config or _GRASP_PRESET)
        self._command = next(iter(grasps.values()))
        self.training, trials = runs[:-1], cut_trials(runs[-1:], grasps)
        if trials and not self.training:
            trials = trials[int(_TRAINING_SHARE * len(trials)) :]
            self.training = [cut_off(runs[0], trials[0].attempt.start)]
        super().__init__(options, trials, (self._command, REST))

    def configure(self, console: ConsoleOptions) -> ConsoleOptions:
        return console

    async def begin(self, session: Session, stack: AsyncExitStack) -> None:
        await self.decode(session, self._calibrate)
        self.attach_hand(session, stack, {self._command: "power", str(self._settings.rest): "open"})
        self.tally = GraspTally(session, self.participant, self.options.say)

    def follow(self, session: Session, decisions: list[DecisionMessage]) -> None:
        assert isinstance(self.tally, GraspTally)
        if self.used_up:
            return
        if self.tally.decoded_s < self.participant.rest_s:  # the model first has to see rest
            self.tally.take(decisions)
        elif self.tally.waiting or self.person.can_attempt(self._command, 0.0):
            super().follow(session, decisions)
        else:
            self.end(session)

    def _calibrate(self) -> Model:
        _log.info("Calibrating on all but the last %d grasps, which are played.", len(self.trials))
        calibration = cross_validated(self.training, self._settings)
        for note in calibration.notes:
            _log.info("%s", note)
        return calibration.model


def _misfit(classes: Sequence[str], n_targets: int) -> str:
    problem = f"This task has {n_targets} targets, but the classes are {listing(classes)}."
    if n_targets == 2:
        return f"{problem} Give one class for each, as in --classes T1=left,T2=right."
    return (
        f"{problem} Give one class for each, as in --classes 1=left,2=right,3=up,4=down. If runs "
        "use one label for different tasks, give a --config with [recording.relabel]."
    )


def _directions(classes: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    """A way for each of four classes: the config's, its own name, its limb's, or a free one."""
    ways = {name: way for name in classes if (way := direction_of(name, given))}
    for choices in (lambda name: [_LIMBS.get(label_key(name))], lambda name: VECTORS):
        for name in classes:
            if free := [way for way in choices(name) if way and way not in ways.values()]:
                ways.setdefault(name, free[0])
    if others := [f"{name} is {way}" for name, way in ways.items() if label_key(name) != way]:
        _log.info("On the screen, %s.", listing(others))
    return ways


def _population_for(classes: Sequence[str], settings: Settings) -> Population | None:
    """The one that the run's models would start from."""
    if settings.prior == "none" or settings.regression:
        return None
    population = load_population(SHIPPED if settings.prior == "auto" else settings.prior)
    knows = {*map(label_key, classes)} <= {*map(label_key, population.classes)}
    return population if knows else None


def _grasp_settings(
    runs: Sequence[Recording], classes: Classes, config: str
) -> tuple[Settings, dict[str, str]]:
    """The config's settings for these classes, and the cues that mean a grasp."""
    named = classes.values() if isinstance(classes, dict) else classes or ()
    rest = next((name for name in named if label_key(name) in WORDS_FOR_REST), classes and REST)
    settings = make_settings(config, {"classes": classes, "rest": rest})
    settings = msgspec.structs.replace(settings, rest=settings.rest or REST)
    task = make_task(runs, settings)
    grasps = {cue: name for cue, name in task.cues.items() if name != settings.rest}
    if len(set(grasps.values())) != 1:
        raise BciError(
            f"The hand needs one class for a grasp, but has: {listing(set(grasps.values()))}. "
            "Name it, and any cue for rest, as in --classes T1=grasp,T0=rest."
        )
    return settings, grasps


def _one_person(recordings: Sequence[Recording]) -> list[Recording]:
    """Each run once, with the electrodes of the first in the same order."""
    runs, notes = each_once(recordings)
    for note in notes:
        _log.info("%s", note)
    first = runs[0]
    for run in runs:
        if abs(run.rate_hz / first.rate_hz - 1) > _RATE_TOLERANCE:
            raise BciError(
                f"{first.name} is at {first.rate_hz:g} Hz and {run.name} at {run.rate_hz:g} Hz, "
                "so they cannot be one stream. Give runs of one rate."
            )
    names = [
        name for name, kind in zip(first.channels, first.kinds, strict=True) if kind != "other"
    ]
    if not names:
        raise BciError(f"{first.name} has no EEG or ECoG channel. Give --channel-names.")
    return [_with_columns(run, find_channels(names, run.channels, run.name)) for run in runs]


def _with_columns(run: Recording, columns: list[int]) -> Recording:
    return replace(
        run,
        channels=tuple(run.channels[column] for column in columns),
        kinds=tuple(run.kinds[column] for column in columns),
        read=lambda start, stop: run.read(start, stop)[:, columns],
    )
