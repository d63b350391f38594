"""Ridge regression with its closed-form leave-one-trial-out error.

Features are (trials, windows, features) and targets (trials, windows, outputs). The intercept
is not penalised and counts in the leverage.
"""

from dataclasses import dataclass

import numpy as np

# As multiples of the mean eigenvalue of FᵀF.
_PENALTIES = np.logspace(-3, 3, 13)


@dataclass(frozen=True)
class RidgeFit:
    weights: np.ndarray  # (features, outputs)
    bias: np.ndarray  # (outputs,)
    penalty: float
    error: float  # half the sum of squared left-out residuals


def fit_ridge(features: np.ndarray, targets: np.ndarray) -> RidgeFit:
    """The fit whose penalty gives the least leave-one-trial-out error."""
    x, y = _centred(features), _centred(targets)
    # Decompose the smaller Gram matrix; either way, scores @ scores.T is x @ x.T.
    wide = x.shape[1] > len(x)
    values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    values = np.maximum(values, 0)
    scores = vectors * np.sqrt(values) if wide else x @ vectors
    by_trial = scores.reshape(*features.shape[:2], -1)
    aligned = scores.T @ y

    def error(penalty: float) -> float:
        damped = by_trial / (values + penalty)
        residuals = y.reshape(targets.shape) - damped @ aligned
        left_out = np.linalg.solve(_unexplained(damped, by_trial), residuals)
        return float(np.sum(left_out**2) / 2)

    least, penalty = min((error(p), p) for p in _PENALTIES * max(values.mean(), 1e-12))
    if wide:
        weights = x.T @ (vectors / (values + penalty) @ (vectors.T @ y))
    else:
        weights = vectors / (values + penalty) @ aligned
    bias = targets.mean(axis=(0, 1)) - features.mean(axis=(0, 1)) @ weights
    return RidgeFit(weights, bias, float(penalty), least)


def left_out_error(
    features: np.ndarray, targets: np.ndarray, penalty: float
) -> tuple[float, np.ndarray, float]:
    """Lu's J (eq. 10), with its derivatives by the features and by the penalty."""
    x, y = _centred(features), _centred(targets)
    damped = np.linalg.solve(x.T @ x + penalty * np.eye(x.shape[1]), x.T).T
    by_trial = damped.reshape(features.shape)
    unexplained = _unexplained(by_trial, x.reshape(features.shape))
    left_out = np.linalg.solve(unexplained, (y - damped @ (x.T @ y)).reshape(targets.shape))
    adjoint = np.linalg.solve(unexplained, left_out)
    # dJ = tr(dH·G), where H is the hat matrix and G = blockdiag(r qᵀ) - y qᵀ.
    blocks = left_out @ adjoint.mT
    q = adjoint.reshape(y.shape)
    pulled = ((blocks + blocks.mT) @ by_trial).reshape(x.shape)
    pulled -= y @ (q.T @ damped) + q @ (y.T @ damped)
    by_features = pulled - damped @ (x.T @ pulled)
    return (
        float(np.sum(left_out**2) / 2),
        (by_features - by_features.mean(axis=0)).reshape(features.shape),
        float(-np.sum(damped * pulled) / 2),
    )


def _centred(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=(0, 1))).reshape(-1, values.shape[2])


def _unexplained(damped: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """Each trial's block of I - H."""
    n_trials, n_windows = plain.shape[:2]
    return np.eye(n_windows) - damped @ plain.mT - 1 / (n_trials * n_windows)
