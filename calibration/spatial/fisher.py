"""Filters that maximise Fisher's criterion on log-power (Bhalla 2014, eq. 5 and 6)."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

_MAX_ITERATIONS = 30


def fisher_criterion(
    weights: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[float, np.ndarray]:
    """(m₁ - m₂)² / (σ₁² + σ₂²) of log(wᵀCw) over two (windows, n, n) stacks, and its gradient."""
    means, spread, mean_slopes, spread_slope = [], 1e-12, [], np.zeros(len(weights))
    for matrices in (first, second):
        pushed = matrices @ weights
        power = np.maximum(pushed @ weights, 1e-30)
        features, slopes = np.log(power), 2 * pushed / power[:, None]
        means.append(features.mean())
        mean_slopes.append(slopes.mean(axis=0))
        spread += features.var()
        spread_slope += 2 * (features - features.mean()) @ slopes / len(features)
    gap = means[0] - means[1]
    value = gap**2 / spread
    return value, (2 * gap * (mean_slopes[0] - mean_slopes[1]) - value * spread_slope) / spread


def fisher_filters(first: np.ndarray, second: np.ndarray, n_filters: int) -> np.ndarray:
    """(n, n_filters) weights with uncorrelated outputs. Filter i starts as the i-th axis."""
    mean = (first.mean(axis=0) + second.mean(axis=0)) / 2
    found = np.empty((len(mean), 0))
    for axis in range(min(n_filters, len(mean))):
        free = null_space(found.T @ mean) if axis else np.eye(len(mean))
        start = free[axis] if abs(free[axis]).max() > 1e-9 else np.ones(free.shape[1])
        weights = free @ _climb(start, free.T @ first @ free, free.T @ second @ free)
        found = np.column_stack([found, weights / np.sqrt(max(weights @ mean @ weights, 1e-30))])
    return found


def _climb(start: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = fisher_criterion(weights, first, second)
        return -value, -gradient

    options = {"maxiter": _MAX_ITERATIONS}
    return minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
