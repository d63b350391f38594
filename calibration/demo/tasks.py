"""What each demo simulates, and how it is calibrated."""

from dataclasses import dataclass
from typing import Literal

from calibration.settings import Settings
from online_bci.console.directions import VECTORS
from online_bci.simulation.anatomy import SignalKind
from online_bci.simulation.cortex import FINGERS


@dataclass(frozen=True, kw_only=True)
class DemoTask:
    kind: SignalKind = "eeg"
    classes: tuple[str, ...]
    n_trials: int
    settings: Settings
    modulation: float = 1.0  # the harder tasks get a more practised person
    dimensions: Literal[1, 2] | None = None  # of the cursor task, if it is one
    poses: dict[str, str] | None = None  # class -> pose, if a hand is driven


_SIDES = ("left", "right")
_SIDES_SETTINGS = Settings(method="sparse-csp", classes=_SIDES, cardinality=4, max_channels=12)

# None is the headless demo without a task, which only prints decisions.
TASKS: dict[str | None, DemoTask] = {
    None: DemoTask(classes=_SIDES, n_trials=40, settings=_SIDES_SETTINGS),
    "cursor": DemoTask(classes=_SIDES, n_trials=40, settings=_SIDES_SETTINGS, dimensions=1),
    "cursor-2d": DemoTask(
        classes=tuple(VECTORS),
        n_trials=80,
        settings=Settings(method="alap", vectors=dict(VECTORS), outputs=("x", "y"), window=0.5),
        modulation=2.0,
        dimensions=2,
    ),
    "hand": DemoTask(
        kind="ecog",
        classes=(*FINGERS, "rest"),
        n_trials=32,
        settings=Settings(
            method="sparse-csp",
            classes=(*FINGERS, "rest"),
            band=(65.0, 200.0),
            window=0.5,
            filters=1,
            cardinality=5,
        ),
        modulation=1.5,
        poses={finger: finger for finger in FINGERS} | {"rest": "open"},
    ),
}
