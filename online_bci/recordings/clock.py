"""The one estimate of a signal's sample clock, for text files, arrays, XDF and live streams.

Time stamps alone cannot tell a slow clock from lost packets. So where they disagree with the
stated rate, or give one that no amplifier has, a counter, the beat of the packets and the hum of
the mains are heard too.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from online_bci.filling import max_loss
from online_bci.recordings.stamps import StampLine, rough_period

FAR_OFF = 0.05  # a rate this far from the stated one is another rate, not a crystal's error

_USUAL_HZ = [base * 2.0**power for base in (100, 125, 128, 160, 300) for power in range(-2, 9)]
_CRYSTAL = 0.005  # how far an amplifier's own clock may be off
_LOOP_HZ = 2500.0  # a loop that writes rows is faster than this, and few amplifiers are
_MAINS_HZ = (50, 60)
_HUM_PROMINENCE = 8.0  # in power, over the spectrum around it
_SOME_LOST, _TOO_MANY_LOST = 0.02, 0.15  # shares of the samples

Samples = Callable[[int, int], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class SampleClock:
    """What ``estimate_clock`` concludes.

    Attributes
    ----------
    rate_hz
        The rate to use. None if the evidence leaves it open; ``notes`` then says what was seen.
    overruled_hz
        The stated rate, if it is not the one to use.
    breaks
        The first sample after each gap.
    losses
        For the first sample after each loss that is short enough to fill, how many were lost.
    dropouts
        About where packets were lost among ragged stamps. The places are too rough to keep
        windows clear of, and a live decoder cannot see them at all, so they are read across.
    """

    rate_hz: float | None
    overruled_hz: float | None = None
    breaks: Sequence[int] = ()
    losses: Mapping[int, int] = field(default_factory=dict)
    dropouts: Sequence[int] = ()
    notes: Sequence[str] = ()
    _line: StampLine | None = field(default=None, repr=False)
    _ticks: np.ndarray | None = field(default=None, repr=False)  # see _count

    @property
    def measured_hz(self) -> float | None:
        """The slope of the stamps between gaps."""
        return self._line.rate_hz if self._line else None

    @property
    def delivered_hz(self) -> float | None:
        """Samples a second, with short gaps counted in."""
        return self._line.delivered_hz if self._line else None

    def samples_at(self, times: np.ndarray) -> np.ndarray:
        """The sample nearest to each time; -1 where there was no signal."""
        found = self._line.samples_at(times) if self._line else np.full(len(times), -1)
        if self._ticks is None:
            return found
        return np.where(found < 0, -1, np.searchsorted(self._ticks, found))


def estimate_clock(
    stamps: np.ndarray | None,
    stated_hz: float | None = None,
    given_hz: float | None = None,
    *,
    counter: np.ndarray | None = None,
    joins: Sequence[int] = (),
    read: Samples | None = None,
) -> SampleClock:
    """Weigh all that is known of when the samples were taken.

    Parameters
    ----------
    stamps
        (samples,) in seconds, as they came.
    stated_hz, given_hz
        The rate according to the file or stream, and to the user, who has the last word.
    counter
        (samples,) from the amplifier. It may wrap round, and count in steps of more than one.
    joins
        Samples that are known to follow a gap.
    read
        ``read(start, stop)`` gives (samples, channels), in which to look for mains hum.
    """
    notes = []
    if given_hz and stated_hz and abs(stated_hz / given_hz - 1) > 1e-6:
        notes.append(f"It states {stated_hz:g} Hz, but is read at {given_hz:g} Hz, as given.")
    claimed_hz = given_hz or stated_hz
    skips, ticks = _count(counter)
    n_lost = {at: 0 if ticks is None else int(ticks[at] - ticks[at - 1]) - 1 for at in skips}
    if stamps is None:
        breaks, losses = _breaks_and_losses(n_lost, joins, claimed_hz, ticks, notes)
        return SampleClock(rate_hz=claimed_hz, breaks=breaks, losses=losses, notes=notes)

    if ticks is None:
        line = StampLine(stamps, claimed_hz, [*joins, *skips])
    else:
        line = StampLine(_with_lost(stamps, ticks), claimed_hz, ticks[list(joins)].tolist())
    for tick, n in line.n_lost().items():
        at = tick if ticks is None else int(np.searchsorted(ticks, tick))
        n_lost[at] = n_lost.get(at, 0) + n if n > 0 else 0
    witness = _witness(line, claimed_hz, read, len(stamps))
    rate_hz, overruled_hz = _choose(line, stated_hz, given_hz, witness, notes)
    # At any other rate than that of the stamps between them, gaps have no count.
    fits = rate_hz and abs((line.rate_hz or 0) / rate_hz - 1) < FAR_OFF
    breaks, losses = _breaks_and_losses(n_lost, joins, rate_hz if fits else None, ticks, notes)

    dropouts: list[int] = []
    if witness and line.is_ragged and rate_hz == witness[0] != line.rate_hz:
        dropouts = line.dropouts(witness[0])
        dropouts = dropouts if ticks is None else np.searchsorted(ticks, dropouts).tolist()
    if dropouts:
        notes.append(
            f"The stamps place its {len(dropouts)} short gaps only roughly, so they are read "
            "across, which adds noise. Bring the receiver nearer next time."
        )
    if losses and ticks is None:  # so that a cue may fall into a loss
        steps = 1 + np.bincount(list(losses), list(losses.values()), len(stamps)).astype(int)
        ticks = np.cumsum(steps) - 1
        line = StampLine(_with_lost(stamps, ticks), claimed_hz, ticks[breaks].tolist())
    return SampleClock(
        rate_hz=rate_hz,
        overruled_hz=overruled_hz,
        breaks=breaks,
        losses=losses,
        dropouts=dropouts,
        notes=notes,
        _line=line,
        _ticks=ticks,
    )


def _breaks_and_losses(
    n_lost: Mapping[int, int],
    joins: Sequence[int],
    rate_hz: float | None,
    ticks: np.ndarray | None,
    notes: list[str],
) -> tuple[list[int], dict[int, int]]:
    """From how many samples each gap lacks, or 0 where that is not known."""
    most = max_loss(rate_hz) if rate_hz else 0
    losses = {at: n for at, n in sorted(n_lost.items()) if 0 < n <= most and at not in joins}
    if (breaks := sorted(n_lost.keys() - losses.keys())) and ticks is not None:
        lost = 1 - len(ticks) / (ticks[-1] + 1)
        notes.append(f"By its counter, {lost:.1%} of its samples were lost, in {len(n_lost)} gaps.")
    return breaks, losses


def usual_rate(measured_hz: float, tolerance: float = _CRYSTAL) -> float:
    """The rate that the device was surely set to, so that its runs agree."""
    if usual := _usual(measured_hz, tolerance):
        return usual
    whole = round(measured_hz)
    return float(whole if abs(whole / measured_hz - 1) < 0.001 else f"{measured_hz:.5g}")


def rates_by_hum(read: Samples, n_samples: int) -> list[float]:
    """The usual rates at which the signal's strongest line would be the mains."""
    lines = np.array(_lines(read, n_samples))
    if not len(lines):
        return []
    # The strongest may be a harmonic, so the others must be its multiples, or their mirror images.
    multiples = np.arange(1, 8)[:, None] * lines[:1]
    mirrored = np.concatenate([multiples, 1 - multiples[:3]])
    if (np.abs(lines - mirrored).min(axis=0) > 0.003).any():
        return []
    return sorted({_usual(mains / lines[0], 0.01) or 0.0 for mains in _MAINS_HZ} - {0.0})


