"""What a file may lack or leave open: the ``[recording]`` section of a config."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How recordings are read. Each key but the last two has a flag of the same name."""

    rate: Annotated[
        Annotated[float, Meta(gt=0, le=100_000)] | None,
        Meta(description="The sampling rate in Hz. It overrules the file's, with a note."),
    ] = None
    channel_names: Annotated[
        tuple[str, ...] | None,
        Meta(description="Names of the signals, in order. A blank, or no name, leaves one out."),
    ] = None
    unit: Annotated[
        str | None, Meta(description="V, mV, uV or nV. A given unit is never corrected.")
    ] = None
    signal: Annotated[
        Literal["eeg", "ecog"] | None,
        Meta(description="What the electrodes measure. It overrules the file, and any guess."),
    ] = None
    stream: Annotated[
        str | None, Meta(description="The signal's stream, array, sheet, runs or part.")
    ] = None
    labels: Annotated[
        str | None,
        Meta(description="The marker stream, channel, state, column, array or file of the cues."),
    ] = None
    class_from: Annotated[
        Literal["name", "folder"] | None,
        Meta(description="For files without cues: each is all of the class that this names."),
    ] = None
    zero_is_label: Annotated[
        bool, Meta(description="Take 0 in a channel, state or column as a class, not as no cue.")
    ] = False
    relabel: Annotated[
        dict[str, dict[str, str]],
        Meta(description="For each pattern of file names, a table of labels and their new names."),
    ] = {}
