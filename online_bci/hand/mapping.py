"""From classes and regression outputs to joint angles."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from online_bci.errors import BciError, listing
from online_bci.hand.joints import JOINTS, OPEN, POSES, WORKING_RANGE, Angles, Limits
from online_bci.hand.settings import HandSettings
from online_bci.names import label_key

# Maps a class to nothing, and says that this is meant.
HOLD = "hold"


@dataclass(frozen=True, slots=True)
class Goal:
    """Where a decision wants the hand. A joint whose angle is None stays where it is."""

    pose: str
    angles: tuple[float | None, ...]


class Mapping:
    """The checked map, poses, ranges and limits of the settings."""

    def __init__(self, settings: HandSettings) -> None:
        self._poses = POSES | {name: _pose(name, table) for name, table in settings.poses.items()}
        self.limits = _limits(settings.limits)
        if not settings.map:
            raise BciError(
                "Nothing is mapped to the hand. Give --map CLASS=POSE,..., as in "
                "--map grasp=power,relax=open, or a --config with a [hand.map] table."
            )
        self._names = {label_key(name): name for name in settings.map}
        if len(self._names) < len(settings.map):
            raise BciError(f"The map names a class twice: {listing(settings.map)}. Keep one.")
        for name, pose in settings.map.items():
            if pose != HOLD and pose not in self._poses:
                raise BciError(
                    f"{name} is mapped to {pose!r}, which is no pose. Use one of: "
                    f"{listing([*self._poses, HOLD], 40)}; or define it under [hand.poses]."
                )
        for name, (low, high) in settings.ranges.items():
            if label_key(name) not in self._names:
                raise BciError(
                    f"{name} has a range but is not mapped. The map has: {listing(settings.map)}."
                )
            if low == high or not math.isfinite(high - low):
                raise BciError(
                    f"The range of {name}, {low:g} to {high:g}, is unusable. Give two different "
                    "numbers: the output's value for an open hand, then for the full pose."
                )
        self._map = {label_key(name): pose for name, pose in settings.map.items() if pose != HOLD}
        self._ranges = {label_key(name): span for name, span in settings.ranges.items()}

    def of_class(self, label: str) -> Goal | None:
        pose = self._map.get(label_key(label))
        return None if pose is None else Goal(pose, self._poses[pose])

    def of_values(self, values: dict[str, float]) -> Goal | None:
        """Each output bends the joints of its pose in proportion. The furthest bend wins."""
        angles: list[float | None] = [None] * len(JOINTS)
        poses = []
        for name, value in values.items():
            if (pose := self._map.get(label_key(name))) is None:
                continue
            poses.append(pose)
            low, high = self._ranges.get(label_key(name), (0.0, 1.0))
            share = min(max((value - low) / (high - low), 0.0), 1.0)
            for joint, full in enumerate(self._poses[pose]):
                if full:
                    angles[joint] = max(angles[joint] or 0.0, share * full, key=abs)
        driven = any(angle is not None for angle in angles)
        return Goal(" + ".join(poses), tuple(angles)) if driven else None

    def missing_from(self, offered: Collection[str]) -> list[str]:
        """The mapped names that a model with these classes or outputs will never send."""
        keys = {label_key(name) for name in offered}
        return [name for key, name in self._names.items() if key not in keys]


def _pose(name: str, table: dict[str, float]) -> Angles:
    if name == HOLD:
        raise BciError(f"A pose cannot be named {HOLD}: that word maps to no motion. Rename it.")
    for joint, angle in table.items():
        _check_angle(f"hand.poses.{name}", joint, angle)
    return tuple(table.get(joint, rest) for joint, rest in zip(JOINTS, OPEN, strict=True))


def _limits(table: dict[str, tuple[float, float]]) -> Limits:
    for joint, span in table.items():
        for angle in span:
            _check_angle("hand.limits", joint, angle)
    spans = (table.get(joint, full) for joint, full in zip(JOINTS, WORKING_RANGE, strict=True))
    return tuple((min(span), max(span)) for span in spans)


def _check_angle(where: str, joint: str, angle: float) -> None:
    if joint not in JOINTS:
        raise BciError(f"{where}: {joint!r} is no joint. Use one of: {listing(JOINTS)}.")
    low, high = WORKING_RANGE[JOINTS.index(joint)]
    if not low <= angle <= high:
        raise BciError(
            f"{where}: {joint} = {angle:g} is out of range. Give {low:g} to {high:g} degrees."
        )
