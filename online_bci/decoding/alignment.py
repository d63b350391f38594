"""Whitening by a running reference covariance, so that one set of weights suits many heads.

Caps, skulls and amplifiers differ far more than what two people do when they imagine the same
movement. Dividing each window's covariance by the person's own mean takes most of that away
(Zanini et al. 2018; He and Wu 2020, who call it Euclidean alignment).
"""

import math
from typing import NamedTuple

import numpy as np

from online_bci.model.parts import Branch, Model
from online_bci.names import channel_key

# The reference moves, and is factored again, once in so many seconds of valid signal.
UPDATE_S = 6.0

_AFRESH_S = 4.0  # of another signal, before it is decoded
_SAMPLES_PER_PERIOD = 4  # of the band's top; more tell nothing new about a covariance
_SHRINKAGE = 0.005  # of the mean power, so that directions which hold nothing are not blown up
_MAX_LEVEL = 2.0  # a window counts with at most this multiple of the median window's power
# A change of session, as a sum over directions of about the squared log-ratio of power. Within a
# session each direction stays under the first value, and a held intention adds up to the second.
_CHANGE_PER_DIRECTION = 0.3
_CHANGE_OF_INTENTION = 1.2


def whitener(reference: np.ndarray) -> np.ndarray:
    """The symmetric inverse square root of (..., n, n) covariances, slightly shrunk.

    Of all whiteners it moves each channel least, so that C3 still stands for C3.
    """
    values, vectors = np.linalg.eigh(reference)
    values = np.maximum(values, 0)
    values += _SHRINKAGE * values.mean(axis=-1, keepdims=True) + 1e-30
    return (vectors / np.sqrt(values)[..., None, :]) @ vectors.mT


