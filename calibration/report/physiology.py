"""Plots of where and at which frequencies the decoder finds its signal."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import sosfreqz, welch

from calibration.calibrate import Calibration
from calibration.data.recorded import design_band_pass
from calibration.data.task import label_names
from calibration.data.trials import Band, View
from calibration.methods.filters import Filters
from calibration.methods.laplacian import has_positions
from calibration.report import maps
from calibration.report.style import COLOURS, FAINT, new_figure
from calibration.spatial import laplacian
from online_bci.decoding.features import log_power

_BAND_SHADE = "#f0f2f5"  # opaque, since bands may overlap
_MAX_PANELS = 4
_MAX_SPECTRUM_TRIALS = 40
_MIN_LAPLACIAN_CHANNELS = 16


@dataclass(frozen=True)
class Relevance:
    """Signed r² between each re-referenced channel's log-power and one contrast."""

    title: str
    band_hz: Band
    values: np.ndarray


@dataclass(frozen=True)
class ShownFilter:
    title: str
    view: View
    weights: np.ndarray  # (channels of the view, delays)


def reference(calibration: Calibration) -> tuple[str, np.ndarray]:
    """A neutral spatial filter, for plots that do not depend on the method."""
    source = calibration.source
    n = len(source.channels)
    if n >= _MIN_LAPLACIAN_CHANNELS and has_positions(calibration.training, tuple(range(n))):
        distances = laplacian.spacings(source.points)
        return "a small Laplacian", laplacian.laplacian(distances, large=False)
    if n > 2:
        return "a common average reference", laplacian.common_average(n)
    return "no re-referencing", np.eye(n)


def relevances(calibration: Calibration) -> list[Relevance]:
    trials, task = calibration.training, calibration.model.task
    if len(task.classes) == 2:
        targets = [(f"{task.classes[0]} against {task.classes[1]}", trials.targets[:, 0])]
    else:
        suffix = " against the others" if task.classes else ""
        names = [name + suffix for name in task.classes or task.outputs]
        targets = list(zip(names, trials.targets.T, strict=True))
    bands = list(dict.fromkeys(filters.view.band_hz for filters in calibration.fit.filters))
    if len(bands) * len(targets) > _MAX_PANELS:
        bands = [(min(low for low, _ in bands), max(high for _, high in bands))]
    weights = reference(calibration)[1]
    found = []
    for band_hz in bands:
        x = log_power(trials.filtered_power(View(band_hz, tuple(range(len(weights)))), weights))
        x = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12)
        for title, y in targets[:_MAX_PANELS]:
            r = (y - y.mean()) / (y.std() + 1e-30) @ x / len(x)
            found.append(Relevance(title, band_hz, r * abs(r)))
    return found


def relevance_figure(found: list[Relevance], layout: maps.Layout) -> Figure:
    figure, grid = maps.panels(1, len(found), margin=1.0)
    limit = max(0.05, *(abs(one.values).max() for one in found))
    for axes, one in zip(grid[0], found, strict=True):
        maps.draw_field(axes, layout, one.values, limit, f"{one.title}\n{_hertz(one.band_hz)}")
    maps.colour_bar(figure, limit, "Signed r²")
    return figure


def leading_filters(calibration: Calibration) -> list[ShownFilter]:
    """A few filters that stand for the model: CSP-like ones if it has any."""
    task, fit = calibration.model.task, calibration.fit
    members = sorted(range(len(fit.filters)), key=lambda i: not fit.filters[i].favoured)
    filters = fit.filters[members[0]]
    if filters.favoured:
        columns = _first_of_each(filters.favoured, len(task.classes))
        names = task.classes or task.outputs
        titles = [
            f"Strong in {names[filters.favoured[c]]}"
            if task.classes
            else f"{'Rises' if c == filters.favoured.index(filters.favoured[c]) else 'Falls'} "
            f"with {names[filters.favoured[c]]}"
            for c in columns
        ]
        weights = filters.weights[:, columns]
    else:
        start = sum(branch.n_features for branch in calibration.model.branches[: members[0]])
        size = calibration.model.branches[members[0]].n_features
        linear = fit.head.weights[start : start + size] if fit.head.support is None else None
        weights = _implied_filters(filters, linear, calibration)
        titles = [f"Filter {i + 1}" for i in range(weights.shape[1])]
    shape = len(filters.view.channels), len(filters.view.delays)
    return [
        ShownFilter(title, filters.view, column.reshape(shape))
        for title, column in zip(titles, weights.T, strict=True)
    ]


