"""What every demo shares. Only the person is stood in for: the rest is the real chain."""

import asyncio
import gc
import logging
import secrets
import socket
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from calibration.demo.participant import Participant
from calibration.demo.tallies import Say, Tally
from online_bci.console import actions
from online_bci.console.processes import announce
from online_bci.console.server.app import serving
from online_bci.console.session import Session
from online_bci.console.settings import ConsoleOptions
from online_bci.errors import BciError
from online_bci.hand.bridge import Bridge
from online_bci.hand.settings import SIMULATED, HandSettings
from online_bci.lsl.config import discovery_reach
from online_bci.messaging.messages import DecisionMessage
from online_bci.model.file import save_model
from online_bci.model.parts import Model
from online_bci.simulation.person import PersonStream

_PATIENCE_S = 60.0

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class DemoOptions:
    folder: Path
    say: Say
    headless: bool
    seconds: float | None  # headless, they count from the first decision
    seed: int
    port: int
    browser: bool
    keeps_files: bool = False  # whether the folder outlives the demo


class Demo(ABC):
    """A person on LSL, and a console with its daemon.

    Attributes
    ----------
    tally
        It is there once the task has begun, however ``play`` ends.
    used_up
        Set when the person has nothing more to show. A headless demo then ends.
    """

    view = "monitor"  # of the console, on which the page opens

    def __init__(self, options: DemoOptions, participant: Participant) -> None:
        self.options, self.participant = options, participant
        self.tally: Tally | None = None
        self.used_up = False

    @abstractmethod
    def configure(self, console: ConsoleOptions) -> ConsoleOptions:
        """The console's options, with those of this task."""

    @abstractmethod
    async def begin(self, session: Session, stack: AsyncExitStack) -> None:
        """Start the task, and make its ``tally``. The stream is live by now."""

    async def play(self) -> None:
        options, person = self.options, self.participant.person
        name = f"{self.participant.origin.title()} {person.stream_type} {secrets.token_hex(3)}"
        async with AsyncExitStack() as stack:
            publish, telemetry = stack.enter_context(_reserved_endpoints(2))
            console = ConsoleOptions(
                folder=options.folder, stream=name, publish=publish, telemetry=telemetry
            )
            stack.enter_context(PersonStream(person, name))
            session = Session(self.configure(console))
            await stack.enter_async_context(session.running())
            if not options.headless:
                address = await stack.enter_async_context(serving(session, options.port))
            await _until(
                lambda: session.source.view().state == "live",
                f"LSL did not find the demo's stream. {discovery_reach()} "
                "Check that no firewall blocks UDP on 127.0.0.1.",
            )
            await self.begin(session, stack)
            session.watchers.append(lambda decisions: self.follow(session, decisions))
            if not options.headless:
                announce(f"{address}#{self.view}", browser=options.browser)
            await self._wait(session)

    def follow(self, session: Session, decisions: list[DecisionMessage]) -> None:
        """At each tick of the console, stand in for the participant, and headless for the page."""
        assert self.tally is not None
        if self.options.headless and (scene := session.scene) and scene.unseen:
            session.shown(scene.trial)
        self.participant.watch(session.scene, time.monotonic())
        session.attempting = self.participant.person.attempting
        self.tally.take(decisions)

    async def decode(self, session: Session, calibrate: Callable[[], Model]) -> None:
        """Fit a model, and return once the daemon decides with it."""
        model_file = session.folder.new_file(self.participant.origin, ".bci")
        save_model(await asyncio.to_thread(calibrate), model_file)
        gc.freeze()  # a full collection after calibrating would outlast the hand's timeout
        await session.obey(actions.UseModel(model_file.name))
        await _until(
            lambda: session.daemon.view().state in ("running", "failed"),
            "The daemon made no decision on the demo's stream. Close other programs, and retry.",
        )
        options = session.options
        _log.info("Decoding the LSL stream %r onto %s.", options.stream, options.publish)

    def attach_hand(self, session: Session, stack: AsyncExitStack, poses: dict[str, str]) -> None:
        """A simulated hand, which stays armed for as long as the person has something to show."""
        hand = HandSettings(port=SIMULATED, map=poses, on_new_model="follow")
        publish, telemetry = session.options.publish, session.options.telemetry
        bridge = stack.enter_context(Bridge(hand, publish, telemetry=telemetry))

        def operate(_: list[DecisionMessage]) -> None:
            # A busy machine can make the simulated hand seem to drop out, which disarms it.
            if (bridge.state.mode == "disarmed") != self.used_up:
                bridge.obey("disarm" if self.used_up else "arm")

        session.watchers.append(operate)

    async def _wait(self, session: Session) -> None:
        assert self.tally is not None
        seconds, headless = self.options.seconds, self.options.headless
        start = time.monotonic()
        while seconds is None or seconds > (
            self.tally.decoded_s if headless else time.monotonic() - start
        ):
            # On a page, the operator sees a failed daemon and can start another.
            if headless and (daemon := session.daemon.view()).state == "failed":
                raise BciError(f"The demo's daemon failed. {daemon.reason}")
            if headless and self.used_up:
                return
            await asyncio.sleep(0.05)


async def _until(condition: Callable[[], bool], failure: str) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise BciError(failure)
        await asyncio.sleep(0.02)


@contextmanager
def _reserved_endpoints(n: int) -> Iterator[list[str]]:
    """Free ports, which the system must not hand to another program while the demo calibrates.

    On Linux a socket that is bound but does not listen keeps its port, and lets ZeroMQ bind it.
    """
    with ExitStack() as holders:
        endpoints = []
        for _ in range(n):
            holder = holders.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            endpoints.append(f"tcp://127.0.0.1:{holder.getsockname()[1]}")
        if sys.platform != "linux":
            holders.close()
        yield endpoints
