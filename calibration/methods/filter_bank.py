"""For self-paced models: whole covariances in a bank of bands.

Rest is long and varied, so there are many more windows to learn from than cues give, and they
support more features than cued trials do. On the scalp each run is aligned, as
the engine will align each day, since a cap never sits the same way twice.
"""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from calibration.data.recorded import EEG_BAND_HZ, RecordedTrials
from calibration.data.trials import Band, Trials, View
from calibration.data.windows import RIDGE, reference_of
from calibration.methods.aligned import MEMORY_S, REFERENCE_WORTH_S
from calibration.methods.electrodes import MOTOR, OVER_THE_EYES, best_channels
from calibration.methods.filters import Filters, Fit
from calibration.settings import Settings
from online_bci.decoding.alignment import whitener
from online_bci.decoding.features import as_vector, head_scores
from online_bci.model.parts import Alignment, Readout, Veto
from online_bci.names import clean_label
from online_bci.positions import standard_positions

_MIN_CHANNELS = 3
_BEHIND_CZ_M = 0.04  # from the parietal row on
_VETOED_FROM = 0.96  # this quantile of the attempts
_MIN_RUN_TILES = 15  # a run's own reference needs so many
# Narrow where people's mu rhythms differ, and where the idling alpha must be told from them.
_EDGES_HZ = (8.0, 10.0, 13.0, 20.0)
_MIN_BAND_HZ = 2.0
_RIDGE = 0.01  # of the mean covariance, added to each window's
# With this many attempts at each command, a feature's variance is added to it once.
_SHRINKAGE_ATTEMPTS = 90
_SHRINKAGE_BOUNDS = 0.5, 10.0
_ACROSS_BANDS = 0.7  # how far the covariance between two bands' features is trusted
_LOUDNESS = 100.0
_N_SOURCES = 2  # in each band, for each command: one on each side of the head
_SOURCE_SHRINKAGE = 0.5
_N_FOLDS = 3
_SHARES = np.linspace(0, 1, 6)

_Fitted = tuple[Filters, np.ndarray, np.ndarray]  # with their windows' features and power


def fit_filter_bank(trials: Trials, view: View, settings: Settings) -> Fit:
    """``trials`` are tiles of attempts and of rest."""
    source = trials.source
    assert isinstance(source, RecordedTrials)
    resting = source.task.classes.index(clean_label(settings.rest))
    runs = np.array([source.trials[index].recording for index in trials.index])
    channels = best_channels(trials, _without_eyes(source, view, settings), len(MOTOR))
    views = [View(band, channels) for band in _bands(view, settings)]
    adapt = settings.decisions.adapt is not False
    bank, parts, powers = zip(
        *(
            _tangent(trials, one) if source.intracranial else _aligned(trials, one, runs, adapt)
            for one in views
        ),
        strict=True,
    )
    features = np.concatenate(parts, axis=2)
    tiles = [source.trials[index] for index in trials.index[trials.labels != resting]]
    n_attempts = len({(tile.recording, tile.cue) for tile in tiles}) / (source.n_classes - 1)
    shrinkage = float(np.clip(_SHRINKAGE_ATTEMPTS / n_attempts, *_SHRINKAGE_BOUNDS))
    layout = _Layout(len(bank), len(channels))
    head = _discriminant(features.mean(axis=1), trials.labels, runs, resting, layout, shrinkage)
    if not source.intracranial and (back := _at_the_back(source, channels)).any():
        loudness = np.tile(as_vector(np.diag(back)), len(bank))
        head = _against_closed_eyes(head, loudness, features.mean(axis=1), trials.labels, resting)
    return Fit(bank, head, powers, head_scores(head, features))


def _at_the_back(source: RecordedTrials, channels: tuple[int, ...]) -> np.ndarray:
    names = [source.channels[channel] for channel in channels]
    places = standard_positions(names)
    edge = standard_positions(["Cz"])["Cz"][1] - _BEHIND_CZ_M
    return np.array([name in places and places[name][1] < edge for name in names], dtype=float)


