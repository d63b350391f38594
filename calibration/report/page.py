"""The report: one HTML file that needs nothing else."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader

from calibration.describing import Calibration, without_folders
from calibration.report import maps, performance, physiology
from calibration.report.electrodes import Breakdown, break_down, montages_figure, sources_figure
from calibration.report.sparsity import cardinality_plot
from calibration.report.svg import Drawing, Plot
from calibration.report.traces import trace_plots
from calibration.scoring.score import FOLD_INFLATION
from online_bci.assessment import bits_per_trial, spoken_duration
from online_bci.response import response_s
from online_bci.summary import response_meaning, rounded


def render_report(calibration: Calibration, model_name: str) -> str:
    model, runs = calibration.model, calibration.source.recordings
    electrodes = maps.lay_out(calibration.source)
    breakdown = break_down(calibration) if model.classes and not model.shaping.self_paced else None
    needs = [cardinality_plot(calibration)]
    needs += _breakdown_plots(calibration, breakdown) if breakdown else []
    sections = {
        "How well it decodes": _performance_plots(calibration),
        "What it needs": [plot for plot in needs if plot],
        "Where the signal is": _signal_plots(calibration, electrodes),
    }
    mounting = Drawing(480, 470)
    maps.MapPanel(mounting, electrodes, radius=210.0).mounting(model.channels)
    notes = [note for note in model.provenance["notes"] if note not in calibration.score.caveats]
    templates = Environment(loader=PackageLoader("calibration.report", "."), autoescape=True)
    templates.filters |= {"duration": spoken_duration, "rounded": rounded}
    return templates.get_template("report.html").render(
        name=model_name,
        inputs=[Path(run.name).name for run in runs],
        model=model,
        rejections=without_folders(notes, runs),
        corrections=without_folders([note for run in runs for note in run.notes], runs),
        bands=dict.fromkeys(branch.band_hz for branch in model.branches),
        score=calibration.score,
        calibration=calibration,
        transfer=_transfer_rate(calibration),
        response=(response_s(model), response_meaning(model)),
        sections=sections,
        mounting=mounting,
        montages=breakdown.montages if breakdown else [],
        electrodes=electrodes,
    )


def _performance_plots(calibration: Calibration) -> list[Plot]:
    plots = []
    if events := calibration.score.events:
        caption = (
            "Left-out data, at each budget that the model offers. The large point is the chosen "
            "one, with its 95% intervals. Dashed: what commands at random would reach."
        )
        figure = performance.trade_off_figure(events)
        plots.append(Plot("True against false commands", caption, figure))
    if calibration.model.task.outputs:
        plots += trace_plots(calibration)
    if calibration.score.confusion:
        caption = "Held-out trials, as a share of each cue's trials and as a count."
        plots.append(Plot("Confusion", caption, performance.confusion_figure(calibration)))
        caption = "Single held-out windows, with a 95% interval. Shaded: the epoch. Dashed: chance."
        figure = performance.time_course_figure(calibration)
        plots.append(Plot("Accuracy over time", caption, figure))
    return plots


def _breakdown_plots(calibration: Calibration, breakdown: Breakdown) -> list[Plot]:
    plots, scale = [], (calibration.score.n_trials / FOLD_INFLATION, calibration.score.chance)
    if breakdown.sources:
        caption = (
            "Held-out trials, with 95% intervals. The population alone uses none of this person's "
            "labels. Estimated without the engine, so a few trials may differ from the score above."
        )
        drawing = sources_figure(breakdown.sources, *scale)
        plots.append(Plot("The population and this person", caption, drawing))
    if len(breakdown.montages) > 1:
        kind = "The same classifier" if breakdown.sources else "A covariance classifier"
        caption = (
            f"{kind} on held-out trials, with a 95% interval. Dashed: chance. The electrodes are "
            "named at the end of this page."
        )
        drawing = montages_figure(breakdown.montages, *scale)
        plots.append(Plot("Accuracy against the number of electrodes", caption, drawing))
    return plots


def _signal_plots(calibration: Calibration, electrodes: maps.ElectrodeMap) -> list[Plot]:
    found = physiology.relevances(calibration)
    shown = physiology.leading_filters(calibration)
    reference = physiology.reference(calibration)[0]
    red = "more power in the class named first" if calibration.model.task.classes else "a rise"
    plots = [
        Plot(
            "Power and the task",
            f"The share of each electrode's log-power that the task explains, with {reference}. "
            f"Red is {red}. {electrodes.caption}",
            physiology.relevance_figure(found, electrodes),
        ),
        Plot(
            "Spectra",
            "At the electrodes of most positive and most negative r². The band in use is shaded.",
            physiology.spectrum_figure(calibration, found),
        ),
        Plot(
            "Filters and patterns",
            "A filter shows the weights, some of which only cancel noise. Its pattern shows where "
            "the source reaches the electrodes. Signs are arbitrary.",
            physiology.filter_figure(calibration, shown, electrodes),
        ),
    ]
    if len(shown[0].view.delays) > 1:
        figure = physiology.response_figure(shown, calibration.source)
        plots.append(
            Plot(
                "Frequency responses",
                "What each filter's delays pass. Shaded: the band-pass.",
                figure,
            )
        )
    return plots


def _transfer_rate(calibration: Calibration) -> tuple[float, float, float] | None:
    """Bits a trial, bits a minute, and the seconds from one cue to the next."""
    score, source = calibration.score, calibration.source
    if score.accuracy is None or score.events:
        return None
    bits = bits_per_trial(score.accuracy, len(score.classes))
    gaps = [b.cue - a.cue for a, b in pairwise(source.trials) if a.recording == b.recording]
    pace_s = max(float(np.median(gaps or [0])), source.trial_samples) / source.rate_hz
    return bits, 60 * bits / pace_s, pace_s
