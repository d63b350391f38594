"""What the signal does during the attempts: the motor rhythms, and the eyes and muscles."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from calibration.data.task import segment_of
from calibration.methods.electrodes import NEAR_THE_EYES
from calibration.report.physiology import welch_power
from calibration.scoring.outcomes import Outcome
from online_bci.console.worker import RhythmChange
from online_bci.decoding.bandpass import MAINS_HZ
from online_bci.names import channel_key, channel_keys, label_key
from online_bci.positions import HEAD_RADIUS_M, standard_positions
from online_bci.recordings.recording import Recording

_RHYTHMS_HZ = {"mu": (8.0, 13.0), "beta": (13.0, 30.0)}
_HAND_AREAS = ("C3", "C4")
_BASELINE_S = 1.0
_NEIGHBOURHOOD = 0.75 * HEAD_RADIUS_M  # reaches the next electrodes of the 10-20 system
_FEWEST_NEIGHBOURS = 3

_EYES_HZ = (1.0, 4.0)
_MUSCLE_HZ = (35.0, 90.0)
_LUCK = 0.002  # that one of all the electrodes follows the decoder this closely by chance
_CLOSELY = 0.5
_MAX_TRIALS = 80


def rhythm_changes(
    run: Recording, classes: Sequence[str], epoch_s: tuple[float, float]
) -> tuple[RhythmChange, ...]:
    """Event-related desynchronisation (ERD) at C3 and C4, for each class with two trials."""
    references = _local_references(run, _HAND_AREAS)
    if not references:
        return ()
    weights = np.column_stack(list(references.values()))
    used = np.flatnonzero(weights.any(axis=1))
    before, first, last = (round(s * run.rate_hz) for s in (-_BASELINE_S, *epoch_s))

    def levels(start: int, stop: int) -> np.ndarray:
        hz, power = _spectrum(run.read(start, stop)[:, used] @ weights[used], run.rate_hz)
        return np.array([_mean_power(hz, power, band) for band in _RHYTHMS_HZ.values()])

    trials: dict[str, list[np.ndarray]] = {label_key(label): [] for label in classes}
    pauses = []
    for event in run.events:
        cue, (start, stop) = event.sample, segment_of(run, event.sample)
        if label_key(event.label) in trials and start <= cue + before and cue + last <= stop:
            pair = np.array([levels(cue + before, cue), levels(cue + first, cue + last)])
            if np.isfinite(pair).all() and pair.all():
                # Logarithms, so that one trial with a movement in it does not decide.
                pauses.append(np.log(pair[0]))
                trials[label_key(event.label)].append(np.log(pair[1]))
    changes = []
    for label, attempts in zip(classes, trials.values(), strict=True):
        if len(attempts) < 2:
            continue
        # The pauses of all classes are alike, since the next cue cannot be foreseen.
        mean = np.mean(attempts, axis=0) - np.mean(pauses, axis=0)
        error = np.sqrt(sum(np.var(x, axis=0, ddof=1) / len(x) for x in (attempts, pauses)))
        margin = np.minimum(stdtrit(len(attempts) - 1, 0.975) * error, 10)
        low, change, high = np.expm1([mean - margin, mean, mean + margin]).tolist()
        changes += [
            RhythmChange(channel, band, label, change[b][c], (low[b][c], high[b][c]))
            for c, channel in enumerate(references)
            for b, band in enumerate(_RHYTHMS_HZ)
        ]
    return tuple(changes)


def artifact_warnings(runs: Sequence[Recording], outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    """Whether the decoder's left-out outputs follow the eyes or a muscle from trial to trial.

    They must follow it beyond luck, and more closely than they follow the mu rhythm.
    """
    run = runs[-1]
    scalp = [name for name, kind in zip(run.channels, run.kinds, strict=True) if kind == "eeg"]
    outputs, spectra = [], []
    references = list(_local_references(run, (*_HAND_AREAS, "Cz")).values())
    for outcome in [outcome for outcome in outcomes if len(outcome.scores)][-_MAX_TRIALS:]:
        source = runs[outcome.trial.recording]
        columns = [source.channels.index(name) for name in run.channels]
        x = np.nan_to_num(source.read(outcome.trial.start, outcome.trial.stop)[:, columns])
        x = np.column_stack([x[:, np.array(run.kinds) == "eeg"], *(x @ w for w in references)])
        hz, power = _spectrum(x, run.rate_hz)
        outputs.append(outcome.scores.mean(axis=0))
        spectra.append(power)
    if not scalp or len(outputs) < 8:
        return ()

    def levels(band_hz: tuple[float, float]) -> np.ndarray:
        return np.log([_mean_power(hz, power, band_hz) + 1e-12 for power in spectra])

    mu = levels(_RHYTHMS_HZ["mu"])[:, len(scalp) :]
    contrasts = mu - np.roll(mu, 1, axis=1)
    motor = _closeness(np.array(outputs), np.hstack([mu, contrasts])).max(initial=0.0)
    frontal = [i for i, name in enumerate(scalp) if channel_key(name).startswith(NEAR_THE_EYES)]
    suspects = {
        "the eyes": (_EYES_HZ, frontal, "look at the centre, and to blink between trials"),
        "muscle": (_MUSCLE_HZ, range(len(scalp)), "relax the jaw, neck and face"),
    }
    warnings = []
    for name, (band_hz, channels, remedy) in suspects.items():
        if not channels or band_hz[0] + 5 > run.rate_hz / 2:
            continue
        closeness = _closeness(np.array(outputs), levels(band_hz)[:, channels])
        t = stdtrit(len(outputs) - 2, 1 - _LUCK / len(channels) / 2)
        if closeness.max() > max(motor, _CLOSELY, t / np.sqrt(t * t + len(outputs) - 2)):
            warnings.append(
                f"The decoder leans on {name}, most at {scalp[channels[int(closeness.argmax())]]}, "
                f"so its score may not come from the brain. Ask the person to {remedy}."
            )
    return tuple(warnings)


def _local_references(run: Recording, wanted: Sequence[str]) -> dict[str, np.ndarray]:
    """(channels,) weights that take each electrode against those around it, if it has some."""
    positions = standard_positions(run.channels)
    names = dict(zip(channel_keys(list(positions)), positions, strict=True))
    references = {}
    for site in wanted:
        if (centre := names.get(channel_key(site))) is None:
            continue
        around = [
            run.channels.index(name)
            for name, point in positions.items()
            if 0 < np.linalg.norm(np.subtract(point, positions[centre])) < _NEIGHBOURHOOD
        ]
        references[site] = weights = np.zeros(len(run.channels))
        weights[run.channels.index(centre)] = 1.0
        if len(around) >= _FEWEST_NEIGHBOURS:
            weights[around] = -1 / len(around)
    return references


def _spectrum(samples: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the (pieces, frequencies, channels) power of each second."""
    n = min(len(samples), round(_BASELINE_S * rate_hz))
    starts = np.linspace(0, len(samples) - n, round(len(samples) / n)).astype(int)
    power = np.array([welch_power(samples[None, start : start + n], n).T for start in starts])
    return np.fft.rfftfreq(n, 1 / rate_hz), power / rate_hz


def _mean_power(hz: np.ndarray, power: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    """Geometric over the seconds, so that a long stretch and a short one compare without bias."""
    inside = (hz >= band_hz[0]) & (hz < band_hz[1])
    inside &= abs(hz[:, None] - MAINS_HZ).min(axis=1) > 2.5
    with np.errstate(divide="ignore"):
        return np.exp(np.log(power[:, inside].mean(axis=1)).mean(axis=0))


def _closeness(outputs: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each column of ``levels``, its greatest absolute correlation with an output."""
    x, y = ((a - a.mean(axis=0)) / (a.std(axis=0) + 1e-12) for a in (outputs, levels))
    return abs(x.T @ y).max(axis=0) / len(x)
