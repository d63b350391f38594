"""The latest raw samples, kept so that filters can be run over them again."""

import numpy as np


class BlockHistory:
    """The last ``n_kept`` samples of a model's channels, always in one contiguous piece.

    ``samples[end - n : end]`` are the latest n. Before the first block after a restart, the
    past is taken to equal its first sample.
    """

    def __init__(self, n_kept: int, step_samples: int, n_channels: int) -> None:
        self._n_kept = n_kept
        self.samples = np.zeros((2 * n_kept + step_samples, n_channels))
        self.end = n_kept
        self.n_blocks = 0

    def restart(self) -> None:
        self.n_blocks = 0

    def append(self, block: np.ndarray) -> None:
        kept = self._n_kept
        if self.n_blocks == 0:
            self.samples[:kept] = block[0]
            self.end = kept
        elif self.end > 2 * kept:
            self.samples[:kept] = self.samples[self.end - kept : self.end]
            self.end = kept
        start, self.end = self.end, self.end + len(block)
        self.samples[start : self.end] = block
        self.n_blocks += 1
