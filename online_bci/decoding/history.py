"""The latest raw samples, kept so that filters can be run over them again."""

from collections import deque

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


class ChunkHistory:
    """The last ``n_kept`` samples of every input channel, to warm up a model swapped in."""

    def __init__(self, n_kept: int) -> None:
        self._n_kept = n_kept
        self._chunks: deque[np.ndarray] = deque()
        self._n_samples = 0

    def clear(self) -> None:
        self._chunks.clear()
        self._n_samples = 0

    def append(self, chunk: np.ndarray) -> None:
        chunk = chunk[-self._n_kept :].copy()
        self._chunks.append(chunk)
        self._n_samples += len(chunk)
        while self._n_samples - len(self._chunks[0]) >= self._n_kept:
            self._n_samples -= len(self._chunks.popleft())

    def __len__(self) -> int:
        return min(self._n_samples, self._n_kept)

    def last(self, n_samples: int) -> np.ndarray:
        """The latest samples; ``n_samples`` must be between 1 and ``len(self)``."""
        pieces = []
        for chunk in reversed(self._chunks):
            pieces.append(chunk[-n_samples:])
            n_samples -= len(chunk)
            if n_samples <= 0:
                break
        return np.concatenate(pieces[::-1])
