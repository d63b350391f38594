"""The one check, after any reader, that what was read could be a recording of a brain."""

from collections.abc import Sequence

import numpy as np

from online_bci.errors import listing

_SLOWEST_HZ = 50.0  # half of this is still within the beta band
_FASTEST_HZ = 50_000.0
_MOST_CHANNELS = 512
_SWITCHED_OFF_UV = 0.5  # an amplifier's own noise, well under any EEG
_REPEATED_SHARE = 0.15
_CANCELLED = 0.0025  # of the power that unrelated channels add up to; room for a file's rounding


def switched_off(amplitudes_uv: np.ndarray) -> np.ndarray:
    """Which channels carry only the amplifier's own noise, beside others that carry a signal."""
    alive = amplitudes_uv[amplitudes_uv > 0]
    if not len(alive):
        return np.zeros(len(amplitudes_uv), bool)
    # Most of an amplifier's inputs may be off, so the comparison is with the stronger ones.
    limit = min(_SWITCHED_OFF_UV, 0.15 * float(np.quantile(alive, 0.8, method="higher")))
    return (amplitudes_uv > 0) & (amplitudes_uv < limit)


def sums_to_zero(probes: Sequence[np.ndarray]) -> bool:
    """Whether the average was taken off these (samples, channels), which no head does by itself."""
    n_samples, n_channels = probes[0].shape
    if n_samples < 32 or n_channels < 2:
        return False
    moving = [(probe, power) for probe in probes if (power := np.median(probe.var(axis=0))) > 0]
    return bool(moving) and all(
        probe.sum(axis=1).var() < _CANCELLED * n_channels * power for probe, power in moving
    )


def implausible(
    rate_hz: float,
    n_samples: int,
    names: Sequence[str],
    probes: Sequence[np.ndarray],
    amplitudes_uv: np.ndarray,
) -> list[str]:
    """A note on each thing that is hard to believe.

    ``probes`` are (samples, channels) of the brain channels ``names``, from all over the file,
    and ``amplitudes_uv`` is (probes, channels).
    """
    notes = []
    if rate_hz < _SLOWEST_HZ:
        notes.append(
            f"At {rate_hz:g} Hz it cannot hold the rhythms that are decoded. If it lists band "
            "powers or was thinned out, record the raw signal. If the rate is wrong, give --rate."
        )
    elif rate_hz > _FASTEST_HZ:
        notes.append(f"{rate_hz:g} Hz is faster than EEG or ECoG is ever sampled. Give --rate.")
    if not names:
        return [*notes, "None of its channels is EEG, ECoG or depth. Name them: --channel-names."]
    if len(names) > min(n_samples, _MOST_CHANNELS):
        notes.append(
            f"It is read as {len(names)} channels of {n_samples} samples, which is unlikely. "
            "Check that it holds a signal, with one column for each channel."
        )
    if len(probes[0]) < 32:
        return notes
    return [*notes, *_odd_channels(np.array(names), probes, amplitudes_uv), *_repeats(probes)]


def _odd_channels(
    names: np.ndarray, probes: Sequence[np.ndarray], amplitudes_uv: np.ndarray
) -> list[str]:
    samples = np.concatenate(probes)
    flat = ((samples == samples[0]) | ~np.isfinite(samples)).all(axis=0)
    sizes = np.median(np.nan_to_num(amplitudes_uv), axis=0)
    off = switched_off(sizes)
    usual = np.median(sizes[(sizes > 0) & ~off]) if (sizes > 0).any() else np.inf
    faults = {
        "are flat or empty": flat,
        "carry next to nothing, as inputs do that are switched off": off,
        "are over 50 times as large as the rest, so they are loose or no EEG": sizes > 50 * usual,
    }
    return [
        f"These channels {fault}: {listing(names[found], 32)}."
        for fault, found in faults.items()
        if found.any()
    ]


def _repeats(probes: Sequence[np.ndarray]) -> list[str]:
    """Two programs that write to one file, or one that polls too fast, save samples twice."""
    moving = [probe for probe in probes if len(np.unique(probe[:, :8])) > 100]
    if not moving or moving[0].shape[1] < 3:
        return []
    shares = []
    for probe in moving:
        rows = probe[:, :8]
        seen = np.zeros(len(rows), bool)
        for lag in range(1, 9):
            seen[lag:] |= (rows[lag:] == rows[:-lag]).all(axis=1)
        shares.append(seen.mean())
    if (share := float(np.median(shares))) < _REPEATED_SHARE:
        return []
    return [
        f"About {share:.0%} of its samples repeat one just before on every channel. The program "
        "that saved it wrote them twice, so its rate and spectrum are wrong. Record again."
    ]
