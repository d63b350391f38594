"""Where the targets are, and which of a model's outputs push the cursor along each axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from online_bci.console.directions import VECTORS, direction_of
from online_bci.console.scene import Point, Target
from online_bci.errors import BciError, listing
from online_bci.names import clean_label

_AXES = (("left", "right"), ("down", "up"))


@dataclass(frozen=True)
class Layout:
    targets: tuple[Target, ...]
    weights: tuple[Mapping[str, float], ...]  # for x and y: class or output -> weight

    def control(self, outputs: Mapping[str, float]) -> Point | None:
        """The raw control signal, or None if ``outputs`` are not those of the model laid out."""
        if any(name not in outputs for axis in self.weights for name in axis):
            return None
        x, y = (sum(w * outputs[name] for name, w in axis.items()) for axis in self.weights)
        return x, y


def lay_out(
    classes: Sequence[str], outputs: Sequence[str], dimensions: int, directions: Mapping[str, str]
) -> Layout:
    """Fit the task to a model of ``classes`` or of regression ``outputs``."""
    if outputs:
        labels = {way: way for way in VECTORS}
        labels |= {way: clean_label(name) for name, way in directions.items()}
        named = {axis: name for axis, name in enumerate("xy") if name in outputs}
        driving = named if len(named) >= dimensions else dict(enumerate(outputs[:2]))
        weights = {axis: {name: 1.0} for axis, name in driving.items()}
    else:
        labels = {way: name for name in classes if (way := direction_of(name, directions))}
        if len(classes) == 2 and not any(set(axis) <= set(labels) for axis in _AXES):
            backwards = labels.get("right") == classes[0] or labels.get("left") == classes[1]
            labels = dict(zip(_AXES[0], classes[::-1] if backwards else classes, strict=True))
        weights = {
            axis: {labels[low]: -1.0, labels[high]: 1.0}
            for axis, (low, high) in enumerate(_AXES)
            if low in labels and high in labels
        }
    if len(weights) < dimensions:
        raise BciError(_misfit(classes, outputs, dimensions))
    axes = sorted(weights)[:dimensions]
    return Layout(
        targets=tuple(Target(labels[way], VECTORS[way]) for axis in axes for way in _AXES[axis]),
        weights=tuple(weights[axis] if axis in axes else {} for axis in range(2)),
    )


def _misfit(classes: Sequence[str], outputs: Sequence[str], dimensions: int) -> str:
    has = f"the output {listing(outputs)}" if outputs else f"the classes {listing(classes)}"
    if dimensions == 1:
        return (
            f"The model has {has}, and no two of them point opposite ways. Say which do in the "
            'config, as in [cursor] directions = { feet = "down", hands = "up" }.'
        )
    return (
        f"The 2-D task needs two outputs or a class for each direction, but the model has {has}. "
        "Choose the 1-D task, or record left, right, up and down and calibrate on those."
    )
