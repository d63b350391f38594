"""What a label means: a rejected stretch, a join, or one of the cues that a class names."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

from online_bci.errors import BciError, listing
from online_bci.names import clean_label, label_key
from online_bci.recordings.recording import Event

UNKNOWN_CLASS = "783"  # GDF's code for a cue whose class is kept secret
GDF_CLASSES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}

# How EEGLAB, MNE, BrainVision and GDF mark the place where two stretches were joined.
_JOIN = re.compile(r"((bad|edge) )?boundary|bad_acq_skip|new segment(/.*)?|32766", re.I)
_MIN_REPEATS = 3


def is_bad(event: Event) -> bool:
    """Whether it marks a stretch as rejected, as MNE does it."""
    return clean_label(event.label).lower().startswith("bad")


def is_join(event: Event) -> bool:
    return bool(_JOIN.fullmatch(clean_label(event.label)))


def eeglab_label(label: str) -> str:
    """Where its events' types are numbers, EEGLAB marks a join with -99."""
    return "boundary" if clean_label(label) == "-99" else label


def describe_dispute(labels: Sequence[str], sources: Sequence[str]) -> str:
    return (
        f"The labels {listing(labels, 6)} come from more than one source, at different times: "
        f"{listing(sources)}. Give --labels the one that has the cues."
    )


def match_cues(classes: Mapping[str, str], labels: Iterable[str]) -> dict[str, str]:
    """For each label that one of the cues means, that cue. ``classes`` gives each cue's class.

    A cue is a label itself. Failing that, it is a shell-style pattern, or what the fields of a
    JSON marker hold: ``left``, ``hand:left`` or, for several at once, ``cue/left``.
    """
    keys = {label: label_key(label) for label in labels}
    exact = {label_key(cue): cue for cue in classes}
    matched = {label: exact[key] for label, key in keys.items() if key in exact}
    marks = (Event(0, label) for label in keys if label not in matched)
    others = [mark.label for mark in marks if not (is_bad(mark) or is_join(mark))]
    for pattern in exact.keys() - {keys[label] for label in matched}:
        cue = exact[pattern]
        found = [label for label in others if fnmatchcase(keys[label], pattern)]
        for label in found or _holding(cue, others):
            if classes[rival := matched.setdefault(label, cue)] != classes[cue]:
                raise BciError(
                    f"The label {label[:80]!r} fits both {min(rival, cue)!r} and "
                    f"{max(rival, cue)!r}. Narrow one of them in --classes."
                )
    return matched


@lru_cache(maxsize=4096)
def json_fields(label: str) -> Mapping[str, str]:
    """The plain fields of a marker that is a JSON object, at any depth. Else none."""

    def plain(name: str, value: object) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict):
            for inner, held in value.items():
                yield from plain(f"{name}.{inner}".lstrip("."), held)
        elif isinstance(value, str | int | float):
            yield name, clean_label(value)

    try:
        return dict(plain("", json.loads(label))) if label.startswith("{") else {}
    except (ValueError, RecursionError):
        return {}


def _holding(cue: str, labels: Iterable[str]) -> list[str]:
    """The JSON markers that hold every part of a cue, if they are all of one kind."""
    parts, found = label_key(cue).split("/"), {}
    for label in labels:
        fields = json_fields(label).items()
        tags = [(name, (label_key(v), label_key(f"{name}:{v}"))) for name, v in fields]
        names = [tuple(name for name, own in tags if part in own) for part in parts]
        if all(names):
            found[label] = {name for several in names for name in several}
    if not found:
        return []
    # Where "class": 1 is meant, "trial": 1 is not.
    if not (common := set.intersection(*found.values())):
        ways = sorted({f"{name}:{cue}" for names in found.values() for name in names})
        raise BciError(
            f"The markers hold {cue!r} in more than one field. In --classes, give one of: "
            f"{listing(ways)}."
        )
    for name in sorted({name for label in found for name in json_fields(label)} - common):
        kinds = Counter(json_fields(label).get(name, "") for label in found)
        is_text = any(kind[:1].isalpha() for kind in kinds)
        if is_text and 1 < len(kinds) <= len(found) / _MIN_REPEATS:
            ways = [f"{kind}/{cue}" for kind in sorted(kinds) if kind]
            raise BciError(
                f"The markers that hold {cue!r} differ in their {name}, so not all may be cues. "
                f"In --classes, give one of {listing(ways, 6)}; or '*{cue}*' for them all."
            )
    return list(found)
