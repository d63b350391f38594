"""Conducting a guided run: a first model, calibration in the background, swaps between trials."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from online_bci.assessment import useful_level
from online_bci.atomic import write_atomically
from online_bci.console.daemon_link import DaemonLink, DaemonView
from online_bci.console.folder import WorkingFolder
from online_bci.console.folder.listing import ModelFile
from online_bci.console.folder.people import MAX_EARLIER_TRIALS, People
from online_bci.console.folder.runs import RunResult, load_run, unix_time
from online_bci.console.own_daemon import OwnDaemon
from online_bci.console.run import RecordedRun
from online_bci.console.settings import ConsoleOptions, Cursor
from online_bci.console.streams import ChosenStream
from online_bci.console.tasks.learning import (
    Advice,
    CurvePoint,
    advise,
    learning_curve,
    reason_to_keep,
)
from online_bci.console.tasks.scene import LIMBS, VECTORS
from online_bci.console.tasks.targets import lay_out
from online_bci.console.tasks.training import ScoredTrial, TrainingTask
from online_bci.console.worker import FitJob, FitReply, FitStage, RhythmChange, Worker
from online_bci.errors import BciError
from online_bci.model.file import MODEL_FILE, load_model
from online_bci.names import clean_label, find_channels, label_key

_SESSION_S = 8 * 3600  # trials since then count toward the advice
_FLUSH_S = 0.4  # until a trial's last samples are in the file
_SWAP_S = 2.0  # the longest that a trial waits for a new model's first decision
_FIRST_DECISION_S = 30.0


@dataclass(frozen=True, kw_only=True)
class TrainingPlan:
    """What a guided run starts from."""

    classes: tuple[str, ...]
    cursor: Cursor
    regression: bool
    last_model: ModelFile | None
    starter: bool  # whether a population may know these classes
    earlier: tuple[tuple[Path, RunResult], ...]  # the oldest first
    notes: tuple[str, ...]

    def needs_rest(self, daemon: DaemonView) -> bool:
        """A model that is running already has seen today's signal."""
        if self.last_model is None:
            return self.starter
        runs = (daemon.state, daemon.model) == ("running", self.last_model.id)
        return not (runs and daemon.lasts_into_guided)


def plan_training(
    classes: Sequence[str],
    options: ConsoleOptions,
    folder: WorkingFolder,
    people: People,
    channels: Sequence[str],
) -> TrainingPlan:
    """Reads the folder. Raises ``BciError`` if no cursor task fits the classes."""
    classes = tuple(label_key(c) if label_key(c) in {*VECTORS, *LIMBS} else c for c in classes)
    classes = tuple(map(clean_label, classes))
    cursor = options.cursor.for_classes(classes, LIMBS if set(classes) == set(LIMBS) else {})
    layout = lay_out(classes, (), cursor.dimensions, cursor.directions)
    if len(layout.targets) != len(classes):
        raise BciError(
            f"A guided run needs two movements, or four with a direction each, not {len(classes)}."
        )
    regression, earlier = people.is_regression(classes), people.earlier(classes)
    last, notes = earlier.model, []
    paths = [folder.path / file.name for file in reversed(earlier.runs)]
    if last is not None:
        try:
            find_channels(load_model(folder.path / last.name).channels, channels, "The stream")
        except BciError as error:
            notes.append(f"{last.name} cannot be used today. {error}")
            last = None
    return TrainingPlan(
        classes=classes,
        cursor=cursor,
        regression=regression,
        last_model=last,
        starter=tuple(sorted(classes)) in options.populated and not regression,
        earlier=tuple((path, run) for path in paths if (run := load_run(path))),
        notes=tuple(notes),
    )


@dataclass(frozen=True, kw_only=True)
class GuideView:
    stage: str = "still"  # the task's, then finishing and done
    person: str
    since: float | None  # when the first run began that the advice rests on, if not this one
    classes: tuple[str, ...]
    chance: float
    usable: float
    cues_first: bool
    n_earlier: int  # trials of earlier runs at the start of the curve
    n_trials: int = 0  # that the curve spans
    curve: tuple[CurvePoint, ...] = ()
    advice: Advice | None = None
    swaps: tuple[int, ...] = ()  # after which of the curve's trials a new model came
    fitting: bool = False
    log: tuple[tuple[bool, str], ...] = ()  # whether it went well, and what happened
    rhythms: tuple[RhythmChange, ...] = ()
    warnings: tuple[str, ...] = ()
    verifiable: tuple[str, ...] = ()  # the daemon's recording, and one more for each restart


