"""What is to be decoded, and where its trials lie in the recordings."""

import logging
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from calibration.settings import Settings, rest_among
from online_bci.errors import BciError, listing
from online_bci.filling import MAX_FILLED
from online_bci.model.parts import Task
from online_bci.names import channel_key, clean_label, label_key
from online_bci.recordings.cues.labels import describe_dispute, is_bad, match_cues
from online_bci.recordings.losses import count_filled
from online_bci.recordings.recording import Event, Recording
from online_bci.recordings.series import bridged

MIN_TRIALS = 5  # of each class
MAX_CLASSES = 16
_MAX_GUESSED_CLASSES = 6
DEFAULT_EPOCH_S = (0.5, 3.5)
_HOUSEKEEPING = re.compile(r"bad|edge|boundary|new segment", re.I)
_NOTABLE_HOLE_S = 0.5
_SHORTEST_FEEDBACK_S = 1.5

# A calibration asks for them in every fold, and a channel costs a pass over the whole file.
_targets: WeakKeyDictionary[Recording, dict[tuple[str, ...], np.ndarray]] = WeakKeyDictionary()
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trial:
    """Samples ``start`` to ``stop`` of one recording: an epoch, or a tile of a continuous run."""

    recording: int
    start: int
    stop: int
    label: int = 0  # which of the task's classes, or of its vectors
    cue: int = 0  # the cue's sample
    is_piece: bool = False  # of a file that is all of one class, and so akin to its other pieces


def make_task(recordings: Sequence[Recording], settings: Settings) -> Task:
    if settings.target is not None:
        names = (settings.target,) if isinstance(settings.target, str) else settings.target
        names = tuple(one for name in names for one in _each_column(recordings[0], name))
        _check_distinct(names, "target")
        return Task(outputs=names)
    epoch_s = settings.epoch or _default_epoch(recordings)
    if settings.vectors is not None:
        sizes = {len(vector) for vector in settings.vectors.values()}
        outputs = settings.outputs or _default_outputs(max(sizes))
        values = np.array(list(settings.vectors.values())) if sizes == {len(outputs)} else None
        if values is None or not values.size or not np.isfinite(values).all():
            raise BciError(
                f"Each of the vectors needs one finite number per output ({listing(outputs)}), "
                f"but they are {listing(map(list, settings.vectors.values()))}."
            )
        if not np.ptp(values, axis=0).all():
            constant = outputs[int(np.ptp(values, axis=0).argmin())]
            raise BciError(f"Output {constant} is the same for every cue. Vary it or drop it.")
        _check_distinct(outputs, "outputs")
        _check_distinct([label_key(cue) for cue in settings.vectors], "the cues")
        _check_labels({cue: cue for cue in settings.vectors}, recordings)
        vectors = {clean_label(label): vector for label, vector in settings.vectors.items()}
        return Task(outputs=outputs, vectors=vectors, epoch_s=epoch_s)
    classes = settings.classes or _guess_classes(recordings, epoch_s[1] - epoch_s[0])
    named = classes.items() if isinstance(classes, dict) else ((c, c) for c in classes)
    cues = {clean_label(label): clean_label(name) for label, name in named}
    _check_distinct([label_key(label) for label in classes], "the cues")
    _check_labels(cues, recordings)
    names = tuple(dict.fromkeys(cues.values()))
    if settings.rest is not None and (rest := clean_label(settings.rest)) not in names:
        if meant := cues.get(rest) or rest_among(names, rest):
            raise BciError(
                f"--rest {rest} is none of the classes ({listing(names)}), so {meant} would be a "
                f"command. Give --rest {meant}, or call that class something else."
            )
        _log.info("No cue stands for %s, so all of %s are commands.", rest, listing(names))
        names += (rest,)
        if any(label_key(e.label) == label_key(rest) for r in recordings for e in r.events):
            cues[rest] = rest
    if not 2 <= len(names) <= MAX_CLASSES or not all(names):
        raise BciError(
            f"The classes are {listing(map(repr, names))}. Name 2 to {MAX_CLASSES} classes, "
            "as in --classes T1=left,T2=right."
        )
    return Task(classes=names, cues=cues, epoch_s=epoch_s)


def is_continuous(task: Task) -> bool:
    return bool(task.outputs) and not task.vectors


