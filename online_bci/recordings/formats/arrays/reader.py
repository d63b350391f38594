"""Finding the runs of a file of arrays, and the signal of each."""

import re
from dataclasses import replace
from pathlib import Path

import msgspec

from online_bci.errors import BciError, listing
from online_bci.recordings.contents import Contents, joined
from online_bci.recordings.cues.files import LabelFile, open_label_file, read_label_file
from online_bci.recordings.formats.arrays.layouts import continuous, epoched, positions
from online_bci.recordings.formats.arrays.named import (
    CHANNELS,
    PARTS,
    SIGNALS,
    NamedArrays,
    in_usual_words,
    load_arrays,
)
from online_bci.recordings.options import ReadOptions

# A structure for each run, as in data(2).X or run2.X.
_RUN = re.compile(r"(?:.*?\(\d+\)\.|(?:.*?\.)??(?:run|session|block)_?\d+\.)+", re.I)


def read_arrays(path: Path, options: ReadOptions) -> Contents:
    notes: list[str] = []
    arrays, label_file = load_arrays(path, notes), open_label_file(options.labels)
    if label_file is None and options.labels and Path(options.labels).is_file():
        label_file = read_label_file(Path(options.labels))  # though it has no suffix
    runs, is_chosen = _runs(arrays, options.stream)
    if runs:
        options = msgspec.structs.replace(options, stream=None)
        contents = _read_runs(path, runs, is_chosen, label_file, options, notes)
    else:
        rest = {name: array for name, array in arrays.named.items() if not _RUN.match(name)}
        is_named = options.stream and _RUN.match(options.stream)  # an array within a run
        contents = _read(arrays if is_named else NamedArrays(path, rest), label_file, options)
    return replace(
        contents,
        format="MATLAB" if path.suffix.lower() == ".mat" else "NumPy",
        notes=[*notes, *contents.notes],
        files=[label_file.path] if label_file else [],
    )


def _runs(arrays: NamedArrays, wanted: str | None) -> tuple[dict[int, NamedArrays], bool]:
    """The runs by their numbers from 1, if it has any, and whether ``--stream`` chose them."""
    tables = [_RUN.match(name) for name, array in arrays.named.items() if array.ndim > 1]
    prefixes = sorted({match[0] for match in tables if match}, key=_in_order)
    ways = {way: n for n, own in enumerate(prefixes, 1) for way in (str(n), own[:-1])}
    if len({len(_in_order(own)) for own in prefixes}) == 1 == len(_in_order(prefixes[0])):
        # With a single number in its name, a run goes by that.
        ways = {way: n for n, p in enumerate(prefixes, 1) for way in (str(*_in_order(p)), p[:-1])}
    asked = [way.strip() for way in wanted.split(",")] if wanted else []
    if asked and all(way in ways for way in asked):
        numbers = sorted({ways[way] for way in asked})
    elif not all(tables) or not prefixes or (wanted and arrays.find([wanted])):
        return {}, False
    elif asked:
        raise BciError(
            f"{arrays.path} has no run {wanted!r}. Leave --stream out, or give some of: "
            f"{listing(way for way in ways if way.isdigit())}."
        )
    else:
        numbers = list(range(1, len(prefixes) + 1))
    # What lies beside the runs, such as their rate, holds for them all.
    shared = {n: a for n, a in arrays.named.items() if not _RUN.match(n) and a.ndim < 2}
    runs = {}
    for number in numbers:
        start = prefixes[number - 1]
        own = {n.removeprefix(start): a for n, a in arrays.named.items() if n.startswith(start)}
        runs[number] = NamedArrays(arrays.path, shared | own)
    return runs, bool(asked)


def _in_order(prefix: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,9}", prefix)]


