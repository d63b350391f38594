"""A population fitted to one person's montage and classes, and whether it applies to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, compress
from pathlib import Path
from typing import Any

import numpy as np

from calibration.data.duplicates import recognise
from calibration.data.montage import candidate_channels
from calibration.data.recorded import RecordedTrials
from calibration.data.trials import View
from calibration.population.file import SHIPPED, BandStatistics, Population, load_population
from calibration.settings import Settings
from online_bci.decoding.alignment import whitener
from online_bci.errors import BciError, listing
from online_bci.names import channel_key, label_key, refuse_sockets
from online_bci.positions import standard_positions
from online_bci.recordings.recording import Recording

N_ELECTRODES = 28  # more add as much noise as signal
MIN_ELECTRODES = 3

_STANDS_IN_M = 0.024  # a 10-05 position between four of the 10-10 system stands in for one
_NEIGHBOUR_M = 0.032
_WORTH_TRIALS = 30  # of each class, against the person's own class covariances
# People's sources lie in slightly different places, so their mean is fainter than any of them.
_CONTRAST_GAIN = 2.0


@dataclass(frozen=True, eq=False)
class Prior:
    """``places`` maps the person's channels to the population's, the most useful first."""

    name: str
    population: Population
    places: dict[int, int]
    classes: tuple[int, ...]  # the population's index of each of the person's

    @property
    def provenance(self) -> dict[str, Any]:
        """What a model keeps of it. The shipped one's marks are always at hand."""
        marks = {} if self.name == SHIPPED else {"population_marks": self.population.marks}
        return {"population": self.name, **marks}

    def channels(self, among: Sequence[int], limit: int = N_ELECTRODES) -> tuple[int, ...]:
        """The best of these channels, in the recording's order."""
        return tuple(sorted([channel for channel in self.places if channel in among][:limit]))

    def weights(self, band: BandStatistics, channels: Sequence[int]) -> np.ndarray:
        """(pairs of the person's classes, channels, channels), for whitened covariances."""
        pairs = list(combinations(range(len(self.population.classes)), 2))
        signed = [
            band.weights[pairs.index((i, j))] if i < j else -band.weights[pairs.index((j, i))]
            for i, j in combinations(self.classes, 2)
        ]
        turn = self._turn(band, channels)
        return turn @ np.array(signed) @ turn.T

    def pull(self, means: list[np.ndarray], counts: np.ndarray, view: View) -> list[np.ndarray]:
        """The person's class covariances, shrunk toward the population's.

        Only the difference between the classes is borrowed. It is given the person's own mean
        covariance, which needs no labels and is known well.
        """
        turns = [(band, self._turn(band, view.channels)) for band in self.population.bands]
        theirs = np.mean([t @ band.covariances[list(self.classes)] @ t.T for band, t in turns], 0)
        mean = np.mean(means, axis=0)
        root = square_root(mean)
        values, vectors = np.linalg.eigh(_CONTRAST_GAIN * (theirs - theirs.mean(axis=0)))
        expected = root @ (vectors * np.exp(values)[:, None]) @ vectors.mT @ root
        return [
            (n * own + _WORTH_TRIALS * usual) / (n + _WORTH_TRIALS)
            for n, own, usual in zip(counts, means, expected, strict=True)
        ]

    def _turn(self, band: BandStatistics, channels: Sequence[int]) -> np.ndarray:
        """From the population's whitened channels to these alone, whitened among themselves.

        It has nothing to say of a channel that it lacks.
        """
        known = [channel in self.places for channel in channels]
        rows = [self.places[channel] for channel in compress(channels, known)]
        turn = np.zeros((len(channels), len(band.reference)))
        turn[known] = (
            whitener(band.reference[np.ix_(rows, rows)]) @ square_root(band.reference)[rows]
        )
        return turn


