"""Processor time and peak memory of reading a simulated hour, against each format's usual reader.

Each reader runs in a process of its own, opens the file and goes through every sample once.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tools.tables import print_table

RATE_HZ = 250
N_CHANNELS = 64
PEERS = {"edf": "MNE", "xdf": "pyxdf", "npz": "NumPy", "csv": "NumPy"}


def _second() -> np.ndarray:
    return 20 * np.random.default_rng(0).standard_normal((RATE_HZ, N_CHANNELS), np.float32)


def _write_edf(path: Path, seconds: int) -> None:
    fields: list[tuple[object, int]] = [
        ("0", 168),
        ("01.01.01", 8),
        ("00.00.00", 8),
        (256 * (N_CHANNELS + 1), 52),
    ]
    fields += [(seconds, 8), (1, 8), (N_CHANNELS, 4)]
    fields += [(f"E{i}", 16) for i in range(N_CHANNELS)]
    for field in (("", 80), ("uV", 8), (-3200, 8), (3200, 8), (-32000, 8), (32000, 8), ("", 80)):
        fields += [field] * N_CHANNELS
    fields += [(RATE_HZ, 8)] * N_CHANNELS + [("", 32)] * N_CHANNELS
    record = (10 * _second().T).astype("<i2").tobytes()
    with path.open("wb") as file:
        file.write("".join(str(value).ljust(width) for value, width in fields).encode())
        file.writelines(record for _ in range(seconds))


def _write_xdf(path: Path, seconds: int) -> None:
    def chunk(tag: int, body: bytes) -> bytes:
        return b"\4" + (len(body) + 6).to_bytes(4, "little") + bytes([tag, 0, 1, 0, 0, 0]) + body

    header = (
        f"<info><name>amp</name><type>EEG</type><channel_count>{N_CHANNELS}</channel_count>"
        f"<nominal_srate>{RATE_HZ}</nominal_srate><channel_format>float32</channel_format></info>"
    )
    samples = np.zeros(RATE_HZ, [("size", "u1"), ("stamp", "<f8"), ("values", "<f4", N_CHANNELS)])
    rng = np.random.default_rng(0)
    samples["size"], samples["values"] = 8, _second()
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(2, header.encode()))
        for second in range(seconds):
            samples["stamp"] = second + np.arange(RATE_HZ) / RATE_HZ + rng.uniform(0, 0.01)
            file.write(chunk(3, b"\4" + RATE_HZ.to_bytes(4, "little") + samples.tobytes()))
        file.write(chunk(6, b"<info></info>"))


def _write_npz(path: Path, seconds: int) -> None:
    np.savez(path, data=np.broadcast_to(_second()[0], (seconds * RATE_HZ, N_CHANNELS)), fs=RATE_HZ)


def _write_csv(path: Path, seconds: int) -> None:
    rows = [",".join(f"{value:.2f}" for value in row) for row in _second()]
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(["time", *(f"E{i}" for i in range(N_CHANNELS)), "label"]) + "\n")
        for second in range(seconds):
            label = second // 4 % 3
            file.writelines(f"{second + i / RATE_HZ:.3f},{r},{label}\n" for i, r in enumerate(rows))


def _ours() -> Callable[[Path], float]:
    from online_bci.recordings.open import open_recording

    def total(path: Path) -> float:
        recording = open_recording(path)
        return sum(chunk.sum() for chunk in recording.chunks(0, recording.n_samples))

    return total


def _peer() -> Callable[[Path], float]:
    import pyxdf
    from mne.io import read_raw_edf

    def total(path: Path) -> float:
        if path.suffix == ".edf":
            return 1e6 * read_raw_edf(path, verbose="error").get_data().sum()
        if path.suffix == ".xdf":
            return pyxdf.load_xdf(path)[0][0]["time_series"].sum(dtype=np.float64)
        if path.suffix == ".csv":
            return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:-1].sum()
        return np.load(path)["data"].sum(dtype=np.float64)

    return total


def _measure(who: str, path: Path) -> None:
    if sys.platform == "win32":
        sys.exit("Peak memory is measured on Linux and macOS only.")
    import resource

    total = _peer() if who == "peer" else _ours()
    start = time.process_time()
    value = float(total(path))
    elapsed_s = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([elapsed_s, peak / (1e6 if sys.platform == "darwin" else 1e3), value]))


def _in_own_process(who: str, path: Path) -> list[float]:
    command = [sys.executable, "-m", "tools.speed.reading", "--measure", who, str(path)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60, help="the peers need 10 MB a minute")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        _measure(arguments.measure[0], Path(arguments.measure[1]))
        return
    print(f"{arguments.minutes} simulated minutes of {N_CHANNELS} channels at {RATE_HZ} Hz\n")
    rows = []
    for suffix, write in zip(PEERS, (_write_edf, _write_xdf, _write_npz, _write_csv), strict=True):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"long.{suffix}")
            write(path, 60 * arguments.minutes)
            turns = [
                [_in_own_process(who, path) for who in ("ours", "peer")]
                for _ in range(1 if suffix == "csv" else 3)
            ]
        ours, peer = np.min(turns, axis=0)
        if not np.isclose(ours[2], peer[2], rtol=1e-6):
            sys.exit(f"The readers of {suffix} disagree: sums of {ours[2]} and {peer[2]}.")
        time_cells = f"{ours[0]:.2f}", f"{ours[0] / peer[0]:.2f}"
        memory_cells = f"{ours[1]:.0f}", f"{ours[1] / peer[1]:.2f}"
        rows.append([suffix.upper(), PEERS[suffix], *time_cells, *memory_cells])
    print_table(["Format", "Peer", "Time, s", "× peer", "Peak, MB", "× peer"], rows)


if __name__ == "__main__":
    main()
