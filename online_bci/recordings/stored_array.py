"""An array on disk that is read a slice at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StoredArray:
    read_bytes: Callable[[int, int], bytes]
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    is_fortran: bool

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def slice(self, axis: int, start: int, stop: int) -> np.ndarray:
        shape = self.shape[::-1] if self.is_fortran else self.shape
        axis = self.ndim - 1 - axis if self.is_fortran else axis
        stride = math.prod(shape[axis + 1 :]) * self.dtype.itemsize
        pieces = [
            self.read_bytes(
                self.offset + (row * shape[axis] + start) * stride, (stop - start) * stride
            )
            for row in range(math.prod(shape[:axis]))
        ]
        block = np.frombuffer(b"".join(pieces), self.dtype)
        block = block.reshape(*shape[:axis], stop - start, *shape[axis + 1 :])
        return block.T if self.is_fortran else block


Array = np.ndarray | StoredArray


def take(array: Array, axis: int, start: int, stop: int) -> np.ndarray:
    """The entries from ``start`` to ``stop`` along one axis."""
    if isinstance(array, StoredArray):
        return array.slice(axis, start, stop)
    return array[(slice(None),) * axis + (slice(start, stop),)]


def whole(array: Array) -> np.ndarray:
    """The array in memory."""
    if isinstance(array, np.ndarray):
        return array
    axis = array.ndim - 1 if array.is_fortran else 0
    return array.slice(axis, 0, array.shape[axis])
