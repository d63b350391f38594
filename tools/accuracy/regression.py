"""Continuous targets, beside a plain ridge regression. Every movement is simulated or planted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from calibration import evaluate
from calibration.configuring import make_settings
from calibration.fitting import unvalidated
from online_bci import Model, Recording, decode_recording
from tools.accuracy.movements import RATE_HZ, hum, movement, planted, ridge_peer, runs, simulated
from tools.tables import choose_table, print_table

N_SEEDS = 8
FIRST_SEED = 200  # the design was tried on lower ones
SIGNALS: dict[str, Callable[..., np.ndarray]] = {
    "Simulated": simulated,
    "Macaque": planted,
    "Macaque, slow potential": partial(planted, potential=True),
}
DECODERS: dict[str, dict] = {
    "Default": {},
    "`ecog-regression`": {"config": "ecog-regression"},
}


def drawn(signal: str, pace: str, lead_s: float, seed: int) -> list[Recording]:
    rng = np.random.default_rng(FIRST_SEED + seed)
    drive = movement(pace, rng)
    return runs(SIGNALS[signal](drive, rng), drive, lead_s)


def scores(signal: str, pace: str, lead_s: float, seed: int) -> list[float]:
    training, test = drawn(signal, pace, lead_s, seed)
    models = (fitted([training], **settings) for settings in DECODERS.values())
    return [
        ridge_peer(training, test),
        *(evaluate(model, test).score.r2 or 0.0 for model in models),
    ]


def fitted(training: list[Recording], config: str | None = None, **keys: object) -> Model:
    return unvalidated(training, make_settings(config, {"target": "force", **keys}))[0]


def accuracy() -> None:
    print(f"| R² | Movement | Lead (ms) | Ridge | {' | '.join(DECODERS)} |")
    print("|---|---|" + "--:|" * (2 + len(DECODERS)))
    usual = product(
        list(SIGNALS)[:2], [("slow", 0.1), ("grips", 0.1), ("quick", 0.05), ("quick", 0.2)]
    )
    for signal, (pace, lead_s) in [*usual, (list(SIGNALS)[2], ("grips", 0.1))]:
        found = Parallel(-1)(delayed(scores)(signal, pace, lead_s, seed) for seed in range(N_SEEDS))
        cells = " | ".join(f"{r2:.2f}" for r2 in np.mean(found, axis=0))
        print(f"| {signal} | {pace} | {1000 * lead_s:.0f} | {cells} |", flush=True)


def outputs(model: Model, test: Recording, samples: np.ndarray) -> np.ndarray:
    decisions = decode_recording(model, replace(test, read=lambda a, b: samples[a:b]))
    return np.array([d.values["force"] if d.values else np.nan for d in decisions])


def disturbed(seed: int) -> dict[str, tuple[float, float, float]]:
    """For each fault: the share of usable decisions, and their mean and greatest shift."""
    training, test = drawn("Macaque", "slow", 0.1, seed)
    model, clean = fitted([training]), test.read(0, test.n_samples)
    late = np.arange(len(clean))[:, None] > 20.013 * RATE_HZ
    faults = {}
    for hz in model.branches[0].mains_hz or ():
        added = hum(clean.shape, hz, 150, seed)
        faults[f"150 µV at {hz:g} Hz"] = clean + added
        faults[f"{hz:g} Hz, setting in at once"] = clean + late * added
    faults |= {f"{gain:g} times the gain": gain * clean for gain in (0.25, 4)}
    usual, found = outputs(model, test, clean), {}
    for name, samples in faults.items():
        shifts = abs(outputs(model, test, samples) - usual) / np.ptp(test.extras["force"]())
        found[name] = np.isfinite(shifts).mean(), np.nanmean(shifts), np.nanmax(shifts)
    return found


def room() -> None:
    """How far hum and a change of gain move the output."""
    found, rows = Parallel(-1)(delayed(disturbed)(seed) for seed in range(N_SEEDS)), []
    for name in found[0]:
        usable, mean, most = 100 * np.array([one[name] for one in found]).T
        rows.append([name, *(f"{x:.1f}" for x in (usable.mean(), mean.mean(), most.max()))])
    print_table(["Simulated fault", "Usable (%)", "Mean shift (%)", "Greatest (%)"], rows)


if __name__ == "__main__":
    choose_table(__doc__, accuracy, room)
