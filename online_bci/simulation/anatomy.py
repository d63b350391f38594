"""A simulated person as plain data: electrodes, and the sources that reach them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from online_bci.positions import Position

SignalKind = Literal["eeg", "ecog"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Rhythm:
    """Sources of band-limited noise whose amplitude follows what the person intends."""

    band_hz: tuple[float, float]
    patterns: np.ndarray  # (sources, channels) µV RMS at rest
    response: np.ndarray  # (intents, sources) change of log amplitude at full effort
    wander: float  # the standard deviation of the log amplitude's own slow drift


@dataclass(frozen=True, eq=False, kw_only=True)
class Anatomy:
    """Everything that stays the same from one recording of a person to the next."""

    kind: SignalKind
    rate_hz: float  # what an amplifier would typically sample this at
    positions: dict[str, Position]  # by channel, in order
    intents: tuple[str, ...]  # what the person can attempt, besides rest
    response_s: float  # how fast the rhythms follow an intent
    rhythms: tuple[Rhythm, ...]
    background: np.ndarray  # (sources, channels) µV RMS of 1/f activity
    knee_hz: float  # above this the background falls faster than 1/f
    line: np.ndarray  # (channels,) µV amplitude of mains hum
    blink: np.ndarray  # (channels,) µV at the peak of a blink
    sensor_uv: float  # white noise of the amplifier, RMS per 250 Hz of sampling rate

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self.positions)