def _usual(rate_hz: float, tolerance: float) -> float | None:
    nearest = min(_USUAL_HZ, key=lambda usual: abs(usual - rate_hz))
    return nearest if abs(nearest / rate_hz - 1) < tolerance else None


def _choose(
    line: StampLine,
    stated_hz: float | None,
    given_hz: float | None,
    witness: tuple[float, str] | None,
    notes: list[str],
) -> tuple[float | None, float | None]:
    """The rate to use, and the stated one if that is overruled."""
    claimed_hz, measured = given_hz or stated_hz, line.rate_hz
    if measured is None:
        return claimed_hz, None
    came = f"{line.delivered_hz or measured:.0f} Hz"
    if witness and witness[0] != measured and given_hz in (None, witness[0]):
        rate_hz, lost = witness[0], 1 - (line.delivered_hz or measured) / witness[0]
        seen = (
            f"its time stamps give {came}, but {witness[1]} {rate_hz:g} Hz, with about "
            f"{lost:.0%} of the samples lost"
        )
        if given_hz or not stated_hz or 1 - measured / rate_hz < _TOO_MANY_LOST:
            advice = "" if given_hz else " If that is wrong, give --rate."
            notes.append(f"{seen[0].upper()}{seen[1:]}. It is read at {rate_hz:g} Hz.{advice}")
            return rate_hz, None if given_hz or stated_hz == rate_hz else stated_hz
        # At the rate that it was meant to have, it would pass for a sound run.
        notes.append(
            f"It states {stated_hz:g} Hz; {seen}. That is too many, so it is read at {came}. "
            f"Leave it out, or give --rate {rate_hz:g} to use it all the same."
        )
        return float(f"{line.delivered_hz or measured:.4g}"), stated_hz
    if claimed_hz and not line.rules_out(claimed_hz, FAR_OFF):
        return claimed_hz, None
    if given_hz:
        notes.append(
            f"By its time stamps it ran at {came}, not the {given_hz:g} Hz given. Either samples "
            "were lost, or --rate is wrong."
        )
        return given_hz, None
    if stated_hz:
        rate_hz = _usual(measured, _CRYSTAL) or float(f"{line.delivered_hz or measured:.4g}")
        notes.append(
            f"It states {stated_hz:g} Hz, but by its time stamps it really ran at {came}. It is "
            f"read at {rate_hz:g} Hz. If samples were lost instead, leave it out, or give --rate."
        )
        return rate_hz, stated_hz
    if measured > _LOOP_HZ and line.covered < 0.1:
        notes.append(
            f"Its time stamps give {measured:.0f} Hz in brief bursts, so they date the rows by "
            "when they were saved."
        )
        return None, None
    tolerance = max(_SOME_LOST if line.is_ragged else _CRYSTAL, min(line.doubt, FAR_OFF))
    above = min((usual for usual in _USUAL_HZ if usual > measured), default=np.inf)
    if (
        line.is_ragged
        and not witness
        and not _usual(measured, tolerance)
        and above < 1.25 * measured
    ):
        notes.append(
            f"Its time stamps give {came}, but they come in bursts, and {above:g} Hz with "
            f"{1 - measured / above:.0%} of the samples lost would look the same."
        )
        return None, None
    rate_hz = usual_rate(measured, tolerance)
    notes.append(f"No rate is stated. Its time stamps give {rate_hz:g} Hz.")
    return rate_hz, None


