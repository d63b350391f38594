"""What every method compiles to: channels, branches, a head, health limits and shaping.

Each record checks itself when it is made, so the engine never meets a model that doesn't fit
together, whether it came from calibration or from a file.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from online_bci.model.records import fingerprint, freeze, require
from online_bci.model.shaping import Shaping

MAX_CHANNELS = 4096
MAX_FILTERS = 4096
MAX_STEP_SAMPLES = 4096
MAX_WINDOW_S = 30.0
MAX_DELAY_SAMPLES = 1024
MAX_RATE_HZ = 100_000.0
MAX_STATE_VALUES = 1 << 27


@dataclass(frozen=True, eq=False, kw_only=True)
class Alignment:
    """Whitening by a running mean R of the virtual channels' covariance.

    The features are then those of FᵀSF in place of S, where F is R^(-1/2) times ``basis``.
    """

    reference: np.ndarray  # (filters, filters) where R starts
    basis: np.ndarray  # (filters, directions)
    prior_s: float = 60.0  # the reference counts as this much signal
    memory_s: float = 600.0  # 0 keeps the reference as it is

    def __post_init__(self) -> None:
        n_filters, n_directions = freeze(self, "basis", None, None).shape
        require(n_directions <= n_filters, "the alignment has more directions than filters")
        reference = freeze(self, "reference", n_filters, n_filters)
        require(
            np.allclose(reference, reference.T, atol=1e-9 * abs(reference).max())
            and np.linalg.eigvalsh(reference)[0] > -1e-6 * reference.trace(),
            "the alignment's reference is no covariance",
        )
        times = (self.prior_s, self.memory_s)
        require(all(0 <= t < math.inf for t in times), "alignment times must not be negative")


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialFilters:
    """Weights that turn channels into virtual channels, and the features that are taken of those.

    With S the window's covariance of the band-passed virtual channels, the features are:

    - ``log_power``: the logarithm of the diagonal of S.
    - ``tangent``: the upper triangle of log(S + ``matrix``). The weights hold the whitening.
    - ``precision``: the upper triangle of -(S + ``matrix``)⁻¹. Near the identity it acts as the
      logarithm does, at a fraction of its cost, and a burst cannot drive it without bound.
    - ``kernel``: log(wᵀKw) for each column w of ``matrix``, where K is the Gaussian kernel of
      width ``kernel_width`` between the virtual channels.
    - ``potential``: each virtual channel's mean, over the geometric mean of the amplitudes behind
      the model's other features. Only the last branch has it, after branches of log-power.

    With ``parts``, log-power and potentials are taken of each part of the window in turn.
    """

    weights: np.ndarray  # (..., filters)
    feature: Literal["log_power", "tangent", "precision", "kernel", "potential"] = "log_power"
    matrix: np.ndarray | None = None
    kernel_width: float = 1.0
    alignment: Alignment | None = None
    parts: tuple[int, ...] | None = None  # their lengths in steps, the latest first

    @property
    def n_filters(self) -> int:
        return self.weights.shape[-1]

    @property
    def n_directions(self) -> int:
        """The size of the covariance of which the features are taken."""
        return self.alignment.basis.shape[1] if self.alignment else self.n_filters

    @property
    def n_features(self) -> int:
        if self.feature in ("tangent", "precision"):
            return self.n_directions * (self.n_directions + 1) // 2
        if self.feature == "kernel" and self.matrix is not None:
            return self.matrix.shape[1]
        return self.n_filters * len(self.parts or (1,))


@dataclass(frozen=True, eq=False, kw_only=True)
class Branch(SpatialFilters):
    """Filters with (delays, channels, filters) weights, and what it takes to run them live."""

    band_hz: tuple[float, float]
    sos: np.ndarray  # (sections, 6) of the causal band-pass
    covariance: np.ndarray  # (channels, channels) in this band, to repair an electrode
    delays: tuple[int, ...] = (0,)  # in samples
    ceiling: np.ndarray  # (directions,) a window with more power than this is an artifact
    # So is one in which the filters' mean log-power differs by more than this between two parts.
    jump: float | None = None
    mains_hz: tuple[float, ...] | None = None  # which the band-pass removes, with their harmonics

    def __post_init__(self) -> None:
        require(0 < self.band_hz[0] < self.band_hz[1], f"band {self.band_hz} is not a band")
        sos = freeze(self, "sos", None, 6)
        stable = (abs(sos[:, 5]) < 1) & (abs(sos[:, 4]) < 1 + sos[:, 5]) & (sos[:, 3] == 1)
        require(len(sos) <= 64 and stable.all(), "the band-pass is not a stable filter")
        require(
            all(0 <= delay <= MAX_DELAY_SAMPLES for delay in self.delays),
            f"delays must lie between 0 and {MAX_DELAY_SAMPLES} samples",
        )
        _, n_channels, n_filters = freeze(self, "weights", len(self.delays), None, None).shape
        require(n_filters <= MAX_FILTERS, f"a branch has more than {MAX_FILTERS} filters")
        covariance = freeze(self, "covariance", n_channels, n_channels)
        require((covariance.diagonal() > 0).all(), "a channel has no variance")
        freeze(self, "ceiling", self.n_directions)
        if self.parts is not None or self.feature == "potential":
            plain = self.feature in ("log_power", "potential")
            require(plain and min(self.parts or (0,)) > 0, "a window's parts are out of place")
        elif self.feature != "log_power":
            n = self.n_directions
            matrix = freeze(self, "matrix", n, None if self.feature == "kernel" else n)
            invertible = self.feature != "precision" or np.linalg.eigvalsh(matrix + matrix.T)[0] > 0
            require(invertible, "the matrix of precision features must be positive definite")
        require(self.jump is None or 0 < self.jump < math.inf, "jump must be positive")
        if self.alignment:
            require(self.feature in ("tangent", "precision"), f"{self.feature} cannot be aligned")
            require(len(self.alignment.basis) == n_filters, "an alignment does not fit its branch")
        require(0 < self.kernel_width < math.inf, "kernel_width must be positive")


@dataclass(frozen=True, eq=False, kw_only=True)
class Veto:
    """Where ``features @ weights`` passes ``limit``, no score may speak for a command.

    Such a score is put back to what it is at rest. A penalty that grew with the excess would
    be learnt as drift, and its end would then look like a command.
    """

    weights: np.ndarray  # (features,)
    limit: float
    at_rest: np.ndarray  # (scores,)
    signs: np.ndarray  # (scores,) the side of a command: 1 or -1; 0 between two commands

    def __post_init__(self) -> None:
        freeze(self, "weights", None)
        freeze(self, "signs", len(freeze(self, "at_rest", None)))
        require(math.isfinite(self.limit), "a veto's limit is not finite")


@dataclass(frozen=True, eq=False, kw_only=True)
class Readout:
    """Features to scores: ``x @ weights + bias``.

    x is the feature vector or, with support vectors, exp(-‖scale·features - support‖²). For
    classes there is one score per pair (0-1, 0-2, ..., 1-2, ...): the log-odds of the first
    class against the second. For regression each score is an output.
    """

    weights: np.ndarray  # (features or support vectors, scores)
    bias: np.ndarray  # (scores,)
    support: np.ndarray | None = None  # (support vectors, features)
    scale: np.ndarray | None = None  # (features,)
    veto: Veto | None = None

    def __post_init__(self) -> None:
        n_inputs, n_scores = freeze(self, "weights", None, None).shape
        freeze(self, "bias", n_scores)
        if self.support is not None:
            freeze(self, "scale", freeze(self, "support", n_inputs, None).shape[1])
        if veto := self.veto:
            fits = (len(veto.weights), len(veto.signs)) == (self.n_features, n_scores)
            require(fits and self.support is None, "the veto does not fit the head")

    @property
    def n_features(self) -> int:
        return len(self.weights) if self.support is None else self.support.shape[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class HealthLimits:
    """Where each electrode stops looking as it did at calibration. The limits are in µV²."""

    lag_samples: int  # changes over this long show the band well, and the mains hardly
    flat: np.ndarray  # (channels,) least mean square of x[t] - x[t - 1]
    noisy: np.ndarray  # (channels,) greatest mean square of x[t] - x[t - lag]
    taps: np.ndarray  # of a short filter that passes the band and blocks offsets and mains
    tap_samples: int  # between its taps
    covariance: np.ndarray  # (channels, channels) after that filter
    stray: np.ndarray  # (channels,) greatest mean square of what the others cannot predict
    reliance: np.ndarray | None = None  # (channels,) the share of an output that no repair restores

    def __post_init__(self) -> None:
        require(1 <= self.lag_samples <= MAX_STEP_SAMPLES, "lag_samples is out of range")
        require(1 <= self.tap_samples <= MAX_STEP_SAMPLES, "tap_samples is out of range")
        require(len(freeze(self, "taps", None)) <= 64, "the health filter has over 64 taps")
        n_channels = len(freeze(self, "flat", None))
        freeze(self, "noisy", n_channels)
        freeze(self, "stray", n_channels)
        if self.reliance is not None:
            freeze(self, "reliance", n_channels)
        covariance = freeze(self, "covariance", n_channels, n_channels)
        require((covariance.diagonal() > 0).all(), "a channel never changes")


@dataclass(frozen=True, kw_only=True)
class Task:
    """What is decoded, and where a recording holds the right answers."""

    classes: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()  # regression; with no vectors, these name the target channels
    cues: dict[str, str] = field(default_factory=dict)  # label in the recording -> class
    vectors: dict[str, tuple[float, ...]] = field(default_factory=dict)  # label -> outputs
    epoch_s: tuple[float, float] = (0.5, 3.5)

    def __post_init__(self) -> None:
        names = self.classes or self.outputs
        require(
            len(self.classes) >= 2 if not self.outputs else not self.classes,
            "a model needs two classes or more, or else regression outputs",
        )
        require(len(set(names)) == len(names), f"the names {names} repeat")
        require(set(self.cues.values()) <= set(self.classes), "a cue maps to no class")
        require(
            all(len(vector) == len(self.outputs) for vector in self.vectors.values()),
            "a cue's vector does not match the outputs",
        )
        require(-math.inf < self.epoch_s[0] < self.epoch_s[1] < math.inf, "the epoch is empty")

    @property
    def n_scores(self) -> int:
        return len(self.outputs) or math.comb(len(self.classes), 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A fitted decoder, as plain data.

    Get one from ``calibration.calibrate``, ``calibration.to_model`` or ``load_model``. Of its
    fields, those below are public; the others belong to the model format.

    Attributes
    ----------
    rate_hz : float
    channels : tuple of str
        The electrodes that it needs.
    provenance : dict
        How it was made. This plays no part in decoding.

    Examples
    --------
    >>> model = load_model("model.bci")
    >>> model.classes, model.window_s
    (('left', 'right'), 1.0)
    """

    rate_hz: float
    channels: tuple[str, ...]
    step_samples: int
    window_steps: int
    task: Task
    branches: tuple[Branch, ...]
    head: Readout
    health: HealthLimits
    shaping: Shaping = field(default_factory=Shaping)
    # (outputs, 2) the least and the greatest of a continuous target at calibration.
    ranges: np.ndarray | None = None
    lag_s: float | None = None  # its outputs estimate what that target will be so much later
    provenance: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        n_channels = len(self.channels)
        require(1 <= self.rate_hz <= MAX_RATE_HZ, f"a rate of {self.rate_hz} Hz is out of range")
        require(0 < n_channels <= MAX_CHANNELS, f"it must have 1 to {MAX_CHANNELS} channels")
        require(len(set(self.channels)) == n_channels, "channel names repeat")
        require(
            0 < self.step_samples <= MAX_STEP_SAMPLES,
            f"a step must be 1 to {MAX_STEP_SAMPLES} samples",
        )
        require(0 < self.window_s <= MAX_WINDOW_S, f"a window must be 0 to {MAX_WINDOW_S:g} s")
        require(0 < len(self.branches) <= 1024, "it must have 1 to 1024 branches")
        state = n_channels * (self.window_samples + round(self.rate_hz))
        for branch in self.branches:
            require(branch.weights.shape[1] == n_channels, "a branch does not fit the channels")
            require(branch.band_hz[1] < self.rate_hz / 2, "a band lies above half the rate")
            per_step = branch.n_filters ** (
                1 if branch.feature == "log_power" or branch.parts else 2
            )
            if branch.parts:
                require(sum(branch.parts) == self.window_steps, "the parts do not fill the window")
                state += 2 * len(branch.parts) * self.window_steps
            if branch.alignment:
                state += per_step * math.ceil(8 / self.window_s)
                state += branch.n_filters * self.window_samples
            state += per_step * self.window_steps + self.step_samples**2
        require(state <= MAX_STATE_VALUES, "running it would take over 1 GB")
        *others, last = (branch.feature for branch in self.branches)
        require(
            set(others) == {"log_power"} if last == "potential" else "potential" not in others,
            "potentials must come last, after log-power",
        )
        n_features = sum(branch.n_features for branch in self.branches)
        require(self.head.n_features == n_features, "the head does not fit the features")
        require(len(self.head.bias) == self.task.n_scores, "the head does not fit the task")
        require(len(self.health.flat) == n_channels, "the health limits do not fit the channels")
        if self.ranges is not None:
            low, high = freeze(self, "ranges", len(self.task.outputs), 2).T
            require((low < high).all(), "a target's range is empty")
        require(0 <= (self.lag_s or 0) <= MAX_WINDOW_S, "the lag is out of range")
        links = self.shaping.links
        require(links is None or len(links) == len(self.task.outputs), "the links do not fit")
        adaptation = self.shaping.adaptation
        require(
            adaptation is None or len(adaptation.centre) == self.task.n_scores,
            "the adaptation does not fit the task",
        )
        if paced := self.shaping.self_paced:
            require(
                paced.rest in self.classes and len(paced.centre) == len(self.classes) - 1,
                "the rest class and the commands do not fit the task",
            )

    @property
    def classes(self) -> tuple[str, ...]:
        """The classes that it tells apart; none if it gives values."""
        return self.task.classes

    @property
    def adapts(self) -> bool:
        """Whether it learns from the signal while it runs, unless it is frozen."""
        paced = self.shaping.self_paced
        aligns = any(branch.alignment and branch.alignment.memory_s for branch in self.branches)
        return aligns or self.shaping.adaptation is not None or bool(paced and paced.drift_s)

    @property
    def window_samples(self) -> int:
        """How many samples one decision looks at."""
        return self.window_steps * self.step_samples

    @property
    def step_s(self) -> float:
        """Seconds between decisions."""
        return self.step_samples / self.rate_hz

    @property
    def window_s(self) -> float:
        """Seconds that one decision looks at."""
        return self.window_samples / self.rate_hz

    @cached_property
    def id(self) -> str:
        """Eight hex digits that change with anything but the provenance."""
        return fingerprint(self)[:8]

    def scores_like(self, other: "Model") -> bool:
        """Whether the two give the same scores, though they may shape them differently."""
        ours, theirs = ((model.channels, model.branches, model.head) for model in (self, other))
        return fingerprint(ours) == fingerprint(theirs)
