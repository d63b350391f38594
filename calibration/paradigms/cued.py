"""Cued trials: each epoch is of one class, or stands for one vector."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from calibration.compile import scale_scores
from calibration.data.folds import classes_are_mixed
from calibration.data.recorded import RecordedTrials
from calibration.data.task import Trial, find_trials
from calibration.data.trials import Trials
from calibration.methods.filters import Fit
from calibration.paradigms.paradigm import VALIDATION_STEP_S, ControlParadigm, Validated
from calibration.scoring.held_out import HeldOut, confidence
from calibration.scoring.outcomes import coarse
from calibration.settings import Settings
from online_bci.model.parts import Model
from online_bci.model.shaping import Adaptation, Shaping
from online_bci.offline import score_spans
from online_bci.recordings.recording import Recording

# For this much more delay, about two more trials in 100 are right.
_ALIGNED_SMOOTHING_S = 0.4
_MANY_TRIALS = 100  # from here on, validation takes steps twice as long
_MAX_PAUSES = 32


class Cued(ControlParadigm[RecordedTrials]):
    def read(self, recordings: Sequence[Recording], settings: Settings) -> RecordedTrials:
        return RecordedTrials(recordings, settings)

    def finish(
        self, model: Model, fit: Fit, trials: Trials, source: RecordedTrials, settings: Settings
    ) -> Model:
        decisions = settings.decisions
        smoothing_s = decisions.smoothing
        if smoothing_s is None:
            smoothing_s = _ALIGNED_SMOOTHING_S if model.branches[0].alignment else 0.0
        adapt = classes_are_mixed(source) if decisions.adapt is None else decisions.adapt
        adapt = adapt and not model.adapts  # alignment does it already
        shaping = Shaping(
            smoothing_s=smoothing_s,
            threshold=decisions.threshold if source.n_classes else 0.0,
            dwell_s=decisions.dwell if source.n_classes else 0.0,
            adaptation=_adaptation(model, fit, trials, source) if adapt else None,
        )
        return replace(model, shaping=shaping)

    def trials_to_score(
        self, model: Model, recordings: Sequence[Recording]
    ) -> tuple[list[Trial], list[str]]:
        return find_trials(recordings, model.task)

    def for_validation(self, model: Model, source: RecordedTrials) -> Model:
        if model.shaping.dwell_s:  # it is counted in steps
            return model
        return coarse(model, VALIDATION_STEP_S * (2 if len(source.trials) >= _MANY_TRIALS else 1))

    def conclude(
        self, model: Model, source: RecordedTrials, held_out: Sequence[HeldOut], settings: Settings
    ) -> Validated:
        result = super().conclude(model, source, held_out, settings)
        if not model.classes:
            return result
        factor = confidence(model, result.outcomes)
        if model.shaping.threshold:  # it applies to the probabilities as they are published
            result = super().conclude(model, source, [p.scaled(factor) for p in held_out], settings)
        fixed = settings.decisions.adapt is None and not model.adapts
        notes = ["Adaptation is off, since the runs do not each mix all the classes."] * fixed
        return replace(result, model=scale_scores(model, factor), notes=notes)


def _adaptation(model: Model, fit: Fit, trials: Trials, source: RecordedTrials) -> Adaptation:
    centre = _centre(model, fit, trials, source)
    means = [fit.scores[trials.labels == k].mean(axis=(0, 1)) for k in np.unique(trials.labels)]
    low, high = np.min(means, axis=0), np.max(means, axis=0)
    return Adaptation(centre=centre, low=np.minimum(low, centre), high=np.maximum(high, centre))


def _centre(model: Model, fit: Fit, trials: Trials, source: RecordedTrials) -> np.ndarray:
    """The mean score over trials and pauses alike, since live the running mean takes in both."""
    window = source.window_samples
    neighbours = [source.trials[i : i + 2] for i in trials.index[:-1][np.diff(trials.index) == 1]]
    pauses = [
        (after.recording, before.stop - window // 2, after.start + window // 2)
        for before, after in neighbours
        if before.recording == after.recording and after.start > before.stop
    ]
    quick = coarse(model, model.window_s / 2)
    scores = [np.empty((0, model.task.n_scores))]
    for run, own in groupby(pauses[:: 1 + len(pauses) // _MAX_PAUSES], key=lambda pause: pause[0]):
        scores.append(score_spans(quick, source.recordings[run], (pause[1:] for pause in own)))
    in_trials, in_pauses = fit.scores.mean(axis=(0, 1)), np.concatenate(scores)
    if not len(in_pauses):
        return in_trials
    pause_samples = np.mean([stop - start - window for _, start, stop in pauses]).clip(0)
    share = pause_samples / (pause_samples + source.trial_samples)
    return (1 - share) * in_trials + share * in_pauses.mean(axis=0)
