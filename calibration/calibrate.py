"""Recordings in, a model and its honest score out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

from calibration.compile import compile_model, scale_scores
from calibration.data.recorded import RecordedTrials
from calibration.data.trials import Trials
from calibration.folds import check_enough, confounds, make_folds, stretches, usable
from calibration.methods.filters import Fit
from calibration.methods.table import fit_method, with_defaults
from calibration.provenance import describe_files
from calibration.scoring.outcomes import Outcome, collect_outcomes, continuous_targets
from calibration.scoring.score import Score, score_outcomes, support
from calibration.scoring.tracks import coarse, run_engine
from calibration.settings import Settings
from online_bci import __version__
from online_bci.model.parts import Model
from online_bci.recordings.recording import Recording

# Held-out runs are decoded with steps up to this long. The windows are the same, only fewer.
_VALIDATION_STEP_S = 0.25
_CONFIDENCE_BOUNDS = (0.02, 2.0)

Progress = Callable[[int, int, str], None]


@dataclass(frozen=True)
class Calibration:
    model: Model
    score: Score
    validation: str  # how the folds were made
    notes: list[str]  # what was left out, and why
    settings: Settings  # with the method's defaults filled in
    source: RecordedTrials
    training: Trials
    fit: Fit
    outcomes: list[Outcome]  # of every trial, from the fold that held it out


def calibrate(
    recordings: Sequence[Recording],
    settings: Settings,
    *,
    progress: Progress = lambda done, total, doing: None,
    n_jobs: int = 2,
) -> Calibration:
    """Fit on all trials. The score comes from repeating the whole fit without each fold."""
    settings = with_defaults(settings)
    # Threads share the cached covariances. One BLAS thread each keeps the result reproducible.
    with threadpool_limits(1):
        progress(0, 1, "Reading the trials")
        source = RecordedTrials(recordings, settings)
        folds = make_folds(source)
        everything = Trials(source, np.arange(len(source.trials)))
        jobs = [*folds.splits, (everything, None)]
        progress(1, len(jobs) + 1, "Fitting and cross-validating")
        results = []
        for result in Parallel(n_jobs, backend="threading", return_as="generator")(
            delayed(_fit_and_test)(source, settings, *job) for job in jobs
        ):
            results.append(result)
            progress(1 + len(results), len(jobs) + 1, "Fitting and cross-validating")
    model, fit, _ = results[-1]
    outcomes = [outcome for _, _, part in results for outcome in part]
    outcomes.sort(key=lambda outcome: (outcome.trial.recording, outcome.trial.start))
    score = score_outcomes(source.task, outcomes)
    if source.n_classes:
        model = scale_scores(model, _confidence(model, outcomes))
    notes = [*source.notes, *_rejections(source, everything), *confounds(source)]
    if source.n_classes and settings.decisions.adapt is None and not model.shaping.adaptation:
        notes.append("Adaptation is off, since the runs do not each mix all the classes.")
    calibration = Calibration(
        model,
        score,
        folds.description,
        notes,
        settings,
        source,
        usable(source, everything),
        fit,
        outcomes,
    )
    return replace(calibration, model=replace(model, provenance=_provenance(calibration)))


def fit_model(recordings: Sequence[Recording], settings: Settings) -> tuple[Model, list[str]]:
    """The model and the notes alone, for studies that test on recordings of their own.

    Without held-out windows its probabilities are not rescaled, but it ranks the classes alike.
    """
    settings = with_defaults(settings)
    source = RecordedTrials(recordings, settings)
    everything = Trials(source, np.arange(len(source.trials)))
    check_enough(source, everything)
    return _fit_and_test(source, settings, everything, None)[0], source.notes


def _fit_and_test(
    source: RecordedTrials, settings: Settings, training: Trials, test: Trials | None
) -> tuple[Model, Fit, list[Outcome]]:
    training = usable(source, training)
    fit = fit_method(training, source.band_hz, settings)
    model = compile_model(fit, training, source, settings)
    outcomes = []
    quick = coarse(model, _VALIDATION_STEP_S)
    for stretch in stretches(source, test.index) if test else ():
        recording = source.recordings[stretch.recording]
        track = run_engine(quick, source.recordings, stretch)
        trials = [source.trials[index] for index in stretch.trials]
        targets = continuous_targets(model, recording)
        outcomes += collect_outcomes(quick, recording, track, trials, targets)
    return model, fit, outcomes


def _confidence(model: Model, outcomes: list[Outcome]) -> float:
    """The factor on the log-odds that makes the held-out windows most likely.

    A fit is too sure of itself on its own training data. With this, a probability of 0.8 is
    right about 8 times in 10, and a model that knows nothing stays near even odds.
    """
    evidence = support(model.task, np.concatenate([outcome.scores for outcome in outcomes]))
    truth = np.concatenate([outcome.truth for outcome in outcomes])
    if not len(truth):
        return _CONFIDENCE_BOUNDS[0]
    # The model has equal priors, so each class weighs the same.
    weights = truth @ (1 / np.maximum(truth.sum(axis=0), 1))

    def surprise(factor: float) -> float:
        return weights @ (logsumexp(factor * evidence, axis=1) - factor * (evidence * truth).sum(1))

    return float(minimize_scalar(surprise, bounds=_CONFIDENCE_BOUNDS).x)


def _rejections(source: RecordedTrials, everything: Trials) -> list[str]:
    notes = []
    unfit = source.survey.unfit_trials(everything.index, source.labels)
    for index, (fault, channel) in sorted(unfit.items()):
        trial = source.trials[index]
        notes.append(
            f"{source.recordings[trial.recording].name}: did not train on the trial at "
            f"{trial.start / source.rate_hz:.1f} s ({fault} on {source.channels[channel]})."
        )
    return notes


def _without_folders(note: str, calibration: Calibration) -> str:
    for name in calibration.source.given_names:
        note = note.replace(name, Path(name).name)
    return note


def _provenance(calibration: Calibration) -> dict[str, Any]:
    settings = msgspec.to_builtins(calibration.settings)
    if settings["electrodes"]:
        settings["electrodes"] = Path(settings["electrodes"]).name
    return {
        "package_version": __version__,
        "settings": {key: value for key, value in settings.items() if value not in (None, {}, ())},
        "chosen": [filters.chosen for filters in calibration.fit.filters],
        "inputs": describe_files(p for r in calibration.source.recordings for p in r.files),
        "validation": calibration.validation,
        "score": msgspec.to_builtins(calibration.score),
        "notes": [_without_folders(note, calibration) for note in calibration.notes[:200]],
    }