def capped_mean(windows: np.ndarray, white: np.ndarray) -> np.ndarray:
    """The mean of (windows, n, n) covariances, with bursts scaled down. ``white`` judges them."""
    levels = windows.reshape(len(windows), -1) @ (white @ white).ravel() + 1e-30
    shares = np.minimum(1, _MAX_LEVEL * np.sort(levels)[len(levels) // 2] / levels)
    return (shares / len(windows) @ windows.reshape(len(windows), -1)).reshape(white.shape)


def _by_chance(crowding: float) -> float:
    """The change in each direction that two means agree on, from the directions that both lack.

    ``crowding`` is the directions for each degree of freedom (Marchenko and Pastur 1967).
    """
    return (2 - 2 * (math.hypot(crowding, 2) + crowding - 2) / crowding) ** 2


# What a virtual channel is made of: delays, electrodes and weights.
Input = frozenset[tuple[int, str, float]]


class AlignmentMemory(NamedTuple):
    """A running reference. It applies to a branch of the same band whose inputs are among these."""

    band_hz: tuple[float, float]
    inputs: tuple[Input, ...]
    reference: np.ndarray
    last_batch: np.ndarray | None  # None until it has learnt
    evidence_s: float
    # The batch that is being gathered, which applies to windows of as many steps only.
    window_steps: int
    windows: np.ndarray
    n_steps: int


class Aligner:
    """One branch's running reference.

    It is a slow mean, so that a class which is used more than the other is not washed out. Only
    when the signal stays unlike it in many directions at once, as with a cap put on anew, does
    it start again from the latest signal.

    Parameters
    ----------
    blocks
        (steps, samples, virtual channels), where the branch keeps the band-passed window.

    Attributes
    ----------
    filters
        (virtual channels, directions): the alignment's basis, whitened for the present reference.
    listening
        Whether it has started afresh, and has yet to hear enough.
    restarted
        Whether the last update left the old reference behind.
    """

    def __init__(self, branch: Branch, model: Model, blocks: np.ndarray) -> None:
        assert branch.alignment is not None
        self._settings = branch.alignment
        self._branch, self._channels = branch, model.channels
        self._window_steps = model.window_steps
        self._blocks = blocks
        self._stride = max(1, int(model.rate_hz / branch.band_hz[1] / _SAMPLES_PER_PERIOD))
        n_windows = max(1, round(UPDATE_S / model.window_s))
        self._windows = np.zeros((n_windows, *self._settings.reference.shape))
        self._batch_s = n_windows * model.window_s
        self._n_afresh = min(max(2, round(_AFRESH_S / model.window_s)), n_windows)
        self._crowding = branch.n_filters / (2 * np.ptp(branch.band_hz) * model.window_s)
        # Only self-paced models have bands so narrow that this counts between two batches.
        self._slack = _by_chance(self._crowding / n_windows) if model.shaping.self_paced else 0.0
        self.start_afresh(listen=False)

    def start_afresh(self, *, listen: bool = True) -> None:
        """Go back to calibration's reference, and soon leave it if the signal does not suit it."""
        self.listening = listen and bool(self._settings.memory_s)
        self.restarted = False
        self._n_steps = 0  # valid ones, since the last update
        self._last_batch: np.ndarray | None = None
        self._evidence_s = self._settings.prior_s
        self._use(self._settings.reference)

    def _use(self, reference: np.ndarray) -> None:
        self.reference = reference
        self._white = whitener(reference)
        self.filters = self._white @ self._settings.basis

    def learn(self, missed: np.ndarray) -> bool:
        """Count one valid window, and say whether ``filters`` have changed.

        Only as many windows are looked at as cover the signal once. ``missed`` is the covariance
        that repaired electrodes lack.
        """
        self._n_steps += 1
        if self._n_steps % self._window_steps or not self._settings.memory_s:
            return False
        n_kept = self._n_steps // self._window_steps
        samples = self._blocks[:, :: self._stride].reshape(-1, len(missed))
        self._windows[n_kept - 1] = samples.T @ samples / len(samples) + missed
        if n_kept < (self._n_afresh if self.listening else len(self._windows)):
            return False
        self._n_steps = 0
        if self.listening:
            self._settle(self._windows[:n_kept])
        else:
            self._update(capped_mean(self._windows, self._white))
        return True

    def _settle(self, windows: np.ndarray) -> None:
        self.listening = False
        self._last_batch = batch = capped_mean(windows, self._white)
        halves = (windows[::2], windows[len(windows) > 1 :: 2])
        crowding = self._crowding / len(halves[0])
        means = (capped_mean(half, self._white) for half in halves)
        if self._has_changed(*means, slack=_by_chance(crowding)):
            alike = self.reference * batch.trace() / self.reference.trace()
            self._evidence_s = self._batch_s
            self._use(alike + (batch - alike) / (1 + crowding / 2))

    def _update(self, batch: np.ndarray) -> None:
        reference, last = self.reference, self._last_batch
        self.restarted = last is not None and self._has_changed(last, batch, slack=self._slack)
        if last is not None and self.restarted:
            reference, self._evidence_s = last, self._batch_s
        self._last_batch = batch
        self._evidence_s = min(self._evidence_s + self._batch_s, self._settings.memory_s)
        share = min(1.0, self._batch_s / self._evidence_s)
        self._use(reference + share * (batch - reference))

    def _has_changed(self, *batches: np.ndarray, slack: float) -> bool:
        """Whether both depart from the reference in the same way. Their noise does not agree."""
        identity = np.eye(len(self.reference))
        # Adding the difference to the identity lets directions that hold nothing read as unchanged.
        whitened = identity + self._white @ (np.array(batches) - self.reference) @ self._white
        first, second = 2 * identity - 4 * np.linalg.inv(whitened + identity)
        most = (_CHANGE_PER_DIRECTION + slack) * len(identity) + _CHANGE_OF_INTENTION
        return bool(np.vdot(first, second) > most)

    def memory(self) -> AlignmentMemory:
        return AlignmentMemory(
            self._branch.band_hz,
            self._inputs(),
            self.reference,
            self._last_batch,
            self._evidence_s,
            self._window_steps,
            np.copy(self._windows),
            self._n_steps,
        )

    def recall(self, old: AlignmentMemory, scale: float) -> None:
        """Go on from the old reference, times ``scale``, if it has learnt and has our channels."""
        if not self._settings.memory_s or old.last_batch is None:
            return
        ours = self._inputs()
        if self._branch.band_hz != old.band_hz or not set(ours) <= set(old.inputs):
            return
        rows = np.array([old.inputs.index(one) for one in ours])[:, None]
        self._last_batch, self._evidence_s = scale * old.last_batch[rows, rows.T], old.evidence_s
        self._use(scale * old.reference[rows, rows.T])
        if (self._window_steps, len(self._windows)) == (old.window_steps, len(old.windows)):
            self._windows, self._n_steps = scale * old.windows[:, rows, rows.T], old.n_steps

    def _inputs(self) -> tuple[Input, ...]:
        delays, names = self._branch.delays, [channel_key(name) for name in self._channels]
        return tuple(
            frozenset((delays[tap], names[c], column[tap, c]) for tap, c in np.argwhere(column))
            for column in np.moveaxis(self._branch.weights, -1, 0)
        )
