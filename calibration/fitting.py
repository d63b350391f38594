"""Recordings in, a model and its honest score out."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any

from threadpoolctl import threadpool_limits

from calibration.compile import compile_model
from calibration.configuring import python_settings, with_defaults
from calibration.data.duplicates import each_once
from calibration.data.folds import check_enough, make_folds, usable
from calibration.data.recorded import RecordedTrials, in_memory
from calibration.data.trials import Trials
from calibration.describing import Calibration, describe, find_caveats
from calibration.evaluation import as_list
from calibration.ignored import ignored_settings
from calibration.methods.filters import Fit
from calibration.methods.learner import Learner, choose_learner
from calibration.paradigms import paradigm_for
from calibration.scoring.held_out import HeldOut, hold_out
from calibration.settings import Settings
from online_bci.model.parts import Model
from online_bci.recordings.open import open_recording
from online_bci.recordings.recording import Recording

_N_THREADS = 2

Progress = Callable[[int, int, str], None]


def calibrate(recordings: Any, *, config: str | Path | None = None, **settings: Any) -> Calibration:
    """Fit a model to recordings, and cross-validate it, as ``online-bci calibrate`` does.

    Parameters
    ----------
    recordings : list of Recording, path or mne.io.Raw
        The runs of one person, unfiltered, or just one.
    config : str or Path, optional
        A TOML config, or the name of a preset.
    **settings
        Keys of a config or of its ``[decisions]``, which win over it: for example ``classes``,
        ``method``, ``band`` in hertz, ``epoch`` in seconds after the cue, and ``threshold``.

    Returns
    -------
    Calibration
        ``model`` is fitted on all trials; ``score`` is from trials that were left out, with the
        fields of ``online-bci evaluate --json``; ``notes`` says what was not used, and why.

    Examples
    --------
    >>> result = calibrate(["run1.edf", "run2.edf"], classes={"T1": "left", "T2": "right"})
    >>> result.score.n_trials, result.score.verdict
    (40, 'control')
    >>> save_model(result.model, "mine.bci")
    """
    chosen = python_settings(config, settings, "calibrate")
    runs = [open_recording(run, chosen.recording) for run in as_list(recordings)]
    return cross_validated(runs, chosen)


def cross_validated(
    recordings: Sequence[Recording],
    given: Settings,
    progress: Progress = lambda done, total, doing: None,
) -> Calibration:
    """Fit on all trials. The score comes from repeating the whole fit without each fold."""
    settings, paradigm, decoding = with_defaults(given), paradigm_for(given), Lock()

    def test_fold(fold: int, training: Trials, test: Trials) -> list[HeldOut]:
        model = fit_model(source, learner, training)[0]
        with decoding:  # two engines would only fight over the interpreter
            return hold_out(fold, paradigm.for_validation(model, source), source, test)

    progress(0, 1, "Reading the trials")
    with threadpool_limits(1):  # one BLAS thread keeps the result reproducible
        distinct, copies = each_once(in_memory(recordings))
        source = paradigm.read(distinct, settings)
        learner, folds = choose_learner(source, settings), make_folds(source)
    learner.load()  # first, since the limit holds only for libraries that are loaded
    with threadpool_limits(1), ThreadPoolExecutor(_N_THREADS) as threads:  # they share a cache
        jobs = [threads.submit(test_fold, k, *split) for k, split in enumerate(folds.splits)]
        final = threads.submit(fit_model, source, learner, source.everything())
        held_out = []
        for done, job in enumerate(jobs, 1):
            progress(done, len(jobs) + 2, "Fitting and cross-validating")
            held_out += job.result()
        model, fit = final.result()
    held_out.sort(key=lambda part: (part.trials[0].recording, part.trials[0].start))
    result = paradigm.conclude(model, source, held_out, settings)
    result = replace(result, notes=[*copies, *result.notes])
    return describe(result, source, folds, learner, fit, given, recordings)


def fit_model(source: RecordedTrials, learner: Learner, trials: Trials) -> tuple[Model, Fit]:
    """A model that knows nothing but those of these trials that are sound."""
    paradigm = paradigm_for(learner.settings)
    trials = paradigm.prepare(usable(source, trials), source, learner.settings)
    fit = learner.fit(trials)
    model = compile_model(fit, trials, source)
    return paradigm.finish(model, fit, trials, source, learner.settings), fit


def unvalidated(recordings: Sequence[Recording], given: Settings) -> tuple[Model, list[str]]:
    """The model and the notes alone, for studies that test on recordings of their own.

    Without held-out windows its probabilities are not rescaled, but it ranks the classes alike.
    """
    settings, paradigm = with_defaults(given), paradigm_for(given)
    if paradigm.needs_folds:
        result = cross_validated(recordings, given)
        return result.model, result.notes
    source = paradigm.read(in_memory(recordings), settings)
    learner = choose_learner(source, settings)
    check_enough(source, source.everything())
    model, fit = fit_model(source, learner, source.everything())
    caveats = find_caveats(source, learner, fit)
    ignored = ignored_settings(given, source, learner, fit)
    notes = [*source.notes, *learner.notes, *ignored, *caveats]
    return replace(model, provenance={"caveats": caveats}), notes
