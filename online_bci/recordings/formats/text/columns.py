"""Which column of a text recording is what, by its name and its values.

Position decides only in the files without a header that known programs write, and only once
their counter and time stamp have been found where those programs put them.
"""

import re
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from online_bci.errors import BciError
from online_bci.recordings.channels import Channel, names_an_input
from online_bci.recordings.clock import step_of
from online_bci.recordings.formats.brainflow import BOARDS, find_board
from online_bci.recordings.table import TextTable
from online_bci.recordings.table.cells import parse_number
from online_bci.recordings.units import stated_scale

_TIME = re.compile(
    r"(t|(lsl|unix|elapsed)?[ _]?(date)?[ _]?time[ _]?(stamp)?s?|sec(ond)?s?|ms|zeit|temps|tiempo)"
    r"([ _]*[\[(]?(in )?(s|secs?|seconds|ms|us|µs|ns)[\])]?)?|time:\d.*",
    re.I,
)
# The patterns below are for names in lower case, less all but letters and digits.
_LABELS: tuple[str, ...] = ("labels?", "class(es|ification|label)?", "markervalue(int)?")
_LABELS += (r"(markers?|stim|trig(ger)?|trg)(channel|\d*)", "events?(id|type)?", "cues?")
_LABELS += ("condition", "trialtype", "annotations?", "stimulus", "direction", "target", "state")
_LABELS += ("y", "elements")  # in order of preference
_TRIAL = re.compile(r"(trial|epoch)(id|index|number|nr|no)?")
_COUNTER = re.compile(r"(eeg)?(samples?|packet|package|counter)(id|index|count(er)?|num|number)?")
_BOOKKEEPING = re.compile(
    r"(samples?|row|n|id|index|idx|unnamed0|run|session|subject|block)(id|index)?"
)
_RUN = re.compile(r"(run|session|subject)(id|index)?")
_RATE = re.compile(r"sampl(e|ing)(rate|frequency)(hz)?|fs|srate|sfreq")
_STATED_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]*(?:rate|frequency)|\b(?:fs|srate|sfreq)|\bsampling(?= *[:=]))"
    r"[\W_]*(?:hz\W*|eeg_)?(\d{1,7}(?:[.,]\d+)?) *(k(?=hz|\b))?",
    re.I,
)
# The inputs of OpenBCI's boards, by the time stamp's column: in its GUI up to 4, then in BrainFlow.
_OPENBCI_INPUTS = {8: 4, 12: 8, 20: 16, 22: 8, 30: 16}
_UNICORN_HZ = 250.0  # it has no other
_UNICORN = [*(f"{s} {axis}" for s in ("Accelerometer", "Gyroscope") for axis in "XYZ")]
_UNICORN += ["Battery Level", "Counter", "Validation Indicator"]


@dataclass(frozen=True, kw_only=True)
class ColumnRoles:
    """Numbers are positions of columns."""

    format: str = "CSV"
    names: list[str]  # of every column, for --labels and --target
    channels: dict[int, Channel]
    rate_hz: float | None = None
    rate_column: int | None = None
    time: int | None = None
    milliseconds: int | None = None  # to add to a time in whole seconds
    counter: int | None = None  # counts samples, and may wrap round
    labels: list[int] = field(default_factory=list)  # candidates, the best first
    trial: int | None = None
    runs: list[int] = field(default_factory=list)  # a new number in one of these starts a run
    dated_events: int | None = None  # OpenViBE's identifiers, followed by dates and durations
    notes: list[str] = field(default_factory=list)


def find_roles(table: TextTable) -> ColumnRoles:
    roles = _by_name_and_values(table)
    for program in (_openvibe, _openbci, _brainflow, _unicorn, _muse, _edited):
        if known := program(table, roles):
            return known
    return roles