def _against_closed_eyes(
    head: Readout, loudness: np.ndarray, features: np.ndarray, labels: np.ndarray, resting: int
) -> Readout:
    """The back of the head gains some power in an attempt, and far more when the eyes close.

    A linear head would take that for a strong attempt, so beyond what attempts show it is rest.
    """
    pairs = combinations(range(labels.max() + 1), 2)
    veto = Veto(
        weights=loudness,
        limit=float(np.quantile(features[labels != resting] @ loudness, _VETOED_FROM)),
        at_rest=head_scores(head, features[labels == resting]).mean(axis=0),
        signs=np.array([int(second == resting) - (first == resting) for first, second in pairs]),
    )
    return replace(head, veto=veto)


def _without_eyes(source: RecordedTrials, view: View, settings: Settings) -> View:
    """People blink less while they try, and a model that sees it takes a stare for a command."""
    names = {channel: source.channels[channel].lower() for channel in view.channels}
    kept = tuple(channel for channel, name in names.items() if not name.startswith(OVER_THE_EYES))
    return view if settings.channels or len(kept) < _MIN_CHANNELS else replace(view, channels=kept)


def _bands(view: View, settings: Settings) -> list[Band]:
    low, high = view.band_hz
    if settings.band is None and view.band_hz != EEG_BAND_HZ:
        return [view.band_hz, EEG_BAND_HZ]  # high gamma, and the rhythms below it
    inner = [edge for edge in _EDGES_HZ if low + _MIN_BAND_HZ <= edge <= high - _MIN_BAND_HZ]
    return list(dict.fromkeys([(low, high), *pairwise([low, *inner, high])]))


def _aligned(trials: Trials, view: View, runs: np.ndarray, adapt: bool) -> _Fitted:
    """Each run is whitened by its own mean, unless it is short or the model will not adapt."""
    covariances, identity = trials.covariances(view).astype(float), np.eye(view.n_rows)
    plain = Filters(identity, view, feature="precision", matrix=RIDGE * identity)
    shape = len(trials), len(trials.source.window_starts)
    features, power = np.empty((*shape, plain.n_features)), np.empty((*shape, view.n_rows))
    mean = np.zeros(identity.shape)
    for run in np.unique(runs):
        inside = runs == run
        alone = adapt and inside.sum() >= _MIN_RUN_TILES
        reference = reference_of(covariances[inside] if alone else covariances)
        whitened = replace(plain, weights=whitener(reference))
        own = replace(trials, index=trials.index[inside])
        features[inside], power[inside] = whitened.window_features(own)
        mean += inside.mean() * reference
    times = {"prior_s": REFERENCE_WORTH_S, "memory_s": MEMORY_S * adapt}
    alignment = Alignment(reference=mean, basis=identity, **times)
    return replace(plain, alignment=alignment), features, power


def _tangent(trials: Trials, view: View) -> _Fitted:
    covariances = trials.covariances(view)
    power = np.trace(covariances, axis1=1, axis2=2)
    usual = covariances[power <= np.quantile(power, 0.9)].mean(axis=0, dtype=float)
    values, vectors = np.linalg.eigh(usual)
    # A direction that the data do not fill, as after an average reference, is not blown up.
    white = vectors / np.sqrt(np.maximum(values, 0) + 1e-5 * np.median(values)) @ vectors.T
    filters = Filters(white, view, feature="tangent", matrix=_RIDGE * np.eye(view.n_rows))
    return filters, *filters.window_features(trials)


class _Layout:
    """The feature vector: for each band, the upper triangle of a symmetric matrix."""

    def __init__(self, n_bands: int, n_channels: int) -> None:
        self._n_bands, self._n_channels = n_bands, n_channels
        self._rows, self._columns = np.triu_indices(n_channels)
        self._scale = np.where(self._rows == self._columns, 1.0, np.sqrt(2))
        self.band = np.repeat(np.arange(n_bands), len(self._rows))
        self.gain = np.tile(self._rows == self._columns, n_bands) * 1.0  # what a louder signal adds

    def sources(self, change: np.ndarray) -> np.ndarray:
        """(features, few) in each band, all the power and that of the sources that fall most."""
        found = []
        for band, upper in enumerate(change.reshape(self._n_bands, -1)):
            matrix = np.zeros((self._n_channels, self._n_channels))
            matrix[self._rows, self._columns] = upper / self._scale
            falling = np.linalg.eigh(matrix, "U")[1][:, :_N_SOURCES].T
            for vector in falling:
                power = np.zeros((self._n_bands, len(upper)))
                power[band] = vector[self._rows] * vector[self._columns] * self._scale
                found.append(power.ravel())
            found.append(self.gain * (self.band == band) / np.sqrt(self._n_channels))
        return np.array(found).T


