"""The joints, the poses, and the map from classes and outputs to them. Angles are in degrees."""

import difflib
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from online_bci.errors import BciError, listing
from online_bci.hand.settings import HandSettings
from online_bci.names import label_key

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
HOLD = "hold"  # maps a class to nothing, and says that this is meant
_AJAR_DEG = 10.0  # a hand that is bent further from open may be holding something


def clamp(angles: Angles, limits: Limits = WORKING_RANGE) -> Angles:
    pairs = zip(angles, limits, strict=True)
    return tuple(min(max(angle, low), high) for angle, (low, high) in pairs)


@dataclass(frozen=True, slots=True)
class Goal:
    """Where a decision wants the hand. A joint whose angle is None stays where it is."""

    pose: str
    angles: tuple[float | None, ...]


class PoseMap:
    """The map, poses and limits of the settings. Making one checks them, and the ranges."""

    def __init__(self, settings: HandSettings) -> None:
        self._poses = POSES | {name: _pose(name, table) for name, table in settings.poses.items()}
        self.opened, self.limits = self._poses["open"], _limits(settings.limits)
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

    def is_bent(self, angles: Sequence[float | None]) -> bool:
        """Whether a hand at these angles may be holding something."""
        pairs = zip(angles, clamp(self.opened, self.limits), strict=True)
        return any(abs(angle or 0.0) - abs(opened) > _AJAR_DEG for angle, opened in pairs)

    def of_class(self, label: str) -> Goal | None:
        pose = self._map.get(label_key(label))
        return None if pose is None else Goal(pose, self._poses[pose])

    def of_shares(self, shares: dict[str, float]) -> Goal | None:
        """Each output bends the joints of its pose in proportion. The furthest bend wins."""
        angles: list[float | None] = [None] * len(JOINTS)
        poses = []
        for name, share in shares.items():
            if (pose := self._map.get(label_key(name))) is None:
                continue
            poses.append(pose)
            for joint, full in enumerate(self._poses[pose]):
                if full:
                    angles[joint] = max(angles[joint] or 0.0, share * full, key=abs)
        driven = any(angle is not None for angle in angles)
        return Goal(" + ".join(poses), tuple(angles)) if driven else None

    def mistake(self, offered: Collection[str]) -> str | None:
        """Why the map must move nothing, with a model of these classes or outputs.

        A name that the model lacks is mistyped only if the map also leaves out one that it has.
        """
        names = {label_key(name): name for name in offered}
        unknown = [key for key in self._names if key not in names]
        unmapped = [key for key in names if key not in self._names]
        if not unknown or not unmapped:
            return None
        only_one_left = len(unknown) == len(unmapped) == 1
        meant = unmapped if only_one_left else difflib.get_close_matches(unknown[0], unmapped, 1)
        guess = f" Did you mean {names[meant[0]]}?" if meant else ""
        return (
            f"The model has no {listing(self._names[key] for key in unknown)}, so nothing moves."
            f"{guess} It has {listing(offered)}: correct --map."
        )

    def unused(self, offered: Collection[str]) -> str | None:
        """A warning of mapped names that such a model never sends, and of what is lost by it."""
        keys = {label_key(name) for name in offered}
        unknown = [name for key, name in self._names.items() if key not in keys]
        if not unknown:
            return None
        opening = {key for key, pose in self._map.items() if pose == "open"}
        lost = ", so no class opens the hand" if opening and not opening & keys else ""
        return f"The model has no {listing(unknown)}{lost}. It has {listing(offered)}."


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
