"""A cell as people write it: a number under either decimal mark, a time, or nothing."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-"})

_SIGNS = str.maketrans({"−": "-", "–": "-"})
_DATE = re.compile(r"\d{1,4}[/.-]\d\d?[/.-]\d{1,4}[ T_]+")
_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?)", re.A)


def _pattern(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups} '’\xa0\u202f]\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?|inf)", re.I
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING


def parse_number(cell: str, point: str) -> float | None:
    """The value of a cell whose decimal mark is ``point``; NaN if it is empty, None if text."""
    text = cell.strip().translate(_SIGNS)
    if text.casefold() in MISSING:
        return math.nan
    if not _PATTERNS[point].fullmatch(text):
        return None
    return float(re.sub(rf"[^\w+{point}-]", "", text).replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    text = cell.strip().translate(_SIGNS)
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some cell cannot do without, and such a cell."""
    needed: dict[str, str] = {}
    for cell in cells:
        if "," not in cell and cell.count(".") < 1 + ("." in needed):  # it can tell nothing new
            continue
        marks = [point for point in ".," if parse_number(cell, point) is not None]
        if len(marks) == 1:
            needed.setdefault(marks[0], cell.strip())
    return needed


def parse_time(cell: str) -> float | None:
    """Seconds, from ``14:57:07.549`` or an ISO date and time. Other dates are dropped."""
    text = cell.strip()
    if match := _CLOCK.fullmatch(text):
        return int(match[1] or 0) * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return parse_time(text[date.end() :]) if (date := _DATE.match(text)) else None
