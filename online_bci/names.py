"""Matching channel names and cue labels as people type them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache

from online_bci.errors import BciError, listing

# The 10-20 names that the 10-10 system replaced.
_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_NUMBER = re.compile(r"[+-]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[+-]?\d{1,2})?", re.I | re.A)
_PLACE = re.compile(r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|a|m|ffc|fcc|ccp|cpp)(z|\d\d?h?)", re.I)
# What never tells two channels apart, whatever the others are called.
_DECORATION = re.compile(r"^(eeg|raw|pol)[ _:.-]+(?=[a-z])|-ref$", re.I)
_PARTS = re.compile(
    r"(?P<prefix>.{1,40}?[ _:./-])??(?P<site>[a-z]{1,3}z|[a-z]{1,8}'?\d{1,3}h?)"
    r"(?: ?[-:] ?(?P<reference>[a-z].*))?",
    re.I,
)
_EARS = re.compile(r"le|re|([am][12]\W?){1,2}", re.I)
# The sockets of BioSemi's banks that share their names with places on the scalp.
_NAMESAKES = re.compile(r"c[1-6]|f([1-9]|10)")


def clean_channel(name: str) -> str:
    """A channel's name without the padding that fixed-width headers add."""
    return name.strip(" .\t\r\n\0\xa0")


@lru_cache(maxsize=8192)
def channel_key(name: str) -> str:
    """What two spellings of one channel share: ``Fc3.``, ``RAW_FC3``, ``EEG FC3-Ref`` agree."""
    key = _DECORATION.sub("", clean_channel(name).casefold())
    return _RENAMED.get(key, key)


def is_place(name: str) -> bool:
    """Whether a name is formed as those of the 10-05 system are."""
    return bool(_PLACE.fullmatch(channel_key(name)))


def bare_names(names: Sequence[str]) -> tuple[str, ...]:
    """The names less a reference or a vendor's prefix that the electrodes share.

    ``EEG C3-LE`` beside ``EEG C4-LE`` is C3, and so is ``C3-A2`` beside ``C4-A1``. In a bipolar
    chain the second name differs from pair to pair, and stays.
    """
    return _bare_names(tuple(names))


@lru_cache(maxsize=64)
def _bare_names(names: tuple[str, ...]) -> tuple[str, ...]:
    def affixes(parts: re.Match[str]) -> tuple[str, str]:
        reference = channel_key(parts["reference"] or "")
        return parts["prefix"] or "", "ears" if _EARS.fullmatch(reference) else reference

    parsed = (_PARTS.fullmatch(_DECORATION.sub("", clean_channel(name))) for name in names)
    found = {i: (affixes(parts), parts["site"]) for i, parts in enumerate(parsed) if parts}
    if not found:
        return names
    [(shared, count)] = Counter(own for own, _ in found.values()).most_common(1)
    sites = {i: site for i, (own, site) in found.items() if own == shared}
    # Left_A1 and Right_A1 are contacts of two implants, so only a scalp's names lose a prefix.
    on_scalp = any(is_place(site) and site[:2].isalpha() for site in sites.values())
    is_chain = any(o != shared and o[0] == shared[0] and is_place(s) for o, s in found.values())
    if not any(shared) or 2 * count <= len(found) or is_chain or (shared[0] and not on_scalp):
        return names
    bare = tuple(sites.get(i, name) for i, name in enumerate(names))
    return bare if len({*map(channel_key, bare)}) == len({*map(channel_key, names)}) else names


def channel_keys(names: Sequence[str]) -> list[str]:
    """The ``channel_key`` of each of a montage's ``bare_names``."""
    return [channel_key(name) for name in bare_names(names)]


def sockets(names: Sequence[str]) -> set[str]:
    """The keys of those that count an amplifier's sockets in banks of 32, from A1 on past C32."""
    keys = set(channel_keys(names))
    banks = [keys & {f"{letter}{i}" for i in range(1, 33)} for letter in "abcdefgh"]
    return set().union(*banks) if min(map(len, banks[:3])) > 24 else set()


def refuse_sockets(wanted: Sequence[str], offered: Sequence[str], source: str) -> None:
    """Among A1 to D32, C3 is the third socket of bank C, and no electrode over the hand's area."""
    banks = sockets(offered)
    taken = [name for name in wanted if channel_key(name) in banks]
    if taken and all(_NAMESAKES.fullmatch(channel_key(name)) for name in taken):
        raise BciError(
            f"{source} has its channels in lettered banks, from A1 on, so {listing(taken, 4)} are "
            "sockets there, and no places on the scalp. Give the electrodes' places, in the "
            "sockets' order, with --channel-names."
        )


def keys_among(wanted: Sequence[str], offered: Sequence[str]) -> list[str | None]:
    """The ``channel_key`` of the offered channel that each wanted name means, if there is one."""
    exact = dict(zip(map(channel_key, offered), channel_keys(offered), strict=True))
    by_bare = {bare: key for key, bare in exact.items()}
    pairs = zip(map(channel_key, wanted), channel_keys(wanted), strict=True)
    return [key if key in exact else by_bare.get(bare) for key, bare in pairs]


def find_channels(wanted: Sequence[str], offered: Sequence[str], source: str) -> list[int]:
    """The position in ``offered`` of each wanted channel. ``source`` is named in errors."""
    refuse_sockets(wanted, offered, source)
    positions: dict[str | None, list[int]] = {}
    for position, name in enumerate(offered):
        positions.setdefault(channel_key(name), []).append(position)
    keys = keys_among(wanted, offered)
    if missing := [name for name, key in zip(wanted, keys, strict=True) if key is None]:
        raise BciError(
            f"{source} lacks {len(missing)} of the {len(wanted)} channels needed: "
            f"{listing(missing, 32)}. It has: {listing(offered, 32)}. Give its channels the "
            "right names with --channel-names, or calibrate on the channels that it has."
        )
    found = []
    for name, key in zip(wanted, keys, strict=True):
        candidates = positions[key]
        if len(candidates) > 1:
            # An ECoG strip may well have both a T3 and a T7: the spelling then decides.
            spelling = clean_channel(name).casefold()
            candidates = [i for i in candidates if clean_channel(offered[i]).casefold() == spelling]
        if len(candidates) != 1:
            raise BciError(
                f"{source} has more than one channel named {name!r}. "
                "List distinct names, in order, with --channel-names."
            )
        found.append(candidates[0])
    return found


def clean_label(label: object) -> str:
    """A cue's label as it is shown: no padding, and ``2.000`` written as ``2``."""
    text = " ".join(unicodedata.normalize("NFC", str(label)).replace("\0", " ").split())
    if not _NUMBER.fullmatch(text):
        return text
    digits = format(Decimal(text), "f")
    digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
    return "0" if digits == "-0" else digits


def label_key(label: object) -> str:
    """What two spellings of one label share. Case and padding, as in ``S  1``, don't count."""
    return clean_label(label).replace(" ", "").casefold()
