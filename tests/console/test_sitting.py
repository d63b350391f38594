"""The commands that a sitting starts, when they fail or are stopped."""

import asyncio
import socket

import pytest

from online_bci.console import actions
from online_bci.console.options import ConsoleOptions
from online_bci.console.sitting import Sitting
from online_bci.errors import BciError
from online_bci.model.file import save_model
from online_bci.simulation.brain import make_anatomy
from tests.console.rig import new_person
from tests.program import free_endpoint
from tests.random_models import random_model


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


def test_a_failed_daemon_says_why_and_a_stopped_one_or_a_calibration_leaves_nothing(tmp_path):
    person, stream = new_person()
    save_model(random_model(channels=make_anatomy("eeg", 16).channels), tmp_path / "fits.bci")
    save_model(random_model(), tmp_path / "other.bci")
    (tmp_path / "run.edf").touch()

    async def operate(taken):
        publish = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        options = {"publish": publish, "control": free_endpoint(), "telemetry": free_endpoint()}
        sitting = Sitting(ConsoleOptions(folder=tmp_path, stream=stream, **options))
        async with sitting.running():
            await until(lambda: sitting.source.view().state == "live")
            with pytest.raises(BciError, match="already in use"):
                await sitting.obey(actions.UseModel("fits.bci"))
            assert sitting.daemon.view().state == "failed"

            taken.close()
            await sitting.obey(actions.UseModel("fits.bci"))
            await until(lambda: sitting.daemon.hold is None)
            with pytest.raises(BciError, match="lacks 8 of the 8 channels"):
                await sitting.obey(actions.UseModel("other.bci"))
            await sitting.obey(actions.TellDaemon("stop"))
            assert sitting.daemon.view().state == "absent"

            await sitting.obey(actions.Calibrate(("run.edf",), ("left", "right")))
            await sitting.obey(actions.CancelCalibration())
            assert sitting.calibration.view.state == "idle"

    with person, socket.create_server(("127.0.0.1", 0)) as taken:
        asyncio.run(operate(taken))
    assert not list(tmp_path.glob("model*"))
