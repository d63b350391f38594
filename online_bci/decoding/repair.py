"""Replacing failed electrodes by their least-squares estimates, as a change of weights."""

from functools import cached_property

import numpy as np

from online_bci.model.parts import Branch

# Keeps the estimate stable where the calibration data was rank-deficient.
_RIDGE = 1e-5


class Repair:
    """A branch's weights with some channels left out."""

    def __init__(self, branch: Branch, rate_hz: float) -> None:
        self._branch = branch
        lags_s = np.subtract.outer(branch.delays, branch.delays) / rate_hz
        low, high = branch.band_hz
        # The autocorrelation of noise that fills the band.
        self._correlation = np.sinc((high - low) * lags_s) * np.cos(np.pi * (high + low) * lags_s)

    @cached_property
    def _precision(self) -> np.ndarray:
        covariance = self._branch.covariance
        return np.linalg.pinv(covariance + _RIDGE * np.diag(covariance.diagonal()), hermitian=True)

    def without(self, bad: np.ndarray, good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weights (delays, good, filters), and the covariance (filters, filters) that they miss.

        An estimate has less power than the real electrode. Adding the missed part back as a
        constant keeps the features, and so the decisions, from leaning to one class.
        """
        weights = self._branch.weights
        residual = np.linalg.pinv(self._precision[np.ix_(bad, bad)], hermitian=True)
        estimate = -self._precision[np.ix_(good, bad)] @ residual
        lost = weights[:, bad]
        mixed = np.tensordot(self._correlation, residual @ lost, axes=1)
        return weights[:, good] + estimate @ lost, (lost.mT @ mixed).sum(axis=0)
