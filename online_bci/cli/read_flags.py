"""The flags of every command that opens a recording."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from online_bci.recordings.options import ReadOptions

Config = Annotated[
    str | None, typer.Option(metavar="FILE", help="A TOML config or a preset's name. Flags win.")
]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="The sampling rate, if the file lacks it.")
]
ChannelNames = Annotated[
    str | None,
    typer.Option(metavar="A,B,...", help="Name the channels in order; the rest are unused."),
]
Unit = Annotated[str | None, typer.Option(metavar="V|mV|uV|nV", help="The unit of the samples.")]
Stream = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The signal's XDF stream or array, or the part: train or test."
    ),
]
Labels = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The marker stream, column, state, channel or file of the cues."
    ),
]


def split_list(text: str | None) -> tuple[str, ...] | None:
    """The items of a comma-separated flag."""
    return None if text is None else tuple(item.strip() for item in text.split(","))


def read_options(
    config: str | None,
    rate: float | None,
    channel_names: str | None,
    unit: str | None,
    stream: str | None,
    labels: str | None,
) -> "ReadOptions":
    """The config's ``[recording]`` section, with the flags laid over it."""
    import msgspec

    from online_bci.config import read_section, validate
    from online_bci.recordings.options import ReadOptions

    flags = {
        "rate": rate,
        "channel_names": split_list(channel_names),
        "unit": unit,
        "stream": stream,
        "labels": labels,
    }
    table = msgspec.to_builtins(read_section(config, "recording", ReadOptions))
    table |= {key: value for key, value in flags.items() if value is not None}
    return validate(table, ReadOptions, "The command line")
