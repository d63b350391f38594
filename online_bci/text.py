"""Text as people write it: files in any encoding, and the pairs that a flag lists."""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from typing import BinaryIO

from online_bci.errors import BciError

MAX_LINE_CHARACTERS = 1 << 24

_log = logging.getLogger(__name__)
# UTF-32's mark starts as UTF-16's does, so it comes first.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8"}
_LEGACY = "cp1252"
_BLOCK_CHARACTERS = 1 << 19


def split_pairs(texts: list[str], flag: str, example: str) -> dict[str, str]:
    """From ``["a=1,b=2", "c=3"]``. The ``flag`` and its ``example`` are named in errors."""
    pairs: dict[str, str] = {}
    for item in filter(str.strip, ",".join(texts).split(",")):
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name or not value:
            raise BciError(f"{flag} has {item!r}, which is no pair. Write it as {flag} {example}.")
        if name in pairs:
            raise BciError(f"{flag} names {name} twice. Keep one.")
        pairs[name] = value
    return pairs


def decode_text(content: bytes, source: str) -> str:
    """The text of a file, with ``\\n`` line ends. ``source`` is named in errors."""
    return "".join(text for _, text in text_blocks(io.BytesIO(content), source))


def text_lines(file: BinaryIO, source: str) -> Iterator[str]:
    """As ``decode_text``, line by line and without their ends, for a file of any size."""
    for _, text in text_blocks(file, source):
        yield from text.removesuffix("\n").split("\n")


def text_blocks(file: BinaryIO, source: str) -> Iterator[tuple[int, str]]:
    """As ``decode_text``, in blocks of whole lines, each with the number of its first line."""
    encoding = _encoding(file)
    file.seek(0)
    number, has_warned = 1, False
    with io.TextIOWrapper(file, encoding) as stream:
        while True:
            try:
                text, rest = stream.read(_BLOCK_CHARACTERS), stream.readline(MAX_LINE_CHARACTERS)
            except UnicodeError as error:
                named = "UTF-8 or Windows-1252" if encoding == _LEGACY else encoding.upper()
                raise BciError(
                    f"{source} is not valid {named} text. It is damaged, binary or in another "
                    "encoding: save it as UTF-8."
                ) from error
            if not (text := text + rest):
                return
            # DOS and crashes leave padding at the end, but a file is not all padding.
            whole = text if rest.endswith("\n") else text.rstrip("\x1a\0")
            if (at := whole.find("\0") if whole or number > 1 else 0) >= 0:
                raise _no_text(source, number + text.count("\n", 0, at), "a NUL byte")
            if len(rest) == MAX_LINE_CHARACTERS:
                raise _no_text(source, number + text.count("\n"), "over 16 million characters")
            if not whole.isascii():
                whole = re.sub("(?m)^\ufeff+", "", whole)  # joined files have a mark in the middle
                if encoding == _LEGACY:
                    _check_legacy(whole, number, source, has_warned)
                    has_warned = True
            yield number, whole
            number += whole.count("\n")


def _no_text(source: str, line: int, fault: str) -> BciError:
    return BciError(
        f"{source} is no ordinary text: line {line} has {fault}. "
        "Check that it is the right file, and save it as UTF-8."
    )


def _check_legacy(text: str, first: int, source: str, has_warned: bool) -> None:
    accented = [(n, line) for n, line in enumerate(text.split("\n"), first) if not line.isascii()]
    for number, line in accented:
        if _is_utf8(line.encode(_LEGACY)):
            raise BciError(
                f"{source} mixes encodings: line {number} is UTF-8 and others are not. "
                "Check its accented letters, and save it as UTF-8."
            )
    for number, line in () if has_warned else accented[:1]:
        # Nothing in a file says which code page it uses, so show what the guess gives.
        _log.warning(
            f"{source} is not UTF-8, so it is read as Windows-1252: line {number} gives "
            f"{line.strip()[:80]!r}. If that looks wrong, save the file as UTF-8."
        )


def decode_field(content: bytes) -> str:
    """A short text in a binary file: UTF-8 if it can be, else Latin-1, without padding."""
    return content.decode("utf-8" if _is_utf8(content) else "latin-1").strip(" \0")


def _is_utf8(content: bytes) -> bool:
    return content.decode(errors="ignore").encode() == content


def _encoding(file: BinaryIO) -> str:
    start = file.read(1024)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := file.read(1 << 20):
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return _LEGACY
    return "utf-8"
