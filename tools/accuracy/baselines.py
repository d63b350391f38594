"""The two pipelines that an expert would script with pyRiemann, with and without re-centring."""

from pathlib import Path

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from online_bci.decoding.adaptation import Recentring
from online_bci.model.parts import Adaptation
from online_bci.recordings.recording import Recording
from tools.accuracy.data_sets import (
    CLASSES,
    load,
)
from tools.accuracy.fair_accuracy import (
    history,
    reordered,
    tally,
)

BASELINES = {
    "CSP + LDA": lambda: make_pipeline(CSP(6), LinearDiscriminantAnalysis()),
    "tangent space + logistic regression": lambda: make_pipeline(
        TangentSpace(), LogisticRegression()
    ),
}
_EPOCH_S = (0.5, 3.5)
_HOP_S = 1.0


class _Run:
    """The covariance of each trial, and of windows as long that slide over the whole run."""

    def __init__(self, recording: Recording) -> None:
        rate_hz = recording.rate_hz
        sos = butter(4, (8, 30), "bandpass", fs=rate_hz, output="sos")
        signal = sosfilt(sos, recording.read(0, recording.n_samples), axis=0).T
        length = round((_EPOCH_S[1] - _EPOCH_S[0]) * rate_hz)
        sides = {label: i for i, pair in enumerate(CLASSES.items()) for label in pair}
        last = recording.n_samples - round(_EPOCH_S[1] * rate_hz)
        cues = [e for e in recording.events if e.label in sides and e.sample <= last]
        self.y = np.array([sides[event.label] for event in cues])
        self.past = [history(recording, list(CLASSES)).get(event.sample) for event in cues]
        trial_ends = [event.sample + round(_EPOCH_S[0] * rate_hz) + length for event in cues]
        window_ends = np.arange(length, recording.n_samples, round(_HOP_S * rate_hz))
        self.trials, self.windows = (
            Covariances("oas").transform(np.array([signal[:, end - length : end] for end in ends]))
            for ends in (trial_ends, window_ends)
        )
        self.last_window = np.searchsorted(window_ends, trial_ends, side="right") - 1


def baseline_accuracy(name: str, paths: list[Path], seed: int) -> np.ndarray:
    """Tallies by left-out run: as it is, and with the engine's causal re-centring of its scores."""
    recordings, rng = [load(path) for path in paths], np.random.default_rng(seed)
    runs = [_Run(recording) for recording in recordings]
    counts = np.zeros((2, 3, 2))
    for recording, left_out in zip(recordings, runs, strict=True):
        test = _Run(reordered(recording, rng))
        others = [run for run in runs if run is not left_out]
        x, y = np.concatenate([r.trials for r in others]), np.concatenate([r.y for r in others])
        score = BASELINES[name]().fit(x, y).decision_function
        settings = Adaptation(
            centre=score(np.concatenate([run.windows for run in others])).mean(keepdims=True),
            low=score(x[y == 0]).mean(keepdims=True),
            high=score(x[y == 1]).mean(keepdims=True),
        )
        recentring = Recentring(settings, _HOP_S, classes=True)
        offsets = np.array(
            [s - recentring.apply([s], frozen=False)[0] for s in score(test.windows)]
        )
        for one, offset in zip(counts, (0, offsets[test.last_window]), strict=True):
            one += tally(test.past, (score(test.trials) > offset) == test.y)
    return counts
