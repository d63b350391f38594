"""Sorting a study's files into people, and each person's into folds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from online_bci.errors import BciError, listing

_PERSON = r"(?i)(?<![a-z])(sub-[a-z0-9]+|(?:subject|participant|s|p)[-_]?\d+)"
_BIDS_PERSON = r"sub-[A-Za-z0-9]+"
_DAY = r"(?i)(?<![a-z])(ses-[a-z0-9]+|(?:day|session)[-_]?\d+|\d{4}-\d\d-\d\d)"


@dataclass(frozen=True)
class Fold:
    person: str
    left_out: str
    training: tuple[Path, ...]
    test: tuple[Path, ...]


def plan_folds(
    paths: Sequence[Path], leave_out: str, person: str | None, day: str | None
) -> list[Fold]:
    """``person`` and ``day`` are regular expressions; a group in one marks the part to keep."""
    if leave_out not in ("run", "day"):
        raise BciError(f"--leave-out is {leave_out!r}. Give run or day.")
    if day is not None and leave_out == "run":
        raise BciError("--day has no use when runs are left out. Add --leave-out day.")
    for path in paths:
        if not path.is_file():
            raise BciError(f"There is no file {path}. Check the path.")
    paths = sorted({path.resolve(): path for path in paths}.values())
    people: dict[str, dict[str, list[Path]]] = {}
    for path in paths:
        # With no mark of a person in its name, a file belongs to its folder.
        default = _find(_BIDS_PERSON, path.name) or _find(_PERSON, path.name)
        who = _need(person, path, "--person") if person else default or path.resolve().parent.name
        part = _need(day or _DAY, path, "--day") if leave_out == "day" else str(path)
        people.setdefault(who, {}).setdefault(part, []).append(path)
    if lone := [who for who, parts in people.items() if len(parts) < 2]:
        raise BciError(
            f"Leaving a {leave_out} out needs two for each person, but there is one for "
            f"{listing(lone)}. Add files, or say how to tell people apart with --person."
        )
    return [
        Fold(
            who,
            part if leave_out == "day" else test[0].name,
            tuple(p.resolve() for other in parts.values() if other is not test for p in other),
            tuple(p.resolve() for p in test),
        )
        for who, parts in people.items()
        for part, test in parts.items()
    ]


def _find(pattern: str, text: str) -> str | None:
    match = re.search(pattern, text)
    return match[match.lastindex or 0] if match else None


def _need(pattern: str, path: Path, flag: str) -> str:
    try:
        found = _find(pattern, path.name) or _find(pattern, path.as_posix())
    except re.error as error:
        raise BciError(f"{flag} {pattern!r} is no regular expression: {error}.") from error
    if not found:
        raise BciError(
            f"Cannot find the {flag[2:]} in {path}. Give {flag} a regular expression that "
            f"matches it, such as '{flag[2:]}\\d+'."
        )
    return found
