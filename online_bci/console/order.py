"""The order of trials."""

import random
from collections.abc import Sequence
from typing import TypeVar

Item = TypeVar("Item")


def balanced_order(items: Sequence[Item], n_each: int, rng: random.Random) -> list[Item]:
    """Each item ``n_each`` times, shuffled within blocks that hold it twice.

    A run that is stopped early is then still nearly balanced, and slow drift favours no class.
    """
    order: list[Item] = []
    for n_done in range(0, n_each, 2):
        block = list(items) * min(2, n_each - n_done)
        rng.shuffle(block)
        order += block
    return order
