"""Channels as a file or a stream describes them: which measure the brain, and from where."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.names import channel_key, channel_keys, clean_channel, is_place, sockets
from online_bci.positions import standard_positions
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import ChannelKind
from online_bci.recordings.units import stated_scale

BRAIN_TYPES = ("eeg", "ecog", "ieeg", "seeg", "lfp", "exg")  # of an LSL stream

_TYPES: dict[str, ChannelKind] = {"ecog": "ecog", "ieeg": "ecog", "electrocorticography": "ecog"}
_TYPES |= dict.fromkeys(("seeg", "dbs", "lfp", "depth"), "depth")
# Senders put these on every channel, so the name still has a say.
_VAGUE_TYPES = {"", "eeg", "exg", "n/a", "na", "none", "unknown", "data", "signal", "raw"}
_VAGUE_UNITS = re.compile(
    r"|n/?a|none|unknown|unspecified|[-?]+|a\.?u\.?|raw|(ad[cu] ?)?(counts?)?"
)

# The types that channels get from their values. A failed electrode can look like the doubtful ones.
_DOUBTFUL = ("held", "constant", "slow")
_BY_VALUES = {"clock": "it counts samples or time", "cue": "it holds a few whole numbers"}
_BY_VALUES |= {"held": "it seldom changes", "constant": "it never changes"}
_BY_VALUES |= {"slow": "it is far smoother than the electrodes"}

_TRIGGER = re.compile(
    r"(status|trig(gers?)?|trg|sti(m(ulus)?)?|markers?|events?)([ _-]?(channel|\d+))?"
)
_BODY = re.compile(r"(?<![a-z])([hvlr]?eog[hvlr]?|[hv]eo[lrud]?|e[ck]g[lr]?|emg[a-z]?)(?![a-z])")
_MOVEMENT = re.compile(
    r"(?<![a-z])(force|grip|(data|cyber)?glove|mov(ement)?|cursor|joystick|velocity|position"
    r"|fingers?|thumb|pinky|flex(ion)?|dynamometer|torque)(pos)?[xyz]?(?![a-z])"
    r"|^(index|middle|ring|little)$"
)
_NOT_BRAIN = re.compile(
    r"(?<![a-z])(acc(el[a-z]*)?[xyz]?|gyro?(scope)?[xyz]?|mag(netometer)?[xyz]?|aux|misc"
    r"|resp[a-z]*|temp(erature)?|gsr|eda|ppg|pleth|pulse ?rate|s[ap]o2|photic|erg"
    r"|counter|count|packet|package|index|sample|time|timestamps?|battery|validation|target"
    r"|interpolated|quality|cq|marker|trigger|digital|analog|unnamed|sync|hsi|impedances?|other"
    r"|not used|head ?band ?on|optics|heart|rssi|attention|meditation|poor ?signal|dt)(?![a-z])"
    r"|^(eq|mot|pm|fe|mc|met)\."
)
# The inputs of clinical amplifiers beside their electrodes. With a number, PR or LOC is a contact.
_AUXILIARY = re.compile(
    r"(?<![a-z])(dc[ _-]?\d+|osat|trig|ttl|mkr|ainp|(et)?co2(wave)?|(photo)?diode|audio"
    r"|mic(rophone)?|event|chin|chest|snore|(air)?flow|abd(omen|o)?|thor(ax)?|puls|beat)(?![a-z])"
    r"|^(pol |eeg )?(pr|hr|bpm|loc|roc|dc|\$.*)(-\w+)?$|^pol (e|pulse)$"
)
_BAND_POWER = re.compile(
    r"(?<![a-z])((low|mid|high)?(delta|theta|alpha|beta|gamma)|pow(er)?|psd|fft)(?![a-z])"
    r"|^[\d.]+ ?hz$"
)
# A numbered input of an amplifier.
_INPUT = re.compile(r"(eeg|exg|ecog|e|raw)?[ _.-]*(ch|chan|channel|electrode)?[ _-]*\d+")

GUESSED = "It does not state its kind of signal, which is taken for"

_FAST_HZ = 400.0  # slower files are nearly all EEG, and hold little high gamma if they are not
_ANY_GAMMA_HZ = 225.0  # below this both kinds get the same band
# In µV/√Hz. Most scalps give about 1 and 0.3, and a macaque's dura 5.8 and 1.6. Both bands count,
# as a noisy scalp reaches one or the other.
_BANDS_HZ, _CORTEX = ((15, 40), (70, 170)), (2.0, 0.5)
_STEP_UV = 0.1  # what an amplifier's count is taken for, as in the BCI Competitions

# A grid, a strip or a shaft, or a side and the initials of a place: LTG1, RA2, B'3.
_CONTACT = re.compile(
    r"(?<![a-z])[lr]?(grid|strip|depth|ecog|seeg)"
    r"|^(pol )?(g[a-dr]?|(?!raw|row|lead)[lr][a-z]{1,4}|[a-z]{1,3}['’])[ _-]?\d+$"
)


@dataclass(frozen=True)
class Channel:
    """A channel as its file describes it. What the file does not say is empty.

    Examples
    --------
    >>> Channel(name="C3", unit="uV", type="EEG").name
    'C3'
    """

    name: str = ""
    unit: str = ""
    type: str = ""


def with_stream_type(channels: Sequence[Channel], stream_type: str) -> list[Channel]:
    """The channels of an LSL stream, live or recorded, with its type where theirs says nothing."""
    if stream_type.casefold() not in BRAIN_TYPES:
        return list(channels)
    types = {channel.type.casefold() for channel in channels}
    # One word for them all, such as "electrode", says no more than the stream's own type.
    is_void = len(types) == 1 and types.isdisjoint(BRAIN_TYPES)
    return [replace(c, type=stream_type) if is_void or not c.type else c for c in channels]


def is_trigger(channel: Channel) -> bool:
    """Whether the channel holds cue codes."""
    return any(_TRIGGER.fullmatch(text.casefold()) for text in (channel.type, channel.name))


def is_electrode(channel: Channel) -> bool:
    """Whether the channel measures eyes, heart or muscle, with the brain's amplifier."""
    return bool(_BODY.search(f"{channel.type} {channel.name}".casefold()))


