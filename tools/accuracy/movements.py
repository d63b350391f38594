"""Movements, in simulated ECoG or planted in a macaque's, and a plain decoder of them."""

from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfilt, sosfiltfilt
from sklearn.linear_model import RidgeCV

from online_bci import open_recording
from online_bci.recordings.recording import Recording, from_array
from online_bci.simulation.brain import Brain, make_anatomy
from tools.accuracy.data_sets import (
    data_folder,
)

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
