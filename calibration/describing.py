"""A finished calibration, with its notes and what the model keeps of how it was made."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from calibration.data.duplicates import describe_files, fingerprint
from calibration.data.folds import Folds, confounds, usable
from calibration.data.recorded import ECOG_BAND_HZ, EEG_BAND_HZ, RecordedTrials
from calibration.data.trials import Trials
from calibration.ignored import ignored_settings
from calibration.methods.filters import Fit
from calibration.methods.learner import Learner
from calibration.paradigms.paradigm import Validated
from calibration.population.prior import seen_before
from calibration.scoring.outcomes import Outcome
from calibration.scoring.score import Score
from calibration.settings import Settings, describe_settings
from online_bci import __version__
from online_bci.assessment import useful_level
from online_bci.model.parts import Model
from online_bci.positions import standard_positions
from online_bci.recordings.recording import Recording

_MAX_NOTES = 200
_MAX_EXCERPTS = 400  # up to this many trials, each is known again by itself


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
    learner: Learner


def describe(
    result: Validated,
    source: RecordedTrials,
    folds: Folds,
    learner: Learner,
    fit: Fit,
    given: Settings,
    recordings: Sequence[Recording],
) -> Calibration:
    """``given`` and ``recordings`` are as the user gave them."""
    caveats = find_caveats(source, learner, fit)
    notes = [*source.notes, *source.describe_unfit(), *result.notes, *learner.notes]
    notes += [*ignored_settings(given, source, learner, fit), *caveats]
    caveats = without_folders(caveats, recordings)
    advice = result.score.advice
    if _is_poor(result.score) and (remedy := _other_bands(source, given)):
        advice += f" The band may be the cause: it was {_bands_of(result.model)} Hz. {remedy}"
    score = msgspec.structs.replace(result.score, caveats=tuple(caveats), advice=advice)
    excerpts = fingerprint(
        source.recordings, _MAX_EXCERPTS, source.task.cues or source.task.vectors
    )
    provenance = {
        "package_version": __version__,
        "settings": describe_settings(learner.settings),
        "method": learner.method,
        **(learner.prior.provenance if learner.prior else {"population": None}),
        "chosen": [filters.chosen for filters in fit.filters],
        "inputs": describe_files(path for run in source.recordings for path in run.files),
        "excerpts": msgspec.to_builtins(excerpts),
        "validation": folds.description,
        "score": msgspec.to_builtins(score),
        "notes": without_folders(notes[:_MAX_NOTES], recordings),
        "caveats": caveats,
    }
    return Calibration(
        replace(result.model, provenance=provenance),
        score,
        folds.description,
        notes,
        learner.settings,
        source,
        usable(source, source.everything()),
        fit,
        result.outcomes,
        learner,
    )


def find_caveats(source: RecordedTrials, learner: Learner, fit: Fit) -> list[str]:
    """Why a score on these trials may be too high."""
    marks = learner.prior and learner.prior.population.marks
    reused = seen_before(marks, source.recordings)
    return [*source.caveats, *confounds(source), *reused, *fit.caveats]


def _is_poor(score: Score) -> bool:
    """Short of control, and not just for want of trials or signal."""
    if score.verdict not in ("weak", "undecided", "chance"):
        return False
    if score.outputs:
        # One output that is decoded well shows that the band holds the signal.
        return max(one.correlation for one in score.outputs.values()) < useful_level(0)
    if score.events:
        return (score.events.true_share or 0.0) < useful_level(2)
    return (score.balanced_accuracy or 0.0) < useful_level(len(score.classes))


def _other_bands(source: RecordedTrials, given: Settings) -> str | None:
    """What to try, unless the band is the usual one for scalp EEG or was chosen from the data."""
    by_hand = isinstance(given.band, tuple)
    unset = "Leave out --band, and any band in the config, or try --band auto."
    if source.intracranial:
        return unset if by_hand else None if given.band else "Try --band auto."
    on_scalp = 2 * len(standard_positions(source.channels)) > len(source.channels)
    low, high = ECOG_BAND_HZ
    if not on_scalp and source.rate_hz > 2 * high and source.band_hz[1] <= low:
        return f"If this is ECoG, give --signal ecog or --band {low:g} {high:g}."
    return unset if by_hand and given.band != EEG_BAND_HZ else None


def _bands_of(model: Model) -> str:
    """Those that touch are joined, as in "8-30 and 60-200"."""
    joined: list[list[float]] = []
    for low, high in sorted(branch.band_hz for branch in model.branches):
        if joined and low <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], high)
        else:
            joined.append([low, high])
    return " and ".join(f"{low:g}-{high:g}" for low, high in joined)


def without_folders(notes: Sequence[str], recordings: Sequence[Recording]) -> list[str]:
    """A model and its report get passed around, and a folder's name may be a participant's."""
    folders = {Path(recording.name).parent for recording in recordings}
    for folder in sorted((folder for folder in folders if folder.name), reverse=True):
        start = re.compile(rf"(?<![\w./\\-]){re.escape(f'{folder}{os.sep}')}")
        notes = [start.sub("", note) for note in notes]
    return list(notes)
