"""A population as plain data, and its file: one JSON document."""

import math
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from calibration.data.duplicates import Excerpt
from online_bci.atomic import POPULATION_FILE, write_atomically
from online_bci.errors import BciError

SHIPPED = "left-right"
FORMAT = "online-bci population"
FORMAT_VERSION = 2
MAX_ELECTRODES = 64

_MAX_BYTES = 64 << 20
_MAX_ENTRY = 1e4  # all of its matrices are scaled to about 1
_ROUNDING = 1e-4

Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


class BandStatistics(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One band. Each matrix is (channels, channels), and all but the first are whitened by it."""

    band_hz: tuple[float, float]
    reference: np.ndarray  # the people's mean covariance, at a mean power of 1
    covariances: np.ndarray  # (classes, ...) of each class
    weights: np.ndarray  # (pairs of classes, ...) from a trial's precision features to ±1


class Validation(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """How starter models did on people who were left out of the population."""

    n_channels: int
    accuracy: Share  # the mean over people
    share_in_control: Share  # of the people, at 70% of trials or more


class Population(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Statistics over several people who did the same task."""

    format: str = FORMAT
    version: int = FORMAT_VERSION
    credit: str = ""
    n_people: int
    n_trials: int
    classes: tuple[str, ...]
    channels: tuple[str, ...]  # the most useful first
    log_odds: Annotated[float, msgspec.Meta(gt=0, le=1e6)]  # of a window, per unit of its score
    validations: tuple[Validation, ...] = ()
    inputs: tuple[str, ...] = ()  # in version 1: the start of each file's SHA-256
    excerpts: tuple[Excerpt, ...] = ()  # from version 2, in their place
    bands: tuple[BandStatistics, ...]

    @property
    def band_hz(self) -> tuple[float, float]:
        """The band that takes in all of its bands."""
        edges = [edge for band in self.bands for edge in band.band_hz]
        return min(edges), max(edges)

    @property
    def marks(self) -> dict[str, Any]:
        """By which its people's recordings are known again. A model's provenance can keep them."""
        return msgspec.to_builtins({"excerpts": self.excerpts, "inputs": self.inputs})

    def __post_init__(self) -> None:
        n, n_classes = len(self.channels), len(self.classes)
        if not self.bands or min(len(set(self.channels)), len(set(self.classes))) < 2:
            raise ValueError("it needs a band, two channels and two classes")
        for band in self.bands:
            arrays = band.reference, band.covariances, band.weights
            shapes = (n, n), (n_classes, n, n), (math.comb(n_classes, 2), n, n)
            if tuple(array.shape for array in arrays) != shapes:
                raise ValueError("its matrices do not fit its channels and classes")
            if not 0 < band.band_hz[0] < band.band_hz[1] or not band.reference.trace() > 0:
                raise ValueError(f"its band {band.band_hz} is empty")
            for matrix in (band.reference, *band.covariances):
                lowest = min(np.linalg.eigvalsh(matrix)[0] + _ROUNDING, matrix.diagonal().min())
                if lowest <= 0 or abs(matrix - matrix.T).max() > _ROUNDING:
                    raise ValueError(
                        f"a covariance is lopsided, or has a variance of {min(lowest, 0):.3g}"
                    )


class _Header(msgspec.Struct):
    version: int


def save_population(population: Population, path: str | Path) -> None:
    """Write a population, whole or not at all. It replaces no file of another kind."""
    content = msgspec.json.encode(population, enc_hook=lambda array: array.round(7).tolist())
    write_atomically(Path(path), content + b"\n", POPULATION_FILE)


def population_path(name: str | Path) -> Path:
    """The file of the shipped population, or the one that is named."""
    return Path(__file__).with_name(f"{SHIPPED}.json") if name == SHIPPED else Path(name)


def load_population(name: str | Path) -> Population:
    """The shipped population by its name, or one that ``prior`` wrote."""
    path = population_path(name)
    if not path.is_file():
        raise BciError(
            f"There is no population {str(name)!r}. Give {SHIPPED}, or a file that "
            "`online-bci prior` wrote."
        )
    if not POPULATION_FILE.matches(path):
        raise BciError(f"{path} is not a population. Give a file that `online-bci prior` wrote.")
    if path.stat().st_size > _MAX_BYTES:
        raise BciError(f"{path} is over 64 MB, the limit for a population. Build it anew.")
    return _parse(path.read_bytes(), str(path))


@lru_cache(maxsize=2)
def _parse(content: bytes, source: str) -> Population:
    try:
        version = msgspec.json.decode(content, type=_Header).version
        if 1 <= version <= FORMAT_VERSION:
            return msgspec.json.decode(
                content, type=Population, dec_hook=lambda _, rows: _finite_array(rows)
            )
    except (msgspec.MsgspecError, ValueError, OverflowError, RecursionError) as error:
        raise BciError(
            f"{source} is a damaged population: {error}. Copy it again, or build it anew with "
            "`online-bci prior`."
        ) from error
    raise BciError(
        f"{source} has population format version {version}, but this release reads up to "
        f"{FORMAT_VERSION}. Upgrade online-bci."
    )


def _finite_array(rows: object) -> np.ndarray:
    array = np.array(rows, dtype=float)
    if len(wild := array[~(abs(array) <= _MAX_ENTRY)]):
        raise ValueError(f"a matrix holds {wild[0]:g}, and the limit is {_MAX_ENTRY:g}")
    return array