def is_numbered(name: str) -> bool:
    """Whether a name only counts the amplifier's inputs, as ``EXG Channel 0`` does."""
    return bool(_INPUT.fullmatch(name.casefold()))


def names_an_input(name: str) -> bool:
    """Whether a name alone shows that its channel comes from an electrode."""
    return is_numbered(name) or is_place(re.split(r"[-:]", channel_key(name))[0])


def names_a_movement(name: str) -> bool:
    """Whether a channel or an extra is called as a glove, a force or a joystick is."""
    return bool(_MOVEMENT.search(_words(name)))


def channel_kinds(channels: Sequence[Channel]) -> list[ChannelKind]:
    """The kind of each channel."""
    return [
        "other" if reason else _brain_kind(channel)
        for channel, reason in zip(channels, why_unused(channels), strict=True)
    ]


def why_unused(channels: Sequence[Channel]) -> list[str]:
    """For each channel, why it enters no model by default. Empty if it does."""
    # Where no channel is in volts, the unit is only the sender's word for raw numbers.
    has_volts = any(stated_scale(channel.unit) for channel in channels)
    return [
        _reason(c) or (f"its unit is {c.unit}" if has_volts and _has_foreign_unit(c) else "")
        for c in channels
    ]


def types_by_values(probes: Sequence[np.ndarray]) -> dict[int, str]:
    """The channels that keep rising, hold a few codes or glide, beside others that are rough."""
    samples = np.concatenate(probes)
    steps = np.concatenate([np.diff(probe, axis=0) for probe in probes])
    n_rises, n_falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    if len(steps) < 100 or n_falls.max() < len(steps) / 5:
        return {}
    rising = n_rises > np.maximum(20 * n_falls, max(len(steps) / 20, 32))
    # A code that went through a file's gain is only nearly whole.
    codes = ((np.abs(samples) < 256) & (np.abs(samples - samples.round()) < 0.02)).all(axis=0)
    held = codes & (n_rises + n_falls < len(steps) / 100) & (samples != samples[0]).any(axis=0)
    # A slow sensor either repeats each of its samples, or glides over its range. An input that is
    # switched off does neither, as it is small but rough.
    n_changes, n_running = n_rises + n_falls, ((steps[1:] != 0) & (steps[:-1] != 0)).sum(axis=0)
    repeats = (n_running < n_changes / 10) & (n_changes < np.median(n_changes) / 4)
    usual, span = np.median(np.abs(steps), axis=0), np.ptp(samples, axis=0)
    glides = usual < np.minimum(np.median(usual) / 20, span / 100)
    glides &= np.abs(steps).max(axis=0) < span / 4
    found = {"slow": repeats | glides, "held": held, "clock": rising}
    return {int(i): kind for kind, which in found.items() for i in np.flatnonzero(which)}


