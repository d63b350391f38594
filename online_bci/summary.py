"""A model described in a few lines, or as JSON."""

import json
import math
import textwrap
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from online_bci.assessment import assess, spoken_duration
from online_bci.errors import printable, printable_lines

if TYPE_CHECKING:
    from online_bci.model.parts import Model


def print_model(model: "Model", as_json: bool) -> None:
    print(json.dumps(model_fields(model)) if as_json else "\n".join(model_lines(model)))


def model_fields(model: "Model") -> dict[str, Any]:
    from online_bci.model.file import FORMAT, FORMAT_VERSION
    from online_bci.response import response_s

    paced, ranges = model.shaping.self_paced, None
    if model.ranges is not None:
        ranges = dict(zip(model.task.outputs, model.ranges.tolist(), strict=True))
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "model": model.id,
        "rate": model.rate_hz,
        "channels": model.channels,
        "classes": model.task.classes,
        "outputs": model.task.outputs,
        "ranges": ranges,
        "bands": list(dict.fromkeys(branch.band_hz for branch in model.branches)),
        "mains": sorted({hz for branch in model.branches for hz in branch.mains_hz or ()}),
        "lag": model.lag_s or 0.0,
        "epoch": model.task.epoch_s,
        "window": model.window_s,
        "step": model.step_s,
        "response": response_s(model),
        "adapts": model.adapts,
        "rest": paced and paced.rest,
        "false_per_minute": paced and paced.false_per_minute,
        "provenance": model.provenance,
    }


def model_lines(model: "Model") -> list[str]:
    return table_lines(model_rows(model))


def model_rows(model: "Model") -> dict[str, str]:
    """Rows that do not apply are empty."""
    task, shaping = model.task, model.shaping
    fields = model_fields(model)
    edges, ranges = fields["bands"], fields["ranges"] or {}
    mains = " and ".join(f"{hz:g}" for hz in fields["mains"])
    bands = "band " + ", ".join(f"{low:g}-{high:g}" for low, high in edges)
    if len(edges) > 3:
        bands = f"{len(edges)} bands in {min(edges)[0]:g}-{max(high for _, high in edges):g}"
    shapes = {
        f"smoothing {shaping.smoothing_s:g} s": shaping.smoothing_s,
        f"threshold {shaping.threshold:g}": shaping.threshold,
        f"dwell {shaping.dwell_s:g} s": shaping.dwell_s,
        "adapts to drift": model.adapts,
    }
    if paced := shaping.self_paced:
        budget = f"{paced.false_per_minute:g} false a minute"
        shapes = {f"self-paced against {paced.rest}, budget {budget}": True} | shapes
    rows = {
        "Model": model.id,
        "Classes" if task.classes else "Outputs": ", ".join(task.classes or task.outputs),
        "Range": ", ".join(f"{name} {_span(*ends)}" for name, ends in ranges.items()),
        "Signal": f"{model.rate_hz:g} Hz, {bands} Hz, window {model.window_s:.3g} s, "
        f"step {model.step_s:.3g} s",
        "Response": f"{fields['response']:.2f} s {response_meaning(model)}",
        "Mains": f"{mains} Hz removed, with harmonics" * bool(mains),
        "Lag": f"the outputs foretell the target by {fields['lag']:g} s" * bool(model.lag_s),
        "Electrodes": f"{len(model.channels)}: {' '.join(model.channels)}",
        "Decisions": ", ".join(text for text, on in shapes.items() if on),
    }
    # Another program may have written the model, with any provenance or none.
    with suppress(KeyError, TypeError, ValueError, AttributeError, IndexError):
        made = model.provenance
        rows["Population"] = str(made.get("population") or "")
        if "starter" in made:
            rows["Model"] += " (starter)"
            rows["Verdict"] = str(made["starter"])
        chosen = made["chosen"][0] if len(made["chosen"]) == 1 else {}
        tuned = "".join(f", {name} {value:g}" for name, value in chosen.items())
        methods = dict.fromkeys([made["settings"]["method"], made.get("method")])
        rows["Model"] += f" ({': '.join(filter(None, methods))}{tuned})"
        rows["Validation"] = f"cross-validated {made['validation']}"
        rows |= score_rows(made["score"])
    return rows


def response_meaning(model: "Model") -> str:
    """The words that follow its response time."""
    if model.shaping.self_paced:
        return "from a change in band power until the evidence is half way"
    if model.classes and model.shaping.dwell_s:
        return "from a change in band power until the label follows, with the dwell"
    return "from a change in band power until the output is half way"


