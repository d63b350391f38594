"""Self-paced (asynchronous) control: commands against rest, within a budget of false ones."""

from collections.abc import Sequence
from dataclasses import replace

from calibration.compile import scale_scores
from calibration.data.task import Trial
from calibration.data.trials import Trials
from calibration.methods.filters import Fit
from calibration.paradigms.paradigm import ControlParadigm, Validated
from calibration.paradigms.self_paced.thresholds import at_rest, set_thresholds, too_short
from calibration.paradigms.self_paced.tiles import RestTiles, scored_trials
from calibration.scoring.events import EvidenceTrack, score_events
from calibration.scoring.held_out import HeldOut, confidence, outcomes_of
from calibration.scoring.outcomes import Outcome
from calibration.scoring.score import Score, score_outcomes, with_events
from calibration.settings import Settings
from online_bci.model.parts import Model
from online_bci.model.shaping import Shaping
from online_bci.recordings.recording import Recording


class SelfPacedControl(ControlParadigm[RestTiles]):
    needs_folds = True  # for its thresholds

    def read(self, recordings: Sequence[Recording], settings: Settings) -> RestTiles:
        return RestTiles(recordings, settings)

    def finish(
        self, model: Model, fit: Fit, trials: Trials, source: RestTiles, settings: Settings
    ) -> Model:
        paced = at_rest(model, fit, trials, source, settings)
        shaping = Shaping(smoothing_s=settings.decisions.smoothing or 0.0, self_paced=paced)
        return replace(model, shaping=shaping)

    def trials_to_score(
        self, model: Model, recordings: Sequence[Recording]
    ) -> tuple[list[Trial], list[str]]:
        assert model.shaping.self_paced
        return scored_trials(recordings, model.task, model.shaping.self_paced.rest, model.window_s)

    def for_validation(self, model: Model, source: RestTiles) -> Model:
        return model  # more steps cross a threshold more often, so it is set at the real step

    def conclude(
        self, model: Model, source: RestTiles, held_out: Sequence[HeldOut], settings: Settings
    ) -> Validated:
        """The model gets its thresholds, and is scored by cues and events in place of by tiles."""
        factor = confidence(model, outcomes_of(held_out))
        scaled = [part.scaled(factor) for part in held_out]
        model, events = set_thresholds(scale_scores(model, factor), scaled)
        cued = self.trials_to_score(model, source.recordings)[0]
        outcomes = outcomes_of([replace(p, trials=_within(cued, p.trials)) for p in held_out])
        score = with_events(score_outcomes(model.task, outcomes, folds=True), events)
        return Validated(model, score, outcomes, too_short(events))

    def score(self, decoded: Sequence[HeldOut], outcomes: Sequence[Outcome]) -> Score:
        paced = decoded[0].model.shaping.self_paced
        assert paced
        tracks = [EvidenceTrack(run.model, paced, run.recording, run.track) for run in decoded]
        return with_events(super().score(decoded, outcomes), score_events(tracks))


def _within(trials: Sequence[Trial], tiles: Sequence[Trial]) -> list[Trial]:
    first, last = tiles[0], tiles[-1]
    own = (trial for trial in trials if trial.recording == first.recording)
    return [trial for trial in own if first.start <= trial.start and trial.stop <= last.stop]
