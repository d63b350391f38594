"""Continuous targets, beside a plain ridge regression. Every movement is simulated or planted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from scipy.signal import butter, sosfilt, sosfiltfilt
from sklearn.linear_model import RidgeCV

from calibration import evaluate
from calibration.configuring import make_settings
from calibration.fitting import unvalidated
from online_bci import Model, Recording, decode_recording, open_recording
from online_bci.recordings.recording import from_array
from online_bci.simulation.brain import Brain, make_anatomy
from tools.accuracy.data_sets import data_folder
from tools.tables import choose_table, print_table

N_SEEDS = 8
FIRST_SEED = 200  # the design was tried on lower ones
DECODERS: dict[str, dict] = {
    "Default": {},
    "`ecog-regression`": {"config": "ecog-regression"},
}
RATE_HZ, N_SAMPLES, N_TRAINING = 1000, 180_000, 120_000
PACES_HZ = {"slow": (0.08, 0.4), "quick": (0.5, 2.0)}


def movement(pace: str, rng: np.random.Generator) -> np.ndarray:
    """Between 0 and 1: a trace that wanders, or grips of 1 to 3 s with rest between them."""
    if pace == "grips":
        lengths = rng.uniform([2, 1], [6, 3], (N_SAMPLES // RATE_HZ, 2)) * RATE_HZ
        levels = rng.uniform(0.6, 1, lengths.shape) * [0, 1]
        steps = np.repeat(levels.ravel(), lengths.ravel().astype(int))[:N_SAMPLES]
        return sosfiltfilt(butter(2, 2, fs=RATE_HZ, output="sos"), steps).clip(0)
    noise = _passed(rng.standard_normal(N_SAMPLES + 20 * RATE_HZ), PACES_HZ[pace])[-N_SAMPLES:]
    return 1 / (1 + np.exp(-2 * noise / noise.std()))


def simulated(drive: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A grid of 36 contacts, on which high gamma rises and beta falls with the index finger."""
    person, seed = rng.integers(1000, size=2).tolist()
    brain = Brain(make_anatomy("ecog", 36, person), seed=seed)
    return brain.generate(np.outer(drive, brain.effort_for("index"))).astype(float)


def planted(drive: np.ndarray, rng: np.random.Generator, *, potential: bool = False) -> np.ndarray:
    """The macaque's 24 contacts. Three gain 70-170 Hz, of up to twice their own size there.

    With ``potential``, two shift instead, by up to their own size under 4 Hz.
    """
    run = open_recording(data_folder() / "ecog/macaque.npz")
    samples = run.read(0, run.n_samples)
    gamma, slow = np.split(rng.permutation(samples.shape[1])[:5], [3])
    if potential:
        samples[:, slow] -= np.outer(drive, _passed(samples[:, slow], (0.1, 4)).std(axis=0))
        return samples
    noise = _passed(rng.standard_normal((N_SAMPLES, len(gamma))), (70, 170))
    sizes = np.median(abs(_passed(samples[:, gamma], (70, 170))), axis=0) / 0.675
    samples[:, gamma] += drive[:, None] * [2, 1.2, 0.7] * sizes * noise / noise.std()
    return samples


def runs(samples: np.ndarray, drive: np.ndarray, lead_s: float) -> list[Recording]:
    """Two minutes to train on and one to test, with a ``force`` that follows the drive."""
    force = np.r_[np.full(round(lead_s * RATE_HZ), drive[0]), drive][:N_SAMPLES]
    names = [f"G{k + 1}" for k in range(samples.shape[1])]
    return [
        replace(
            from_array(samples[part], RATE_HZ, names, kind="ecog"),
            extras={"force": force[part].copy},
        )
        for part in (slice(N_TRAINING), slice(N_TRAINING, None))
    ]


def ridge_peer(training: Recording, test: Recording) -> float:
    """R² of ridge regression on 0.25 s of each contact's log-power at 60-200 Hz.

    It gets whichever lag, from 0 to 0.2 s, fits the training run best.
    """

    def rows(run: Recording, lag: int) -> tuple[np.ndarray, np.ndarray]:
        ends = np.arange(RATE_HZ, run.n_samples, RATE_HZ // 20)
        power = sums[run][ends - lag] - sums[run][ends - lag - RATE_HZ // 4]
        return np.log(power), run.extras["force"]()[ends]

    sums = {
        run: np.cumsum(_passed(run.read(0, run.n_samples), (60, 200)) ** 2, axis=0)
        for run in (training, test)
    }
    fits = {lag: RidgeCV(np.logspace(-2, 4)).fit(*rows(training, lag)) for lag in range(0, 201, 50)}
    best = max(fits, key=lambda lag: fits[lag].best_score_)
    return fits[best].score(*rows(test, best))


def hum(shape: tuple[int, int], mains_hz: float, size_uv: float, seed: int = 0) -> np.ndarray:
    """Mains that wander by 0.05 Hz, and eight harmonics, the k-th with 1/k of the amplitude.

    Contacts differ in phase, and have from half of ``size_uv`` to all of it.
    """
    rng, times = np.random.default_rng(seed), np.arange(shape[0])[:, None] / RATE_HZ
    phase = 2 * np.pi * np.cumsum(mains_hz + 0.05 * np.sin(times / 5), axis=0) / RATE_HZ
    waves = (np.sin(k * phase + rng.uniform(0, 1, shape[1])) / k for k in range(1, 9))
    return size_uv * rng.uniform(0.5, 1, shape[1]) * sum(waves, np.zeros(shape))


def _passed(samples: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    return sosfilt(butter(4, band_hz, "bandpass", fs=RATE_HZ, output="sos"), samples, axis=0)


SIGNALS: dict[str, Callable[..., np.ndarray]] = {
    "Simulated": simulated,
    "Macaque": planted,
    "Macaque, slow potential": partial(planted, potential=True),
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
    rows = []
    usual = product(list(SIGNALS)[:2], [("slow", 0.1), ("grips", 0.1), ("quick", 0.05)])
    for signal, (pace, lead_s) in [*usual, (list(SIGNALS)[2], ("grips", 0.1))]:
        found = Parallel(-1)(delayed(scores)(signal, pace, lead_s, seed) for seed in range(N_SEEDS))
        means = (f"{r2:.2f}" for r2 in np.mean(found, axis=0))
        rows.append([signal, pace, f"{1000 * lead_s:.0f}", *means])
    print_table(["R²", "Movement", "Lead (ms)", "Ridge", *DECODERS], rows)


def outputs(model: Model, test: Recording, samples: np.ndarray) -> np.ndarray:
    decisions = decode_recording(model, replace(test, read=lambda a, b: samples[a:b]))
    return np.array([d.values["force"] if d.values else np.nan for d in decisions])


def disturbed(seed: int) -> dict[str, tuple[float, float, float]]:
    """For each fault: the share of usable decisions, and their mean and greatest shift."""
    training, test = drawn("Macaque", "slow", 0.1, seed)
    model, clean = fitted([training]), test.read(0, test.n_samples)
    late = np.arange(len(clean))[:, None] > 20.013 * RATE_HZ
    added = hum(clean.shape, 50, 150, seed)
    faults = {
        "150 µV at 50 Hz": clean + added,
        "The same, setting in at once": clean + late * added,
    }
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
