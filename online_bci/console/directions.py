"""Which way a class points on the screen."""

from collections.abc import Mapping

from online_bci.console.scene import Point
from online_bci.names import label_key

VECTORS: dict[str, Point] = {"left": (-1, 0), "right": (1, 0), "up": (0, 1), "down": (0, -1)}


def direction_of(label: str, directions: Mapping[str, str]) -> str | None:
    """What the config says; else the class's own name, unless the config gave that way away."""
    key = label_key(label)
    for name, direction in directions.items():
        if label_key(name) == key:
            return direction
    return key if key in VECTORS and key not in directions.values() else None
