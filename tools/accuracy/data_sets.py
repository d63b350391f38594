"""The public recordings behind the figures. docs/reference/papers.md tells how to get them."""

import logging
import os
import sys
from pathlib import Path

from online_bci.recordings.open import open_quietly
from online_bci.recordings.options import ReadOptions
from online_bci.recordings.recording import Recording, from_array

CLASSES = {"T1": "left", "T2": "right"}
GRASP_CUE, REST_CUE = "OVTK_GDF_Right", "OVTK_GDF_Tongue"
LAB_CHANNELS = ("C3", "C4", "Cz", "FC1", "FC2", "FC5", "FC6", "CP1", "CP2", "CP5", "CP6")
GRAZ = ReadOptions(rate=125, channel_names=("C3", "Cz", "C4"))

Runs = dict[str, list[Path]]


def data_folder() -> Path:
    return _folder("ONLINE_BCI_TEST_DATA", "the folder of the data sets")


def people_folder() -> Path:
    return _folder("ONLINE_BCI_PEOPLE", "the folder of PhysioNet's runs")


def _folder(variable: str, what: str) -> Path:
    if not os.environ.get(variable):
        sys.exit(f"Set {variable} to {what}; see docs/reference/papers.md.")
    return Path(os.environ[variable])


def load(path: Path) -> Recording:
    """Into memory, since the benchmarks read each run many times."""
    run = open_quietly(path)
    return from_array(run.read(0, run.n_samples), run.rate_hz, run.channels, run.events)


def find_runs(folder: Path) -> Runs:
    """Each PhysioNet person's three runs."""
    logging.getLogger("online_bci").setLevel(logging.ERROR)
    names = sorted(path.name[:4] for path in folder.glob("S???R04.edf"))
    if not names:
        raise SystemExit(f"{folder} holds no file like S001R04.edf; see docs/reference/papers.md.")
    return {name: [folder / f"{name}R{run:02}.edf" for run in (4, 8, 12)] for name in names}


def grasp_people() -> Runs:
    firsts = sorted(data_folder().glob("grasp-vs-rest/P??R1.edf"))
    return {p.name[:3]: sorted(p.parent.glob(f"{p.name[:3]}R?.edf")) for p in firsts}


def lab_runs() -> list[Recording]:
    """Three runs of one day, and two of the next. The very first ran at another rate."""
    options = ReadOptions(channel_names=(*LAB_CHANNELS, "X1", "X2", "X3", "X4", "X5"))
    paths = sorted(data_folder().glob("labrecorder/*.xdf"))[1:]
    return [open_quietly(path, options) for path in paths]
