"""The script that calibration is timed against: filter, cut epochs, cross-validate CSP and LDA.

It searches for nothing. As a program, it takes PhysioNet's runs.
"""

import sys
from collections.abc import Sequence

import mne
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline


def calibrate(
    paths: Sequence[str],
    band: Sequence[float] = (8, 30),
    epoch: Sequence[float] = (0.5, 3.5),
    cues: list[str] | None = None,
) -> float:
    mne.set_log_level("error")
    raws = [mne.io.read_raw(path, preload=True).filter(*band, method="iir") for path in paths]
    raw = mne.concatenate_raws(raws) if len(raws) > 1 else raws[0]
    start, stop = epoch
    epochs = mne.Epochs(raw, event_id=cues, tmin=start, tmax=stop, baseline=None, preload=True)
    x, y = epochs.get_data(copy=False), epochs.events[:, 2]
    pipeline = make_pipeline(mne.decoding.CSP(6), LinearDiscriminantAnalysis())
    accuracy = cross_val_score(pipeline, x, y, cv=4).mean()
    pipeline.fit(x, y)
    return accuracy


if __name__ == "__main__":
    print(calibrate(sys.argv[1:], cues=["T1", "T2"]))
