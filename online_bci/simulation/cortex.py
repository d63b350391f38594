"""The anatomy of simulated ECoG: a grid over the hand area of the motor cortex."""

import math

import numpy as np

from online_bci.errors import BciError
from online_bci.simulation.anatomy import Anatomy, Rhythm

FINGERS = ("thumb", "index", "middle")
_SPACING_M = 0.01
_MAX_CHANNELS = 256


def cortex_anatomy(n_channels: int = 64, person: int = 0) -> Anatomy:
    """Electrodes G1, G2, ... lie row by row on the smallest square grid that holds them."""
    if not 4 <= n_channels <= _MAX_CHANNELS:
        raise BciError(f"Simulated ECoG has 4 to {_MAX_CHANNELS} channels, not {n_channels}.")
    rng = np.random.default_rng([person, 2])
    side = math.ceil(math.sqrt(n_channels))
    rows, columns = np.divmod(np.arange(n_channels), side)
    sites = np.column_stack([columns, -rows]) + np.array([-1, 1]) * (side - 1) / 2

    def patterns(centres: np.ndarray, width: float, rms_uv: float) -> np.ndarray:
        distances = np.linalg.norm(sites - centres[:, None], axis=2)
        return rms_uv * np.exp(-0.5 * (distances / width) ** 2)

    # The fingers lie side by side along the sulcus, and each stirs its neighbours' patches.
    patches = np.array([[-0.6, -1.0], [0.0, 0.0], [0.5, 0.9]]) + rng.normal(0, 0.15, (3, 2))
    overlap = np.array([[1.0, 0.3, 0.1], [0.3, 1.0, 0.45], [0.1, 0.45, 1.0]])
    beta_hz = rng.uniform(17, 22)
    rhythms = (
        Rhythm(
            band_hz=(65.0, 180.0),
            patterns=patterns(patches, 0.7, 11.0),
            response=0.9 * overlap,
            wander=0.15,
        ),
        Rhythm(
            band_hz=(beta_hz - 5, beta_hz + 5),
            patterns=patterns(rng.normal(0, 1, (2, 2)), 2.0, 16.0),
            response=np.full((len(FINGERS), 2), -0.6),
            wander=0.25,
        ),
    )
    local = patterns(sites + rng.normal(0, 0.2, sites.shape), 0.65, 32.0)
    reference = np.full((1, n_channels), 20.0)
    return Anatomy(
        kind="ecog",
        rate_hz=1000.0,
        positions={
            f"G{i + 1}": (float(x), float(y), 0.0) for i, (x, y) in enumerate(sites * _SPACING_M)
        },
        intents=FINGERS,
        response_s=0.08,
        rhythms=rhythms,
        background=np.vstack([local, reference]),
        knee_hz=60.0,
        line=rng.uniform(2, 8, n_channels),
        blink=np.zeros(n_channels),
        sensor_uv=1.0,
    )
