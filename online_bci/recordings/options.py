"""What a file may lack or leave open: the ``[recording]`` section of a config."""

from typing import Annotated

import msgspec


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each key but the last two has a flag of the same name."""

    rate: Annotated[float, msgspec.Meta(gt=0, le=100_000)] | None = None
    channel_names: tuple[str, ...] | None = None  # in order; channels past the list are unused
    unit: str | None = None
    stream: str | None = None  # the signal of an XDF file, or the part of a .mat or .npz
    labels: str | None = None  # the marker stream, column, state or trigger channel of the cues
    zero_is_label: bool = False  # in a column, state or trigger, 0 otherwise means "no cue"
    # For runs that use one label for different tasks: file name patterns -> {label: new label}.
    relabel: dict[str, dict[str, str]] = {}
