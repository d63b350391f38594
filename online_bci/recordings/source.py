"""What a reader finds in a file, before names, units and cues are settled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from online_bci.errors import BciError
from online_bci.recordings.recording import Event, SampleReader

MAX_CHANNELS = 4096
MIN_RATE_HZ = 1e-3
MAX_RATE_HZ = 1e6


@dataclass(frozen=True)
class Channel:
    """A channel as the file describes it. What the file does not say is empty."""

    name: str = ""
    unit: str = ""
    type: str = ""


@dataclass(frozen=True, kw_only=True)
class Source:
    """The fields mean what they do in a Recording, but ``read`` gives the file's own units."""

    format: str
    rate_hz: float | None
    channels: Sequence[Channel]
    n_samples: int
    read: SampleReader
    events: Sequence[Event] = ()  # in any order, and perhaps outside the signal
    breaks: Sequence[int] = ()
    epoched: bool = False
    extras: Mapping[str, Callable[[], np.ndarray]] = field(default_factory=dict)
    positions: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    files: Sequence[Path] = ()  # besides the one that was opened
    stated_rate_hz: float | None = None
    rate_settled: bool = False  # the reader has dealt with --rate
    labels_settled: bool = False  # the reader has dealt with --labels
    keeps_triggers: bool = False  # as channels, so that they count as in the live stream


def damaged(path: Path, problem: str) -> BciError:
    """The error for a file that breaks its format."""
    return BciError(
        f"{path} is damaged or cut short: {problem}. Copy or export it again from the original."
    )


def check_channel_count(path: Path, n_channels: int) -> None:
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise BciError(
            f"{path} claims {n_channels} channels, but a recording has 1 to {MAX_CHANNELS}. "
            "Check that the file is whole and has one column for each channel."
        )


def read_bytes(path: Path, offset: int, size: int) -> bytes:
    """Exactly ``size`` bytes. A memory map would count against the process once touched."""
    with path.open("rb") as file:
        file.seek(offset)
        content = file.read(size)
    if len(content) != size:
        raise damaged(path, f"it ends at byte {offset + len(content)}, not {offset + size}")
    return content