def _read_runs(
    path: Path,
    runs: dict[int, NamedArrays],
    is_chosen: bool,
    label_file: LabelFile | None,
    options: ReadOptions,
    notes: list[str],
) -> Contents:
    """All that were chosen, or else all that have cues, end to end."""
    if len(runs) == 1:
        return _read(next(iter(runs.values())), label_file, options)
    own = msgspec.structs.replace(options, labels=None) if label_file else options
    read = {number: _read(run, None, own) for number, run in runs.items()}
    used = read if is_chosen else {n: run for n, run in read.items() if run.events} or read
    others = [number for number in read if number not in used]
    notes.append(
        f"Its runs {listing(used)} are read, end to end."
        + f" It has no cues in {listing(others)}." * bool(others)
        + " To pick runs, give their numbers, as in --stream 1,2." * (not is_chosen)
    )
    contents = joined(path, list(used.values()))
    if label_file is None:
        return contents
    events = label_file.cues(path, contents, contents.events, options.zero_is_label, notes)
    return replace(contents, events=events, labels_settled=True)


def _read(arrays: NamedArrays, label_file: LabelFile | None, options: ReadOptions) -> Contents:
    """Find the signal, rate, names and cues among the arrays of one run."""
    notes: list[str] = []
    arrays = in_usual_words(arrays, notes)
    key, part = _signal(arrays, options.stream, notes)
    if options.labels and not label_file and (values := arrays.get([options.labels])) is not None:
        label_file = LabelFile(Path(options.labels), values)
    if part == "train" and not options.stream and arrays.find([p.format("test") for p in PARTS]):
        notes.append("Its training part is read. For the other, give --stream test.")
    lay_out = epoched if arrays.named[key].ndim == 3 else continuous
    contents = lay_out(arrays, key, part, label_file, options, notes)
    spare = [
        name
        for name, array in arrays.named.items()
        if array.size > 1 and name != key and name != arrays.find(CHANNELS)
    ]
    if spare and not (part or contents.extras or any(event.label for event in contents.events)):
        notes.append(
            f"It has no cues under a known name. If {listing(spare, 8)} holds them, give --labels "
            "NAME, or save them as labels and onsets."
        )
    return replace(
        contents,
        notes=[*contents.notes, *notes],
        labels_settled=label_file is not None,
        positions=positions(arrays, contents.channels),
    )


def _signal(arrays: NamedArrays, wanted: str | None, notes: list[str]) -> tuple[str, str | None]:
    """The signal's name, and whether it is the part to train or to test on."""
    fitting = {
        name: array
        for name, array in arrays.named.items()
        if array.dtype.kind in "iuf" and array.ndim in (1, 2, 3) and array.size > 1
    }
    signals = NamedArrays(arrays.path, fitting)
    for part in ("train", "test"):
        key = signals.find([pattern.format(part) for pattern in PARTS])
        if key and (wanted is None or wanted.casefold() in (part, key.casefold())):
            return key, part
    if wanted and wanted.casefold() in ("train", "test") and (key := signals.find(SIGNALS[:2])):
        return key, wanted.casefold()
    tables = [name for name, array in fitting.items() if array.ndim > 1]
    key = signals.find([wanted] if wanted else SIGNALS)
    if key and not wanted:
        twins = [n for n in signals.find_all([key.rpartition(".")[2]]) if n != key and "." in key]
        notes += [f"{key} is read. For {listing(twins, 6)}, give --stream."] * bool(twins)
    tables.sort(key=lambda name: -fitting[name].size)
    if (
        not (key or wanted)
        and len(tables) > 1
        and fitting[tables[0]].size > 20 * fitting[tables[1]].size
    ):
        key = tables[0]
        notes.append(f"{key}, by far its largest array, is read as the signal. Else give --stream.")
    if key is None and (wanted or len(tables) != 1):
        raise BciError(
            f"{arrays.path} has no {f'signal {wanted!r}' if wanted else 'obvious signal'}. "
            f"It holds: {arrays.contents()}. Name the signal's array with --stream."
        )
    return key or tables[0], None