def _witness(
    line: StampLine, claimed_hz: float | None, read: Samples | None, n_samples: int
) -> tuple[float, str] | None:
    """A rate that does not rest on the stamps' slope, and what shows it, if the slope is odd."""
    measured = line.rate_hz
    if measured is None:
        return None
    expected_hz = claimed_hz or _usual(measured, _CRYSTAL) or np.inf
    if abs(measured / expected_hz - 1) < max(_SOME_LOST if claimed_hz else 0.01, line.doubt):
        return None
    if not line.is_ragged and claimed_hz and not line.rules_out(claimed_hz, FAR_OFF):
        return None

    def fits(rate_hz: float, true_hz: float) -> bool:
        """The more is lost, the more blurred the evidence."""
        return abs(rate_hz / true_hz - 1) < 0.005 + 0.3 * (1 - measured / true_hz)

    def known(rate_hz: float, most: float) -> float | None:
        """Losses only ever make the stamps slower, and not without bound."""
        if claimed_hz and claimed_hz > measured and fits(rate_hz, claimed_hz):
            return claimed_hz
        usual = _usual(rate_hz, FAR_OFF)
        return (
            usual if usual and measured < usual < most * measured and fits(rate_hz, usual) else None
        )

    for hum in _lines(read, n_samples) if read else ():
        # The hum may lie above half the rate, and then shows as its mirror image.
        implied = sorted(mains / cycles for mains in _MAINS_HZ for cycles in (hum, 1 - hum))
        found = next(filter(None, (known(rate_hz, 1.25) for rate_hz in implied)), None)
        # Rough stamps may put the slope a little too high, which no loss would.
        low = 1 - max(_CRYSTAL, min(line.doubt, FAR_OFF), _SOME_LOST * line.is_ragged)
        is_slow = any(low < rate_hz / measured < 1 + _CRYSTAL for rate_hz in implied)
        # 60 Hz with a sixth of the samples lost looks just like 50 Hz on a slow clock.
        if found and (not is_slow or found == claimed_hz):
            return found, "the mains hum in its signal fits"
        if is_slow and not found:
            return measured, "the mains hum fits"
    if (beat_hz := line.packet_rate()) and (found := known(beat_hz, 1.15)):
        return found, "the beat of its packets fits"
    return None