def label_names(task: Task) -> tuple[str, ...]:
    """What ``Trial.label`` counts through."""
    return task.classes or tuple(task.vectors)


def describe_labels(recordings: Sequence[Recording]) -> str:
    counts = Counter(event.label for recording in recordings for event in recording.events)
    typed = {label.replace(",", "\\,"): n for label, n in sorted(counts.items())}
    found = listing((f"{label} ({n})" for label, n in typed.items()), 30)
    if any("," in label for label in counts):
        return f"{found} (in --classes, type a label's comma as \\, and quote the whole list)"
    if not counts and any(recording.unplaced for recording in recordings):
        return f"{found}, since every marker lies outside the signal, as when the clocks differ"
    return found


def find_cues(recording: Recording, task: Task) -> list[tuple[Event, int]]:
    """The events that are cues of the task, each with its ``Trial.label``."""
    names = label_names(task)
    cues = task.cues or {label: label for label in task.vectors}
    present = dict.fromkeys(event.label for event in recording.events)
    known = {label: names.index(cues[cue]) for label, cue in match_cues(cues, present).items()}
    if not known:  # a later recording may be cued with the classes' own names
        # A model may also know an EEGLAB epoch by all of its events, as in cross/left/press.
        parts = {
            (p, names.index(name)) for c, name in cues.items() for p in label_key(c).split("/")
        }
        shared = Counter(part for part, _ in parts)
        keys = {part: i for part, i in parts if recording.epoched and shared[part] == 1}
        keys |= {label_key(name): i for i, name in enumerate(names)}
        known = {label: keys[key] for label in present if (key := label_key(label)) in keys}
    if disputed := sorted(known.keys() & recording.disputed.keys()):
        problem = describe_dispute(disputed, recording.disputed[disputed[0]])
        raise BciError(f"{recording.name}: {problem}")
    return [(event, known[event.label]) for event in recording.events if event.label in known]


def find_trials(recordings: Sequence[Recording], task: Task) -> tuple[list[Trial], list[str]]:
    """The whole epochs in order, and a note for each recording that had broken ones."""
    trials, notes = [], []
    for index, recording in enumerate(recordings):
        offset = round(task.epoch_s[0] * recording.rate_hz)
        length = round((task.epoch_s[1] - task.epoch_s[0]) * recording.rate_hz)
        cues = find_cues(recording, task)
        cued = {(event.sample, label) for event, label in cues}
        if recording.one_class:
            cued = {(at, label) for event, label in cues for at in _pieces(event, offset, length)}
        broken = []
        for sample, label in sorted(cued):
            start = sample + offset
            trial = Trial(index, start, start + length, label, sample, recording.one_class)
            first, last = segment_of(recording, trial.start)
            if first <= trial.start and trial.stop <= last:
                trials.append(trial)
            else:
                broken.append(f"{sample / recording.rate_hz:.1f} s")
        if broken:
            notes.append(
                f"{recording.name}: left out {len(broken)} trial(s) whose epoch crosses a gap or "
                f"an end of the recording (cue at {listing(broken, 5)})."
            )
    return trials, notes


def unmarked(
    trials: Sequence[Trial], recordings: Sequence[Recording], task: Task
) -> tuple[list[Trial], list[str]]:
    """The trials that touch no stretch which is marked as MNE does it, with a label like BAD."""
    marked = [
        (index, event.sample, event.sample + event.duration_samples)
        for index, recording in enumerate(recordings)
        for event in recording.events
        if is_bad(event) and event.label not in task.cues
    ]
    clean = [
        trial
        for trial in trials
        if not any(
            i == trial.recording and a < trial.stop and trial.start < b for i, a, b in marked
        )
    ]
    if not clean:
        raise BciError("Every trial touches a stretch marked BAD. Review those annotations.")
    n_marked = len(trials) - len(clean)
    return clean, [f"Left out {n_marked} trial(s) that touch a stretch marked BAD."] * bool(
        n_marked
    )


