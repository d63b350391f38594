"""What a recording was probably made to decode: which cues are classes, and which signals move."""

import glob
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
    as_tag,
    is_bad,
    is_join,
    json_fields,
    sorts_markers,
)
from online_bci.recordings.formats import without_packing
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
    r"|correct|comment|sync|response|button|press|click|(?<![a-z])(key|off(set)?)(?![a-z])|/muse/"
    r"|^(trial|cue|ready|go|R ?\d+|T0|768|78[1356]|800|1010|1023|1072|27[67]|32\d{3}|33282)$",
    re.I,
)
_SIDE = re.compile(r"(?<![a-z])(left|right)(?:hand|fist|arm)?(?![a-z])|^([lr])h?$")
_LIMB = re.compile(r"(both.)?(feet|foot)|tongue|up|down", re.I)
_REST = re.compile(r"rest|relax|idle|neutral|none|nothing|tongue", re.I)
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
    file_name = without_packing(Path(recording.name).name)
    if _PHYSIONET_FISTS.fullmatch(file_name) and {"T1", "T2"} <= counts.keys():
        return {"T1": "left", "T2": "right"}
    if len(coded := {code: name for code, name in GDF_CLASSES.items() if code in counts}) > 1:
        return coded
    if UNKNOWN_CLASS in counts:
        return {}
    named = Counter({label: n for label, n in counts.items() if not _NO_CLASS.search(label)})
    for among in (named, [label for label in counts if re.search("start|begin", label, re.I)]):
        if sides := as_sides(among):
            return sides | {label: label for label in sorted(among) if _LIMB.fullmatch(label)}
    group = sorted(_balanced(named, counts))
    if len(group) < 2 or _are_phases([cue for cue in cues if cue[1] in group], recording.rate_hz):
        return {}
    names = [
        re.sub(r"\*|\[(.)\]", "", label).strip("_ -/]") if "*" in label else label
        for label in group
    ]
    return dict(zip(group, names if len({*names} - {""}) == len(group) else group, strict=True))


def _grouped(cues: list[Cue]) -> list[Cue]:
    """Markers that each bear a number of their own go by their JSON fields, or by a pattern."""
    marked = [(sample, fields) for sample, label in cues if (fields := json_fields(label))]
    if 2 * len(marked) > len(cues):
        names = sorted({name for _, fields in marked for name in fields})
        held = {name: {fields.get(name, "") for _, fields in marked} for name in names}
        telling = [name for name in names if sorts_markers(name, held[name], len(marked))]
        tags = ((at, [as_tag(n, own[n]) for n in telling if n in own]) for at, own in marked)
        return [(sample, "/".join(own)) for sample, own in tags if own]
    # Words and numbers in turn. A number that comes again and again is a class, as in Code=1.
    split = [re.split(r"(\d+(?:\.\d+)?)", label) for _, label in cues]
    numbers: dict[tuple[object, ...], list[str]] = {}
    for parts in split:
        for at in range(1, len(parts), 2):
            numbers.setdefault((at, *parts[::2]), []).append(parts[at])
    counting = {key for key, own in numbers.items() if 2 < len({*own}) > len(own) / 2}

    def pattern(parts: list[str]) -> str:
        stars = {at for at in range(len(parts)) if (at, *parts[::2]) in counting}
        escaped = (glob.escape(part) if stars else part for part in parts)
        return "".join("*" if at in stars else part for at, part in enumerate(escaped))

    return [(sample, pattern(parts)) for (sample, _), parts in zip(cues, split, strict=True)]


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

    Such markers crowd each other, or come in turn at uneven intervals with none of them for rest.
    """
    waits: dict[tuple[str, str], list[float]] = {}
    for (start, before), (stop, after) in pairwise(cues):
        waits.setdefault((before, after), []).append((stop - start) / rate_hz)
    usual = {pair: float(np.median(own)) for pair, own in waits.items() if len(own) > 2}
    if not usual:
        return False
    shortest, longest = min(usual.values()), max(usual.values())
    labels = {label for _, label in cues}
    in_turn = len(waits) == len(labels) and not any(map(_REST.search, labels))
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