def _by_name_and_values(table: TextTable) -> ColumnRoles:
    header = table.header or [""] * table.width
    keys = [re.sub(r"[\W_]", "", name.casefold()) for name in header]
    everything = range(table.width)

    def named(pattern: str | re.Pattern[str]) -> list[int]:
        return [i for i in everything if re.fullmatch(pattern, keys[i])]

    filled = [i for i in everything if table.column(i)]
    numeric = [i for i in everything if table.is_numeric(i) and (header[i] or i in filled)]
    clocks = [i for i in filled if table.is_clock(i)]
    words = [i for i in filled if i not in (*numeric, *clocks)]
    named_times = [i for i in everything if _TIME.fullmatch(header[i])]
    times = [i for i in named_times if i in numeric] + clocks
    if not table.header and table.width > 1 and _rises_evenly(_values(table, 0)):
        times = [0]
    labels = [i for pattern in _LABELS for i in named(pattern) if keys[i] != "y" or "x" not in keys]
    aside = {*times, *named_times, *labels, *named(_TRIAL), *named(_BOOKKEEPING), *named(_RATE)}
    index = {0} if table.header and not header[0] else set()  # as pandas and R write it
    unknown = [i for i in everything if i not in aside | index and not names_an_input(header[i])]
    # Cues may start late, in a column that was given no name or one of its own.
    late = [i for i in unknown if not header[i] and table.header and len(set(table.column(i))) < 9]
    late += [i for i in unknown if i not in filled and i not in late and i == table.width - 1]
    units = table.units or [""] * table.width
    channels = {
        i: _channel(header[i], units[i]) for i in numeric if i not in {*aside, *index, *late}
    }

    times += [i for i in unknown if i in channels and _is_unix_time(_values(table, i))]
    time = next((i for i in times if len(set(table.column(i))) > 1), None)
    parts = [i for i in times if keys[i].endswith("ms") and _values(table, i).max(initial=0) < 1e3]
    seconds = [i for i in times if parts and keys[i] == keys[parts[0]][:-2] + "s"]
    counters = [*named(_COUNTER), *(i for i in unknown if i in channels)]
    counter = next((i for i in counters if i in numeric and _counts(_values(table, i))), None)
    for i in [i for i in channels if i in (time, counter)]:
        channels[i] = replace(channels[i], type="clock")
    rate_column = next((i for i in named(_RATE) if i in numeric and i in filled), None)
    return ColumnRoles(
        names=[name or f"column {i + 1}" for i, name in enumerate(header)],
        channels=channels,
        rate_hz=_stated_rate(table, rate_column),
        rate_column=rate_column,
        time=seconds[0] if seconds else time,
        milliseconds=parts[0] if seconds else None,
        counter=counter,
        labels=labels + [i for i in words if i not in aside | index and i not in late] + late,
        runs=[i for i in named(_RUN) if i in numeric],
        trial=next((i for i in named(_TRIAL) if i in numeric), None),
    )


def _values(table: TextTable, index: int) -> np.ndarray:
    """The numbers in the first rows of a column."""
    return np.array([parse_number(cell, table.point) or 0.0 for cell in table.column(index)])


def _first(table: TextTable, index: int) -> float:
    return next((parse_number(cell, table.point) or 0.0 for cell in table.column(index)), 0.0)


def _rises_evenly(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 50 and 0 < steps.max() < 1.5 * steps.min()


def _is_unix_time(values: np.ndarray) -> bool:
    in_range = len(values) > 20 and any(1e9 < values[0] / 1000**k < 5e9 for k in range(4))
    return in_range and 0 < np.ptp(values) < 1e-6 * values[0] and values[-1] > values[0]


def _counts(values: np.ndarray) -> bool:
    return step_of(values) in (1, 2)


def _stated_rate(table: TextTable, column: int | None) -> float | None:
    if column is not None:
        return _first(table, column) or None
    for line in table.preamble:
        if match := _STATED_RATE.search(line):
            return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) or None
    return None


def _channel(title: str, unit: str) -> Channel:
    """``C3 (uV)`` and ``C3_uV`` are the channel C3."""
    match = re.fullmatch(r"(.+?)[ _]*[\[(_ ]([^\W\d_]+)[\])]?", title)
    if match and stated_scale(match[2]) and (len(match[2]) > 1 or title[-1] in ")]"):
        return Channel(match[1], match[2])
    return Channel(title, unit)


def _in_microvolts(columns: range) -> dict[int, Channel]:
    return {i: Channel("", "µV") for i in columns}


def _openvibe(table: TextTable, roles: ColumnRoles) -> ColumnRoles | None:
    keys = [name.casefold() for name in roles.names]
    if keys[0] == "time (s)" and roles.rate_column is not None:  # version 1
        return replace(roles, format="OpenViBE CSV")
    if not re.match(r"time:\d", keys[0]):
        return None
    if not (rate := re.fullmatch(r"time:(\d{1,7}(?:\.\d+)?) ?hz", keys[0])):
        raise BciError(
            f"{table.path} is an OpenViBE matrix or spectrum ({roles.names[0]}). "
            "Give the CSV File Writer a signal."
        )
    events = keys.index("event id") if "event id" in keys[:-2] else None
    dated = () if events is None else range(events, events + 3)
    return replace(
        roles,
        format="OpenViBE CSV",
        channels={i: channel for i, channel in roles.channels.items() if i not in dated},
        rate_hz=float(rate[1]) or None,
        time=0,
        labels=[i for i in roles.labels if i not in dated],
        trial=None,  # its epochs are blocks of samples
        dated_events=events,
    )


