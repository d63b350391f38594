"""Settling a recording's cues among its markers, its triggers, a label file and its name."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import channel_key, clean_label, label_key
from online_bci.recordings.contents import Contents
from online_bci.recordings.cues.codes import code_events, trigger_events, without_idle_bits
from online_bci.recordings.cues.files import LabelFile
from online_bci.recordings.cues.labels import UNKNOWN_CLASS, describe_dispute, is_bad, is_join
from online_bci.recordings.formats import without_packing
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Event
from online_bci.recordings.series import Series

Signals = Mapping[str, Callable[[], np.ndarray]]

_ECHO_S = 0.25  # one cue may reach two sources this far apart

# The words of a file's name that say nothing of its class.
_FILLERS = re.compile(
    r"run|trial|take|rep|block|ses(sion)?|sub(j(ect)?)?|participant|user|day|task|file|time|test"
    r"|train(ing)?|raw|eeg|data|rec(ord(ing)?)?|signal|sample|epoch|copy|openbci|brainflow|muse"
    r"|mind|monitor|unicorn(recorder)?|hz|secs?|min|am|pm|.",
    re.I,
)


@dataclass(frozen=True)
class SettledCues:
    events: list[Event]  # in order of time, and perhaps outside the signal
    breaks: list[int]
    disputed: dict[str, tuple[str, ...]]


def settle_cues(
    path: Path,
    contents: Contents,
    options: ReadOptions,
    label_file: LabelFile | None,
    columns: Signals,
    triggers: Signals,
    notes: list[str],
) -> SettledCues:
    """``contents`` has its final rate. ``columns`` are all that ``--labels`` may name."""
    wanted = None if label_file else options.labels
    sources = _sources(path, contents, wanted, options.zero_is_label, columns, triggers, notes)
    events, disputed = _merged(sources, _ECHO_S * (contents.rate_hz or 0))
    marks = [*events, *contents.events, *contents.other_events]
    if label_file:
        events = label_file.cues(path, contents, events, options.zero_is_label, notes)
    breaks = {*contents.breaks}
    if contents.format != "XDF":  # its markers came live, and may say anything
        for mark in filter(is_join, [*marks, *events]):
            is_skipped = label_key(mark.label) == "bad_acq_skip"
            breaks |= {mark.sample, mark.sample + is_skipped * mark.duration_samples}
    inner = sorted(int(at) for at in breaks if 0 < at < contents.n_samples)
    if options.class_from:
        events = _whole_file(path, options, events, [0, *inner, contents.n_samples], notes)
    # What was rejected stays rejected, wherever the cues come from.
    kept = set(filter(is_bad, events))
    events += [span for span in dict.fromkeys(filter(is_bad, marks)) if span not in kept]
    disputed = {} if label_file or options.class_from else disputed
    notes += _what_is_open(contents, events, disputed)
    events = [replace(e, label=label) for e in events if (label := clean_label(e.label))]
    renamed = _new_labels(path, options.relabel)
    events = [replace(e, label=renamed.get(label_key(e.label), e.label)) for e in events]
    disputed = {renamed.get(label_key(old), old): among for old, among in disputed.items()}
    return SettledCues(sorted(events, key=lambda event: event.sample), inner, disputed)


def _sources(
    path: Path,
    contents: Contents,
    wanted: str | None,
    zero: bool,
    columns: Signals,
    triggers: Signals,
    notes: list[str],
) -> Mapping[str, Sequence[Event]]:
    """The cues of each source that could be meant, by what ``--labels`` calls it."""
    sources = dict(contents.marker_streams) or {"annotations": contents.events}
    if contents.labels_settled or (wanted and wanted.casefold() == "annotations"):
        return sources
    if wanted is not None:
        for name, column in columns.items():
            if channel_key(name) == channel_key(wanted):
                if name in triggers:
                    return {name: _trigger_cues(name, column(), f"{name} of {path}", zero)}
                codes = column(held=True) if isinstance(column, Series) else column()
                return {name: code_events(codes, f"{name} of {path}", zero_is_label=zero)}
        offered = ["annotations"] * bool(contents.events) + [*dict.fromkeys([*triggers, *columns])]
        raise BciError(
            f"{path} has nothing called {wanted!r} to take cues from. Leave --labels out, "
            f"or give one of: {listing(offered, 40)}."
        )
    # Neuromag files hold each bit as a channel of its own, beside the sum of them all.
    sums = [name for name in triggers if name in ("STI101", "STI 014")]
    for name in sums[:1] or triggers:
        try:
            sources[name] = _trigger_cues(name, triggers[name](), name, zero)
        except BciError as error:
            notes.append(str(error))
    return sources


def _trigger_cues(name: str, codes: np.ndarray, where: str, zero: bool) -> list[Event]:
    codes = without_idle_bits(codes) if name.casefold() == "status" else codes
    return trigger_events(codes, where, zero_is_label=zero)


def _merged(
    sources: Mapping[str, Sequence[Event]], echo: float
) -> tuple[list[Event], dict[str, tuple[str, ...]]]:
    """All cues, each once, and the labels that two sources use for different things.

    A source that starts after another has ended goes on from it. One that gives a label at the
    same moments, within ``echo`` samples, repeats it.
    """
    if len(sources := {name: own for name, own in sources.items() if own}) < 2:
        return [event for own in sources.values() for event in own], {}
    events: list[Event] = []
    disputed: dict[str, tuple[str, ...]] = {}
    spans: dict[str, tuple[int, int]] = {}
    seen: dict[str, dict[str, list[int]]] = {}  # by label, and then by source
    for name, own in sources.items():
        placed = [event for event in own if event.sample >= 0 and not is_bad(event)]
        first, last = spans[name] = (
            min((event.sample for event in placed), default=0),
            max((event.sample for event in placed), default=-1),
        )
        beside = [
            other
            for other, (start, stop) in spans.items()
            if other != name and start - echo <= last and first <= stop + echo
        ]
        for event in placed:
            seen.setdefault(label_key(event.label), {}).setdefault(name, []).append(event.sample)
        repeated = set()
        for key, label in {label_key(e.label): clean_label(e.label) for e in placed}.items():
            for other in (other for other in beside if other in seen[key]):
                if _coincide(seen[key][name], seen[key][other], echo):
                    repeated.add(key)
                else:
                    disputed[label] = tuple(dict.fromkeys([*disputed.get(label, ()), other, name]))
        events += [event for event in own if label_key(event.label) not in repeated]
    return events, disputed


def _coincide(some: list[int], others: list[int], echo: float) -> bool:
    """Whether nearly all of the fewer samples have one of the others beside them."""
    fewer, more = (np.sort(samples) for samples in sorted([some, others], key=len))
    n_near = np.searchsorted(more, fewer + echo, "right") - np.searchsorted(more, fewer - echo)
    return np.mean(n_near > 0) >= 0.8


def _what_is_open(
    contents: Contents, events: Sequence[Event], disputed: Mapping[str, tuple[str, ...]]
) -> list[str]:
    """A note on each thing about the cues that only ``--labels`` can settle."""
    notes = []
    for sources in dict.fromkeys(disputed.values()):
        labels = sorted(label for label, among in disputed.items() if among == sources)
        notes.append(describe_dispute(labels, sources))
    if n_hidden := sum(clean_label(event.label) == UNKNOWN_CLASS for event in events):
        notes.append(
            f"{n_hidden} of its cues are {UNKNOWN_CLASS}, which hides their class. To use them, "
            "give --labels FILE with the true labels, one for each."
        )
    if contents.epoched and not any(event.label for event in events):
        notes.append(
            f"Its {len(contents.breaks) + 1} trials have no labels. To calibrate or evaluate, give "
            "--labels FILE with one for each."
        )
    return notes


def class_in_path(path: Path, where: str) -> str:
    """The name of a file's folder, or the words of its own name less numbers and fillers."""
    if where == "folder":
        return clean_label(Path(os.path.normpath(path.absolute())).parent.name)
    stem = Path(without_packing(path.name)).stem
    found = re.findall(r"(?:class|label|cond(?:ition)?)[ _-]?\d+|[^\W\d_]+", stem, re.I)
    words = [word for word in found if not _FILLERS.fullmatch(word)]
    # With no word left, as in L_03 or 2_07, the class comes first.
    return clean_label("_".join(words) or re.split(r"[\W_]|(?<=\D)(?=\d)", stem)[0])


def _whole_file(
    path: Path, options: ReadOptions, own: list[Event], edges: list[int], notes: list[str]
) -> list[Event]:
    """One cue for each stretch without a gap, of the class that the file's path names."""
    if options.labels:
        raise BciError("--class-from and --labels both say where the cues are. Give one of them.")
    if not (label := class_in_path(path, options.class_from or "")) or not path.is_file():
        raise BciError(f"{path} names no class. Name the files or their folders like left_01.")
    if n_own := sum(not is_bad(event) for event in own):
        notes.append(f"Its own {n_own} cues are not used: all of it is taken as {label}.")
    return [Event(start, label, stop - start) for start, stop in pairwise(edges)]


def _new_labels(path: Path, rules: dict[str, dict[str, str]]) -> dict[str, str]:
    """What the config's ``relabel`` calls this file's labels, by their keys."""
    return {
        label_key(old): clean_label(new)
        for patterns, labels in rules.items()
        if any(fnmatchcase(path.name.lower(), p.strip().lower()) for p in patterns.split(","))
        for old, new in labels.items()
    }
