"""A study's results as text and as files."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from calibration.compare.commands import CSV_COLUMNS, event_rows
from calibration.compare.plot import plot_study
from calibration.compare.scores import PooledOutput, PooledScore, pool_folds
from calibration.compare.study import FoldResult
from calibration.compare.table import MEASURES, Measure, ScoreRow, StudyTable
from online_bci.atomic import FileKind, check_writable, write_atomically
from online_bci.errors import BciError
from online_bci.summary import aligned_columns, rounded

CSV_VERSION = 1
_POOLED_COLUMNS = ("interval_low", "interval_high", "balanced_accuracy", "kappa")
_OUTPUT_COLUMNS = ("correlation", "interval_low", "interval_high", "r2", "rmse", "delay_s")
_OUTPUTS = {
    "results.csv": FileKind("a comparison's table", rb"person,left_out,method,"),
    "scores.csv": FileKind("a comparison's scores", rb"method,person,day_number,"),
    "summary.txt": FileKind(
        "a comparison's summary", rb"((Accuracy|True commands) \(%\)|Correlation)  "
    ),
    "comparison.png": FileKind("a plot", rb"\x89PNG.*Matplotlib"),
}


def summary(table: StudyTable) -> str:
    """The methods side by side, then each in detail, then each against the first."""
    measure = MEASURES[table.measure]
    blocks = [aligned_columns(_overview_rows(table, measure))]
    if table.caveats:
        blocks.append("\n".join(f"Warning: {caveat}" for caveat in table.caveats))
    if table.events:
        blocks.append(aligned_columns(event_rows(table.events)))
    for method in table.methods:
        if totals := [row for row in table.totals if row.method == method]:
            blocks.append(aligned_columns(_detail_rows(method, totals, measure)))
            if table.outputs:
                blocks.append(aligned_columns(_output_rows(method, totals)))
        if days := [row for row in table.days if row.method == method]:
            blocks.append(aligned_columns(_detail_rows(f"{method} by day", days, measure)))
    if len(paired := _paired_rows(table, measure)) > 1:
        test = "Paired by person; p is from Wilcoxon's signed ranks, with Holm's correction."
        blocks.append(f"{aligned_columns(paired)}\n{test}")
    return "\n\n".join(blocks)


def check_folder(folder: Path) -> None:
    """Refuse, before the study is run, a folder in which the results would replace other files."""
    if folder.is_dir():
        for name, kind in _OUTPUTS.items():
            check_writable(folder / name, kind)
    elif folder.exists():
        raise BciError(f"{folder} is a file. Give -o a folder for the results.")


def write_results(results: Sequence[FoldResult], table: StudyTable, folder: Path) -> None:
    contents = (
        _as_csv(_fold_records(results, table)),
        _as_csv(_score_records(table)),
        f"{summary(table)}\n".encode(),
        plot_study(table),
    )
    for (name, kind), content in zip(_OUTPUTS.items(), contents, strict=True):
        write_atomically(folder / name, content, kind)


def _overview_rows(table: StudyTable, measure: Measure) -> list[list[str]]:
    rows = [[measure.title, *table.methods]]
    means = [("Mean", table.complete.mean(axis=0))] if len(table.complete) else []
    for name, row in [*zip(table.people, table.scores, strict=True), *means]:
        rows.append([name, *("failed" if np.isnan(x) else _number(x, measure) for x in row)])
    return rows


def _detail_rows(title: str, scores: Sequence[ScoreRow], measure: Measure) -> list[list[str]]:
    """With one person, the mean would only repeat their rows. Empty columns are left out."""
    rows = [[title, "day", "trials", "seconds", measure.title.lower(), "95% interval"]]
    rows[0] += ["balanced (%)", "kappa", "R²"]
    n_people = len({row.person for row in scores} - {None})
    for row in scores:
        one = row.pooled
        if row.person or n_people > 1:
            rows.append(
                [
                    row.person or f"Mean of {one.n_people}",
                    row.day or (f"#{row.day_number}" if row.day_number else ""),
                    str(one.n_trials) if one.duration_s is None else "",
                    _cell(one.duration_s, ".0f"),
                    _number(one.score, measure),
                    " to ".join(_number(end, measure) for end in one.interval or ()),
                    "" if one.balanced_accuracy is None else f"{100 * one.balanced_accuracy:.1f}",
                    _cell(one.kappa),
                    _cell(one.r2),
                ]
            )
    return _without_empty_columns(rows)


def _output_rows(method: str, scores: Sequence[ScoreRow]) -> list[list[str]]:
    rows = [[f"{method} by output", "output", "correlation", "95% interval", "R²"]]
    rows[0] += ["RMS error", "delay (s)"]
    for row in scores:
        for name, one in (row.pooled.outputs or {}).items() if row.person else ():
            figures = _cell(one.correlation), " to ".join(map(_cell, one.interval)), _cell(one.r2)
            rows.append(
                [row.person or "", name, *figures, rounded(one.rmse), _cell(one.delay_s, "+z.3f")]
            )
    return _without_empty_columns(rows)


def _cell(value: float | None, form: str = "z.2f") -> str:
    return "" if value is None else format(value, form)


def _without_empty_columns(rows: list[list[str]]) -> list[list[str]]:
    columns = (column for column in zip(*rows, strict=True) if any(column[1:]))
    return [list(row) for row in zip(*columns, strict=True)]


def _paired_rows(table: StudyTable, measure: Measure) -> list[list[str]]:
    rows = [[f"Against {table.methods[0]}", "difference", "95% interval", "better/worse", "p"]]
    for one in table.differences():
        interval = " to ".join(_number(end, measure, "+") for end in one.interval or ())
        p = "" if one.p is None else f"{one.p:.3f}"
        mean = _number(one.mean, measure, "+")
        rows.append([one.method, mean, interval, f"{one.wins}/{one.losses}", p])
    return rows


def _number(value: float, measure: Measure, sign: str = "") -> str:
    return f"{measure.scale * value:{sign}.{measure.digits}f}"


def _fold_records(results: Sequence[FoldResult], table: StudyTable) -> Iterator[list[object]]:
    """Programs may read the columns by their place, so new ones go at the end."""
    measures = ("n_trials", "accuracy", "window_accuracy", "correlation", "r2", "chance")
    by_event = CSV_COLUMNS if table.events else ()
    about = ("n_channels", "error", "version")
    pooled = _pooled_names(table, "duration_s")
    yield ["person", "left_out", "method", *measures, *about, *by_event, *pooled]
    for result in results:
        yield [
            *(result.person, result.left_out, result.method),
            *(getattr(result.score, measure, None) for measure in measures),
            *(result.n_channels or None, result.error, CSV_VERSION),
            *(getattr(result.score and result.score.events, key, None) for key in by_event),
            *map(_pooled_cells(pool_folds([result], table.measure)).get, pooled),
        ]


def _score_records(table: StudyTable) -> Iterator[list[object]]:
    names, pooled = (
        ("method", "person", "day_number", "day"),
        _pooled_names(table, "r2", "duration_s"),
    )
    yield [*names, "n_people", "n_trials", table.measure, *pooled]
    for row in (*table.totals, *table.days):
        one = row.pooled
        figures = one.n_people, one.n_trials, one.score, *map(_pooled_cells(one).get, pooled)
        yield [*(getattr(row, name) for name in names), *figures]


def _pooled_names(table: StudyTable, *for_values: str) -> list[str]:
    each = (f"{column}:{name}" for name in table.outputs for column in _OUTPUT_COLUMNS)
    return [*_POOLED_COLUMNS, *(for_values if table.outputs else ()), *each]


def _pooled_cells(one: PooledScore | PooledOutput | None) -> dict[str, object]:
    """By column. Those of an output end in its name, as in ``r2:thumb``."""
    cells = dict(vars(one)) if one else {}
    cells["interval_low"], cells["interval_high"] = cells.get("interval") or (None, None)
    for name, output in (cells.get("outputs") or {}).items():
        cells |= {f"{column}:{name}": cell for column, cell in _pooled_cells(output).items()}
    return cells


def _as_csv(records: Iterable[list[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, record) for record in records)
    return text.getvalue().encode()


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name such as ``=1+1`` as a formula."""
    risky = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell
