"""True labels that were published apart from their recording."""

import re
from pathlib import Path

import numpy as np

from online_bci.errors import BciError, listing
from online_bci.recordings.cells import is_number
from online_bci.recordings.stored_array import whole
from online_bci.text import decode_text

_NAMES = ("true_y", "test_dg", "y_test", "truelabel", "classlabel", "labels", "y")


def read_label_file(path: Path) -> np.ndarray:
    """One label for each trial or sample, or a glove's (samples, fingers)."""
    if path.suffix.lower() != ".mat":
        text = decode_text(path.read_bytes(), str(path))
        lines = [line.strip(' \t,;"') for line in text.split("\n")]
        lines = [line for line in lines if line and not line.startswith(("#", "%"))]
        if len(lines) == 1:
            lines = re.split(r"[\s,;]+", lines[0])
        if len(lines) > 1 and not is_number(lines[0]) and all(map(is_number, lines[1:])):
            lines = lines[1:] if lines[0].casefold() != "nan" else lines
        return np.array([line[:200] for line in lines], dtype=str)
    from online_bci.recordings.matlab import load_matlab

    arrays = {name.casefold(): array for name, array in load_matlab(path).items()}
    names = [name for name in _NAMES if name in arrays] or list(arrays) * (len(arrays) == 1)
    if not names:
        raise BciError(
            f"{path} holds {listing(arrays)}, and none is plainly the labels. Call them true_y."
        )
    return whole(arrays[names[0]])
