"""Scoring a model on recordings, by running the engine over them as it would run live."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.data.task import describe_epochs, describe_labels, find_trials, label_names
from calibration.provenance import describe_files
from calibration.scoring.outcomes import Outcome, collect_outcomes, continuous_targets
from calibration.scoring.score import Score, score_outcomes
from calibration.scoring.tracks import Stretch, run_engine
from online_bci.errors import BciError, listing
from online_bci.model.parts import Model
from online_bci.recordings.recording import Recording


@dataclass(frozen=True)
class Evaluation:
    score: Score
    states: dict[str, float]  # the share of all windows that were ok, degraded and invalid
    notes: list[str]
    outcomes: list[Outcome]


def evaluate(model: Model, recordings: Sequence[Recording]) -> Evaluation:
    """Each recording is decoded whole, from a fresh start."""
    trials, notes = find_trials(recordings, model.task, model.window_s)
    outcomes = []
    states: Counter[str] = Counter()
    for index, recording in enumerate(recordings):
        targets = continuous_targets(model, recording)
        track = run_engine(model, recordings, Stretch(index, 0, recording.n_samples))
        own = [trial for trial in trials if trial.recording == index]
        outcomes += collect_outcomes(model, recording, track, own, targets)
        counted = track.states
        if recording.epoched:  # each epoch begins with a window that is still filling
            starts = np.array([0, *recording.breaks])
            age = track.samples - starts[np.searchsorted(starts, track.samples) - 1]
            counted = counted[age >= round(model.window_s * recording.rate_hz)]
        states.update(counted.tolist())
    if not trials:
        cues = listing(model.task.cues or label_names(model.task) or model.task.outputs)
        raise BciError(
            f"{listing(r.name for r in recordings)}: no whole trial of this model ({cues}; "
            f"{model.task.epoch_s[0]:g} to {model.task.epoch_s[1]:g} s after the cue). "
            f"Labels found: {describe_labels(recordings)}.{describe_epochs(recordings)} "
            "Give a recording of the same task, or point --labels at where the cues are."
        )
    shares = {s: states[s] / max(1, states.total()) for s in ("ok", "degraded", "invalid")}
    return Evaluation(score_outcomes(model.task, outcomes), shares, notes, outcomes)


def without_adaptation(model: Model) -> Model:
    return replace(model, shaping=replace(model.shaping, adaptation=None))


def trained_on(model: Model, recording: Recording) -> bool:
    inputs = model.provenance.get("inputs")
    files = describe_files(recording.files)
    return bool(files) and isinstance(inputs, list) and all(file in inputs for file in files)
