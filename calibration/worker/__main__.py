"""A job in JSON on each line of input; its progress and its result on lines of output."""

import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module

import msgspec

from calibration.worker import calibrate_view
from online_bci.console.processes import tether
from online_bci.console.worker import (
    WARM,
    CalibrateJob,
    DescribeJob,
    FitJob,
    Job,
    MethodsJob,
    WorkerLine,
)
from online_bci.errors import BciError, explain
from online_bci.positions import standard_positions

_NICENESS = 10

_log = logging.getLogger(__name__)


def serve() -> None:
    jobs, replies = tether()

    def send(line: WorkerLine) -> None:
        replies.write(msgspec.json.encode(line) + b"\n")
        replies.flush()

    def progress(done: int, total: int, doing: str) -> None:
        send(WorkerLine(progress=(done / total, doing)))

    if WARM in sys.argv:  # while the person sits still
        import_module("calibration.worker.guided")
        standard_positions(["Cz"])
    for text in jobs:
        try:
            send(WorkerLine(result=_do(msgspec.json.decode(text, type=Job), progress)))
        except (BciError, OSError, MemoryError) as error:
            send(WorkerLine(error=explain(error)))
        except Exception as error:  # a bug, of which the page must hear too
            _log.exception("A job failed.")
            send(WorkerLine(error=f"Calibration met an unexpected fault: {error!r}."))


def _do(job: Job, progress: Callable[[int, int, str], None]) -> object:
    # Everybody waits for a starter model. Otherwise the decoder and the cursor come first.
    if not (isinstance(job, FitJob) and job.stage == "starter"):
        _give_way()
    match job:
        case MethodsJob():
            return calibrate_view.list_methods()
        case DescribeJob():
            return calibrate_view.describe(job)
        case CalibrateJob():
            return calibrate_view.calibrate(job, progress)
    from calibration.worker.guided import fit

    return fit(job)


@cache
def _give_way() -> None:
    if sys.platform == "win32":
        import ctypes

        this_process, below_normal = ctypes.c_void_p(-1), 0x4000
        ctypes.windll.kernel32.SetPriorityClass(this_process, below_normal)
    else:
        os.nice(_NICENESS)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, BrokenPipeError):  # the console has ended
        serve()
