"""A continuous target, such as a force."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.data.task import Trial, describe_targets
from calibration.data.tiles import TargetTiles, cut_tiles
from calibration.data.trials import Trials
from calibration.methods.filters import Fit, gain_direction
from calibration.methods.selection import choose_lag
from calibration.paradigms.paradigm import ControlParadigm, Validated
from calibration.scoring.held_out import HeldOut
from calibration.settings import Settings
from calibration.spatial.cascade import fit_links
from online_bci.model.parts import Model
from online_bci.model.shaping import Adaptation, Shaping
from online_bci.recordings.recording import Recording

_GLITCHES = 0.01
_FOLLOWS_GAIN = (
    "This model's outputs follow the amplifier's gain, and the decoder sees only a change of over "
    "twofold. Keep the gain as it was, or use the default method, with more electrodes."
)


class Continuous(ControlParadigm[TargetTiles]):
    def read(self, recordings: Sequence[Recording], settings: Settings) -> TargetTiles:
        return TargetTiles(recordings, settings)

    def prepare(self, trials: Trials, source: TargetTiles, settings: Settings) -> Trials:
        if settings.lag != "auto":
            return trials
        return replace(trials, source=source.at_lag(choose_lag(trials)))

    def finish(
        self, model: Model, fit: Fit, trials: Trials, source: TargetTiles, settings: Settings
    ) -> Model:
        assert isinstance(trials.source, TargetTiles)
        scores = fit.scores.reshape(-1, fit.scores.shape[2])
        targets = trials.source.window_targets[trials.index].reshape(scores.shape)
        smoothing_s = settings.decisions.smoothing or 0.0
        unseen = scores if fit.left_out is None else fit.left_out.reshape(scores.shape)
        links = fit_links(unseen, targets, left_out=fit.left_out is not None)
        shaping = Shaping(smoothing_s=smoothing_s, links=links)
        if settings.decisions.adapt:
            centre = scores.mean(axis=0)
            low, high = np.quantile(scores, [0.02, 0.98], axis=0)
            low, high = np.minimum(low, centre), np.maximum(high, centre)
            shaping = replace(shaping, adaptation=Adaptation(centre=centre, low=low, high=high))
        lag_s = trials.source.lag_s or None
        return replace(model, shaping=shaping, ranges=_ranges(targets), lag_s=lag_s)

    def for_validation(self, model: Model, source: TargetTiles) -> Model:
        return model  # a movement is too quick for longer steps

    def conclude(
        self, model: Model, source: TargetTiles, held_out: Sequence[HeldOut], settings: Settings
    ) -> Validated:
        result = super().conclude(model, source, held_out, settings)
        return replace(result, notes=[_FOLLOWS_GAIN] * _follows_gain(model))

    def trials_to_score(
        self, model: Model, recordings: Sequence[Recording]
    ) -> tuple[list[Trial], list[str]]:
        return [
            replace(tile, recording=index)
            for index, recording in enumerate(recordings)
            for size in [round(model.window_s * recording.rate_hz)]
            for tile in cut_tiles([recording], size, size)
        ], describe_targets(recordings, model.task.outputs)


def _ranges(targets: np.ndarray) -> np.ndarray | None:
    """(outputs, 2) of the targets, but for a sensor's rare glitches. None if one never moves."""
    usual, whole = (np.quantile(targets, [share, 1 - share], axis=0).T for share in (_GLITCHES, 0))
    ranges = np.where(usual[:, :1] < usual[:, 1:], usual, whole)
    return ranges if np.ptp(ranges, axis=1).all() else None


def _follows_gain(model: Model) -> bool:
    if model.head.support is not None:
        return True
    direction = np.concatenate([gain_direction(branch) for branch in model.branches])
    weights = model.head.weights
    return bool((abs(direction @ weights) > 1e-6 * abs(weights).sum(axis=0)).any())
