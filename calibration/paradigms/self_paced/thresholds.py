"""From scores on left-out data to thresholds that keep to a budget of false commands."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from calibration.data.trials import Trials
from calibration.methods.filters import Fit
from calibration.paradigms.self_paced.tiles import RestTiles
from calibration.scoring.events import EventScore, EvidenceTrack, score_events
from calibration.scoring.held_out import HeldOut
from calibration.scoring.score import FOLD_INFLATION
from calibration.settings import Settings
from online_bci.decoding.evidence import against_rest
from online_bci.model.parts import Model
from online_bci.model.shaping import SelfPaced

BUDGETS = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0)

# Levels are in standard deviations of the score at rest.
_LIMIT = 3.5
_LOWEST_THRESHOLD = 0.4
_N_THRESHOLDS = 60
_ACCUMULATION_WINDOWS = 1.3
_REFRACTORY_WINDOWS = 2.0
_START_WINDOWS = 3.0
_DRIFT_S = 80.0
# Of the threshold. On the scalp a held grasp wavers, and must not end at each dip; ECoG's does not.
_RELEASE = 0.55, 0.8
_USUAL_TAIL = 0.9, -0.25  # real EEG's threshold at 1 a minute, and its slope in the logarithm
_WEAK_ATTEMPT = 0.1, 0.6  # the threshold is at least this share of that quantile of the attempts
_FEW_EVENTS = 5  # with fewer expected at the budget, the threshold is an extrapolation
_TAIL_WIDTH = 0.7  # in the logarithm of the count
_LATE = 0.7  # a false command also shows at this share of its level
_PLAIN_REST_S = 120.0


def at_rest(
    model: Model, fit: Fit, trials: Trials, source: RestTiles, settings: Settings
) -> SelfPaced:
    """How the fit's scores lie at rest, with no thresholds yet."""
    resting = model.classes.index(source.rest)
    scores = fit.scores[trials.labels == resting]
    log_odds = np.array(
        [[against_rest(row, source.n_classes, resting) for row in tile] for tile in scores.tolist()]
    )
    centre = log_odds.mean(axis=(0, 1))
    runs = np.array([source.trials[i].recording for i in trials.index[trials.labels == resting]])
    for run in np.unique(runs):
        log_odds[runs == run] -= log_odds[runs == run].mean(axis=(0, 1))
    budget = settings.false_per_minute or 1.0
    budgets = np.union1d(BUDGETS, [budget])
    paced = SelfPaced(
        rest=source.rest,
        false_per_minute=budget,
        budgets=budgets,
        thresholds=np.ones(len(budgets)),
        true_shares=np.zeros(len(budgets)),
        centre=centre,
        spread=log_odds.std(axis=(0, 1)) + 1e-9,
        limit=np.full(len(centre), _LIMIT),
        accumulation_s=_ACCUMULATION_WINDOWS * model.window_s,
        start_s=_START_WINDOWS * model.window_s,
        release=_RELEASE[source.intracranial],
        drift_s=_DRIFT_S,
        recent_share=0.0,
        idle_margin=0.0,
        lag_gain=0.0,
        refractory_s=_REFRACTORY_WINDOWS * model.window_s,
    )
    return replace(paced, drift_s=0.0) if settings.decisions.adapt is False else paced


def set_thresholds(model: Model, left_out: Sequence[HeldOut]) -> tuple[Model, EventScore]:
    """The model with its curve, and a score in which no fold has set its own scale or threshold."""
    paced, folds = _settings(model), np.array([part.fold for part in left_out])
    plain = [_follow(part) for part in left_out]
    fitted = {k: _fit([*compress(plain, folds != k)], paced.budgets) for k in set(folds.tolist())}
    tracks = [_with(track, fitted[k]) for track, k in zip(plain, folds, strict=True)]
    score = score_events(tracks, FOLD_INFLATION)
    true_shares = np.array([point.true_share or 0.0 for point in score.curve])
    paced = replace(_fit(plain, paced.budgets).applied_to(paced), true_shares=true_shares)
    return replace(model, shaping=replace(model.shaping, self_paced=paced)), score


@dataclass(frozen=True)
class _Tuning:
    """What left-out scores teach."""

    widening: np.ndarray
    limit: np.ndarray
    thresholds: np.ndarray

    def applied_to(self, paced: SelfPaced) -> SelfPaced:
        spread = paced.spread * self.widening
        return replace(paced, spread=spread, limit=self.limit, thresholds=self.thresholds)


def _fit(plain: Sequence[EvidenceTrack], budgets: np.ndarray) -> _Tuning:
    scale = _Tuning(*_unseen_scale(plain), np.ones(len(budgets)))
    tracks = [_with(track, scale) for track in plain]
    levels = np.geomspace(_LOWEST_THRESHOLD, 1.5 * scale.limit.max(), _N_THRESHOLDS)
    n_false = np.array([[track.n_false(level) for level in levels] for track in tracks])
    found, rest_s = np.full(len(budgets), _floor(tracks)), np.array([t.rest_s for t in tracks])
    # Between cues people rest only briefly, so plain rest must keep to the budget by itself.
    resting = np.array([track.plain_rest for track in tracks])
    for group, least_s in ((slice(None), 0.0), (resting, _PLAIN_REST_S)):
        if (seconds := rest_s[group].sum()) > least_s:
            tail = _tail(levels, n_false[group].sum(axis=0), seconds / 60, budgets)
            found = np.maximum(found, tail)
    return replace(scale, thresholds=found)


