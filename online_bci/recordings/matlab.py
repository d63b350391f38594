"""MATLAB files of any version, as named arrays."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from online_bci.recordings.matlab_check import check_matlab
from online_bci.recordings.source import damaged
from online_bci.recordings.stored_array import Array


def load_matlab(path: Path) -> dict[str, Array]:
    """The numbers and texts of a file. A structure's fields are named as in ``mrk.pos``."""
    check_matlab(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            content = read_mat(path)
    except Exception as error:  # SciPy and h5py raise nearly anything on a bad file
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise damaged(path, f"it cannot be read as a MATLAB file ({reason})") from error
    return _flatten(content, "")


def _flatten(structure: dict[str, Any], prefix: str) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for name, value in structure.items():
        if isinstance(value, dict):
            arrays |= _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
            for number, element in enumerate(value, 1):
                arrays |= _flatten(element, f"{prefix}{name}({number}).")
        elif not name.startswith("__"):
            try:
                array = np.asarray(value.tolist() if _is_cell(value) else value)
            except ValueError:  # a cell array of unlike things
                continue
            if array.dtype.kind in "biufU":
                arrays[prefix + name] = array
    return arrays


def _is_cell(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.hasobject
