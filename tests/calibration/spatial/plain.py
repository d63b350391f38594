"""The searches as the papers define them: one eigenproblem for every candidate."""

import numpy as np
from scipy.linalg import eigh


def rows(channels, n_taps):
    return [channel * n_taps + tap for channel in channels for tap in range(n_taps)]


def top(a, b, channels, n_taps=1):
    cells = np.ix_(*[rows(channels, n_taps)] * 2)
    values, vectors = eigh(a[cells], b[cells])
    return values[-1], vectors[:, -1]


def grow(a, b, channels, n_taps):
    others = [c for c in range(len(a) // n_taps) if c not in channels]
    return max((sorted([*channels, c]) for c in others), key=lambda s: top(a, b, s, n_taps)[0])


def shrink(a, b, channels, n_taps):
    subsets = ([c for c in channels if c != dropped] for dropped in channels)
    return max(subsets, key=lambda s: top(a, b, s, n_taps)[0])


def forward(a, b, k, n_taps=1):
    channels = []
    while len(channels) < k:
        channels = grow(a, b, channels, n_taps)
    return channels


def backward(a, b, k, n_taps=1):
    channels = list(range(len(a) // n_taps))
    while len(channels) > k:
        channels = shrink(a, b, channels, n_taps)
    return channels


def weight(a, b, k, n_taps=1):
    channels = list(range(len(a) // n_taps))
    while len(channels) > k:
        weights = abs(top(a, b, channels, n_taps)[1]).reshape(-1, n_taps)
        del channels[weights.max(axis=1).argmin()]
    return channels


def oscillating(a, b, k, n_taps=1):
    channels, n_swings = weight(a, b, k, n_taps), 0
    for moves, limit in (
        ((shrink, grow), min(3, k - 1)),
        ((grow, shrink), min(9, len(a) // n_taps - k)),
    ):
        size = 1
        while size <= limit and n_swings < 50:
            swung, n_swings = channels, n_swings + 1
            for move in moves:
                for _ in range(size):
                    swung = move(a, b, swung, n_taps)
            if top(a, b, swung, n_taps)[0] > top(a, b, channels, n_taps)[0]:
                channels = swung
            else:
                size += 1
    return channels
