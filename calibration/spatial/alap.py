"""Tuning the adaptive Laplacian's radius and ridge penalty together (Lu 2013)."""

import numpy as np
from scipy.optimize import minimize

from calibration.spatial.laplacian import adaptive_laplacian
from calibration.spatial.ridge import fit_ridge, left_out_error

# With distances in electrode spacings, these run from nearly CAR to a small Laplacian.
_STARTING_THETAS = (0.01, 0.06, 0.35, 2.0)
_THETA_BOUNDS = (1e-3, 4.0)
_PENALTY_REACH = np.log(1e4)
_TOLERANCE = 1e-3
_BATCH_VALUES = 1 << 16


def alap_features(
    covariances: np.ndarray, distances: np.ndarray, theta: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each filtered channel's log-power, (trials, 1, channels), and its derivative by θ."""
    weights, slope = adaptive_laplacian(distances, theta)
    n = len(weights)
    power, change = np.empty((2, len(covariances), n))
    batch = max(1, _BATCH_VALUES // n**2)  # small enough to stay in the processor's cache
    for start in range(0, len(covariances), batch):
        part = slice(start, start + batch)
        pushed = (covariances[part].reshape(-1, n) @ weights).reshape(-1, n, n)
        power[part] = np.einsum("tij,ij->tj", pushed, weights)
        change[part] = np.einsum("tij,ij->tj", pushed, slope)
    power = np.maximum(power, 1e-30)
    return np.log(power)[:, None], (2 * change / power)[:, None]


def alap_objective(
    logs: np.ndarray, covariances: np.ndarray, distances: np.ndarray, targets: np.ndarray
) -> tuple[float, np.ndarray]:
    """The leave-one-out error at (log θ, log λ), and its gradient."""
    theta, penalty = np.exp(logs)
    features, slopes = alap_features(covariances, distances, theta)
    error, by_features, by_penalty = left_out_error(features, targets[:, None], penalty)
    return error, np.array([theta * np.sum(by_features * slopes), penalty * by_penalty])


def tune_alap(covariances: np.ndarray, distances: np.ndarray, targets: np.ndarray) -> float:
    """The θ of least leave-one-out error, for (trials, n, n) and (trials, outputs)."""
    # A remote electrode's weights would underflow under a narrow kernel.
    farthest = np.where(distances > 0, distances, np.inf).min(axis=1).max()
    bounds = np.log([_THETA_BOUNDS[0], max(min(_THETA_BOUNDS[1], 20 / farthest**2), 2e-3)])
    starts = []
    for log_theta in np.unique(np.clip(np.log(_STARTING_THETAS), *bounds)):
        fit = fit_ridge(
            alap_features(covariances, distances, np.exp(log_theta))[0], targets[:, None]
        )
        starts.append((fit.error, log_theta, np.log(fit.penalty)))
    results = [
        minimize(
            alap_objective,
            [log_theta, log_penalty],
            args=(covariances, distances, targets),
            jac=True,
            method="L-BFGS-B",
            bounds=[bounds, (log_penalty - _PENALTY_REACH, log_penalty + _PENALTY_REACH)],
            options={"ftol": _TOLERANCE, "maxiter": 30},
        )
        # A start with a better neighbour would only descend into that neighbour's basin.
        for i, (error, log_theta, log_penalty) in enumerate(starts)
        if error <= min(starts[max(i - 1, 0) : i + 2])[0]
    ]
    return float(np.exp(min(results, key=lambda result: result.fun).x[0]))