class Guide:
    """``conduct`` it beside the session's clock. Nothing that fails here ends the run."""

    def __init__(
        self,
        plan: TrainingPlan,
        run: RecordedRun,
        source: ChosenStream,
        daemon: DaemonLink,
        keeper: OwnDaemon,
        folder: WorkingFolder,
        options: ConsoleOptions,
    ) -> None:
        assert isinstance(run.task, TrainingTask)
        self._plan, self._run, self._task = plan, run, run.task
        self._source, self._daemon, self._keeper = source, daemon, keeper
        self._folder, self._options = folder, options
        self._model_file = run.capture.path.with_suffix(".bci")
        self._draft = self._model_file.with_name(f".{self._model_file.name}")
        self._model_trials = 0  # that the running model was trained on
        self._history = [trial for _, result in plan.earlier for trial in result.scored]
        since = time.time() - _SESSION_S
        today = [run for _, run in plan.earlier if run.scored and unix_time(run.started) > since]
        self._today = [trial for result in today for trial in result.scored]
        self._n_drawn = -1
        self._ended = False
        self._view = GuideView(
            person=run.person.name,
            since=min((unix_time(result.started) for result in today), default=None),
            classes=plan.classes,
            chance=1 / len(plan.classes),
            usable=useful_level(len(plan.classes)),
            cues_first=not plan.starter and plan.last_model is None,
            n_earlier=len(self._history),
            log=tuple((False, note) for note in plan.notes),
        )

    def view(self) -> GuideView:
        task = self._task
        if len(task.scored) != self._n_drawn:
            self._n_drawn = len(task.scored)
            self._show(
                n_trials=len(self._history) + task.scene().n_trials,
                curve=tuple(learning_curve([*self._history, *task.scored])),
                advice=advise(self._session_trials, task.classes),
            )
        stage = "done" if self._ended else "finishing" if self._run.over else task.stage
        return replace(self._view, stage=stage)

    async def conduct(self) -> None:
        try:
            with closing(Worker(self._model_file.with_suffix(".log"), warm=True)) as worker:
                await self._begin(worker)
                n_fitted = 0
                while await self._next_fit_is_due(n_fitted):
                    n_fitted = len(self._task.scored)
                    await self._refit(worker)
        except (BciError, OSError) as error:
            self._note(f"Calibration has stopped: {error}", good=False)
        finally:
            if self._task.stage in ("still", "wait"):
                self._task.give_cues()
            self._ended, self._task.swapping = True, False
            self._draft.unlink(missing_ok=True)

    @property
    def _session_trials(self) -> list[ScoredTrial]:
        return [*self._today, *self._task.scored]

    async def _begin(self, worker: Worker) -> None:
        plan, task = self._plan, self._task
        # The last model runs while the person sits still, and so aligns itself to today's signal.
        last, running = plan.last_model, False
        if last and (running := await self._put_to_use(self._folder.path / last.name)):
            self._model_trials = last.n_trials
            whose = self._view.person if last.people else "somebody unknown"
            self._note(f"Goes on from {last.name}, trained on {last.n_trials} trials of {whose}.")
        if not await self._until(lambda: task.stage == "wait"):
            return
        if not running and plan.starter:
            reply = await self._ask(worker, "starter")
            if reply.error:
                self._note(f"There is no starter model. {reply.error}", good=False)
            elif running := await self._put_to_use(await self._keep_draft()):
                self._note(f"A starter model runs. {reply.about}")
        if running:
            self._give_feedback()
        else:
            self._show(cues_first=True)
            self._note("The first trials are plain cues, to train a model.")
            task.give_cues()

    async def _next_fit_is_due(self, n_fitted: int) -> bool:
        """The last fit comes after the run, so that the next session starts from all of it."""
        scored, every = self._task.scored, self._task.settings.refit_every
        if not await self._until(lambda: len(scored) >= n_fitted + every):
            await self._until_saved()
        return len(scored) > n_fitted

    async def _refit(self, worker: Worker) -> None:
        task = self._task
        counts = Counter([*task.book.labels, *(c for _, r in self._plan.earlier for c in r.labels)])
        enough = min(counts[name] for name in task.classes) >= task.settings.first_fit_trials
        when = f"After trial {len(task.scored)}"
        reply = await self._ask(worker, "refit" if enough else "rhythms")
        self._show(rhythms=reply.rhythms or self._view.rhythms)
        if not enough:
            return
        if reply.error:
            self._note(f"{when}, calibration failed, so nothing changes. {reply.error}", good=False)
            return
        share, view = reply.n_right / reply.n_trials, self._view
        level = "no better than guessing" if share <= view.chance else "short of control"
        good = share >= view.usable
        new = f"a new model ({reply.n_right} of {reply.n_trials} left-out trials right"
        new += ")" if good else f": {level})"
        await self._until(lambda: not self._daemon.is_coming)
        knows_more = min(self._model_trials, MAX_EARLIER_TRIALS) > reply.n_trials
        reason = task.cursor and reason_to_keep(
            self._session_trials, reply.n_right, reply.n_trials, knows_more=knows_more
        )
        if reason:
            self._note(f"{when}, {new} was set aside: {reason}.", good=False)
        elif self._daemon.status is None and (task.cursor or self._run.over):
            kept = await self._keep_draft()
            self._note(f"{when}, {new} was saved as {kept.name}.", good=good)
        elif await self._swap_in(await self._keep_draft()):
            self._model_trials = reply.n_trials
            swaps = (*self._view.swaps, len(self._history) + len(task.scored))
            self._show(swaps=swaps, warnings=reply.warnings)
            self._note(f"{when}, {new} was swapped in.", good=good)

    async def _swap_in(self, model: Path) -> bool:
        task = self._task
        if task.cursor is None:  # the cues go on while the daemon starts
            if not await self._put_to_use(model):
                return False
            if await self._until(lambda: task.between_trials and not self._daemon.is_coming):
                self._give_feedback()
            return True
        await self._until(lambda: task.between_trials)
        task.swapping = True
        try:
            return await self._put_to_use(model, _SWAP_S)
        finally:
            task.swapping = False

    async def _put_to_use(self, model: Path, patience_s: float = _FIRST_DECISION_S) -> bool:
        """Returns whether the daemon has the model, and notes why if it has not."""
        daemon, is_swap = self._daemon, self._task.cursor is not None

        def is_ready() -> bool:
            return self._source.view().state == "live" and not daemon.is_coming

        while True:
            await self._until(is_ready)
            try:
                await self._keeper.use(model, self._run.person, record=True, if_running=is_swap)
                break
            except BciError as error:
                if is_ready() or self._run.over:
                    self._note(f"{model.name} could not be put to use. {error}", good=False)
                    return False
        deadline = time.monotonic() + patience_s

        def has_settled() -> bool:
            decides = daemon.status is None or daemon.decided_by == daemon.status.model
            return not daemon.is_coming and (decides or time.monotonic() > deadline)

        await self._until(has_settled)
        if daemon.status is None:
            self._note(f"The decoder has stopped. {daemon.view().reason or ''}", good=False)
        return daemon.status is not None

    def _give_feedback(self) -> None:
        if (status := self._daemon.status) is None or self._run.over:
            self._task.give_cues()
            return
        cursor = self._plan.cursor
        layout = lay_out(status.classes, status.outputs, cursor.dimensions, cursor.directions)
        if {target.label for target in layout.targets} != set(self._plan.classes):
            raise BciError("The cursor needs a direction for each class, in [cursor] directions.")
        self._task.give_feedback(layout, status.window_s or 0.0, status.step_s or 0.0)

    async def _ask(self, worker: Worker, stage: FitStage) -> FitReply:
        plan, config = self._plan, self._options.config
        job = FitJob(
            stage=stage,
            recording=str(self._run.capture.path),
            n_whole=len(self._task.scored),
            earlier=tuple(str(path) for path, _ in plan.earlier),
            output=str(self._draft),
            classes=plan.classes,
            regression=plan.regression,
            trial_s=self._task.trial_s,
            config=str(config) if config else None,
        )
        self._show(fitting=stage != "rhythms")
        try:
            await asyncio.sleep(_FLUSH_S)
            return await asyncio.to_thread(worker.ask, job, FitReply)
        except BciError as error:
            return FitReply(error=str(error))
        finally:
            self._show(fitting=False)

    async def _keep_draft(self) -> Path:
        await self._until_saved()
        write_atomically(self._model_file, self._draft.read_bytes(), MODEL_FILE)
        self._run.own(load_model(self._model_file).id)
        return self._model_file

    async def _until_saved(self) -> None:
        """If the run is over."""
        while self._run.over and not self._run.saved:
            await asyncio.sleep(0.02)

    async def _until(self, condition: Callable[[], bool]) -> bool:
        """Returns False if the run ends first."""
        while not self._run.over:
            self._note_recording()
            if condition():
                return True
            await asyncio.sleep(0.01)
        return False

    def _note_recording(self) -> None:
        path = self._daemon.status and self._daemon.status.recording
        if self._task.cursor and path and Path(path).name not in self._view.verifiable:
            self._show(verifiable=(*self._view.verifiable, Path(path).name))

    def _note(self, text: str, *, good: bool = True) -> None:
        self._show(log=(*self._view.log, (good, self._folder.shorten(text))))

    def _show(self, **changes: Any) -> None:
        self._view = replace(self._view, **changes)
