"""Plots of how well the held-out cues were told apart, and of true commands against false ones."""

import numpy as np

from calibration.describing import Calibration
from calibration.report.svg import COLOURS, DASHES, INK, LETTER_WIDTH, MUTED, Axes, Drawing
from calibration.scoring.events import EventScore
from calibration.scoring.score import support
from online_bci.assessment import wilson_interval

_BIN_S = 0.25
_SHOWN_BUDGETS = 5.0  # false commands a minute, unless the chosen budget is looser


def confusion_figure(calibration: Calibration) -> Drawing:
    counts, names = np.array(calibration.score.confusion), calibration.score.classes
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    drawing, left, cell = Drawing(), 130.0, 260 / len(names)
    for (row, column), count in np.ndenumerate(counts):
        x, y, share = left + column * cell, row * cell, float(shares[row, column])
        side = {"width": cell - 2, "height": cell - 2}
        drawing.add("rect", x=x, y=y, **side, fill=COLOURS[0], opacity=0.04 + 0.96 * share)
        text = f"{share:.0%} ({count})" if len(names) <= 3 else str(count)
        colour = "white" if share > 0.6 else INK
        drawing.text(x + cell / 2, y + cell / 2, text, min(15, cell / 2), fill=colour)
    slanted = 13 * LETTER_WIDTH * max(map(len, names)) > cell
    for index, name in enumerate(names):
        middle = (index + 0.5) * cell
        drawing.text(left - 8, middle, name, text_anchor="end")
        slant = {"transform": f"rotate(-30 {left + middle:.0f} 270)", "text_anchor": "end"}
        drawing.text(left + middle, 272, name, 13, **(slant if slanted else {}))
    drawing.text(left + 130, 320 if slanted else 298, "Decoded as")
    drawing.text(-130, 24, "Cued", transform="rotate(-90)")
    return drawing


def time_course_figure(calibration: Calibration) -> Drawing:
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
    drawing, x_label = Drawing(), "End of the window, after the cue (s)"
    axes = Axes(drawing, [*seconds, *task.epoch_s], (0, 100), x_label=x_label, y_label="Right (%)")
    axes.shade(*task.epoch_s)
    low, high = 100 * bounds.reshape(-1, 2).T
    axes.between(seconds, low, high, COLOURS[0])
    axes.line(seconds, 100 * shares, COLOURS[0])
    axes.dots(seconds, 100 * shares, COLOURS[0])
    sizes = np.bincount([outcome.trial.label for outcome in outcomes])
    axes.mark(y=100 * sizes.max() / len(outcomes))
    return drawing


def trade_off_figure(score: EventScore) -> Drawing:
    """Each point of the curve as it was measured."""
    most = max(_SHOWN_BUDGETS, score.budget)
    points = [(p.false_per_minute or 0, p.true_share or 0) for p in score.curve if p.budget <= most]
    false, true = np.array(points).T
    at, share = score.false_per_minute or 0.0, 100 * (score.true_share or 0.0)
    across, down = score.false_interval or (at, at), 100 * np.array(score.true_interval or (0, 0))
    span = np.linspace(0, 1.05 * max(*false, *across, score.budget), 30)
    drawing = Drawing()
    axes = Axes(
        drawing, span, (0, 100), x_label="False commands a minute of rest", y_label="True (%)"
    )
    axes.line(span, -100 * np.expm1(-span * score.attempt_s / 60), MUTED, 1, DASHES)
    axes.line(false, 100 * true, COLOURS[0])
    axes.dots(false, 100 * true, COLOURS[0])
    axes.line(across, [share, share], COLOURS[1], 1.5)
    axes.line([at, at], down, COLOURS[1], 1.5)
    axes.dots([at], [share], COLOURS[1], 6)
    drawing.legend(58, 8, [(f"Chosen: a budget of {score.budget:g}", COLOURS[1], "none")])
    return drawing
