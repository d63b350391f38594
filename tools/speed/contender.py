"""A daemon or the bare relay in its own process, between an outlet and a subscriber in this one."""

import json
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pylsl
import zmq

from calibration.fitting import unvalidated
from calibration.settings import Settings
from online_bci.lsl.outlets import signal_outlet
from online_bci.model.file import save_model
from online_bci.model.parts import Model
from online_bci.recordings.recording import Recording
from online_bci.simulation.recording import simulate

PATIENCE_S = 60
N_CHANNELS, RATE_HZ, STEP_S = 118, 1000.0, 0.02


@dataclass
class Contender:
    name: str
    model: Model
    channels: Sequence[str]  # of the stream
    process: psutil.Process
    socket: zmq.Socket
    control: str
    outlet: Any = None

    def plug_in(self) -> None:
        """Make a new outlet, in place of any other, and wait until it is taken."""
        self.outlet = None
        self.outlet = signal_outlet(self.name, self.channels, self.model.rate_hz, format="float32")
        if not self.outlet.wait_for_consumers(PATIENCE_S):
            raise TimeoutError(f"nothing took the stream {self.name}")

    def await_decision(self, sample: int) -> tuple[float, dict[str, Any]]:
        """When the decision for a sample arrived, on the LSL clock, and its body."""
        while True:
            frame, arrived = self.socket.recv(), pylsl.local_clock()
            if (
                frame.startswith(b"decision")
                and (body := json.loads(frame[9:]))["sample"] >= sample
            ):
                return arrived, body


@contextmanager
def contender(
    model: Model, channels: Sequence[str], *flags: str, relay: bool = False
) -> Iterator[Contender]:
    """``flags`` go to ``online-bci run``, which works in a folder that is removed afterwards."""
    name = f"bench-{uuid.uuid4().hex[:8]}"
    with tempfile.TemporaryDirectory() as folder:
        save_model(model, Path(folder, "model.bci"))
        command = ["online_bci", "run", "model.bci", "--stream", name, *flags]
        command += ["--publish", "tcp://127.0.0.1:*"]
        process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                *(["tools.speed.relay", name, str(model.step_samples)] if relay else command),
            ],
            cwd=Path(__file__).parents[2] if relay else folder,
            stderr=subprocess.PIPE,
            text=True,
        )
        assert process.stderr is not None
        socket: zmq.Socket = zmq.Context.instance().socket(zmq.SUB)
        try:
            line = process.stderr.readline()
            if not (endpoints := [word.rstrip(",.") for word in line.split() if "://" in word]):
                raise RuntimeError(line + process.stderr.read())
            threading.Thread(target=deque, args=(process.stderr, 0), daemon=True).start()
            socket.set(zmq.RCVTIMEO, 1000 * PATIENCE_S)
            socket.set(zmq.RCVHWM, 0)
            socket.subscribe(b"")
            socket.connect(endpoints[0])
            running = Contender(
                name, model, channels, psutil.Process(process.pid), socket, endpoints[-1]
            )
            running.plug_in()
            yield running
        finally:
            socket.close(0)
            process.terminate()
            process.wait()


def calibrated(**settings: Any) -> Model:
    """The default model, of the simulated ``person``, but for these settings."""
    return unvalidated([person()], Settings(step=STEP_S, **settings))[0]


@cache
def person() -> Recording:
    return simulate(n_channels=N_CHANNELS, rate_hz=RATE_HZ, n_trials=16)


def signal() -> np.ndarray:
    """A minute of the person, forwards and then backwards, so that it can loop without a jump."""
    samples = person().read(0, round(60 * RATE_HZ)).astype(np.float32)
    return np.vstack([samples, samples[::-1]])


@dataclass
class Timing:
    delays_ms: list[float]  # from push_chunk to the subscriber, of the decisions that were ok
    load: float  # the share of a core


def in_turns(contenders: Sequence[Contender], samples: np.ndarray, seconds: float) -> list[Timing]:
    """Feed each a step in turn, in real time, so that the machine's noise falls on all alike."""
    model = contenders[0].model
    step, n_warm = model.step_samples, 2 * model.window_steps
    timings = [Timing([], 0.0) for _ in contenders]
    start = pylsl.local_clock()
    for count in range(n_warm + round(seconds / model.step_s)):
        chunk = samples[count * step % len(samples) :][:step]
        for turn, (each, timing) in enumerate(zip(contenders, timings, strict=True)):
            if count == n_warm:
                timing.load -= sum(each.process.cpu_times()[:2]) / seconds
            due = start + (count + turn / len(contenders)) * model.step_s
            time.sleep(max(due - pylsl.local_clock(), 0))
            pushed = pylsl.local_clock()
            # Stamped on arrival, but a hiccup of this loop must not pass for lost samples.
            each.outlet.push_chunk(chunk, min(pushed, due + 0.005))
            if count >= n_warm:
                arrived, body = each.await_decision((count + 1) * step)
                if body["state"] == "ok":  # an invalid one would be cheaper
                    timing.delays_ms.append(1000 * (arrived - pushed))
    for each, timing in zip(contenders, timings, strict=True):
        timing.load += sum(each.process.cpu_times()[:2]) / seconds
    return timings