def square_root(covariance: np.ndarray) -> np.ndarray:
    """As pyRiemann's, whose import takes longer than a whole calibration."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def require_prior(
    source: RecordedTrials, settings: Settings, population: Population | None = None
) -> Prior:
    """``population``, or else the one that the settings name. Raises if it does not apply."""
    name = SHIPPED if settings.prior == "auto" else settings.prior
    population, name = population or load_population(name), Path(name).name
    known = [label_key(one) for one in population.classes]
    if not source.n_classes or not {*map(label_key, source.task.classes)} <= set(known):
        raise BciError(
            f"The population {name} has the classes {listing(population.classes)}, but these are "
            f"{listing(source.task.classes)}. Name them alike with --classes, or use --prior none."
        )
    low, high = population.band_hz
    if settings.band == "auto" or not source.band_hz[0] <= low < high <= source.band_hz[1]:
        raise BciError(
            f"The population {name} needs the band {low:g}-{high:g} Hz. Give --band {low:g} "
            f"{high:g}, or use --prior none."
        )
    refuse_sockets(population.channels, source.recordings[0].channels, source.recordings[0].name)
    places = _places(source.channels, population.channels)
    if not _covers(population, source.channels):
        worn = candidate_channels(source.recordings, settings, source.task)[0]
        raise BciError(_what_is_lacking(name, population, source.channels, worn))
    if (settings.max_channels or MIN_ELECTRODES) < MIN_ELECTRODES:
        raise BciError(
            f"The population {name} needs {MIN_ELECTRODES} electrodes. Raise --max-channels."
        )
    classes = tuple(known.index(label_key(one)) for one in source.task.classes)
    return Prior(name, population, places, classes)


def seen_before(marks: object, recordings: Sequence[Recording]) -> list[str]:
    """A warning if the population with these ``marks`` was built from any of the recordings."""
    if not isinstance(marks, dict):
        return []
    seen = recognise(recordings, marks.get("excerpts"), marks.get("inputs"))
    names = listing((Path(name).name for name in seen), 4)
    return [f"The population was built from {names} too, so scores may be too high."] * bool(seen)


def _places(offered: Sequence[str], wanted: Sequence[str]) -> dict[int, int]:
    """By name. An electrode that is missing is stood in for by an unused one very near it."""
    columns = {channel_key(name): column for column, name in enumerate(offered)}
    found = {i: columns[key] for i, n in enumerate(wanted) if (key := channel_key(n)) in columns}
    for place in range(min(len(wanted), N_ELECTRODES)):
        if place not in found:
            spare = [name for column, name in enumerate(offered) if column not in found.values()]
            if near := _within(_STANDS_IN_M, wanted[place], spare):
                found[place] = offered.index(near[0])
    return {found[place]: place for place in sorted(found)}


def _core(population: Population, offered: Sequence[str]) -> list[str]:
    places = _places(offered, population.channels).values()
    return [population.channels[place] for place in places if place < N_ELECTRODES]


def _covers(population: Population, offered: Sequence[str]) -> bool:
    best, core = population.channels[:MIN_ELECTRODES], _core(population, offered)
    near = all(one in core or _within(_NEIGHBOUR_M, one, core) for one in best[:2])
    return near and len(core) >= len(best)


def _what_is_lacking(
    name: str, population: Population, usable: Sequence[str], worn: Sequence[str]
) -> str:
    if _covers(population, worn):  # a headset's electrodes can be mended, but not added to
        return (
            f"The population {name} needs more electrodes over the motor cortex than the usable "
            f"{listing(usable, 16)}. Mend the contact of "
            f"{listing(one for one in worn if one not in usable)}, and record again."
        )
    best, core = population.channels[:MIN_ELECTRODES], _core(population, usable)
    return (
        f"The population {name} needs electrodes at {listing(best)}, and the usable ones are "
        f"{listing(usable, 16)}. Add {listing(one for one in best if one not in core)}; or if they "
        "are there under other names, give those with --channel-names."
    )


def _within(distance_m: float, name: str, others: Sequence[str]) -> list[str]:
    """Those with a standard position this near to the named one's, the nearest first."""
    points = standard_positions([name, *others]) if others else {}
    if name not in points:
        return []
    away = {n: np.linalg.norm(np.subtract(points[n], points[name])) for n in others if n in points}
    return sorted((n for n in away if away[n] < distance_m), key=lambda n: round(away[n], 4))