def score_rows(score: dict[str, Any]) -> dict[str, str]:
    """A score, in the form that provenance and ``evaluate --json`` give, in words."""
    low, high = score["interval"]
    rows = {}
    if score.get("events"):
        rows = event_rows(score["events"])
    elif score["correlation"] is None:
        rows["Accuracy"] = f"{score['accuracy']:.1%} of {score['n_trials']} trials"
        if abs(score["balanced_accuracy"] - score["accuracy"]) > 0.03 or score["chance"] >= 0.6:
            rows["Balanced"] = f"{score['balanced_accuracy']:.1%}, the mean over the classes"
        judged, chance = "Accuracy", score["chance"]
        if score.get("balanced_interval"):
            rows["Balanced"] = f"{score['balanced_accuracy']:.1%}, the mean over the classes"
            judged, (low, high) = "Balanced", score["balanced_interval"]
            chance = 1 / max(2, sum(map(any, score["confusion"])))
        rows[judged] += f" (95% interval {low:.0%} to {high:.0%}; chance {chance:.0%})"
        rows["Windows"] = f"{score['window_accuracy']:.1%} right"
    else:
        rows = _value_rows(score)
        if score["accuracy"] is not None:
            rows["Nearest cue"] = f"right in {score['accuracy']:.1%} of {score['n_trials']} trials"
    if score.get("duration_s") is not None:
        lost = f", and {spoken_duration(score['lost_s'])} more with no valid window"
        rows["Scored"] = spoken_duration(score["duration_s"]) + lost * bool(score["lost_s"])
    elif score["n_undecided"]:
        rows["Undecided"] = f"{score['n_undecided']} trial(s) had no valid window"
    rows["Warning"] = " ".join(score.get("caveats", ()))
    rows["Verdict"] = score.get("advice") or _advice_for_version_1(score)
    return rows


def _value_rows(score: dict[str, Any]) -> dict[str, str]:
    """One interval for each output. Scores of earlier releases have one only for their mean."""
    outputs = score["outputs"]
    low, high = score["interval"]
    r, r2 = f"{score['correlation']:z.2f}", f"R² {score['r2']:z.2f}"
    rows = {"Correlation": f"{r} (95% interval {low:z.2f} to {high:z.2f}; chance 0), {r2}"}
    if not all("verdict" in one for one in outputs.values()):
        each = ", ".join(f"{name} {one['correlation']:.2f}" for name, one in outputs.items())
        return rows | {"By output": each * (len(outputs) > 1)}
    if len(outputs) == 1:
        (one,) = outputs.values()
        delay = _delay(one) + " (positive if the output trails)" * (one["delay_s"] is not None)
        return rows | {"RMS error": rounded(one["rmse"]), "Delay": delay}
    rows["Correlation"] = f"{r}, {r2}, as means. Each output's r has its 95% interval:"
    for number, (name, one) in enumerate(outputs.items(), 1):
        low, high = one["interval"]
        rows[f"Output {number}"] = (
            f"{name}: {one['verdict']}. r {one['correlation']:z.2f} ({low:z.2f} to {high:z.2f}), "
            f"R² {one['r2']:z.2f}, RMS error {rounded(one['rmse'])}"
        ) + f", delay {_delay(one)}" * bool(_delay(one))
    return rows


def _delay(output: dict[str, Any]) -> str:
    if output["n_movements"] is None:  # cued vectors have none
        return ""
    return "unknown" if output["delay_s"] is None else f"{output['delay_s']:+z.3f} s"


def rounded(value: float) -> str:
    """Three digits of a number in the target's unit, which may be of any size."""
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:z.3g}"


def _span(low: float, high: float) -> str:
    """Both ends to the third digit of their distance, so that an offset does not hide it."""
    digits = max(0, 2 - math.floor(math.log10(min(high - low, 100))))
    return f"{low:z.{digits}f} to {high:z.{digits}f}"


def event_rows(events: dict[str, Any]) -> dict[str, str]:
    """A self-paced model's commands, in words."""
    rows = {}
    if events["n_attempts"]:
        low, high = events["true_interval"]
        rows["True"] = (
            f"{events['true_share']:.0%} of {events['n_attempts']} attempts gave their command "
            f"(95% interval {low:.0%} to {high:.0%})"
        )
        if len(events["by_command"]) > 1:
            shares = {k: v for k, v in events["by_command"].items() if v is not None}
            rows["By command"] = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
            rows["Wrong"] = f"{events['n_wrong']} attempt(s) gave another command"
    if events["n_true"]:
        rows["Time"] = f"{events['median_delay_s']:.1f} s from the cue to the command (median)"
    if events["rest_minutes"]:
        low, high = events["false_interval"]
        rows["False"] = (
            f"{events['false_per_minute']:.2f} a minute (95% interval {low:.2f} to {high:.2f}): "
            f"{events['n_false']} in {events['rest_minutes']:.1f} minutes of rest"
        )
        rows["At rest"] = f"the label was a command for {events['commanded_share']:.1%} of the time"
    if events["n_rest_cues"]:
        rows["Control"] = (
            f"{events['rest_cue_share']:.0%} of {events['n_rest_cues']} rest cues drew a command"
        )
    return rows


def _advice_for_version_1(score: dict[str, Any]) -> str:
    n_classes = len(score["classes"]) if score["correlation"] is None else 0
    judged = score["accuracy" if n_classes else "correlation"], score["interval"], score["chance"]
    return assess(*judged, score["n_trials"], n_classes=n_classes).advice


def table_lines(rows: dict[str, str]) -> list[str]:
    return [
        line
        for name, text in rows.items()
        for line in textwrap.wrap(
            printable_lines(text),
            100,
            initial_indent=f"{printable(name):<13}",
            subsequent_indent=" " * 13,
            break_on_hyphens=False,
        )
    ]


def aligned_columns(rows: list[list[str]]) -> str:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
