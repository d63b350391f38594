"""What a user can set, in a config, by flag or from Python."""

import math
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from online_bci.errors import BciError
from online_bci.names import clean_label
from online_bci.recordings.options import ReadOptions

WORDS_FOR_REST = ("rest", "relax", "idle")

Count = Annotated[int, Meta(ge=1, le=4096)]
Seconds = Annotated[float, Meta(gt=0, le=30)]
Pause = Annotated[float, Meta(ge=0, le=30)]
Names = tuple[str, ...]
Goal = Literal["classes", "values", "self-paced"]


def key(flag: str | None, description: str) -> Meta:
    """Describes a config key. ``flag`` shows the value of its flag; with None, it has no flag."""
    return Meta(description=description, extra={"flag": flag})


class DecisionSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The ``[decisions]`` section. It is stored in the model."""

    adapt: Annotated[bool | None, key("", "Follow drift. [default: on for mixed classes]")] = None
    smoothing: Annotated[
        Pause | None,
        key("SECONDS", "Average the scores over about this long. [default: 0; 0.4 if aligned]"),
    ] = None
    threshold: Annotated[float, Meta(ge=0, lt=1), key("P", "No label below this probability.")] = (
        0.0
    )
    dwell: Annotated[Pause, key("SECONDS", "No label until a class has led this long.")] = 0.0


class MethodOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The keys that a method may obey. None means that its default applies."""

    cardinality: Annotated[
        Count | Literal["cv", "elbow"] | None,
        key("K|cv|elbow", "Channels in each sparse filter. [default: cv]"),
    ] = None
    search: Annotated[
        Literal["forward", "backward", "weight", "oscillating"] | None,
        key("NAME", "How a sparse filter's channels are found."),
    ] = None
    deflation: Annotated[
        Literal["projection", "schur"] | None, key("NAME", "How sparse filters avoid each other.")
    ] = None
    scale_weights: Annotated[bool | None, key(None, "Weight search ignores channel gains.")] = None
    robust: Annotated[bool | None, key(None, "Sparse filters weigh outlying trials down.")] = None
    filters: Annotated[
        Annotated[int, Meta(ge=1, le=32)] | None, key("N", "Filters for each class of a pair.")
    ] = None
    delay: Annotated[
        Annotated[int, Meta(ge=1, le=1024)] | None, key("SAMPLES", "CSSP with this one delay.")
    ] = None
    delays: Annotated[
        Annotated[int, Meta(ge=1, le=16)] | None, key("M", "CSSP with delays of 1 to M samples.")
    ] = None
    shrinkage: Annotated[
        Annotated[float, Meta(ge=0, le=1)] | None,
        key(None, "The share of a typical channel's power that is added to each covariance."),
    ] = None
    head: Annotated[
        Literal["lda", "ridge", "logistic", "svm"] | None,
        key("NAME", "The classifier or regressor that reads the features."),
    ] = None


