"""The limits past which the engine takes an electrode for failed, or a window for an artifact."""

from collections.abc import Sequence

import numpy as np

from calibration.data.recorded import RecordedTrials
from calibration.methods.filters import Filters, Fit
from online_bci.decoding.alignment import whitener
from online_bci.decoding.branch import REPAIR_RIDGE
from online_bci.decoding.checks.health import FLAT_SHARE, N_ROWS, Neighbours
from online_bci.decoding.checks.quality import health_filters
from online_bci.decoding.features import head_scores, log_power, of_covariance
from online_bci.model.parts import Branch, HealthLimits

# All ratios are of power.
_NOISY = 50.0
_ABOVE_PEAKS = 6.0  # leaves room for the blinks and muscle bursts of the training trials
_HEAVY_TAILS = 2.0  # a residual's bursts stand out more than the signal's
_UNSEEN = 50.0  # room for the blinks and the hum that a band-pass hides
_COMMON = 4.0  # room for an amplifier's own reference, against the median electrode
_HUM = 500.0**2  # µV² of change: 150 µV of the mains, and as much of each harmonic
_MAX_TRIALS, _MAX_TILES = 100, 500
_RARE_TRIALS, _RARE_TILES = 0.9, 0.98  # the quantile of the peaks that the limits go by
# Muscle makes single electrodes stand out now and then. One that hardly moves the scores is given
# the most slack at which noise would still move no score by its own deviation.
_SLACK = (2.0, 4.0, 8.0)
# Precision features level off under noise. The score then moves little, but has lost its signal.
_BOUNDED_SHIFT = 0.15
_ABOVE_JUMPS = 1.5  # a ratio of logarithms
_CEILING = 25.0  # against the power of nearly all training windows
_IN_BAND = 0.125  # of a noise's mean square change, the power that is taken to reach a band