def with_types_by_values(
    channels: Sequence[Channel], probes: Sequence[np.ndarray]
) -> list[Channel]:
    """The channels, with a type for those whose names say nothing and whose values are telling."""
    typed = list(channels)
    for i, found in types_by_values(probes).items():
        name, unit = channels[i].name, channels[i].unit
        # An amplifier numbers its clock and its triggers along with its electrodes.
        is_input = names_an_input(name) and (found == "slow" or not is_numbered(name))
        if not (is_input or (found == "slow" and stated_scale(unit)) or _reason(channels[i])):
            typed[i] = replace(channels[i], type=found)
    return typed


def place_names(
    given: Sequence[str], channels: Sequence[Channel], source: str
) -> tuple[list[str], str | None]:
    """From ``--channel-names``, a name or a blank for each channel, and a note on any passed over.

    The names go to the signals, in order. A list that accounts for the other channels too, by its
    length, by blanks or by names such as ``counter``, goes by position.
    """
    names = _checked(given, len(channels), source)
    reasons = why_unused(channels)
    others = {i for i, reason in enumerate(reasons) if reason and channels[i].type != "bad"}
    doubtful = {i for i in others if channels[i].type in _DOUBTFUL}
    passed = others if len(names) + len(others) == len(channels) else others - doubtful
    mostly_places = 2 * sum(map(is_place, names)) > sum(map(bool, names))
    clashes = [
        i
        for i, name in enumerate(names)
        if i in others
        and name
        and not _reason(Channel(name))
        and (is_place(name) or not mostly_places)
    ]
    columns = [i for i in range(len(channels)) if i not in passed]
    if not passed & {*clashes} or len(names) > len(columns):
        columns = list(range(len(channels)))
    placed = dict(zip(columns, names, strict=False))

    def described(i: int) -> str:
        return f"channel {channels[i].name or i + 1} ({reasons[i]})"

    for i in sorted(others & placed.keys()):
        is_open = i in doubtful and {*range(i)} <= others and len(names) < len(channels)
        if is_place(placed[i]) and (is_open or channels[i].type == "clock"):
            raise BciError(
                f"--channel-names would give the name {placed[i]} to {described(i)} of {source}. "
                f"List a name for each of its {len(channels) - len(others)} signals, or for all "
                f"{len(channels)} channels, with a blank for each that is no electrode."
            )
    skipped = [described(i) for i in range(max(placed)) if i not in placed]
    note = f"--channel-names passes over {listing(skipped, 4)}." if skipped else None
    return [placed.get(i, "") for i in range(len(channels))], note


def _checked(given: Sequence[str], n_channels: int, source: str) -> list[str]:
    names = [clean_channel(name) for name in given]
    if len(names) > n_channels:
        raise BciError(
            f"--channel-names lists {len(names)} names, but {source} has {n_channels} channels. "
            "List one name for each channel, in order."
        )
    counts = Counter(name.casefold() for name in names if name)
    if repeated := [name for name in dict.fromkeys(names) if counts[name.casefold()] > 1]:
        raise BciError(f"--channel-names repeats {listing(repeated)}. List distinct names.")
    if not counts:
        raise BciError("--channel-names lists no name. Give names in order, such as C3,Cz,C4.")
    return names


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).casefold()


def _has_foreign_unit(channel: Channel) -> bool:
    return not (stated_scale(channel.unit) or _VAGUE_UNITS.fullmatch(channel.unit.casefold()))


def _reason(channel: Channel) -> str:
    stated, name = channel.type.casefold(), channel.name.casefold()
    words = _words(channel.name)
    if stated in _TYPES and re.fullmatch(r"(acc|temp|alpha|beta|gamma|delta)[ _-]?\d+", name):
        return ""  # contacts of an implant, such as cingulate and temporal ones
    if stated in _BY_VALUES:
        return _BY_VALUES[stated]
    if is_trigger(channel):
        return "a trigger"
    if is_electrode(channel):
        return "eyes, heart or muscle"
    if _NOT_BRAIN.search(words) or _MOVEMENT.search(words):
        return "not from the brain, by its name"
    if _AUXILIARY.search(words) and _TYPES.get(stated) != "depth":  # a shaft may be called DC
        return "an auxiliary input, by its name"
    if _BAND_POWER.search(words):
        return "a band's power, by its name"
    return "" if stated in _VAGUE_TYPES or stated in _TYPES else f"its type is {channel.type}"


def _brain_kind(channel: Channel) -> ChannelKind:
    prefix = re.split(r"[^a-z]", channel.name.casefold())[0]
    return _TYPES.get(channel.type.casefold()) or _TYPES.get(prefix, "eeg")