def mostly_received(
    trials: Sequence[Trial], recordings: Sequence[Recording]
) -> tuple[list[Trial], list[str]]:
    """The trials of which no more is filled in than the engine allows in a window."""
    shares = [
        count_filled(recordings[t.recording], t.start, t.stop) / (t.stop - t.start) for t in trials
    ]
    kept = [trial for trial, share in zip(trials, shares, strict=True) if share <= MAX_FILLED]
    if len(kept) == len(trials):
        return kept, []
    if 2 * len(kept) < len(trials) and len(kept) < 2 * MIN_TRIALS:
        raise BciError(
            f"{listing(r.name for r in recordings)}: {np.mean(shares):.0%} of the samples were "
            f"lost on the way, and a trial may lack {MAX_FILLED:.0%} at most. Bring the receiver "
            "closer, and record again."
        )
    n_poor = len(trials) - len(kept)
    return kept, [f"Left out {n_poor} trial(s) that lost over {MAX_FILLED:.0%} of their samples."]


def describe_epochs(recordings: Sequence[Recording]) -> str:
    """For a message: what an epoched file holds, or else nothing."""
    for recording in recordings:
        if recording.epoched and recording.events:
            cue = recording.events[0].sample
            first, last = ((edge - cue) / recording.rate_hz for edge in segment_of(recording, cue))
            return f" The epochs of {recording.name} run from {first:g} to {last:g} s."
    return ""


def segment_of(recording: Recording, sample: int) -> tuple[int, int]:
    """(start, stop) of the stretch without a gap around a sample."""
    edges = (0, *recording.breaks, recording.n_samples)
    index = bisect_right(recording.breaks, sample)
    return edges[index], edges[index + 1]


def read_targets(recording: Recording, names: Sequence[str]) -> np.ndarray:
    """The (samples, outputs) of a continuous target, whatever holds it. NaN where it is unknown."""
    read = _targets.setdefault(recording, {})
    if tuple(names) not in read:
        sources = [_find_target(recording, name) for name in names]
        wanted = [source for source in sources if isinstance(source, int)]
        chunks = recording.chunks(0, recording.n_samples) if wanted else ()
        channels = iter(np.concatenate([chunk[:, wanted] for chunk in chunks]).T if wanted else ())
        columns = (next(channels) if isinstance(s, int) else recording.extras[s]() for s in sources)
        read[tuple(names)] = np.column_stack(
            [bridged(np.asarray(c, float), recording.rate_hz, recording.segments) for c in columns]
        )
    return read[tuple(names)].copy()


def describe_targets(recordings: Sequence[Recording], names: Sequence[str]) -> list[str]:
    """A note on each recording that lacks the target for some time. One of them must have it."""
    known = [np.isfinite(read_targets(recording, names)).all(axis=1) for recording in recordings]
    if not any(samples.any() for samples in known):
        raise BciError(
            f"The target ({listing(names)}) is known at no time of "
            f"{listing(r.name for r in recordings)}: it is NaN, or has no regular samples while "
            "the signal runs. Give one that was recorded with the signal."
        )
    notes = []
    for recording, samples in zip(recordings, known, strict=True):
        if (~samples).sum() < _NOTABLE_HOLE_S * recording.rate_hz:
            continue
        edges = np.flatnonzero(np.diff(~samples, prepend=False, append=False)) / recording.rate_hz
        holes = [f"{a:.1f} to {b:.1f} s" for a, b in edges.reshape(-1, 2) if b - a > 0.1]
        notes.append(
            f"{recording.name}: the target ({listing(names)}) is known for "
            f"{samples.sum() / recording.rate_hz:.1f} s of {recording.duration_s:.1f} s "
            f"({samples.mean():.0%}), and only that time is used."
            + f" It is missing from {listing(holes, 4)}."
            * bool(holes)
        )
    return notes


def _find_target(recording: Recording, name: str) -> int | str:
    """A channel's column or an extra's name. ``index`` will do for the only ``glove/index``."""
    key = channel_key(name)
    extras = [extra for extra in recording.extras if channel_key(extra) == key]
    for column, channel in enumerate(recording.channels):
        # A slow channel of an EDF file is also an extra, which is not held between its samples.
        if channel_key(channel) == key and not (extras and recording.kinds[column] == "other"):
            return column
    extras = extras or [e for e in recording.extras if channel_key(e).endswith(f"/{key}")]
    if len(set(map(channel_key, extras))) > 1:
        raise BciError(f"{recording.name} has {listing(extras)}. Give one of them for {name!r}.")
    if not extras:
        raise BciError(
            f"{recording.name} has no channel, state or series {name!r} to use as the target. "
            f"It has: {listing(dict.fromkeys([*recording.extras, *recording.channels]), 40)}."
        )
    return extras[-1]


