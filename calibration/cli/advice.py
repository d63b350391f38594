"""The command that ``inspect`` proposes. It is rehearsed first, up to the fit itself."""

import logging
import os
import shlex
import subprocess
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from calibration.data.guessing import as_sides, likely_classes, likely_targets
from calibration.data.task import DEFAULT_EPOCH_S
from online_bci.cli.inspect import Suggestion
from online_bci.cli.read_flags import ReadFlags, join_list
from online_bci.config import read_config
from online_bci.errors import BciError, printable_lines
from online_bci.recordings.cues.labels import is_bad, is_join, match_cues
from online_bci.recordings.cues.sources import class_in_path
from online_bci.recordings.formats import without_packing
from online_bci.recordings.recording import Recording

_MAX_FILES = 1000
_NO_CUES = (
    "It has no cues. Give --labels a table of onset and label, "
    "or a label for each trial. If all of the file is of one class, give --class-from."
)
_UNCLEAR = (
    "Which of its cues are classes cannot be told. Give "
    "calibrate two or more with --classes, or say with --labels where the true ones are."
)
_NAME_THE_HANDS = (
    "If two cues stand for the left and the right hand, name them so, as in --classes "
    "A=left,B=right. The model then starts from the population, and needs fewer trials."
)


@dataclass(frozen=True)
class _Proposal:
    title: str
    pattern: str  # the files, as they are typed
    files: Sequence[Path]
    reading: ReadFlags
    flags: dict[str, str]

    def words(self) -> str:
        """All of its flags."""
        words = []
        for name, value in (vars(self.reading) | self.flags).items():
            for one in value if isinstance(value, list) else [value] * (value is not None):
                text = f"{one:.10g}" if name == "rate" else one
                words += [
                    f"--{name.replace('_', '-')}",
                    *(text.split() if name == "epoch" else [text]),
                ]
        return " ".join(map(_quoted, words))


def advise(file: Path, recording: Recording, reading: ReadFlags) -> Suggestion:
    targets, commands, texts, problems = likely_targets(recording), [], [], []
    for proposal in _proposals(file, recording, reading, targets):
        try:
            hints = _rehearse(proposal, recording)
        except BciError as error:
            if proposal.reading == reading:  # and not a mere guess at the files around it
                problems.append(f"With {proposal.words()}, calibrate would stop: {error}")
            continue
        parts = "online-bci calibrate", proposal.pattern, proposal.words(), "-o model.bci"
        commands.append(" ".join(parts))
        texts.append("\n".join([*hints, proposal.title, commands[-1]]))
    if commands:
        return Suggestion(targets, commands[-1], "\n\n".join(texts))
    needs = problems or [_UNCLEAR if _has_cues(recording) else _NO_CUES]
    return Suggestion(targets, None, "\n".join(["There is no command to propose.", *needs]))


def _has_cues(recording: Recording) -> bool:
    own = () if recording.one_class else recording.events
    return any(not (is_bad(event) or is_join(event)) for event in own)


def _proposals(
    file: Path, recording: Recording, reading: ReadFlags, targets: list[str]
) -> Iterator[_Proposal]:
    """The likeliest comes last."""
    plain = _Proposal("To calibrate, run:", _quoted(str(file)), [file], reading, {})
    if (
        read_config(reading.config).keys() & {"classes", "target", "vectors"}
        and not reading.class_from
    ):
        yield plain
        return
    if targets:
        yield replace(
            plain, title="To decode its movement, run:", flags={"target": join_list(targets)}
        )
    if _has_cues(recording) and (classes := likely_classes(recording)):
        flags = {"classes": _listed(classes)} | _epoch(recording, classes)
        yield replace(plain, title="To calibrate, check the classes and run:", flags=flags)
    elif not (_has_cues(recording) or targets or reading.labels):
        yield from _by_class(file, reading)


def _rehearse(proposal: _Proposal, opened: Recording) -> list[str]:
    """Read the trials and make the folds, as ``calibrate`` will. Returns what would help more."""
    from calibration.cli.flags import parse
    from calibration.configuring import make_settings, with_defaults
    from calibration.data.duplicates import each_once
    from calibration.data.folds import make_folds
    from calibration.methods.learner import choose_learner
    from calibration.paradigms import paradigm_for

    reading, flags = proposal.reading, proposal.flags
    given = parse(**{flag: text for flag, text in flags.items() if flag != "epoch"})
    given |= {"epoch": [*map(float, flags["epoch"].split())]} if "epoch" in flags else {}
    with _quietly():
        settings = with_defaults(make_settings(reading.config, given, reading.options()))
        is_open = not reading.class_from and settings.recording == reading.options()
        runs = [opened] if is_open else reading.open(proposal.files, shared=settings.recording)
        source = paradigm_for(settings).read(each_once(runs)[0], settings)
        learner = choose_learner(source, settings)
        make_folds(source)
    is_coded = source.n_classes > 1 and not any(n.isalpha() for n in source.task.classes)
    return [*learner.notes, *[_NAME_THE_HANDS] * (is_coded and not source.intracranial)]


@contextmanager
def _quietly() -> Iterator[None]:
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _listed(classes: dict[str, str]) -> str:
    """As ``--classes`` takes them. A control character becomes ?, which matches it as a pattern."""
    is_plain = all(cue == name and "=" not in cue for cue, name in classes.items())
    items = (cue if is_plain else f"{cue}={name.replace('=', '')}" for cue, name in classes.items())
    return printable_lines(join_list(list(items)))


def _epoch(recording: Recording, classes: dict[str, str]) -> dict[str, str]:
    """A shorter epoch, where the usual one would reach into the next trial."""
    try:
        cued = match_cues(classes, {event.label for event in recording.events})
    except BciError:  # the rehearsal says why
        return {}
    waits = [b - a for a, b in pairwise(e.sample for e in recording.events if e.label in cued)]
    room_s = np.floor(10 * np.median(waits or np.inf) / recording.rate_hz) / 10
    if recording.epoched or recording.feedback_s or not 0 < room_s < DEFAULT_EPOCH_S[1]:
        return {}
    return {"epoch": f"{0.5 if room_s >= 2 else 0:g} {room_s:g}"}


def _by_class(file: Path, reading: ReadFlags) -> Iterator[_Proposal]:
    """The files around this one, if their names or their folders' seem to be classes."""
    folder = file.parent if file.parent.name not in ("", "..") else file.parent.resolve()
    ending = file.name[len(Path(without_packing(file.name)).stem) :]
    for where, root, pattern in (("name", file.parent, "*"), ("folder", folder.parent, "*/*")):
        if reading.class_from not in (None, where) or not ending.replace(".", "").isalnum():
            continue
        found = islice(root.glob(pattern + ending), _MAX_FILES)
        paths = sorted(
            p for p in found if not any(n.startswith(".") for n in p.relative_to(root).parts)
        )
        counts = Counter(class_in_path(path, where).casefold() for path in paths)
        is_plain = len(paths) >= 2 * len(counts) or all(
            len(name) <= 12 and not name.isdigit() for name in counts
        )
        if 2 <= len(counts) <= 6 and max(counts.values()) <= 3 * min(counts.values()) and is_plain:
            start = "" if root == Path() else _quoted(str(root) + os.sep)
            names = as_sides(counts) if len(counts) == 2 else {}
            flags = {"classes": _listed(names)} if {*names} != {*names.values()} else {}
            title = f"Its class seems to be in its {where}. To calibrate, run:"
            own = replace(reading, class_from=where)
            yield _Proposal(title, start + pattern + ending, paths, own, flags)
            return


def _quoted(word: str) -> str:
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)
