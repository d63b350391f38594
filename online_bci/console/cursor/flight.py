"""The cursor's way through the arena in one trial."""

import math
from collections.abc import Sequence

from online_bci.console.scene import Point, Target

# The page draws the same shapes: static/stage.js.
WALL = 0.8  # 1-D: a target is the whole edge beyond this
RING, TARGET_RADIUS = 0.76, 0.2  # 2-D: round targets on a ring

_MAX_STRIDE = 0.02  # a fast cursor must not jump over a target
_PATH_SPACING = 0.02


class Flight:
    def __init__(self, targets: Sequence[Target]) -> None:
        self._targets = targets
        self._round = len(targets) > 2
        self.distance = RING - TARGET_RADIUS if self._round else WALL
        self.position: Point = (0.0, 0.0)
        self.length = 0.0
        self.path = [self.position]

    def move(self, dx: float, dy: float) -> Target | None:
        """Move, up to the arena's edge or the first target touched, which is returned."""
        n_strides = max(1, math.ceil(math.hypot(dx, dy) / _MAX_STRIDE))
        touched = None
        for _ in range(n_strides):
            x, y = self.position
            position = (_inside(x + dx / n_strides), _inside(y + dy / n_strides))
            self.length += math.dist(position, self.position)
            self.position = position
            if touched := next(filter(self._touches, self._targets), None):
                break
        if touched or math.dist(self.position, self.path[-1]) >= _PATH_SPACING:
            self.path.append((round(self.position[0], 3), round(self.position[1], 3)))
        return touched

    @property
    def efficiency(self) -> float:
        return min(1.0, self.distance / self.length)

    def _touches(self, target: Target) -> bool:
        (x, y), (u, v) = self.position, target.direction
        if self._round:
            return math.hypot(x - RING * u, y - RING * v) <= TARGET_RADIUS
        return x * u + y * v >= WALL


def _inside(coordinate: float) -> float:
    return max(-1.0, min(1.0, coordinate))
