"""From a method's fit to a model that the engine runs."""

from dataclasses import replace

import numpy as np

from calibration.data.recorded import RecordedTrials, design_band_pass
from calibration.data.trials import Trials, View
from calibration.folds import classes_are_mixed
from calibration.health import ceilings, health_limits
from calibration.methods.filters import Filters, Fit
from calibration.scoring.tracks import Stretch, coarse, run_engine
from calibration.settings import Settings
from online_bci.model.parts import Adaptation, Branch, Model, Shaping, Task

_MAX_PAUSES = 64


def compile_model(fit: Fit, trials: Trials, source: RecordedTrials, settings: Settings) -> Model:
    """The model needs only the channels that have a weight."""
    spread = [_by_channel(filters, len(source.channels)) for filters in fit.filters]
    used = np.flatnonzero(np.any([weights.any(axis=(0, 2)) for weights in spread], axis=0))
    seen = tuple(sorted({channel for filters in fit.filters for channel in filters.view.channels}))
    cells = np.ix_(*[np.searchsorted(seen, used)] * 2)
    branches = tuple(
        Branch(
            band_hz=filters.view.band_hz,
            sos=design_band_pass(filters.view.band_hz, source.rate_hz),
            weights=weights[:, used],
            delays=filters.view.delays,
            covariance=trials.mean_covariance(View(filters.view.band_hz, seen))[cells],
            ceiling=ceiling,
            feature=filters.feature,
            matrix=filters.matrix,
            kernel_width=float(filters.kernel_width),
        )
        for filters, weights, ceiling in zip(fit.filters, spread, ceilings(fit), strict=True)
    )
    model = Model(
        rate_hz=float(source.rate_hz),
        channels=tuple(source.channels[channel] for channel in used),
        step_samples=source.step_samples,
        window_steps=source.window_steps,
        task=source.task,
        branches=branches,
        head=fit.head,
        health=health_limits(source.survey, trials.index, used, fit, branches),
    )
    decisions = settings.decisions
    adapt = classes_are_mixed(source) if decisions.adapt is None else decisions.adapt
    shaping = Shaping(
        smoothing_s=decisions.smoothing,
        threshold=decisions.threshold,
        dwell_s=decisions.dwell,
        adaptation=_adaptation(model, fit, trials, source) if adapt else None,
    )
    return replace(model, shaping=shaping)


def scale_scores(model: Model, factor: float) -> Model:
    """The same decoder with its log-odds multiplied."""
    head = replace(model.head, weights=model.head.weights * factor, bias=model.head.bias * factor)
    shaping = model.shaping
    if old := shaping.adaptation:
        new = replace(old, centre=old.centre * factor, low=old.low * factor, high=old.high * factor)
        shaping = replace(shaping, adaptation=new)
    return replace(model, head=head, shaping=shaping)


def _by_channel(filters: Filters, n_channels: int) -> np.ndarray:
    """(delays, all channels, filters)."""
    view = filters.view
    weights = np.zeros((len(view.delays), n_channels, filters.weights.shape[1]))
    by_row = filters.weights.reshape(len(view.channels), len(view.delays), -1)
    weights[:, view.channels] = by_row.swapaxes(0, 1)
    return weights


def _adaptation(model: Model, fit: Fit, trials: Trials, source: RecordedTrials) -> Adaptation:
    centre = _centre(model, fit, trials, source)
    if source.continuous:
        low, high = np.quantile(fit.scores, [0.02, 0.98], axis=(0, 1))
    else:
        means = [fit.scores[trials.labels == k].mean(axis=(0, 1)) for k in np.unique(trials.labels)]
        low, high = np.min(means, axis=0), np.max(means, axis=0)
    return Adaptation(centre=centre, low=np.minimum(low, centre), high=np.maximum(high, centre))


def _centre(model: Model, fit: Fit, trials: Trials, source: RecordedTrials) -> np.ndarray:
    """The mean score over trials and pauses alike, since live the running mean takes in both."""
    window = source.window_samples
    neighbours = [source.trials[i : i + 2] for i in trials.index[:-1][np.diff(trials.index) == 1]]
    pauses = [
        Stretch(after.recording, before.stop - window // 2, after.start + window // 2)
        for before, after in neighbours
        if before.recording == after.recording and after.start > before.stop
    ]
    as_values = Task(outputs=tuple(map(str, range(model.task.n_scores))))
    probe = coarse(replace(model, task=as_values), model.window_s / 2)
    scores = [np.empty((0, model.task.n_scores))]
    for pause in pauses[:: 1 + len(pauses) // _MAX_PAUSES]:
        track = run_engine(probe, source.recordings, pause)
        scores.append(track.scores[track.valid])
    in_trials, in_pauses = fit.scores.mean(axis=(0, 1)), np.concatenate(scores)
    if not len(in_pauses):
        return in_trials
    pause_samples = np.mean([pause.stop - pause.start - window for pause in pauses]).clip(0)
    share = pause_samples / (pause_samples + source.trial_samples)
    return (1 - share) * in_trials + share * in_pauses.mean(axis=0)
