"""Choosing among candidate filters by cross-validation inside the training trials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibration.data.trials import Trials
from calibration.methods.filters import Filters
from calibration.methods.heads import fit_head
from online_bci.decoding.features import head_scores, log_power
from online_bci.decoding.shaping import couple


@dataclass(frozen=True)
class Selection:
    best: int
    loss: float  # of the best
    errors: tuple[float, ...]  # by rising candidate: error rate, or unexplained variance


def cross_validate(trials: Trials, learn: Callable[[Trials], dict[int, Filters]]) -> Selection:
    """``learn`` gives filters for each candidate value. A tie goes to the smallest.

    The choice goes by squared error, of the probabilities for classes, which is steadier than
    counting mistakes. Neighbouring values share their evidence.
    """
    losses: dict[int, list[np.ndarray]] = {}
    for training, test in trials.folds():
        candidates = learn(training)
        seen, unseen = (_features(list(candidates.values()), part) for part in (training, test))
        for value, x, held_out in zip(candidates, seen, unseen, strict=True):
            head = fit_head("lda" if trials.source.n_classes else "ridge", x[:, None], training)
            losses.setdefault(value, []).append(
                _losses(head_scores(head, held_out), training, test)
            )
    values = sorted(losses)
    squared, errors = np.array([np.concatenate(losses[v]).mean(axis=0) for v in values]).T
    squared = np.convolve(np.pad(squared, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    best = int(squared.round(4).argmin())
    return Selection(values[best], float(squared[best]), tuple(errors.tolist()))


def _features(candidates: list[Filters], trials: Trials) -> list[np.ndarray]:
    """Each candidate's (trials, features), from one pass over the covariances that they share."""
    view = candidates[0].view
    if candidates[0].matrix is not None:
        covariances = trials.covariances(view)
        return [c.matrix_features(c.weights.T @ covariances @ c.weights) for c in candidates]
    power = trials.filtered_power(view, np.hstack([c.weights for c in candidates]))
    edges = np.cumsum([c.weights.shape[1] for c in candidates])[:-1]
    return np.split(log_power(power), edges, axis=1)


def _losses(scores: np.ndarray, training: Trials, test: Trials) -> np.ndarray:
    """(test trials, 2): the squared error, and the error as it is reported."""
    n_classes = training.source.n_classes
    if not n_classes:
        squared = np.mean((scores - test.targets) ** 2 / (training.targets.var(axis=0) + 1e-30), 1)
        return np.column_stack([squared, squared])
    probabilities = np.array([couple(row, n_classes) for row in scores.tolist()])
    wrong = probabilities.argmax(axis=1) != test.labels
    return np.column_stack([np.sum((probabilities - test.targets) ** 2, axis=1), wrong])