def _first_of_each(favoured: tuple[int, ...], n_classes: int) -> list[int]:
    columns = {label: [c for c, f in enumerate(favoured) if f == label] for label in favoured}
    if not n_classes:  # an output's filters come in two halves: rising power, then falling
        picks = [[found[0], found[len(found) // 2]] for found in columns.values()]
    else:
        picks = [found[: 2 if n_classes == 2 else 1] for found in columns.values()]
    return [column for pick in picks for column in pick][:_MAX_PANELS]


def _implied_filters(
    filters: Filters, linear: np.ndarray | None, calibration: Calibration
) -> np.ndarray:
    if filters.feature == "kernel" and filters.matrix is not None:
        return filters.matrix[:, :_MAX_PANELS]
    n = filters.weights.shape[1]
    if filters.feature == "tangent" and linear is not None:
        # The head is a symmetric matrix, whose outer eigenvectors act as CSP filters do.
        upper = np.zeros((n, n))
        upper[np.triu_indices(n)] = linear[:, 0]
        matrix = (upper + upper.T) * np.where(np.eye(n), 0.5, 0.5**0.5)
        return filters.weights @ np.linalg.eigh(matrix)[1][:, [0, 1, -2, -1] if n > 3 else [0, -1]]
    trials = calibration.training
    x = log_power(trials.filtered_power(filters.view, filters.weights))
    strength = abs(trials.standard_targets.T @ (x / (x.std(axis=0) + 1e-12))).max(axis=0)
    return filters.weights[:, np.argsort(-strength)[:_MAX_PANELS]]


def filter_figure(
    calibration: Calibration, shown: list[ShownFilter], layout: maps.Layout
) -> Figure:
    figure, grid = maps.panels(2, len(shown))
    n = len(layout.names)
    for (top, bottom), one in zip(grid.T, shown, strict=True):
        weights = np.zeros(n)
        strongest = abs(one.weights).argmax(axis=1)
        weights[list(one.view.channels)] = one.weights[np.arange(len(strongest)), strongest]
        maps.draw_weights(top, layout, weights, f"{one.title}\nfilter, {_hertz(one.view.band_hz)}")
        pattern = _pattern(calibration, one)
        maps.draw_field(bottom, layout, pattern, np.nanmax(abs(pattern)) or 1.0, "pattern")
    return figure


def _pattern(calibration: Calibration, one: ShownFilter) -> np.ndarray:
    """How each channel covaries with the filter's output (Haufe 2014)."""
    trials, n = calibration.training, len(calibration.source.channels)
    by_row = trials.mean_covariance(one.view) @ one.weights.ravel()
    by_delay = by_row.reshape(one.weights.shape)
    pattern = np.full(n, np.nan)
    pattern[list(one.view.channels)] = by_delay[:, np.linalg.norm(by_delay, axis=0).argmax()]
    return pattern


def response_figure(shown: list[ShownFilter], rate_hz: float) -> Figure:
    """The gain of each filter's delay taps, summed over its channels, after the band-pass."""
    figure = new_figure()
    axes = figure.subplots()
    view = shown[0].view
    hz = np.linspace(0, min(1.5 * view.band_hz[1], rate_hz / 2), 300)
    passed = abs(sosfreqz(design_band_pass(view.band_hz, rate_hz), hz, fs=rate_hz)[1])
    axes.fill_between(hz, passed, color=FAINT, alpha=0.5, lw=0, label="Band-pass")
    phases = np.exp(-2j * np.pi * np.outer(view.delays, hz) / rate_hz)
    for one in shown:
        gain = np.linalg.norm(one.weights @ phases, axis=0) * passed
        axes.plot(hz, gain / gain.max(), lw=1.6, label=one.title)
    axes.set(xlabel="Frequency (Hz)", ylabel="Relative gain", ylim=(0, 1.3), yticks=(0, 0.5, 1))
    axes.legend(fontsize=8, ncols=3, loc="upper left")
    return figure


def spectrum_figure(calibration: Calibration, found: list[Relevance]) -> Figure:
    """Each class's spectrum at the electrodes of most positive and most negative r²."""
    source, trials = calibration.source, calibration.training
    values = np.array([one.values for one in found])
    channels = list(dict.fromkeys([values.max(axis=0).argmax(), values.min(axis=0).argmin()]))
    weights = reference(calibration)[1][:, channels]
    if source.continuous:
        high = trials.targets[:, 0] > trials.targets[:, 0].mean()
        name = source.task.outputs[0]
        groups = {f"high {name}": trials.index[high], f"low {name}": trials.index[~high]}
    else:
        names = label_names(source.task)
        groups = {name: trials.index[trials.labels == k] for k, name in enumerate(names)}
    bands = [filters.view.band_hz for filters in calibration.fit.filters]
    low, high_hz = min(band[0] for band in bands), max(band[1] for band in bands)
    figure = new_figure(10.6, 3.2)
    row = figure.subplots(1, len(channels), squeeze=False)[0]
    lines = []
    for number, index in enumerate(groups.values()):
        dashes = ("-", "--", ":")[number // len(COLOURS) % 3]
        spread = index[:: max(1, len(index) // _MAX_SPECTRUM_TRIALS)]
        epochs = [
            source.raw(source.trials[t], slice(None))[-source.trial_samples :] for t in spread
        ]
        n_per_segment = min(source.trial_samples, round(source.rate_hz / max(1, high_hz / 50)))
        hz, power = welch(
            np.array([x @ weights for x in epochs]), source.rate_hz, nperseg=n_per_segment, axis=1
        )
        inside = (hz >= min(2, low)) & (hz <= 1.4 * high_hz)
        for axes, column in zip(row, power.mean(axis=0).T, strict=True):
            (line,) = axes.plot(hz[inside], 10 * np.log10(column[inside] + 1e-30), ls=dashes)
        lines.append(line)
    for axes, channel in zip(row, channels, strict=True):
        for band_hz in bands:
            axes.axvspan(*band_hz, color=_BAND_SHADE, lw=0, zorder=0)
        axes.set(title=source.channels[channel], xlabel="Frequency (Hz)")
    row[0].set_ylabel("Power (dB re 1 µV²/Hz)")
    figure.legend(lines, list(groups), loc="outside right upper", ncols=1 + len(lines) // 11)
    return figure


def _hertz(band_hz: Band) -> str:
    return f"{band_hz[0]:g}–{band_hz[1]:g} Hz"
