"""The mechanics of the simulated hand."""

import math

from online_bci.hand.joints import JOINTS, OPEN, Angles, clamp

_DRIVEN_DEG_S = 400.0
_SLACK_DEG_S = 60.0


class SimulatedFingers:
    """Joints that run to their target at a finite speed, and stall on what is in the way."""

    def __init__(self, angles: Angles) -> None:
        self.angles = angles
        self.obstacles: dict[str, float] = {}  # joint -> the bend at which it meets an object
        self.stalled: tuple[str, ...] = ()
        self._target = angles
        self._speed = _DRIVEN_DEG_S

    def drive(self, target: Angles) -> None:
        self._target, self._speed = clamp(target), _DRIVEN_DEG_S

    def let_go(self) -> None:
        """Outside API mode a real hand may move. This one does the worst: it drops its load."""
        self._target, self._speed = OPEN, _SLACK_DEG_S

    def advance(self, elapsed_s: float) -> None:
        reach = self._speed * elapsed_s
        angles, stalled = [], []
        for joint, angle, target in zip(JOINTS, self.angles, self._target, strict=True):
            moved = min(max(target, angle - reach), angle + reach)
            # A stalled finger closes no further, object or none, until it is told to reverse.
            obstacle = 0.0 if joint in self.stalled else self.obstacles.get(joint, math.inf)
            stop = max(obstacle, abs(angle))
            if abs(target) > stop and abs(moved) >= stop:
                moved = math.copysign(stop, target)
                stalled.append(joint)
            angles.append(moved)
        self.angles, self.stalled = tuple(angles), tuple(stalled)
