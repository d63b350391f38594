"""A model from the population and a little of this person's signal, with no cue in it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from calibration.compile import compile_model
from calibration.configuring import python_settings
from calibration.data.duplicates import describe_files
from calibration.data.folds import usable
from calibration.data.recorded import RecordedTrials
from calibration.data.task import DEFAULT_EPOCH_S
from calibration.ignored import ignored_by_starter
from calibration.methods.aligned import fit_unlabelled
from calibration.methods.learner import Learner
from calibration.paradigms.cued import Cued
from calibration.population.file import SHIPPED, Population, load_population
from calibration.population.prior import require_prior, seen_before
from calibration.settings import Settings, describe_settings
from online_bci import __version__
from online_bci.errors import BciError, listing
from online_bci.model.parts import Model, Task
from online_bci.names import clean_label, label_key, refuse_sockets
from online_bci.recordings.cues.labels import is_bad
from online_bci.recordings.open import open_recording
from online_bci.recordings.recording import Event, Recording

LISTEN_S = 30.0
MIN_SIGNAL_S = 10.0
MAX_SIGNAL_S = 120.0  # of a longer recording, only the start is used

_PIECE_S = 2.0


def starter(recording: Any, *, config: str | Path | None = None, **settings: Any) -> Model:
    """A model that needs no labelled trial, as ``online-bci starter`` makes it.

    It is untested on this person. ``provenance["starter"]`` says how such models did on others.

    Parameters
    ----------
    recording : Recording, path or mne.io.Raw
        About 30 s of the person's unfiltered signal. Any cues in it are ignored.
    config : str or Path, optional
        A TOML config, or the name of a preset.
    **settings
        As for ``calibrate``: for example ``classes``, the cues that ``evaluate`` will look for;
        ``max_channels``; or ``prior``, a population's file in the place of the shipped one.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = starter("run1.edf", classes={"T1": "left", "T2": "right"})
    >>> evaluate(model, "run3.edf").score.accuracy > 0.7
    True
    """
    chosen = python_settings(config, settings, "starter")
    return starter_model(open_recording(recording, chosen.recording), chosen)


def starter_model(
    recording: Recording, settings: Settings, population: Population | None = None
) -> Model:
    """``population`` takes the place of the one that the settings name."""
    population = population or starter_population(settings)
    task = _task(settings, population)
    refuse_sockets(population.channels, recording.channels, recording.name)
    # Pieces of the signal stand in for trials, so that electrodes are judged as in a calibration.
    piece_s = max(_PIECE_S, settings.window or 0)
    pieces = _in_pieces(recording, piece_s, task.classes)
    plain = {"method": "auto", "classes": task.classes, "epoch": (0.0, piece_s)}
    working = msgspec.structs.replace(settings, band=population.band_hz, **plain)
    source = RecordedTrials([pieces], working)
    prior = require_prior(source, working, population)
    trials = usable(source, source.everything())
    if len(trials) * piece_s < 0.75 * MIN_SIGNAL_S:
        raise BciError(
            f"Only {len(trials) * piece_s:g} s of {recording.name} are free of faults. Check the "
            f"electrodes, and record {LISTEN_S:g} s while the person sits still."
        )
    fit = fit_unlabelled(trials, working, prior)
    model = Cued().finish(compile_model(fit, trials, source), fit, trials, source, working)
    caveats = [*source.caveats, *seen_before(population.marks, [recording])]
    ignored = ignored_by_starter(settings, source, Learner("aligned", working, prior, []))
    provenance = {
        "package_version": __version__,
        "settings": describe_settings(settings),
        **prior.provenance,
        "starter": _what_to_expect(population, len(model.channels)),
        "inputs": describe_files(recording.files),
        "notes": [*source.notes, *ignored, *caveats],
        "caveats": caveats,
    }
    return replace(model, task=task, provenance=provenance)


def starter_population(settings: Settings) -> Population:
    if settings.prior == "none" or settings.regression or settings.rest:
        raise BciError(
            "A starter model tells apart the classes of a population. Leave out prior = none, "
            "target, vectors and rest, or record cues and use `online-bci calibrate`."
        )
    population = load_population(SHIPPED if settings.prior == "auto" else settings.prior)
    _task(settings, population)
    return population


def first_seconds(recording: Recording, seconds: float) -> Recording:
    n_samples = min(round(seconds * recording.rate_hz), recording.n_samples)
    breaks = tuple(sample for sample in recording.breaks if sample < n_samples)
    return replace(recording, n_samples=n_samples, breaks=breaks)


def _task(settings: Settings, population: Population) -> Task:
    classes = settings.classes or population.classes
    named = classes.items() if isinstance(classes, dict) else ((c, c) for c in classes)
    cues = {clean_label(label): clean_label(name) for label, name in named}
    names = tuple(dict.fromkeys(cues.values()))
    if len(names) < 2 or not {*map(label_key, names)} <= {*map(label_key, population.classes)}:
        example = ",".join(f"T{i + 1}={name}" for i, name in enumerate(population.classes))
        raise BciError(
            f"The population has the classes {listing(population.classes)}, but these are "
            f"{listing(names)}. Say which cue is which, as in --classes {example}."
        )
    return Task(classes=names, cues=cues, epoch_s=settings.epoch or DEFAULT_EPOCH_S)


def _in_pieces(recording: Recording, piece_s: float, names: tuple[str, ...]) -> Recording:
    size = round(piece_s * recording.rate_hz)
    # The filters settle in the first half second after each gap.
    starts = [
        start
        for first, last in recording.segments
        for start in range(first + round(recording.rate_hz / 2), last - size + 1, size)
    ][: round(MAX_SIGNAL_S / piece_s)]
    if len(starts) < len(names) or (len(starts) + 1) * piece_s < MIN_SIGNAL_S:
        raise BciError(
            f"{recording.name} has only {len(starts) * piece_s:g} s in stretches without a gap. "
            f"A starter model needs {MIN_SIGNAL_S:g} s, and does better with {LISTEN_S:g} s."
        )
    marks = [event for event in recording.events if is_bad(event)]
    cues = [Event(start, names[i % len(names)]) for i, start in enumerate(starts)]
    return replace(recording, events=(*marks, *cues), one_class=False)


def _what_to_expect(population: Population, n_channels: int) -> str:
    text = "This model is untested on this person."
    # More electrodes do better, so the figure for fewer does not flatter.
    known = [one for one in population.validations if one.n_channels <= n_channels]
    if not population.validations:
        return f"{text} Its population of {population.n_people} people was not validated."
    one = max(known, key=lambda one: one.n_channels) if known else population.validations[0]
    return (
        f"{text} With {one.n_channels} electrodes, such models gave control (70% of trials "
        f"right) to {one.share_in_control:.0%} of {population.n_people} people whom they had not "
        f"seen, and were right in {one.accuracy:.0%} of trials on average."
    )