def _lines(read: Samples, n_samples: int) -> list[float]:
    """The narrow peaks of the spectrum in cycles a sample, the strongest first."""
    size = 512
    starts = np.linspace(0, n_samples - size, min(n_samples // size * 2, 60)).astype(int)
    if len(starts) < 4:
        return []
    pieces = np.stack([read(start, start + size)[:, :64] for start in starts.tolist()])
    pieces = np.diff(np.where(np.abs(pieces) < 1e100, pieces, 0), axis=1)
    pieces -= pieces.mean(axis=1, keepdims=True)
    spectra = np.abs(np.fft.rfft(pieces * np.hanning(size - 1)[:, None], 2 * size, axis=1)) ** 2
    power = np.median(spectra, axis=0)
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(power, ((40, 40), (0, 0)), "reflect"), 81, axis=0
    )
    prominence = (power / (np.median(around, axis=2) + 1e-300)).mean(axis=1)
    prominence[:8] = 0
    found: list[float] = []
    while len(found) < 3 and prominence[peak := int(prominence.argmax())] > _HUM_PROMINENCE:
        near = np.arange(max(peak - 3, 0), min(peak + 4, len(prominence)))
        cycles = float(np.average(near, weights=prominence[near])) / (2 * size)
        channel = int((power[peak] / (np.median(around[peak], axis=1) + 1e-300)).argmax())
        found.append(_between_jumps(pieces[:, :, channel], cycles) if cycles < 0.44 else cycles)
        prominence[max(peak - 24, 0) : peak + 25] = 0
    return found


def _between_jumps(pieces: np.ndarray, cycles: float) -> float:
    """A line's frequency by its usual advance in phase. Each loss is a jump that shifts a peak."""
    turned = pieces * np.exp(-2j * np.pi * cycles * np.arange(pieces.shape[1]))
    smooth = np.lib.stride_tricks.sliding_window_view(turned, 17, axis=1) @ np.hanning(17)
    return cycles + float(np.median(np.angle(smooth[:, 8:] * smooth[:, :-8].conj()))) / (16 * np.pi)


def step_of(counter: np.ndarray) -> float | None:
    """By how much a column counts, if it does."""
    steps = np.diff(counter[np.isfinite(counter)])
    if len(steps) <= 20 or not (usual := np.quantile(steps, 0.3, method="higher")) > 0:
        return None
    # With half of the samples lost, half of the steps are longer, but only a wrap goes back.
    only_skips = np.mean((steps > 0) & (steps % usual == 0)) > 0.95
    return float(usual) if np.mean(steps == usual) > (0.4 if only_skips else 0.7) else None


def _count(counter: np.ndarray | None) -> tuple[list[int], np.ndarray | None]:
    """Where a steady counter skips, and then each sample's number with the lost ones counted."""
    if counter is None or not (np.abs(counter) < 1e15).all() or not (usual := step_of(counter)):
        return [], None
    steps = np.diff(counter)
    low, high = counter.min(), counter.max()
    # Some boards wrap to 0 once, and to 1 from then on.
    wraps = (counter[:-1] > high - usual) & (counter[1:] <= low + usual)
    skipped = (steps != usual) & (steps != 0) & ~wraps
    if wraps.any():
        steps = steps % (high - low + usual)
    ticks = np.r_[0, np.cumsum(np.where(skipped, np.rint(steps / usual).clip(1), 1))]
    counted = len(counter) <= ticks[-1] < 3 * len(counter)
    return (np.flatnonzero(skipped) + 1).tolist(), ticks.astype(int) if counted else None


def _with_lost(stamps: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """Stamps for the lost samples too, so that the slope is the amplifier's."""
    before = np.searchsorted(ticks, np.arange(ticks[-1] + 1), "right") - 1
    since = np.arange(len(before)) - ticks[before]
    latest = np.maximum(stamps, np.r_[stamps[1:], stamps[-1]])
    # Steps between neighbours show the period, however many are lost, unless they came in bursts.
    period_s = rough_period(stamps) or 0.0
    if len(steps := np.diff(stamps)[np.diff(ticks) == 1]) and np.median(steps) > period_s / 3:
        period_s = float(np.median(steps))
    return np.minimum(stamps[before] + since * period_s, latest[before])
