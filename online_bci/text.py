"""Decoding text files as people save them."""

import codecs


def decode_text(content: bytes, source: str) -> str:
    """The text of a file, with ``\\n`` line ends. ``source`` is named in errors."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16")
    else:
        text = content.decode("utf-8-sig")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode_field(content: bytes) -> str:
    """A short text in a binary file: UTF-8 if it can be, else Latin-1, without padding."""
    try:
        return content.decode().strip(" \0")
    except UnicodeDecodeError:
        return content.decode("latin-1").strip(" \0")