def _discriminant(
    features: np.ndarray,
    labels: np.ndarray,
    runs: np.ndarray,
    resting: int,
    layout: _Layout,
    shrinkage: float,
) -> Readout:
    """A blend of two discriminants, in the shares that do best on tiles that they did not see."""
    origin = features[labels == resting].mean(axis=0)
    centred = features - origin
    for run in np.unique(runs[labels == resting]):  # as the engine takes off each run's own rest
        centred[runs == run] -= centred[(runs == run) & (labels == resting)].mean(axis=0)

    n_classes = labels.max() + 1
    unseen = np.zeros((2, len(labels), n_classes))
    blocks = [np.array_split(np.flatnonzero(labels == k), _N_FOLDS) for k in range(n_classes)]
    for test in map(np.concatenate, zip(*blocks, strict=True)):
        training = np.setdiff1d(np.arange(len(labels)), test)
        members = _members(centred[training], labels[training], resting, layout, shrinkage)
        unseen[:, test] = centred[test] @ members
    share = max(_SHARES, key=lambda s: _separation(_blend(unseen, s), labels, resting))
    by_class = _blend(_members(centred, labels, resting, layout, shrinkage), share)

    means = _class_means(centred, labels)
    first, second = np.array(list(combinations(range(n_classes), 2))).T
    weights = by_class[:, first] - by_class[:, second]
    weights *= _to_log_odds(weights, means[first] - means[second], centred - means[labels])
    middle = origin + (means[first] + means[second]) / 2
    return Readout(weights=weights, bias=-np.einsum("pf,fp->p", middle, weights))


def _members(
    features: np.ndarray, labels: np.ndarray, resting: int, layout: _Layout, shrinkage: float
) -> np.ndarray:
    """(2, features, classes) weights against rest: on every feature, and on a few sources.

    The first finds widespread changes, but needs many attempts. The second, much as CSP, finds a
    focal desynchronisation from few.
    """
    means = _class_means(features, labels)
    residuals, changes = features - means[labels], means - means[resting]
    scatter = residuals.T @ residuals / len(residuals)

    covariance = scatter * np.where(layout.band[:, None] == layout.band, 1.0, _ACROSS_BANDS)
    variance = np.maximum(scatter.diagonal(), 0.01 * scatter.diagonal().mean())
    covariance += np.diag(shrinkage * variance + 1e-12)
    # The overall power counts as very noisy, so that drying gel or another gain is no command.
    covariance += _LOUDNESS * np.outer(layout.gain, layout.gain)
    broad = np.linalg.solve(covariance, changes.T)

    basis = np.hstack([layout.sources(change) for change in np.delete(changes, resting, axis=0)])
    covariance = basis.T @ scatter @ basis
    covariance += np.diag(_SOURCE_SHRINKAGE * covariance.diagonal() + 1e-12)
    focal = basis @ np.linalg.solve(covariance, basis.T @ changes.T)
    return np.array([w / np.sqrt(np.sum(w * (scatter @ w)) + 1e-30) for w in (broad, focal)])


def _class_means(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.array([features[labels == k].mean(axis=0) for k in range(labels.max() + 1)])


def _blend(pair: np.ndarray, share: float) -> np.ndarray:
    return (1 - share) * pair[0] + share * pair[1]


def _separation(scores: np.ndarray, labels: np.ndarray, resting: int) -> float:
    """Summed over the commands, how many of rest's deviations their attempts lie above it."""
    means = _class_means(scores, labels)
    spread = scores[labels == resting].std(axis=0) + 1e-30
    return float(np.sum((means.diagonal() - means[resting]) / spread))


def _to_log_odds(weights: np.ndarray, gaps: np.ndarray, residuals: np.ndarray) -> float:
    """The factor that would suit Gaussian scores."""
    variance = np.sum((residuals @ weights) ** 2) / len(residuals)
    return float(np.einsum("pf,fp->", gaps, weights) / max(variance, 1e-30))
