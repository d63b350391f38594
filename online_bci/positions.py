"""Where named electrodes sit on the head, and how to draw them flat."""

from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from online_bci.names import channel_key, channel_keys, sockets

HEAD_RADIUS_M = 0.095
_LANDMARKS = ("NAS", "LPA", "RPA", "INI", "Nz")

Position = tuple[float, float, float]


@cache
def _ten_five() -> dict[str, Position]:
    # MNE ships the table. Reading it directly saves importing MNE, which takes about a second.
    package = Path(getattr(find_spec("mne"), "origin", ".")).parent
    table = package / "channels/data/montages/spherical_1005.tsv"
    if table.is_file():
        rows = [line.split() for line in table.read_text().splitlines()[1:]]
        found = {row[0]: np.array(row[1:4], float) for row in rows if row[0] not in _LANDMARKS}
    else:
        from mne.channels import make_standard_montage

        found = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    scale = HEAD_RADIUS_M / np.median(np.linalg.norm(list(found.values()), axis=1))
    return {channel_key(name): tuple((scale * xyz).tolist()) for name, xyz in found.items()}


def standard_positions(names: Iterable[str]) -> dict[str, Position]:
    """The 10-05 position of each name that has one, keyed by the name as it was given.

    In metres from the centre of a spherical head: x to the right, y to the nose, z up.
    """
    known, names = _ten_five(), list(names)
    placed = known.keys() - sockets(names)
    pairs = zip(names, channel_keys(names), strict=True)
    return {name: known[key] for name, key in pairs if key in placed}


def flatten(points: ArrayLike) -> np.ndarray:
    """(n, 3) positions in any unit as (n, 2), seen from above with the nose up.

    The distance from the middle is the angle from the vertex, with the ears and the nose on the
    unit circle. Points with z = 0 throughout are a grid, which is only fitted into that circle.
    """
    xyz = np.asarray(points, dtype=np.float64).reshape(-1, 3)
    xy = xyz[:, :2]
    if len(xyz) and not xyz[:, 2].any():
        xy = xy - (xy.min(axis=0) + xy.max(axis=0)) / 2
        return xy / (np.hypot(*xy.T).max() or 1.0)
    across = np.hypot(*xy.T)
    radius = np.arctan2(across, xyz[:, 2]) / (np.pi / 2)
    return xy * (radius / np.where(across > 0, across, 1.0))[:, None]
