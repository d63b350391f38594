"""Time and peak memory of whole calibrations on simulated files, beside a usual MNE script.

Each runs in a process of its own. ``--scaling`` goes up to an hour of ECoG, for which the
script needs 12 GB of memory.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tools.tables import print_table


@dataclass(frozen=True)
class Case:
    title: str
    signal: dict
    settings: dict


_EEG = {"n_channels": 118, "n_trials": 280, "rate_hz": 100, "trial_s": 3.5}
_ECOG: dict = {
    "kind": "ecog",
    "classes": ("thumb", "index", "middle"),
    "n_trials": 150,
    "trial_s": 2.0,
    "rest_s": 1.0,
}
_FINGERS = {"band": (40, 200), "epoch": (0.5, 1.5), "delays": 6, "head": "svm"}
_USUAL = {"n_channels": 64, "rate_hz": 160}
_LONG = {"kind": "ecog", "classes": ("thumb", "index"), "n_channels": 128}
CASES = [
    Case("`sparse-csp`; 118 channels, 280 trials, 100 Hz", _EEG, {"method": "sparse-csp"}),
    Case("`alap`; the same", _EEG, {"method": "alap"}),
    Case("`auto`; the same", _EEG, {}),
    Case(
        "`sparse-cssp`, 6 delays, SVM; 64 channels, 3 classes, 150 trials, 1 kHz",
        _ECOG,
        {"method": "sparse-cssp", **_FINGERS},
    ),
]
LONG_CASES = [
    Case("`auto`; 64 channels, 2,000 trials, 160 Hz", _USUAL | {"n_trials": 2000}, {}),
    Case("`auto`; an hour of ECoG: 128 channels, 600 trials, 1 kHz", _LONG | {"n_trials": 600}, {}),
]


def _write(path: str, signal: dict) -> None:
    import mne

    from online_bci.simulation.recording import simulate

    recording = simulate(**signal)
    info = mne.create_info(recording.channels, recording.rate_hz, recording.kinds[0])
    raw = mne.io.RawArray(recording.read(0, recording.n_samples).T * 1e-6, info)
    onsets = [event.sample / recording.rate_hz for event in recording.events]
    raw.set_annotations(mne.Annotations(onsets, 0, [event.label for event in recording.events]))
    raw.save(path)


def _ours(path: str, settings: dict) -> None:
    from calibration.fitting import cross_validated
    from calibration.settings import Settings
    from online_bci.recordings.open import open_recording

    cross_validated([open_recording(path)], Settings(**settings))


def _peer(path: str, settings: dict) -> None:
    from tools.speed.mne_script import calibrate

    calibrate([path], **{key: settings[key] for key in ("band", "epoch") if key in settings})


def _child(job: str, path: str, options: str) -> None:
    # Imports are the same for any size of problem, so they are not timed.
    import mne.decoding
    import mne.io.fiff

    import calibration.fitting  # noqa: F401

    mne.set_log_level("error")
    table = {key: tuple(v) if isinstance(v, list) else v for key, v in json.loads(options).items()}
    start = time.perf_counter()
    {"write": _write, "ours": _ours, "peer": _peer}[job](path, table)
    if sys.platform == "win32":
        sys.exit("This benchmark measures memory on Linux or macOS only.")
    print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def _measure(job: str, path: Path, options: dict) -> np.ndarray:
    command = [sys.executable, "-m", __spec__.name, "--child", job, str(path), json.dumps(options)]
    return np.array(subprocess.check_output(command, text=True).split()[-2:], dtype=float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scaling", action="store_true", help="long recordings")
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        _child(*arguments.child)
        return
    rows = []
    peers: dict[Path, np.ndarray] = {}
    with tempfile.TemporaryDirectory() as folder:
        for case in LONG_CASES if arguments.scaling else CASES:
            path = Path(folder, f"{id(case.signal)}_raw.fif")
            if path not in peers:
                _measure("write", path, case.signal)
                peers[path] = _measure("peer", path, case.settings)
            ours = _measure("ours", path, case.settings)
            ratios = (f"{ratio:.2f}×" for ratio in ours / peers[path])
            rows.append([case.title, f"{ours[0]:.1f}", f"{ours[1]:.0f}", *ratios])
    head = "Calibration", "Seconds", "Peak MB", "Time against MNE", "Memory against MNE"
    print_table(head, rows)


if __name__ == "__main__":
    main()
