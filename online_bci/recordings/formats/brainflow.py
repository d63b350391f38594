"""The rows of BrainFlow's table, which people save without names, as text or as an array."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from online_bci.recordings.clock import step_of

# The EEG columns of its boards, by how many columns precede the time stamp.
BOARDS = {30: range(1, 17), 22: range(1, 9), 13: range(1, 5), 23: range(1, 5), 17: range(8)}
BOARDS |= {33: range(1, 33), 6: range(1, 5), 2: range(1, 2), 5: range(1, 5), 27: range(9, 25)}
_UNICORN = 17


class BoardColumns(NamedTuple):
    eeg: range
    counter: int
    time: int  # any marker follows it


def find_board(
    column: Callable[[int], np.ndarray], width: int, start: int, notes: list[str]
) -> BoardColumns | None:
    """From each column's first values, if a counter and Unix time are where BrainFlow puts them.

    Its table begins at the column ``start``.
    """

    def starts_within(index: int, low: float, high: float) -> bool:
        return any(low <= value < high for value in column(index)[:1])

    # The last column is the marker; before version 4, there was none.
    last = (width - 2, width - 1)
    time = next((i for i in last if i > 1 + start and starts_within(i, 1e9, 5e9)), None)
    if time is None:
        return None
    counter = start + (15 if time - start == _UNICORN else 0)
    if (column(counter) % 1).any() or not starts_within(counter, 0, 1e9):
        return None
    if (eeg := BOARDS.get(time - start)) is None:
        if step_of(np.unique(column(counter))) not in (1, 2):
            return None
        notes.append(
            f"Its BrainFlow board is not known, so columns {start + 2} to {time} are all taken as "
            "channels. Name the EEG among them with --channel-names."
        )
        eeg = range(1, time - start)
    return BoardColumns(range(start + eeg.start, start + eeg.stop), counter, time)