def _openbci(table: TextTable, roles: ColumnRoles) -> ColumnRoles | None:
    keys = [name.casefold() for name in roles.names]
    exg = [i for i, key in enumerate(keys) if key.startswith(("exg channel", "eeg channel"))]
    preamble = "\n".join(table.preamble)
    if exg and "sample index" in keys:
        channels = {i: Channel(roles.names[i], "µV") for i in exg}
        counter = keys.index("sample index")
        return replace(roles, format="OpenBCI text", channels=channels, counter=counter)
    if table.header or not re.search(r"%(OpenBCI|Raw E[EX]G Data)", preamble):
        return None
    # Up to version 4: a counter, the channels, three more values, a clock, perhaps Unix time.
    times = [i for i in range(table.width) if not table.is_numeric(i) or _first(table, i) > 1e11]
    stated = re.search(r"Number of channels\s*=\s*(\d{1,3})", preamble)
    room = min(times, default=table.width) - 1
    count = int(stated[1]) if stated else next((n for n in (16, 8, 4) if n <= room), room)
    # A spreadsheet rounds Unix time to 1.55794E+12, which leaves one value.
    times = [i for i in times if len(set(table.column(i))) > 1]
    return replace(
        roles,
        format="OpenBCI text",
        channels=_in_microvolts(range(1, 1 + min(count, room))),
        time=min(times, key=lambda index: not table.is_numeric(index), default=None),
        counter=0,
    )


def _brainflow(table: TextTable, roles: ColumnRoles) -> ColumnRoles | None:
    # pandas numbers the columns, after an index of its own.
    header = table.header or []
    start = int(header[:1] == [""])
    if header[start:] != [str(i) for i in range(len(header) - start)]:
        return None
    notes: list[str] = []
    if not (board := find_board(partial(_values, table), table.width, start, notes)):
        return None
    return replace(
        roles,
        format="BrainFlow CSV",
        channels=_in_microvolts(board.eeg),
        time=board.time,
        counter=board.counter,
        labels=list(range(board.time + 1, table.width)),
        notes=notes,
    )


def _edited(table: TextTable, roles: ColumnRoles) -> ColumnRoles | None:
    """BrainFlow's table with columns added, or the OpenBCI GUI's with its comments cut off."""
    header = table.header or []
    start = int(header[:1] == [""])
    for place, n_inputs in _OPENBCI_INPUTS.items():
        time, is_gui = start + place, place not in BOARDS
        if time >= table.width or header[start:time] not in ([], [*map(str, range(place))]):
            continue
        is_time = table.is_clock(time) if is_gui else _is_unix_time(_values(table, time))
        if not (is_time and _counts(_values(table, start))):
            continue
        # Every column stays a channel, so that its number is that of its place in the file.
        types = dict.fromkeys(range(start + 1 + n_inputs, time), "misc")
        types |= {start: "clock", time: "clock"}
        channels = {i: replace(c, type=types.get(i, c.type)) for i, c in roles.channels.items()}
        if not is_gui and time + 1 in channels:
            channels[time + 1] = Channel(channels[time + 1].name or "Marker", type="marker")
        return replace(roles, channels=channels, time=time, counter=start)
    return None


def _unicorn(table: TextTable, roles: ColumnRoles) -> ColumnRoles | None:
    """Eight channels and then the other sensors, with or without their names."""
    if roles.counter != 15 or table.width < 17 or not np.isin(_values(table, 16), (0, 1)).all():
        return None
    if np.median(np.diff(_values(table, 15))) != 1 or not 0 <= _first(table, 14) <= 100:
        return None
    channels = {
        i: replace(c, unit=c.unit or "µV") if i < 8 else c for i, c in roles.channels.items()
    }
    if not table.header:
        channels |= {i: replace(channels[i], name=name) for i, name in enumerate(_UNICORN, 8)}
    rate_hz = roles.rate_hz or _UNICORN_HZ
    return replace(roles, format="Unicorn CSV", channels=channels, rate_hz=rate_hz)


def _muse(table: TextTable, roles: ColumnRoles) -> ColumnRoles | None:
    if [name.casefold() for name in roles.names[:5]] != ["timestamps", "tp9", "af7", "af8", "tp10"]:
        return None
    channels = {i: replace(c, unit=c.unit or "µV") for i, c in roles.channels.items()}
    return replace(roles, format="muse-lsl CSV", channels=channels)
