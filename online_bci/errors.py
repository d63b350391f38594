"""The one error that users see."""

import re
from collections.abc import Iterable

# Control characters but for the line end, and those that reorder or break what is shown.
_CONTROLS = re.compile("[\0-\t\v-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class BciError(ValueError):
    """Bad input. The message gives the cause, the offending value and the remedy.

    Examples
    --------
    >>> load_model("none.bci")
    Traceback (most recent call last):
    online_bci.errors.BciError: There is no model file none.bci. Check the path, or make one ...
    """


def explain(error: BciError | OSError | MemoryError) -> str:
    """What to tell the user of a failure that is not a bug."""
    if isinstance(error, OSError):
        where = f": {error.filename}" if error.filename else ""
        return f"{error.strerror or error}{where}. Check the path and its permissions."
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer channels or shorter recordings."
    return str(error)


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [str(item) for item in items]
    if len(texts) > limit:
        return f"{', '.join(texts[:limit])} and {len(texts) - limit} more"
    return ", ".join(texts) or "none"


def printable(text: str) -> str:
    """One line. Names come from files and from the network, and must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text[:1000])


def printable_lines(text: str) -> str:
    """As ``printable``, for a text of any length that has lines of its own."""
    return _CONTROLS.sub("?", text)
