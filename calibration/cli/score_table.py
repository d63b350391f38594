"""A row of scores for each recording."""

from pathlib import Path
from typing import Any

from online_bci.summary import aligned_columns


def recordings_table(scores: list[tuple[str, dict[str, Any] | None]]) -> str:
    """From names and scores as JSON has them. The last is the total, which sets the columns."""
    short = [Path(name).name for name, _ in scores]
    names = short if len(set(short)) == len(short) else [name for name, _ in scores]
    cells = [_cells(score) if score else {} for _, score in scores]
    rows = [
        [name, *(own.get(key, "-") for key in cells[-1])]
        for name, own in zip(names, cells, strict=True)
    ]
    return aligned_columns([["Recording", *cells[-1]], *rows])


def _cells(score: dict[str, Any]) -> dict[str, str]:
    def shown(values: Any, scale: float = 100, digits: int = 1) -> str:
        listed = values if isinstance(values, list | tuple) else [values]
        return "-" if values is None else " to ".join(f"{scale * x:.{digits}f}" for x in listed)

    if events := score["events"]:
        return {
            "Attempts": str(events["n_attempts"]),
            "True (%)": shown(events["true_share"]),
            "95% interval": shown(events["true_interval"], 100, 0),
            "Rest (minutes)": shown(events["rest_minutes"], 1),
            "False a minute": shown(events["false_per_minute"], 1, 2),
        }
    if outputs := score["outputs"]:
        cells = {"Trials": str(score["n_trials"])}
        if score["duration_s"] is not None:
            cells = {"Seconds": shown(score["duration_s"], 1, 0)}
        cells["Correlation"] = shown(score["correlation"], 1, 2)
        if len(outputs) == 1:
            cells["95% interval"] = shown(score["interval"], 1, 2)
        cells["R²"] = shown(score["r2"], 1, 2)
        for name, one in outputs.items() if len(outputs) > 1 else ():
            cells[f"r of {name}"] = shown(one["correlation"], 1, 2)
        return cells | {"Verdict": score["verdict"]}
    return {
        "Trials": str(score["n_trials"]),
        "Accuracy (%)": shown(score["accuracy"]),
        "95% interval": shown(score["interval"], 100, 0),
        "Balanced (%)": shown(score["balanced_accuracy"]),
        "Kappa": shown(score["kappa"], 1, 2),
    }
