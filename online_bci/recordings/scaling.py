"""The factor that takes each channel of a file to microvolts."""

from collections.abc import Sequence

import numpy as np

from online_bci.errors import BciError
from online_bci.recordings.kinds import is_electrode
from online_bci.recordings.recording import ChannelKind
from online_bci.recordings.source import Source
from online_bci.recordings.units import amplitude, scale_for_amplitude, stated_scale

_N_PROBES = 5


def channel_scales(
    source: Source, kinds: Sequence[ChannelKind], rate_hz: float, unit: str | None
) -> tuple[np.ndarray, list[str]]:
    """(channels,) factors, and a note for each unit that was inferred. ``unit`` overrules."""
    given = stated_scale(unit)
    if unit is not None and given is None:
        raise BciError(f"The unit {unit!r} is not known. Give --unit V, mV, uV or nV.")
    stated = [stated_scale(channel.unit) for channel in source.channels]
    scales = np.array([scale or 1.0 for scale in stated])
    probes = _probes(source, rate_hz)
    notes = []
    for claim in dict.fromkeys(stated):
        group = [i for i, scale in enumerate(stated) if scale == claim]
        brain = [i for i in group if kinds[i] != "other"]
        if not brain and any(kind != "other" for kind in kinds):
            continue
        # What shares the brain channels' unit shares their fault. A force without one is left.
        volts = [i for i in group if claim or i in brain or is_electrode(source.channels[i])]
        sizes = [size for probe in probes if (size := amplitude(probe[:, brain])) is not None]
        size = float(np.median(sizes)) if sizes else None
        scale, note = scale_for_amplitude(unit or source.channels[group[0]].unit, size)
        if given and size and note:
            note = f"In {unit}, as given, the amplitude is {size * given:.3g} µV. Check --unit."
        scales[volts or group] = given or scale
        notes += [note] if note else []
    return scales, notes


def _probes(source: Source, rate_hz: float) -> list[np.ndarray]:
    """Seconds from all over the file, since a start may be flat or still settling."""
    length = min(source.n_samples, int(np.clip(rate_hz, 64, 2048)))
    starts = np.unique(np.linspace(0, source.n_samples - length, _N_PROBES).astype(int))
    return [source.read(start, start + length) for start in starts.tolist()]
