"""The flags that ``calibrate`` and ``compare`` share, and how they override a config."""

import logging
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from online_bci.errors import BciError
from online_bci.names import clean_label

if TYPE_CHECKING:
    from calibration.settings import Settings
    from online_bci.recordings.options import ReadOptions

_log = logging.getLogger(__name__)

Command = TypeVar("Command", bound=Callable[..., None])


def text_flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


Classes = Annotated[
    str | None, text_flag("T1=left,...", "The cues to tell apart, and what to call them.")
]
Epoch = Annotated[
    tuple[float, float] | None, text_flag("START END", "Seconds after the cue. [default: 0.5 3.5]")
]
Band = Annotated[
    str | None, text_flag("LOW HIGH|auto", "The band in Hz. [default: 8 30; ECoG 60 200]")
]
Window = Annotated[float | None, text_flag("SECONDS", "What one decision looks at. [default: 1]")]
Step = Annotated[float | None, text_flag("SECONDS", "Time between decisions. [default: 0.05]")]
MaxChannels = Annotated[int | None, text_flag("N", "Use at most this many electrodes in all.")]
Adapt = Annotated[
    bool | None, typer.Option("--adapt/--no-adapt", help="Follow drift. [default: on for classes]")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


class _BandParser(TyperCommand):
    """Lets ``--band`` take two numbers or one word, which the parser cannot do alone."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        args = list(args)
        for i in reversed(range(len(args) - 2)):
            if args[i] == "--band" and all(
                re.fullmatch(r"-?[\d.]+", a) for a in args[i + 1 : i + 3]
            ):
                args[i + 1 : i + 3] = [" ".join(args[i + 1 : i + 3])]
        return super().parse_args(ctx, args)


def takes_band(command: Command) -> Command:
    vars(command)["parser"] = _BandParser
    return command


def make_settings(
    config: str | None, recording: "ReadOptions", flags: dict[str, Any]
) -> "Settings":
    """The config with the flags laid over it. A flag that is None was not given."""
    import msgspec

    from calibration.settings import DecisionSettings, Settings
    from online_bci.config import find_config, read_config, validate

    table = read_config(config)
    validate(table, Settings, str(config))
    if config is not None and "electrodes" in table:
        table["electrodes"] = str(find_config(config).parent / table["electrodes"])
    given = {key: _PARSERS.get(key, _same)(v) for key, v in flags.items() if v is not None}
    _drop_overridden(table, given)
    shaping = {key: given.pop(key) for key in DecisionSettings.__struct_fields__ if key in given}
    table |= given | {
        "decisions": table.get("decisions", {}) | shaping,
        "recording": msgspec.to_builtins(recording),
    }
    if "0" in map(clean_label, table.get("classes") or table.get("vectors") or ()):
        table["recording"]["zero_is_label"] = True
    return validate(table, Settings, "The command line")


def _drop_overridden(table: dict[str, Any], given: dict[str, Any]) -> None:
    """Take out of a config what a flag has replaced by another means."""
    from calibration.methods.table import METHOD_OPTIONS, METHODS

    unused = set()
    for rivals in (("classes", "target", "vectors"), ("delay", "delays"), ("electrodes", "grid")):
        if given.keys() & rivals:
            unused |= set(rivals) - given.keys()
    if "vectors" in unused:
        unused.add("outputs")
    if "target" in given:
        unused.add("epoch")
    if method := METHODS.get(given.get("method", "")):
        unused |= set(METHOD_OPTIONS) - method.options.keys()
    if dropped := sorted(unused & table.keys()):
        _log.info("With these flags, the config's %s does not apply.", ", ".join(dropped))
    for key in dropped:
        del table[key]


def _same(value: Any) -> Any:
    return value


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _pairs(text: str, flag: str) -> dict[str, str]:
    pairs = {}
    for item in _items(text):
        label, equals, value = item.rpartition("=")
        label = label.strip() if equals else item
        if label in pairs:
            raise BciError(f"{label!r} stands twice in {flag} {text}. Give it once.")
        pairs[label] = value.strip()
    return pairs


def _classes(text: str) -> dict[str, str] | list[str]:
    items = _items(text)
    # BCI2000's labels hold an equals sign themselves, as in TargetCode=1,TargetCode=2.
    states = {re.sub(r"=\d+$", "=", item) for item in items}
    if len(items) > 1 and len(states) == 1 and states.pop().endswith("="):
        return items
    return _pairs(text, "--classes")


def _numbers(text: str, separator: str, flag: str, example: str) -> list[float]:
    try:
        return [float(part) for part in re.split(separator, text.strip())]
    except ValueError:
        raise BciError(f"Cannot read {text!r} in {flag}. Write it as {flag} {example}.") from None


def _band(text: str) -> str | list[float]:
    return text if text == "auto" else _numbers(text, r"(?<=\d)[ ,-]", "--band", "8 30, or auto")


def _vectors(text: str) -> dict[str, list[float]]:
    pairs = _pairs(text, "--vectors").items()
    return {label: _numbers(v, ":", "--vectors", "left=-1:0,up=0:1") for label, v in pairs}


def _whole(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d{1,9}", text.strip()) else text


_PARSERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("target", "outputs", "channels", "exclude"), _items),
    "classes": _classes,
    "vectors": _vectors,
    "band": _band,
    "cardinality": _whole,
    "grid": lambda text: [_whole(part) for part in re.split("[xX×,]", text)],
}