def settle_kinds(
    channels: Sequence[Channel],
    kinds: Sequence[ChannelKind],
    rate_hz: float,
    probes_uv: Sequence[np.ndarray],
    options: ReadOptions,
    notes: list[str],
) -> tuple[ChannelKind, ...]:
    """The kinds, as ``--signal`` says, or else as the file says, or else by a guess."""
    if sockets([channel.name for channel in channels]):
        notes.append(
            "Its channels are sockets in lettered banks, so C3 and its like have no known place. "
            "To use the population or a Laplacian, give the places with --channel-names."
        )
    if options.signal:
        kept = ("other", "depth") if options.signal == "ecog" else ("other",)
        return tuple(kind if kind in kept else options.signal for kind in kinds)
    unsaid = [i for i, kind in enumerate(kinds) if kind == "eeg"]
    if not unsaid or any(channels[i].type.casefold() == "eeg" for i in unsaid):
        return tuple(kinds)
    has_unit = bool(options.unit or stated_scale(channels[unsaid[0]].unit))
    names, probes = [channels[i].name for i in unsaid], [probe[:, unsaid] for probe in probes_uv]
    is_ecog, note = _guess(names, rate_hz, probes, has_unit)
    notes += [note] if note else []
    return tuple("ecog" if is_ecog and kind == "eeg" else kind for kind in kinds)


def _guess(
    names: Sequence[str], rate_hz: float, probes: Sequence[np.ndarray], has_unit: bool
) -> tuple[bool, str]:
    """Whether these are ECoG, and a note unless it is plain. ``probes`` are in microvolts."""
    keys = channel_keys(names)
    places = [re.split(r"[-:_ ]", key)[0] for key in keys]  # of a pair, the first
    contacts = [name for name, key in zip(names, keys, strict=True) if _CONTACT.search(key)]
    if 2 * len(contacts) > len(names):
        return _noted(True, f"by names such as {contacts[0]}")
    if rate_hz < _ANY_GAMMA_HZ or _are_places(places):
        return False, ""
    samples = np.nan_to_num(np.array(probes), posinf=0, neginf=0)
    step_uv = 1.0 if has_unit or (samples % 1).any() else _STEP_UV
    beta, gamma = (step_uv * _density(samples, rate_hz, band) for band in _BANDS_HZ)
    # Power that does not fall with frequency is noise, however large.
    is_large = beta > _CORTEX[0] and _CORTEX[1] < gamma < beta / 1.5
    if rate_hz < _FAST_HZ or not beta:
        return _noted(False, f"by the rate of {rate_hz:g} Hz") if is_large else (False, "")
    if _are_sockets(keys):
        return _noted(False, f"as {names[0]} to {names[-1]} are how a cap is numbered")
    return _noted(is_large, "by its rate and size" if is_large else "by its size")


def _noted(is_ecog: bool, why: str) -> tuple[bool, str]:
    taken, other = ("ECoG", "eeg") if is_ecog else ("scalp EEG", "ecog")
    return is_ecog, f"{GUESSED} {taken}, {why}. If that is wrong, give --signal {other}."


def _are_places(names: Sequence[str]) -> bool:
    known = standard_positions(names)
    return 2 * sum(name in known for name in names) >= len(names)


def _are_sockets(keys: Sequence[str]) -> bool:
    """BioSemi counts in banks of 32 from A1, EGI from E1, and MNE from EEG 001."""
    banks = [{f"{bank}{i}" for i in range(1, 33)} for bank in "ae"]
    is_bank = any(len(bank & {*keys}) > 24 for bank in banks) and "a33" not in keys
    return is_bank or all(re.fullmatch(r"eeg[ _-]*\d+", key) for key in keys)


def _density(probes: np.ndarray, rate_hz: float, band_hz: tuple[int, int]) -> float:
    """The usual amplitude for each √Hz of (probes, samples, channels). A median ignores hum."""
    taper = np.hanning(probes.shape[1] + 2)[1:-1, None]
    hz = np.fft.rfftfreq(len(taper), 1 / rate_hz)
    spectra = np.fft.rfft((probes - probes.mean(axis=1, keepdims=True)) * taper, axis=1)
    inside = np.abs(spectra[:, (band_hz[0] <= hz) & (hz <= band_hz[1])])
    scale = np.sqrt(2 / (np.log(2) * rate_hz * (taper**2).sum()))
    return float(np.median(inside) * scale) if inside.size else 0.0
