"""The ``[hand]`` section of a config."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, field

Seconds = Annotated[float, Meta(ge=0, le=60)]


class HandSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Times are in seconds and angles in degrees."""

    port: str | None = None
    driver: str = "ability"
    baud: Annotated[int, Meta(ge=9600, le=4_000_000)] | None = None  # None: the driver's own
    address: Annotated[int, Meta(ge=0, le=255)] | None = None

    map: dict[str, str] = field(default_factory=dict)  # class or output -> pose
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # output -> open, full
    poses: dict[str, dict[str, float]] = field(default_factory=dict)  # pose -> joint -> angle
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # joint -> least, most

    confidence: Annotated[float, Meta(ge=0, le=1)] = 0.7
    dwell: Seconds = 0.3
    settle: Seconds = 1.0  # the hold after an electrode fails
    speed: Annotated[float, Meta(gt=0, le=500)] = 120.0  # degrees a second
    on_fault: Literal["hold", "open"] = "hold"
    on_degraded: Literal["follow", "hold"] = "follow"
    on_new_model: Literal["hold", "follow"] = "hold"
