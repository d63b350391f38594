"""Trials that a user has already cut and band-passed, as the estimators get them."""

from collections.abc import Sequence

import numpy as np

from calibration.data.trials import Band, TrialSource


class ArrayTrials(TrialSource):
    """(trials, channels, samples). Each trial is one window, and bands play no part."""

    def __init__(self, x: np.ndarray, lead_samples: int = 0) -> None:
        super().__init__()
        self._x = x
        self.channels = tuple(str(channel) for channel in range(x.shape[1]))
        self.points = np.full((x.shape[1], 3), np.nan)
        self.lead_samples = lead_samples
        self.window_samples = self.trial_samples = x.shape[2] - lead_samples
        self.window_starts = np.zeros(1, dtype=int)
        self.labels = np.zeros(len(x), dtype=int)

    def epochs(self, band_hz: Band, channels: tuple[int, ...]) -> Sequence[np.ndarray]:
        x = self._x if len(channels) == len(self.channels) else self._x[:, channels]
        return list(x.mT)
