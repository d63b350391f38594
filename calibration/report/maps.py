"""Values drawn on the scalp, or on a grid."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import pdist

from calibration.data.trials import TrialSource
from calibration.report.style import COLOURS, DIVERGING, FAINT, INK, MUTED
from online_bci.positions import flatten, standard_positions

_PIXELS = 56
_MIN_INTERPOLATED = 8
_MAX_NAMED = 12
_PANEL_INCHES = 2.5


@dataclass(frozen=True)
class Layout:
    """Where each channel is drawn, within the unit circle. NaN leaves one out."""

    names: tuple[str, ...]
    xy: np.ndarray
    head: bool
    caption: str

    @property
    def spacing(self) -> float:
        xy = self.xy[np.isfinite(self.xy[:, 0])]
        distances = np.linalg.norm(xy[:, None] - xy, axis=2)
        return min(0.3, float(np.median(np.where(distances > 0, distances, 9).min(axis=1))))


def lay_out(source: TrialSource) -> Layout:
    names = source.channels
    xy = np.full((len(names), 2), np.nan)
    standard = {} if source.intracranial else standard_positions(names)
    if 2 * len(standard) > len(names):
        xy[[name in standard for name in names]] = flatten(list(standard.values()))
        xy /= max(1.0, np.nanmax(np.hypot(*xy.T)) / 0.96)
        return Layout(names, xy, True, "Seen from above, nose up.")
    known = np.isfinite(source.points[:, 0])
    if len(np.unique(source.points[known], axis=0)) > 1:
        points = source.points[known] - source.points[known].mean(axis=0)
        if points[:, 2].any():
            points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
        xy[known] = points[:, :2] / abs(points[:, :2]).max() * 0.92
        flat = Layout(names, xy, False, "Electrodes are laid flat.")
        if pdist(xy[known]).min() > 0.5 * flat.spacing:  # depth contacts would hide each other
            return flat
    side = int(np.ceil(np.sqrt(len(names))))
    rows, columns = np.divmod(np.arange(len(names)), side)
    xy = np.column_stack([columns - (side - 1) / 2, rows.max() / 2 - rows]) * 1.9 / side
    return Layout(names, xy, False, "Channels are drawn in order, not where they lie.")


def panels(n_rows: int, n_columns: int, *, margin: float = 0.0) -> tuple[Figure, np.ndarray]:
    width = _PANEL_INCHES * n_columns + margin
    figure = Figure(figsize=(width, (_PANEL_INCHES + 0.3) * n_rows))
    figure.subplots_adjust(0, 0.01, 1 - margin / width, 1 - 0.15 / n_rows, 0.02, 0.2)
    return figure, figure.subplots(n_rows, n_columns, squeeze=False)


def draw_field(axes: Axes, layout: Layout, values: np.ndarray, limit: float, title: str) -> None:
    """A value at every electrode: a smooth map on a scalp, or a disc each on a grid."""
    _frame(axes, layout, title)
    shown = np.isfinite(layout.xy[:, 0]) & np.isfinite(values)
    xy, values, norm = layout.xy[shown], values[shown], Normalize(-limit, limit)
    if not layout.head or len(xy) < _MIN_INTERPOLATED or np.linalg.matrix_rank(xy - xy[0]) < 2:
        size = _disc_size(layout, _PANEL_INCHES)
        _dots(axes, xy, s=size, c=values, cmap=DIVERGING, norm=norm, ec=MUTED, lw=0.4)
        strongest = np.flatnonzero(shown)[np.argsort(-abs(values))]
        _name(axes, layout, strongest[: _MAX_NAMED if len(xy) <= _MAX_NAMED else 1], 6)
        return
    pixels = np.stack(np.meshgrid(*[np.linspace(-1, 1, _PIXELS)] * 2), axis=-1).reshape(-1, 2)
    image = RBFInterpolator(xy, values, kernel="linear", smoothing=1e-3)(pixels)
    # Fade out where there is no electrode to go by.
    away = np.linalg.norm(pixels[:, None] - xy, axis=2).min(axis=1)
    image *= np.clip((0.5 - away) / 0.25, 0, 1)
    axes.imshow(
        image.reshape(_PIXELS, _PIXELS),
        extent=(-1, 1, -1, 1),
        origin="lower",
        cmap=DIVERGING,
        norm=norm,
        interpolation="bilinear",
    ).set_clip_path(Circle((0, 0), 1, transform=axes.transData))
    _dots(axes, xy, s=2, c=INK, lw=0)


def draw_weights(axes: Axes, layout: Layout, weights: np.ndarray, title: str) -> None:
    """A filter: a disc for each weight, named if they are few."""
    _frame(axes, layout, title)
    share = weights / (abs(weights).max() or 1)
    used = (share != 0) & np.isfinite(layout.xy[:, 0])
    _dots(axes, layout.xy, s=5, c=FAINT, lw=0)
    size = _disc_size(layout, _PANEL_INCHES) * (0.15 + 0.85 * abs(share[used]))
    _dots(
        axes,
        layout.xy[used],
        s=size,
        c=share[used],
        cmap=DIVERGING,
        vmin=-1,
        vmax=1,
        ec=MUTED,
        lw=0.4,
    )
    named = np.flatnonzero(used & ((used.sum() <= _MAX_NAMED) | (abs(share) > 0.7)))
    _name(axes, layout, named[:_MAX_NAMED], 6)


def colour_bar(figure: Figure, limit: float, label: str) -> None:
    width = figure.get_figwidth()
    axes = figure.add_axes((1 - 0.8 / width, 0.15, 0.12 / width, 0.6))
    figure.colorbar(ScalarMappable(Normalize(-limit, limit), DIVERGING), cax=axes, label=label)
    axes.tick_params(labelsize=8)


def mounting_figure(layout: Layout, needed: Sequence[str]) -> Figure:
    inches = 5.0
    figure = Figure(figsize=(inches, inches))
    axes = figure.add_axes((0, 0, 1, 1))
    _frame(axes, layout, "")
    used = np.isin(layout.names, needed)
    size = _disc_size(layout, inches)
    _dots(axes, layout.xy[~used], s=size * 0.35, c="white", ec=FAINT)
    _dots(axes, layout.xy[used], s=size, c=COLOURS[0], lw=0)
    for channel in np.flatnonzero(used & np.isfinite(layout.xy[:, 0])):
        name = layout.names[channel]
        font = min(9, 1.45 * size**0.5 / max(3, len(name)))
        if font >= 5:
            x, y = layout.xy[channel]
            axes.text(x, y, name, size=font, color="white", ha="center", va="center")
        elif len(layout.names) <= 3 * _MAX_NAMED:
            _name(axes, layout, [int(channel)], 7)
    return figure


def _dots(axes: Axes, xy: np.ndarray, **style: Any) -> None:
    axes.scatter(xy[:, 0], xy[:, 1], **style)


def _name(axes: Axes, layout: Layout, channels: Iterable[int], size: float) -> None:
    for channel in channels:
        x, y = layout.xy[channel]
        name = layout.names[channel]
        if len(name) > 8:  # the end of a long name is what tells it from its neighbours
            words = textwrap.wrap(name.replace("_", " "), 8)
            name = "\n".join(words if len(words) <= 2 else [f"{words[0]}…", words[-1]])
        axes.text(x, y - 0.48 * layout.spacing, name, size=size, ha="center", va="top")


def _disc_size(layout: Layout, inches: float) -> float:
    return (0.88 * layout.spacing * inches * 72 / 2.4) ** 2


def _frame(axes: Axes, layout: Layout, title: str) -> None:
    axes.set(xlim=(-1.17, 1.17), ylim=(-1.12, 1.18), aspect="equal")
    axes.set_title(title, pad=2, y=1)
    axes.set_axis_off()
    if layout.head:
        axes.add_patch(Circle((0, 0), 1, fill=False, color=MUTED, lw=1.2, zorder=3))
        axes.plot([-0.12, 0, 0.12], [0.993, 1.13, 0.993], color=MUTED, lw=1.2)
        for x in (-1.03, 1.03):
            axes.add_patch(Ellipse((x, 0), 0.06, 0.3, fill=False, color=MUTED, lw=1.2))
