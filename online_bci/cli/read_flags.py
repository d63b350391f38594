"""The flags of every command that opens recordings, and the opening itself."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from online_bci.errors import BciError

if TYPE_CHECKING:
    from online_bci.model.parts import Model
    from online_bci.recordings.options import ReadOptions
    from online_bci.recordings.recording import Recording

Config = Annotated[
    str | None, typer.Option(metavar="FILE", help="A TOML config or a preset's name. Flags win.")
]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="The sampling rate, if the file lacks it.")
]
ChannelNames = Annotated[
    str | None,
    typer.Option(metavar="A,B,...", help="Name the signals in order; the rest are unused."),
]
Unit = Annotated[str | None, typer.Option(metavar="V|mV|uV|nV", help="The unit of the samples.")]
Signal = Annotated[
    str | None,
    typer.Option(metavar="eeg|ecog", help="What the electrodes measure, if the file does not say."),
]
Stream = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="The signal's stream, series, array or sheet; its runs, as in 2,3; or its part: train "
        "or test. Give it once for all files, or once for each.",
    ),
]
Labels = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="The marker stream, column, state, channel or file of the cues. "
        "Give it once for all runs, or once for each, in their order.",
    ),
]
ClassFrom = Annotated[
    str | None,
    typer.Option(
        metavar="name|folder",
        help="For files without cues: each is all of the class in its name, or its folder's.",
    ),
]


def split_list(text: str | None) -> tuple[str, ...] | None:
    """The items of a comma-separated flag. A comma within an item follows a backslash."""
    if text is None:
        return None
    return tuple(item.strip().replace("\\,", ",") for item in re.split(r"(?<!\\),", text))


def join_list(items: Sequence[str]) -> str:
    """What ``split_list`` takes apart."""
    return ",".join(item.replace(",", "\\,") for item in items)


@dataclass(frozen=True)
class ReadFlags:
    """The reading flags as they were typed. ``reads_recordings`` makes a flag of each field."""

    config: Config = None
    rate: Rate = None
    channel_names: ChannelNames = None
    unit: Unit = None
    signal: Signal = None
    stream: Stream = None
    labels: Labels = None
    class_from: ClassFrom = None

    def options(self, source: str = "The command line") -> "ReadOptions":
        """What all runs share: the config's ``[recording]``, with the flags laid over it."""
        import msgspec

        from online_bci.config import read_section, validate
        from online_bci.recordings.options import ReadOptions

        flags = vars(self) | {
            "config": None,
            "signal": self.signal and self.signal.strip().lower(),
            "channel_names": split_list(self.channel_names),
            "stream": ",".join(dict.fromkeys(self.stream)) if self.stream else None,
            "labels": self.labels[0] if self.labels and len(set(self.labels)) == 1 else None,
        }
        table = msgspec.to_builtins(read_section(self.config, "recording", ReadOptions))
        table |= {key: value for key, value in flags.items() if value is not None}
        if self.labels and not self.class_from:  # a flag wins over the config's other way
            table["class_from"] = None
        elif self.class_from and not self.labels:
            table["labels"] = None
        return validate(table, ReadOptions, source)

    def for_each(
        self, paths: Sequence[Path], shared: "ReadOptions | None" = None
    ) -> list["ReadOptions"]:
        """The options of each run: ``shared``, by default ``options()``, with its own flags."""
        from msgspec.structs import replace

        shared = shared or self.options()
        each = [shared] * len(paths)
        if self.stream and len(self.stream) == len(paths):
            each = [replace(shared, stream=stream) for stream in self.stream]
        if not self.labels or len(self.labels) == 1:
            return each
        if len(self.labels) != len(paths):
            raise BciError(
                f"--labels is given {len(self.labels)} times for {len(paths)} "
                f"recording{'s' * (len(paths) != 1)}. Give it once for all of them, or once for "
                "each, in their order."
            )
        return [replace(own, labels=one) for own, one in zip(each, self.labels, strict=True)]

    def open(
        self,
        paths: Sequence[Path],
        *,
        model: "Model | None" = None,
        shared: "ReadOptions | None" = None,
    ) -> list["Recording"]:
        """Open a command's recordings. What is left unsaid is as when ``model`` was calibrated."""
        from online_bci.recordings.open import announced, open_quietly, open_quietly_for_model

        opened = [
            open_quietly_for_model(model, path, options) if model else open_quietly(path, options)
            for path, options in zip(paths, self.for_each(paths, shared), strict=True)
        ]
        return announced(opened)


def reads_recordings(
    *, without: Sequence[str] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the reading flags in the place of its parameter ``reading: ReadFlags``.

    ``without`` names the fields of ``ReadFlags`` that mean nothing to this command.
    """
    keyword = inspect.Parameter.KEYWORD_ONLY
    flags = [
        inspect.Parameter(field.name, keyword, default=None, annotation=field.type)
        for field in fields(ReadFlags)
        if field.name not in without
    ]

    return flag_group("reading", flags, ReadFlags)


def flag_group(
    name: str, flags: Sequence[inspect.Parameter], collect: Callable[..., Any]
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Put ``flags`` in the place of a command's parameter ``name``, which gets them collected."""
    keyword = inspect.Parameter.KEYWORD_ONLY

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_flags(**given: Any) -> None:
            collected = collect(**{flag.name: given.pop(flag.name, None) for flag in flags})
            command(**given, **{name: collected})

        parameters: list[inspect.Parameter] = []
        for own in inspect.signature(command).parameters.values():
            parameters += flags if own.name == name else [own.replace(kind=keyword)]
        vars(with_flags)["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {one.name: one.annotation for one in parameters}
        return with_flags

    return decorate