def health_limits(
    source: RecordedTrials,
    index: np.ndarray,
    channels: np.ndarray,
    fit: Fit,
    branches: Sequence[Branch],
) -> HealthLimits:
    """From the training trials ``index``, for the model's ``channels``.

    They leave room for what the model is blind to, though the trials may lack it: a signal on all
    electrodes if it is free of the reference, and the mains if it removes those.
    """
    survey, any_reference = source.survey, source.reference_free
    # A movement may fill few of a target's tiles, and its power is no fault.
    rare, n_most = (_RARE_TILES, _MAX_TILES) if source.continuous else (_RARE_TRIALS, _MAX_TRIALS)
    cells = np.ix_(index, channels)
    usual = np.median(survey.usual[cells], axis=0)
    changes = survey.changes[index[:: 1 + len(index) // n_most]][:, :, channels].astype(float)
    typical = _without_bursts(changes) if source.intracranial else changes
    covariance, stray = _residual_limits(changes, typical, any_reference, rare)
    fine, noisy = np.median(survey.fine[cells], axis=0), _limit(usual, survey.peak[cells], rare)
    if any_reference:
        # The watch reads the spectrum's slope from `flat` against the covariance, so both grow.
        fine, usual = fine + np.median(fine), usual + np.median(usual)
        noisy += _COMMON * np.median(noisy)
    noisy += _HUM * bool(source.mains_hz)
    bounded = any(branch.feature == "precision" for branch in branches)
    most = _BOUNDED_SHIFT if bounded else 1.0
    slack, harmless = np.ones(len(channels)), np.arange(len(channels))
    for factor in _SLACK:
        noise = _IN_BAND * factor * stray[harmless]
        harmless = harmless[_score_shift(fit, branches, harmless, noise) < most]
        slack[harmless] = factor
    if bounded:  # gross noise must show, also on an electrode that has a wide limit already
        slack = np.clip(_SLACK[-1] * np.median(stray) / stray, 1, slack)
    return HealthLimits(
        lag_samples=survey.lag_samples,
        flat=FLAT_SHARE * np.minimum(fine, usual),
        noisy=noisy,
        taps=survey.taps,
        tap_samples=survey.tap_samples,
        covariance=covariance,
        stray=stray * slack,
        reliance=_reliance(fit, branches),
    )


def with_common_signal(covariance: np.ndarray) -> np.ndarray:
    """As if all channels also carried one signal, as strong as the median channel.

    Average-referenced channels sum to zero. An electrode that is predicted from the others by that
    rule would, live, be wrong by the reference times their number.
    """
    return covariance + np.median(covariance.diagonal())


def ceilings(fit: Fit) -> list[np.ndarray]:
    """For each branch, the power of each filter past which a window is an artifact."""
    deviations = fit.scores.std(axis=(0, 1)) + 1e-30
    found, start, n_scores = [], 0, len(deviations)
    for filters, power in zip(fit.filters, fit.powers, strict=True):
        ceiling, n = usual_ceiling(filters, power), filters.n_filters
        if filters.feature == "log_power" and fit.head.support is None:
            # As for electrodes, a filter that hardly moves the scores gets slack.
            by_part = fit.head.weights[start : start + filters.n_features].reshape(-1, n, n_scores)
            leverage = np.max(abs(by_part).sum(axis=0) / deviations, axis=1)
            harmless = np.median(power, axis=(0, 1)) * np.exp(1 / np.maximum(leverage, 0.02))
            ceiling = np.clip(harmless, ceiling, _SLACK[-1] * ceiling)
        found.append(ceiling)
        start += filters.n_features
    return found


def greatest_jump(filters: Filters, power: np.ndarray) -> float | None:
    """Between the parts of a window, from their (trials, windows × parts, filters) power."""
    if filters.feature != "log_power" or len(filters.parts or ()) < 2:
        return None
    levels = log_power(power).mean(axis=2).reshape(-1, len(filters.parts or ()))
    return _ABOVE_JUMPS * float(np.quantile(np.ptp(levels, axis=1), 0.995)) or None


def usual_ceiling(filters: Filters, power: np.ndarray) -> np.ndarray:
    """From the (trials, windows, filters) power at calibration."""
    usual = np.quantile(power, 0.99, axis=(0, 1))
    if filters.feature in ("tangent", "precision"):
        # Whitening leaves next to nothing in a direction that the data did not fill.
        usual = np.maximum(usual, 1.0)
    return _CEILING * usual + 1e-9 * usual.max()


def gross_limits(power: np.ndarray, rate_hz: float, centre_hz: float) -> HealthLimits:
    """Wide limits, where only each channel's power in the band is known and not its raw signal."""
    lag, taps, spacing = health_filters(rate_hz, centre_hz, round(rate_hz))
    return HealthLimits(
        lag_samples=lag,
        flat=FLAT_SHARE * power * (centre_hz / rate_hz) ** 2,
        noisy=_UNSEEN**2 * power,
        taps=taps,
        tap_samples=spacing,
        covariance=np.diag(power),
        stray=_UNSEEN * _NOISY * power,
    )


def _limit(usual: np.ndarray, peaks: np.ndarray, rare: float) -> np.ndarray:
    return np.maximum(_NOISY * usual, _ABOVE_PEAKS * np.quantile(peaks, rare, axis=0))


def _without_bursts(changes: np.ndarray) -> np.ndarray:
    """(trials, rows, channels) with no trial louder than usual on most electrodes.

    The watch reads the gain from their covariance, which high gamma's bursts would inflate.
    """
    power = np.mean(changes**2, axis=1) + 1e-30
    excess = np.median(power / np.median(power, axis=0), axis=1)
    return changes / np.sqrt(np.maximum(excess, 1))[:, None, None]


def _reliance(fit: Fit, branches: Sequence[Branch]) -> np.ndarray | None:
    """(channels,) the share of an output that is lost where the others stand in for a channel."""
    scores = fit.scores.reshape(-1, fit.scores.shape[2])
    scores = (scores - scores.mean(axis=0)) / (scores.var(axis=0) + 1e-30) / len(scores)
    lost, start = [], 0
    for branch, power in zip(branches, fit.powers, strict=True):
        head, start = fit.head.weights[start : start + branch.n_features], start + branch.n_features
        if branch.parts and branch.feature == "log_power":
            shares = head * (log_power(power).reshape(len(scores), -1).T @ scores)
            weights, covariance = branch.weights[0], branch.covariance
            precision = np.linalg.inv(covariance + REPAIR_RIDGE * np.diag(covariance.diagonal()))
            whole = np.sum(weights * (covariance @ weights), axis=0) + 1e-30
            missed = np.minimum(weights**2 / precision.diagonal()[:, None] / whole, 1)
            lost.append(
                missed @ shares.reshape(len(branch.parts), branch.n_filters, -1).sum(axis=0)
            )
    return np.sum(lost, axis=0).max(axis=1).clip(0, 1) if lost else None


def _residual_limits(
    changes: np.ndarray, typical: np.ndarray, any_reference: bool, rare: float
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of ``typical`` changes, and a limit for each residual of all ``changes``."""
    n_trials, n_rows, n_channels = changes.shape
    rows = typical.reshape(-1, n_channels)
    covariance = rows.T @ rows / len(rows)
    if any_reference:
        covariance = with_common_signal(covariance)
    # With few rows for each channel, the prediction fits their noise and must be held back.
    covariance += np.diag(covariance.diagonal() * min(1, 0.1 * n_channels / len(rows)) + 1e-30)
    neighbours, rows = Neighbours(covariance), changes.reshape(rows.shape)
    squares = neighbours.residuals(rows, np.empty(rows.shape)).reshape(changes.shape) ** 2
    span = min(N_ROWS, n_rows)
    spans = squares[:, : n_rows // span * span].reshape(n_trials, -1, span, n_channels).mean(axis=2)
    usual = np.maximum(np.median(spans.mean(axis=1), axis=0), 0.25 * neighbours.variance)
    return covariance, _HEAVY_TAILS * _limit(usual, spans.max(axis=1), rare)


def _score_shift(
    fit: Fit, branches: Sequence[Branch], channels: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """How far that much noise on each channel alone moves a score, in the score's deviations."""
    if not len(channels):
        return noise
    channels, noise = np.append(channels, 0), np.append(noise, 0.0)  # the last row is clean
    parts = []
    for branch, filters, power in zip(branches, fit.filters, fit.powers, strict=True):
        if branch.feature == "log_power":
            added = noise[:, None] * (branch.weights[:, channels] ** 2).sum(axis=0)
            levels = log_power(np.median(power, axis=(0, 1)) + added)
            parts.append(np.tile(levels, len(branch.parts or (1,))))
            continue
        if branch.feature == "potential":  # noise that is fast enough to be seen has no mean
            parts.append(np.zeros((len(noise), branch.n_features)))
            continue
        weights = branch.weights[0]
        if aligned := branch.alignment:
            weights = weights @ whitener(aligned.reference) @ aligned.basis
        added = noise[:, None, None] * weights[channels, :, None] * weights[channels, None]
        parts.append(of_covariance(filters, weights.T @ branch.covariance @ weights + added))
    scores = np.array([head_scores(fit.head, row) for row in np.hstack(parts)])
    return np.max(abs(scores[:-1] - scores[-1]) / (fit.scores.std(axis=(0, 1)) + 1e-30), axis=1)