def too_short(score: EventScore | None) -> list[str]:
    """A warning if the left-out rest would hold too few false commands to count them."""
    if score is None or score.rest_minutes >= (needed := _FEW_EVENTS / score.budget):
        return []
    return [
        f"The recordings are too short to vouch for a budget of {score.budget:g} false commands a "
        f"minute: that takes {needed:.3g} minutes of rest, and they hold {score.rest_minutes:.1f}. "
        f"The threshold is an estimate. Add {math.ceil(needed - score.rest_minutes)} minute(s) of "
        "plain rest, or raise --false-per-minute."
    ]


def _settings(model: Model) -> SelfPaced:
    assert model.shaping.self_paced is not None
    return model.shaping.self_paced


def _follow(part: HeldOut) -> EvidenceTrack:
    paced = _settings(part.model)
    if part.track.samples[:1].sum() > 2 * part.model.window_s * part.recording.rate_hz:
        paced = replace(paced, start_s=0.0)  # live, the decoder would have been running by now
    return EvidenceTrack(part.model, paced, part.recording, part.track)


def _with(track: EvidenceTrack, tuning: _Tuning) -> EvidenceTrack:
    """``track`` must not have been tallied, since its levels are kept."""
    new = copy(track)
    new.settings = tuning.applied_to(track.settings)
    return new


def _unseen_scale(tracks: Sequence[EvidenceTrack]) -> tuple[np.ndarray, np.ndarray]:
    """For each command, how much wider rest is on unseen data, and how high an attempt then lies.

    A clear signal may count for more than ``_LIMIT``, so that it can be set far above rest.
    """
    resting, attempting = [], []
    for track in tracks:
        if track.at_rest.any():
            scores = track.log_odds / track.settings.spread
            scores -= np.median(scores[track.at_rest], axis=0)
            resting.append(scores[track.at_rest])
            attempting.append(np.nan_to_num(scores[~track.at_rest]))
    n_commands = len(tracks[0].settings.spread)
    if not resting:
        return np.ones(n_commands), np.full(n_commands, _LIMIT)
    low, high = np.quantile(np.concatenate(resting), [0.159, 0.841], axis=0)
    widening = np.maximum((high - low) / 2, 0.25)
    upper = 1 - 0.4 / n_commands  # the middle of a command's own attempts, less their edges
    level = np.quantile(np.vstack([*attempting, np.zeros(n_commands)]), upper, axis=0)
    return widening, np.maximum(_LIMIT, level / widening)


def _floor(tracks: Sequence[EvidenceTrack]) -> float:
    """A budget need not be spent: below this, false commands would buy hardly any true ones."""
    quantile, share = _WEAK_ATTEMPT
    weakest = []
    for command in range(len(tracks[0].settings.spread)):
        peaks = [peak for track in tracks for peak in track.peaks(command)]
        weakest.append(np.quantile(peaks or [0.0], quantile))
    return max(_LOWEST_THRESHOLD, share * float(min(weakest)))


def _tail(
    levels: np.ndarray, n_false: np.ndarray, minutes: float, budgets: np.ndarray
) -> np.ndarray:
    """The threshold for each budget, given the counts at rising thresholds.

    Counting a handful of events is noisy. The logarithm of the count falls about linearly with the
    threshold, so a line is fitted near each count, and it is carried on where events run out.
    """
    # What is false only at a high threshold is a true command that this has made late.
    lower = n_false[np.searchsorted(levels, _LATE * levels)]
    n_false = np.where(lower > 0, n_false, 0)
    # At low thresholds false commands merge, and their count falls again.
    n_false = np.maximum.accumulate(n_false[::-1])[::-1]
    ranks = np.arange(1, n_false[0] + 1)
    usual, usual_slope = _USUAL_TAIL
    if len(ranks) < _FEW_EVENTS:  # too few for a line: go by other people, and clear those seen
        return np.maximum(usual + usual_slope * np.log(budgets), levels[n_false > 0].max(initial=0))
    heights = np.interp((n_false >= ranks[:, None]).sum(axis=1) - 0.5, range(len(levels)), levels)
    log_counts = np.log(ranks - 0.5)
    found = []
    for count in budgets * minutes:
        near = math.log(min(max(count, _FEW_EVENTS), len(ranks)))
        weights = np.exp(-(((log_counts - near) / _TAIL_WIDTH) ** 2) / 4) / ranks**0.25
        slope = np.polyfit(log_counts, heights, 1, w=weights)[0]
        slope += (usual_slope - slope) * _FEW_EVENTS / (_FEW_EVENTS + len(ranks))
        away = math.log(count) - log_counts
        found.append(np.average(heights + slope * away, weights=weights**2))
    return np.maximum.accumulate(found[::-1])[::-1]
