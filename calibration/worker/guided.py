"""A guided run's job: a starter model, a refit, or only the rhythms."""

import logging
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import msgspec

from calibration.configuring import for_cursor, make_settings
from calibration.fitting import cross_validated
from calibration.settings import Settings
from calibration.starting import starter_model
from calibration.worker.own_runs import READING, epoch_within
from calibration.worker.physiology import artifact_warnings, rhythm_changes
from online_bci.console.worker import FitJob, FitReply
from online_bci.decoding.intake import same_rate
from online_bci.errors import BciError
from online_bci.model.file import save_model
from online_bci.recordings.open import open_quietly
from online_bci.recordings.recording import Recording

_log = logging.getLogger(__name__)


def fit(job: FitJob) -> FitReply:
    """A fit that fails is reported beside the rhythms, which need no model."""
    settings, run = _settings(job), _so_far(job)
    if job.stage == "starter":
        model = starter_model(run, settings)
        save_model(model, Path(job.output))
        return FitReply(about=model.provenance["starter"])
    assert settings.epoch
    rhythms = rhythm_changes(run, job.classes, settings.epoch)
    if job.stage == "rhythms":
        return FitReply(rhythms=rhythms)
    earlier = (other for path in job.earlier if (other := _finished(path)))
    try:
        result = cross_validated([*(r for r in earlier if _is_like(r, run)), run], settings)
        save_model(result.model, Path(job.output))
    except BciError as error:
        return FitReply(error=str(error), rhythms=rhythms)
    return FitReply(
        n_trials=result.score.n_trials,
        n_right=round((result.score.accuracy or 0) * result.score.n_trials),
        rhythms=rhythms,
        warnings=artifact_warnings(result.source.recordings, result.outcomes),
    )


def _settings(job: FitJob) -> Settings:
    """The config's, for the run's own classes and trials. A cursor is never self-paced."""
    epoch = epoch_within(job.trial_s, job.config)
    given = {"epoch": epoch, "classes": None if job.regression else list(job.classes)}
    settings = make_settings(job.config, given, READING, "The guided run")
    return for_cursor(msgspec.structs.replace(settings, rest=None, false_per_minute=None))


def _so_far(job: FitJob) -> Recording:
    """The run under way, without the cues of trials that are not yet known to be whole."""
    run = open_quietly(Path(job.recording), READING)
    doubtful = [event for event in run.events if event.label in job.classes][job.n_whole :]
    return replace(run, events=tuple(event for event in run.events if event not in doubtful))


@lru_cache(maxsize=64)
def _finished(path: str) -> Recording | None:
    """An earlier run, or None if it can no longer be read."""
    try:
        return open_quietly(Path(path), READING)
    except BciError as error:
        _log.warning("Left out: %s", error)
        return None


def _is_like(earlier: Recording, run: Recording) -> bool:
    """Runs with another cap or amplifier cannot train today's model."""
    return same_rate(earlier.rate_hz, run.rate_hz) and set(earlier.channels) == set(run.channels)
