"""The part of a model that turns scores into decisions: drift, smoothing, dwell and evidence."""

import math
from dataclasses import dataclass

import numpy as np

from online_bci.model.records import freeze, require


@dataclass(frozen=True, eq=False, kw_only=True)
class Adaptation:
    """A running re-centring of the scores."""

    centre: np.ndarray  # (scores,) the mean over the calibration recordings
    low: np.ndarray  # (scores,) the least and the greatest mean score
    high: np.ndarray  # that a held intention explains
    prior_s: float = 10.0  # the calibration centre counts as this much evidence
    memory_s: float = 120.0
    hold_s: float = 10.0  # scores that stay on one side for this long are a held intention

    def __post_init__(self) -> None:
        n_scores = len(freeze(self, "centre", None))
        freeze(self, "low", n_scores)
        freeze(self, "high", n_scores)
        times = (self.prior_s, self.memory_s, self.hold_s)
        require(all(0 < t < math.inf for t in times), "adaptation times must be positive")


@dataclass(frozen=True, eq=False, kw_only=True)
class SelfPaced:
    """Commands against a rest class, within a budget of false commands.

    Each command's log-odds against rest is standardised by ``centre`` and ``spread``. Levels and
    thresholds are in those units.
    """

    rest: str
    false_per_minute: float
    budgets: np.ndarray  # (points,) false commands a minute, rising
    thresholds: np.ndarray  # (points,) the level at which a command keeps to each budget
    true_shares: np.ndarray  # (points,) of left-out attempts, those that then gave their command
    centre: np.ndarray  # (commands,) the mean at rest
    spread: np.ndarray  # (commands,) the standard deviation at rest
    limit: np.ndarray  # (commands,) the most that one window counts for
    accumulation_s: float = 1.3  # the time constant of the evidence
    release: float = 0.8  # a command ends below this share of the threshold
    refractory_s: float = 2.0
    drift_s: float = 40.0  # the memory of the resting level; with 0 it stays as calibrated
    start_s: float = 3.0  # the first valid signal is taken for rest
    # Calibration sets `recent_share`, `idle_margin` and `lag_gain` to 0. Models of version 2 have
    # them, and `LayeredAccumulator` says what they do.
    recent_s: float = 5.0
    recent_share: float = 0.4
    hold_levels: tuple[float, float] = (1.3, 0.9)  # learning stops above one, until below the other
    idle_margin: float = 0.4
    idle_s: float = 30.0
    busy_share: float = 0.1
    max_hold_s: float = 30.0  # a level that stays up for longer is drift
    lag_gain: float | None = None  # None is 0.5

    def __post_init__(self) -> None:
        budgets = freeze(self, "budgets", None)
        require(budgets[0] > 0 and (np.diff(budgets) > 0).all(), "the budgets must rise")
        require(self.allows(self.false_per_minute), "false_per_minute is off the curve")
        freeze(self, "true_shares", len(budgets))
        thresholds = freeze(self, "thresholds", len(budgets))
        require(thresholds[-1] > 0 and (np.diff(thresholds) <= 0).all(), "thresholds must fall")
        n_commands = len(freeze(self, "centre", None))
        for name in ("spread", "limit"):
            require((freeze(self, name, n_commands) > 0).all(), f"{name} must be positive")
        times = (self.accumulation_s, self.recent_s, self.max_hold_s, self.idle_s)
        positive = (*times, *self.hold_levels, self.busy_share)
        others = (
            self.refractory_s,
            self.drift_s,
            self.start_s,
            self.recent_share,
            self.idle_margin,
            self.lag_gain or 0.0,
        )
        require(
            min(positive) > 0 and min(others) >= 0 and math.isfinite(sum(positive + others)),
            "a time or level of the evidence is out of range",
        )
        require(0 < self.release <= 1, f"release {self.release} is not a share")

    def allows(self, false_per_minute: float) -> bool:
        """Whether a budget lies on the curve."""
        return bool(self.budgets[0] <= false_per_minute <= self.budgets[-1])

    def threshold(self, false_per_minute: float) -> float:
        """The level at which a command starts, for a budget."""
        return float(np.interp(np.log(false_per_minute), np.log(self.budgets), self.thresholds))


@dataclass(frozen=True, eq=False, kw_only=True)
class Shaping:
    """From scores to a decision. The defaults leave the scores alone and never abstain."""

    smoothing_s: float = 0.0
    threshold: float = 0.0
    dwell_s: float = 0.0
    adaptation: Adaptation | None = None
    self_paced: SelfPaced | None = None  # in place of the threshold, dwell and adaptation
    # (outputs, 2, knots) for each output, a broken line from its shaped score to its value.
    links: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.links is not None:
            knots = freeze(self, "links", None, 2, None)[:, 0]
            require(knots.shape[1] > 1 and (np.diff(knots) > 0).all(), "a link's knots must rise")
        require(0 <= self.threshold < 1, f"threshold {self.threshold} is not a probability")
        times = (self.smoothing_s, self.dwell_s)
        require(all(0 <= t < math.inf for t in times), "shaping times must not be negative")
        require(
            not (self.self_paced and (self.threshold or self.dwell_s or self.adaptation)),
            "a self-paced model has no threshold, dwell or re-centring beside its evidence",
        )
