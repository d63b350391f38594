"""Plots of the held-out results."""

import numpy as np
from matplotlib.figure import Figure

from calibration.calibrate import Calibration
from calibration.methods.filters import CardinalityCurve
from calibration.report.style import COLOURS, FAINT, INK, MUTED, new_figure
from calibration.scoring.score import support, wilson_interval

_BIN_S = 0.25
_MAX_OUTPUTS = 5
_MAX_TRACE_S = 90


def confusion_figure(calibration: Calibration) -> Figure:
    counts, names = np.array(calibration.score.confusion), calibration.score.classes
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    figure = new_figure()
    axes = figure.subplots()
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1.05, ec="white", lw=2)
    for (row, column), count in np.ndenumerate(counts):
        share = shares[row, column]
        text = f"{share:.0%}\n({count})" if len(names) <= 5 else str(count)
        colour = "white" if share > 0.55 else INK
        size = 13 if len(names) <= 3 else 9
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, size=size)
    ticks = np.arange(len(names)) + 0.5
    axes.set_xticks(ticks, names, rotation=0 if len("".join(names)) < 30 else 30, color=INK)
    axes.set_yticks(ticks, names, color=INK)
    axes.set(xlabel="Decoded as", ylabel="Cued", aspect="equal", ylim=(len(names), 0))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure


def time_course_figure(calibration: Calibration) -> Figure:
    task, outcomes = calibration.model.task, calibration.outcomes
    by_time: dict[int, list[float]] = {}
    for outcome in outcomes:
        right = support(task, outcome.course).argmax(axis=1) == outcome.trial.label
        bins = np.round(outcome.course_s / _BIN_S).astype(int)
        for time in np.unique(bins):
            by_time.setdefault(time, []).append(right[bins == time].mean())
    times = sorted(time for time, hits in by_time.items() if 2 * len(hits) >= len(outcomes))
    shares = np.array([np.mean(by_time[time]) for time in times])
    bounds = np.array(
        [wilson_interval(s, len(by_time[t])) for s, t in zip(shares, times, strict=True)]
    )
    seconds = np.array(times) * _BIN_S
    figure = new_figure()
    axes = figure.subplots()
    axes.axvspan(*task.epoch_s, color=FAINT, alpha=0.35, lw=0, label="Epoch")
    axes.fill_between(seconds, *100 * bounds.reshape(-1, 2).T, alpha=0.18, lw=0, color=COLOURS[0])
    axes.plot(seconds, 100 * shares, "o-", ms=3, color=COLOURS[0])
    chance = np.bincount([outcome.trial.label for outcome in outcomes]).max() / len(outcomes)
    axes.axhline(100 * chance, color=MUTED, ls="--", lw=1, label="Chance")
    axes.set(xlabel="End of the window, after the cue (s)", ylabel="Right (%)", ylim=(0, 102))
    axes.legend(loc="lower right", ncols=2)
    return figure


def trace_figure(calibration: Calibration) -> Figure:
    """Decoded and true values, one held-out window after another."""
    names = calibration.model.task.outputs[:_MAX_OUTPUTS]
    source = calibration.source
    trial_s = source.trial_samples / source.rate_hz
    outcomes = calibration.outcomes[: max(1, int(_MAX_TRACE_S / trial_s))]
    seconds = np.concatenate(
        [
            (i + np.linspace(0, 1, len(o.scores), endpoint=False)) * trial_s
            for i, o in enumerate(outcomes)
        ]
    )
    decoded, truth = (
        np.concatenate(part) for part in zip(*((o.scores, o.truth) for o in outcomes), strict=True)
    )
    figure = new_figure(10.6, 1.2 + 1.5 * len(names))
    grid = figure.subplots(len(names), 2, squeeze=False, width_ratios=(4, 1), sharey="row")
    for column, (name, (trace, scatter)) in enumerate(zip(names, grid, strict=True)):
        trace.plot(seconds, truth[:, column], color=INK, lw=1.2, label="True")
        trace.plot(seconds, decoded[:, column], color=COLOURS[0], lw=1.4, label="Decoded")
        trace.set_ylabel(name)
        scatter.scatter(truth[:, column], decoded[:, column], s=7, alpha=0.4, lw=0)
        scatter.axline((truth[:1, column].sum(),) * 2, slope=1, color=MUTED, ls="--", lw=1)
    grid[0, 0].legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    grid[-1, 0].set_xlabel("Time (s)" if source.continuous else "Epochs, end to end (s)")
    grid[-1, 1].set_xlabel("True")
    return figure


def cardinality_figure(curve: CardinalityCurve, chosen: float, *, classes: bool) -> Figure:
    figure = new_figure()
    rows = figure.subplots(2 if curve.errors else 1, 1, sharex=True, squeeze=False)[:, 0]
    rows[-1].plot(curve.sizes, curve.quotients, "o-", ms=4, color=COLOURS[1])
    rows[-1].set(ylabel="Quotient", xlabel="Channels in each filter", xscale="log")
    rows[-1].set_xticks(curve.sizes, [str(size) for size in curve.sizes])
    rows[-1].minorticks_off()
    if curve.errors:
        rows[0].plot(curve.sizes, 100 * np.array(curve.errors), "o-", ms=4)
        rows[0].set(ylabel="Error (%)" if classes else "Unexplained (%)")
        rows[0].set_ylim(0, 115 * max(*curve.errors, 0.05))
    for axes in rows:
        axes.axvline(chosen, color=MUTED, ls="--", lw=1)
    return figure
