"""What the participant sees. The page draws it and decides nothing."""

from dataclasses import dataclass
from typing import Literal

Point = tuple[float, float]  # in an arena from -1 to 1, with y upwards
Phase = Literal["rest", "break", "ready", "cue", "preview", "move", "hit", "miss", "timeout"]


@dataclass(frozen=True)
class Target:
    label: str  # the class, and the marker in the recording
    direction: Point


@dataclass(frozen=True, kw_only=True)
class Scene:
    phase: Phase
    trial: int  # how many are finished
    n_trials: int
    label: str | None = None  # the cue, or the target to reach
    direction: Point | None = None  # where that lies, if anywhere
    unseen: bool = False  # the trial starts once a page reports that it has drawn this
    seconds_left: int | None = None  # of a break
    targets: tuple[Target, ...] = ()
    cursor: Point | None = None
    held: str | None = None  # why the cursor stands still