def _each_column(recording: Recording, name: str) -> list[str]:
    """The name of a stream or series stands for all of its columns."""
    key = channel_key(name)
    if key in map(channel_key, (*recording.channels, *recording.extras)):
        return [name]
    return [e for e in recording.extras if channel_key(e).startswith(f"{key}/")] or [name]


def _pieces(event: Event, offset: int, length: int) -> range:
    """Where to put cues in a long stretch of one class, as if trial followed trial."""
    first = event.sample + max(-offset, 0)
    last = event.sample + event.duration_samples - offset - length
    return range(first, max(first, last) + 1, length + max(offset, 0))


def _default_epoch(recordings: Sequence[Recording]) -> tuple[float, float]:
    recording = recordings[0]
    if recording.one_class:  # a file for each trial may be short, and not all are of one length
        longest = [max(stop - start for start, stop in r.segments) for r in recordings]
        usual_s = float(np.quantile(longest, 0.1, method="lower")) / recording.rate_hz
        return DEFAULT_EPOCH_S if usual_s >= DEFAULT_EPOCH_S[1] else (0.0, usual_s)
    if recording.feedback_s:  # the person only starts with it, and may soon hit the target
        start_s, end_s = recording.feedback_s
        length_s = float(np.clip(end_s - start_s, _SHORTEST_FEEDBACK_S, DEFAULT_EPOCH_S[1]))
        return start_s + DEFAULT_EPOCH_S[0], start_s + length_s
    if not recording.epoched or not recording.events:
        return DEFAULT_EPOCH_S
    cue = recording.events[0].sample
    first, last = (edge - cue for edge in segment_of(recording, cue))
    if last / recording.rate_hz >= DEFAULT_EPOCH_S[1]:
        return DEFAULT_EPOCH_S
    # The time after the cue, unless the epochs lead up to it.
    return (0 if last > -first else first) / recording.rate_hz, last / recording.rate_hz


def _default_outputs(n_outputs: int) -> tuple[str, ...]:
    return tuple("xyz"[:n_outputs] if n_outputs <= 3 else (f"y{i + 1}" for i in range(n_outputs)))


def _guess_classes(recordings: Sequence[Recording], epoch_s: float) -> tuple[str, ...]:
    spellings: dict[str, list[str]] = {}
    for recording in recordings:
        for event in recording.events:
            if not _HOUSEKEEPING.match(event.label):
                spellings.setdefault(label_key(event.label), []).append(event.label)
    least = 1 if recordings[0].one_class else MIN_TRIALS
    frequent = {key: labels for key, labels in spellings.items() if len(labels) >= least}
    # Markers for the start of a trial, a beep or a cross come too close to the cue to be classes.
    crowded = sum(
        after.label != before.label
        and after.sample - before.sample < min(epoch_s, 3.0) * r.rate_hz - 1
        for r in recordings
        for before, after in pairwise(e for e in r.events if label_key(e.label) in frequent)
    )
    if not 2 <= len(frequent) <= _MAX_GUESSED_CLASSES or crowded >= MIN_TRIALS:
        raise BciError(
            f"Cannot tell which cues are the classes. Labels found: {describe_labels(recordings)}. "
            f"Name two or more, each with {MIN_TRIALS} trials or more, with --classes, "
            "or give a --target. If each file is of one class, give --class-from name or folder."
        )
    classes = tuple(sorted(labels[0] for labels in frequent.values()))
    _log.info("With no --classes given, the classes are %s.", listing(classes))
    return classes


def _check_labels(cues: Mapping[str, str], recordings: Sequence[Recording]) -> None:
    found = {
        cue for r in recordings for cue in match_cues(cues, {e.label for e in r.events}).values()
    }
    if missing := [cue for cue in cues if cue not in found]:
        raise BciError(
            f"No cue is labelled {listing(map(repr, missing))}. Labels found: "
            f"{describe_labels(recordings)}. Use those, or patterns such as '*left=left'; point "
            "--labels at where the cues are; or give --class-from if each file is of one class."
        )


def _check_distinct(names: Sequence[str], what: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise BciError(f"{repeated[0]!r} stands twice in {what}. Give it once.")
