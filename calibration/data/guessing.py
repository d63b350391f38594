"""What a recording was probably made to decode: which cues are classes, and which signals move."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from online_bci.errors import BciError
from online_bci.recordings.channels import names_a_movement
from online_bci.recordings.cues.labels import (
    GDF_CLASSES,
    UNKNOWN_CLASS,
    is_bad,
    is_join,
    json_fields,
)
from online_bci.recordings.recording import Recording

# More names of movements: parts of the body, as trackers and NWB call them, and braindecode's.
_TRACKED = re.compile(
    r"(?<![a-z])(hand|wrist|elbow|arm|mocap|kinematics|angle|speed)s?(?![a-z])"
    r"|/[xyz]$|^target_?\d*$",
    re.I,
)
_NO_MOVEMENT = re.compile(r"acc|gyro|mag|time|target.?pos|confidence|quality|button", re.I)
# Markers that structure a run: by name, and by the codes of GDF and OpenViBE.
_NO_CLASS = re.compile(
    r"segment|start|begin|(?<![a-z])end|stop|cross|fixation|beep|blink|jaw|baseline|pause|feedback"
    r"|correct|comment|sync|response|button|/muse/"
    r"|^(T0|768|78[1356]|800|1010|1023|1072|27[67]|32\d{3}|33282)$",
    re.I,
)
_SIDE = re.compile(r"(?<![a-z])(left|right)(?:hand|fist|arm)?(?![a-z])|^([lr])h?$")
_NO_HAND = re.compile(r"foot|feet|leg|toe|eye|look|gaze|wink")  # the population imagined its hands
# PhysioNet's EEG Motor Movement/Imagery set: in these runs T1 and T2 are the left and right fist.
_PHYSIONET_FISTS = re.compile(r"S\d{3}R(03|04|07|08|11|12)\.edf", re.I)
_MOST_CLASSES = 12
_SAME_TRIAL_S = 1.0

_log = logging.getLogger(__name__)

Cue = tuple[int, str]  # its sample, and what --classes would call it


def likely_classes(recording: Recording) -> dict[str, str]:
    """Each cue that seems to be a class, with the name to give it. Empty where that is in doubt."""
    cues = _grouped(
        [(e.sample, e.label) for e in recording.events if not (is_bad(e) or is_join(e))]
    )
    counts = Counter(label for _, label in cues)
    if _PHYSIONET_FISTS.fullmatch(Path(recording.name).name) and {"T1", "T2"} <= counts.keys():
        return {"T1": "left", "T2": "right"}
    if len(coded := {code: name for code, name in GDF_CLASSES.items() if code in counts}) > 1:
        return coded
    if UNKNOWN_CLASS in counts:
        return {}
    named = Counter({label: n for label, n in counts.items() if not _NO_CLASS.search(label)})
    for among in (named, [label for label in counts if re.search("start|begin", label, re.I)]):
        if sides := as_sides(among):
            return sides
    group = sorted(_balanced(named, counts))
    if len(group) < 2 or _are_phases([cue for cue in cues if cue[1] in group], recording.rate_hz):
        return {}
    names = [label.replace("*", "").strip("_ -/") for label in group]
    return dict(zip(group, names if len({*names} - {""}) == len(group) else group, strict=True))


def _grouped(cues: list[Cue]) -> list[Cue]:
    """Markers that each bear a number of their own go by a JSON field, or by a pattern."""
    marked = [json_fields(label) for _, label in cues if json_fields(label)]
    if 2 * len(marked) > len(cues):
        held = {name: {one.get(name) for one in marked} for name in sorted(set().union(*marked))}
        few = [name for name, own in held.items() if 1 < len(own) <= min(len(marked) / 3, 8)]
        words = [name for name in few if any(value and value[0].isalpha() for value in held[name])]
        found = ((sample, json_fields(label)) for sample, label in cues)
        return [
            (
                sample,
                "/".join(own[n] if words else f"{n}:{own[n]}" for n in words or few if n in own),
            )
            for sample, own in found
            if own.keys() & {*(words or few)}
        ]
    counts = Counter(label for _, label in cues)
    alike: dict[str, list[str]] = {}
    for label in counts:
        alike.setdefault(re.sub(r"\d+(\.\d+)?", "*", label), []).append(label)
    # A number that comes again and again is a class, as in TargetCode=1.
    counted = {
        p: own for p, own in alike.items() if len(own) > 2 >= max(map(counts.__getitem__, own))
    }
    patterns = {label: p for p, own in counted.items() for label in own if len(counted) > 1}
    return [(sample, patterns.get(label, label)) for sample, label in cues]


def as_sides(labels: Iterable[str]) -> dict[str, str]:
    """The labels for the left and for the right hand, if there is just one for each."""
    found = sorted((side, label) for label in labels if (side := _side(label)))
    return (
        {label: side for side, label in found} if [s for s, _ in found] == ["left", "right"] else {}
    )


def _side(label: str) -> str | None:
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label).casefold()
    found = {(whole or letter)[0] for whole, letter in _SIDE.findall(words)}
    if len(found) != 1 or _NO_HAND.search(words):
        return None
    return "left" if found == {"l"} else "right"


def _balanced(named: Counter[str], counts: Counter[str]) -> list[str]:
    """The labels that come about equally often, as classes do."""
    ranked = named.most_common(_MOST_CLASSES)
    groups = [[label for label, n in ranked if top / 1.6 <= n <= top] for _, top in ranked]

    def merit(group: list[str]) -> tuple[bool, bool, int]:
        """Between them, the classes come as often as a marker that every trial has."""
        total = sum(named[label] for label in group)
        shares_out = any(abs(n - total) <= 0.1 * total for n in counts.values())
        return len(group) > 1, shares_out and total > 2 * len(group), total

    best = max(groups, key=merit, default=[])
    return best if len(best) > 1 or len(named) != 2 else list(named)


def _are_phases(cues: Sequence[Cue], rate_hz: float) -> bool:
    """Whether these mark the parts of each trial, as its start and its cue do, and not its class.

    Such markers crowd each other, or are bare codes that come in turn and at uneven intervals.
    """
    waits: dict[tuple[str, str], list[float]] = {}
    for (start, before), (stop, after) in pairwise(cues):
        waits.setdefault((before, after), []).append((stop - start) / rate_hz)
    usual = {pair: float(np.median(own)) for pair, own in waits.items() if len(own) > 2}
    if not usual:
        return False
    shortest, longest = min(usual.values()), max(usual.values())
    labels = {label for _, label in cues}
    in_turn = len(waits) == len(labels) and not any(re.search("[a-z]{3}", x, re.I) for x in labels)
    return (in_turn or shortest < _SAME_TRIAL_S) and shortest < 0.8 * longest


def likely_targets(recording: Recording) -> list[str]:
    """The channels and extras that are named as a movement is, and go up and down."""
    taken = {use.name for use in recording.columns if use.role in ("cue", "clock")}

    def is_named(name: str) -> bool:
        fits = names_a_movement(name) or _TRACKED.search(name)
        return bool(fits) and name not in taken and not _NO_MOVEMENT.search(name)

    pairs = enumerate(zip(recording.channels, recording.kinds, strict=True))
    columns = {name: i for i, (name, kind) in pairs if kind == "other" and is_named(name)}
    starts = range(0, recording.n_samples, max(recording.n_samples // 200, 256)) if columns else ()
    pieces = [recording.read(at, at + 256)[:, list(columns.values())] for at in starts]
    found = dict(zip(columns, np.concatenate(pieces).T if pieces else (), strict=True))

    def moves(values: np.ndarray) -> bool:
        steps = np.diff(values := values[np.isfinite(values)])
        n_rises, n_falls = (steps > 0).sum(), (steps < 0).sum()
        return len(np.unique(values)) > 2 and 20 * min(n_rises, n_falls) > n_rises + n_falls

    moving = {name: moves(values) for name, values in found.items()}
    for name in filter(is_named, recording.extras):
        try:
            moving[name] = moves(recording.extras[name]())
        except BciError as error:
            _log.warning(f"{name} cannot be a target. {error}")
    return [name for name in moving if moving[name]]
