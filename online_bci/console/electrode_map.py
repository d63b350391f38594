"""Where each electrode goes on the quality map."""

import math
from collections.abc import Sequence

from online_bci.console.scene import Point
from online_bci.positions import flatten, standard_positions


def map_points(names: Sequence[str]) -> tuple[dict[str, Point], bool]:
    """Points by name, and whether they lie on a head. If not, they are rows in channel order."""
    positions = standard_positions(names)
    on_head = 2 * len(positions) >= len(names)
    if not on_head:
        side = math.ceil(math.sqrt(len(names)))
        positions = {name: (i % side, -(i // side), 0.0) for i, name in enumerate(names)}
    # A grid has no outline to stay inside, so its corners may reach further.
    points = flatten(list(positions.values())) * (1.0 if on_head else 1.35)
    return dict(zip(positions, map(tuple, points.round(3).tolist()), strict=True)), on_head