class Settings(MethodOptions, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A whole config. Times are in seconds, and bands in hertz."""

    method: Annotated[str, key("NAME", "How the spatial filters are learnt.")] = "auto"
    prior: Annotated[
        str,
        key(
            "auto|none|left-right|FILE",
            "The population to start from. auto takes left-right if the method is auto, the "
            "classes are left and right, and the montage covers the motor strip. In a config, a "
            "file is relative to that file.",
        ),
    ] = "auto"

    classes: Annotated[
        dict[str, str] | tuple[str | int | float, ...] | None,
        key("T1=left,...", "The cues to tell apart, and what to call them."),
    ] = None
    target: Annotated[str | Names | None, key("CHANNEL,...", "Regress on these channels.")] = None
    vectors: Annotated[
        dict[str, tuple[float, ...]] | None, key("left=-1:0,...", "Regress on cues as vectors.")
    ] = None
    lag: Annotated[
        Annotated[float, Meta(ge=0, le=2)] | Literal["auto"] | None,
        key(
            "SECONDS|auto",
            "How far the signal leads the target. The outputs then come so much sooner than the "
            "movement. [default: 0]",
        ),
    ] = None
    outputs: Annotated[Names | None, key("x,y", "Names for the parts of the vectors.")] = None

    rest: Annotated[
        str | None, key("CLASS", "Make a self-paced model, in which this class is no command.")
    ] = None
    false_per_minute: Annotated[
        Annotated[float, Meta(ge=0.01, le=30)] | None,
        key("N", "With --rest, the false commands to allow in a minute of rest. [default: 1]"),
    ] = None

    epoch: Annotated[
        tuple[float, float] | None, key("START END", "Seconds after the cue. [default: 0.5 3.5]")
    ] = None
    band: Annotated[
        tuple[float, float] | Literal["auto"] | None,
        key("LOW HIGH|auto", "The band in Hz. [default: 8 30; ECoG 60 200]"),
    ] = None
    mains: Annotated[
        Literal[50, 60, "none"] | None,
        key(
            "50|60|none",
            "The mains to remove, with their harmonics. [default: for ECoG and for bands above "
            "45 Hz, both, unless the recordings show which]",
        ),
    ] = None
    window: Annotated[
        Seconds | None,
        key("SECONDS", "What a decision sees. [default: 1; 0.6 for a target in ECoG]"),
    ] = None
    step: Annotated[Seconds, key("SECONDS", "Time between decisions.")] = 0.05

    channels: Annotated[Names | None, key("A,B,...", "Use only these channels.")] = None
    exclude: Annotated[Names, key("A,B,...", "Leave these channels out.")] = ()
    max_channels: Annotated[
        Annotated[int, Meta(ge=2, le=4096)] | None, key("N", "Use at most this many electrodes.")
    ] = None
    electrodes: Annotated[
        str | None, key("TABLE", "Positions: name, x, y, z. In a config, relative to that file.")
    ] = None
    grid: Annotated[
        tuple[Count, Count] | None, key("8x8", "An ECoG grid, which the channels fill row by row.")
    ] = None

    decisions: DecisionSettings = DecisionSettings()
    recording: ReadOptions = ReadOptions()
    # The commands that use these sections check them.
    paradigm: dict[str, Any] = {}
    cursor: dict[str, Any] = {}
    training: dict[str, Any] = {}
    hand: dict[str, Any] = {}

    @property
    def regression(self) -> bool:
        return self.target is not None or self.vectors is not None

    @property
    def goal(self) -> Goal:
        return "values" if self.regression else "self-paced" if self.rest else "classes"

    def __post_init__(self) -> None:
        goals = [
            name for name in ("classes", "target", "vectors") if getattr(self, name) is not None
        ]
        if len(goals) > 1:
            raise BciError(f"{' and '.join(goals)} are both set. Give only one of them.")
        if goals and not getattr(self, goals[0]):
            raise BciError(f"{goals[0]} is empty. Fill it in or leave it out.")
        if self.outputs is not None and self.vectors is None:
            raise BciError("outputs names the parts of vectors. Give vectors too, or leave it out.")
        if self.target is not None and self.epoch is not None:
            raise BciError("epoch has no use with a continuous target. Leave it out.")
        if self.target is None and self.lag is not None:
            raise BciError(
                f"lag = {self.lag} is for a continuous target. Give --target, or leave it out; "
                "--epoch places the signal after a cue."
            )
        if self.rest is not None and (self.regression or not clean_label(self.rest)):
            raise BciError(
                f"rest = {self.rest!r} must name a class. Give classes, or leave it out."
            )
        if self.rest is not None and self.prior not in ("auto", "none"):
            raise BciError(
                f"A self-paced model cannot start from the population {self.prior}, since rest "
                "differs too much between labs. Leave out --prior or --rest."
            )
        if self.false_per_minute is not None and self.rest is None:
            raise BciError(
                f"false_per_minute = {self.false_per_minute:g} is for self-paced models. "
                "Name the class that is no command with --rest, or leave it out."
            )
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


def describe_settings(settings: Settings) -> dict[str, Any]:
    """For a model's provenance: the keys that are set, with no folder in them."""
    table = msgspec.to_builtins(settings)
    table |= {name: Path(table[name]).name for name in ("electrodes", "prior") if table[name]}
    return {name: value for name, value in table.items() if value not in (None, {}, ())}


def rest_among(names: Sequence[str], rest: str) -> str | None:
    """The class that is ``rest``, or else one that seems to mean it."""
    alike = [name for name in names if name.casefold() in (rest.casefold(), *WORDS_FOR_REST)]
    return (
        rest if rest in names else next(iter(alike or get_close_matches(rest, names, 1, 0.8)), None)
    )
