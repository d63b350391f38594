"""What a user can set, in a config or by flag. None means that the method's default applies."""

import math
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from online_bci.errors import BciError
from online_bci.recordings.options import ReadOptions

MethodName = Literal[
    "auto",
    "csp",
    "sparse-csp",
    "cssp",
    "sparse-cssp",
    "fisher-csp",
    "kernel-fisher-csp",
    "car",
    "small-laplacian",
    "large-laplacian",
    "alap",
    "sparse-spoc",
    "tangent-space",
]
Count = Annotated[int, Meta(ge=1, le=4096)]
Seconds = Annotated[float, Meta(gt=0, le=30)]
Pause = Annotated[float, Meta(ge=0, le=30)]


class DecisionSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The ``[decisions]`` section."""

    smoothing: Pause = 0.0
    threshold: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    dwell: Pause = 0.0
    adapt: bool | None = None


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A calibration. Times are in seconds and bands in hertz; docs/configuration.md has more."""

    method: MethodName = "auto"

    classes: dict[str, str] | tuple[str | int | float, ...] | None = None
    target: str | tuple[str, ...] | None = None
    vectors: dict[str, tuple[float, ...]] | None = None
    outputs: tuple[str, ...] | None = None

    epoch: tuple[float, float] | None = None
    band: tuple[float, float] | Literal["auto"] | None = None
    window: Seconds | None = None
    step: Seconds = 0.05

    channels: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    max_channels: Annotated[int, Meta(ge=2, le=4096)] | None = None
    electrodes: str | None = None
    grid: tuple[Count, Count] | None = None

    cardinality: Count | Literal["cv", "elbow"] | None = None
    search: Literal["forward", "backward", "weight", "oscillating"] | None = None
    deflation: Literal["projection", "schur"] | None = None
    scale_weights: bool | None = None
    robust: bool | None = None
    filters: Annotated[int, Meta(ge=1, le=32)] | None = None
    delay: Annotated[int, Meta(ge=1, le=1024)] | None = None
    delays: Annotated[int, Meta(ge=1, le=16)] | None = None
    shrinkage: Annotated[float, Meta(ge=0, le=1)] | None = None
    head: Literal["lda", "ridge", "logistic", "svm"] | None = None

    decisions: DecisionSettings = DecisionSettings()
    recording: ReadOptions = ReadOptions()
    # The commands that use these sections check them.
    paradigm: dict[str, Any] = {}
    cursor: dict[str, Any] = {}
    hand: dict[str, Any] = {}

    def __post_init__(self) -> None:
        goals = [key for key in ("classes", "target", "vectors") if getattr(self, key) is not None]
        if len(goals) > 1:
            raise BciError(f"{' and '.join(goals)} are both set. Give only one of them.")
        if goals and not getattr(self, goals[0]):
            raise BciError(f"{goals[0]} is empty. Fill it in or leave it out.")
        if self.outputs is not None and self.vectors is None:
            raise BciError("outputs names the parts of vectors. Give vectors too, or leave it out.")
        if self.target is not None and self.epoch is not None:
            raise BciError("epoch has no use with a continuous target. Leave it out.")
        if self.delay is not None and self.delays is not None:
            raise BciError("delay and delays are both set. Give one delay, or delays 1 to M.")
        if self.electrodes is not None and self.grid is not None:
            raise BciError("electrodes and grid are both set. Give only one of them.")
        if self.epoch is not None and not -60 <= self.epoch[0] < self.epoch[1] <= 600:
            raise BciError(
                f"epoch = {list(self.epoch)} is no stretch of time. "
                "Give its start and end in seconds after the cue, such as 0.5 3.5."
            )
        if isinstance(self.band, tuple) and not 0.1 <= self.band[0] < self.band[1] < math.inf:
            raise BciError(
                f"band = {list(self.band)} is no band. Give its low edge, at least 0.1 Hz, "
                "and then its high edge, such as 8 30."
            )
