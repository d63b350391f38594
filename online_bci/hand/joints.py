"""The six joints, their working range and the built-in poses. Angles are in degrees."""

from dataclasses import dataclass

JOINTS = ("index", "middle", "ring", "little", "thumb", "rotator")

Angles = tuple[float, ...]  # one for each of JOINTS; zero is open
Limits = tuple[tuple[float, float], ...]  # the least and the greatest angle of each joint

# The thumb's rotator turns the other way: -100 is opposite the fingers.
WORKING_RANGE: Limits = (*[(0.0, 100.0)] * 5, (-100.0, 0.0))

OPEN: Angles = (0.0,) * len(JOINTS)
POSES: dict[str, Angles] = {
    "open": OPEN,
    "power": (85.0, 85.0, 85.0, 85.0, 45.0, -70.0),
    "pinch": (50.0, 0.0, 0.0, 0.0, 45.0, -75.0),
    "key": (80.0, 80.0, 80.0, 80.0, 60.0, -10.0),
    "index": (85.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    "middle": (0.0, 85.0, 0.0, 0.0, 0.0, 0.0),
    "ring": (0.0, 0.0, 85.0, 0.0, 0.0, 0.0),
    "little": (0.0, 0.0, 0.0, 85.0, 0.0, 0.0),
    "thumb": (0.0, 0.0, 0.0, 0.0, 85.0, 0.0),
    "rotator": (0.0, 0.0, 0.0, 0.0, 0.0, -85.0),
}


@dataclass(frozen=True, slots=True)
class Reading:
    """What a hand says of itself."""

    angles: Angles
    limited: tuple[str, ...] = ()  # joints whose motor the hand is holding back


def clamp(angles: Angles, limits: Limits = WORKING_RANGE) -> Angles:
    pairs = zip(angles, limits, strict=True)
    return tuple(min(max(angle, low), high) for angle, (low, high) in pairs)
