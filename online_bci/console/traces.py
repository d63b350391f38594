"""A signal as a screen can show it: high-passed, with the extremes of each short bin."""

from collections import deque

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi

_BIN_S = 0.01
_KEPT_S = 6.0
_HIGH_PASS_HZ = 1.0
_LIMIT_UV = 1e7


class Traces:
    """One thread may ``add`` while another reads."""

    def __init__(self, rate_hz: float, n_channels: int) -> None:
        self._bin_samples = max(1, int(_BIN_S * rate_hz))
        self.bin_s = self._bin_samples / rate_hz
        self._sos = butter(2, min(_HIGH_PASS_HZ, rate_hz / 4), "highpass", fs=rate_hz, output="sos")
        self._state: np.ndarray | None = None
        self._pending = np.empty((0, n_channels))
        self._bins: deque[tuple[int, np.ndarray]] = deque(maxlen=int(_KEPT_S / self.bin_s) + 1)
        self._n_bins = 0

    def add(self, samples: np.ndarray) -> None:
        """Take (samples, channels) microvolts."""
        clean = np.clip(np.nan_to_num(samples), -_LIMIT_UV, _LIMIT_UV)
        if self._state is None:  # as if the electrodes' offsets had always been there
            self._state = sosfilt_zi(self._sos)[:, :, None] * clean[0]
        filtered, self._state = sosfilt(self._sos, clean, axis=0, zi=self._state)
        pending = np.vstack([self._pending, filtered])
        n_whole = len(pending) - len(pending) % self._bin_samples
        self._pending = pending[n_whole:]
        binned = pending[:n_whole].reshape(-1, self._bin_samples, pending.shape[1])
        for extremes in np.stack([binned.min(axis=1), binned.max(axis=1)], axis=1).round(1):
            self._n_bins += 1
            self._bins.append((self._n_bins, extremes))

    def after(self, n_seen: int, channels: slice) -> tuple[int, list[list[list[float]]]]:
        """The new count, and the [lows, highs] of each bin kept since the first ``n_seen``."""
        fresh = [(number, extremes) for number, extremes in self._bins.copy() if number > n_seen]
        return fresh[-1][0] if fresh else n_seen, [x[:, channels].tolist() for _, x in fresh]
