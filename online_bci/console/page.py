"""One open page, at the server's end of its socket."""

import asyncio
from contextlib import suppress

import msgspec
from aiohttp import web

from online_bci.console.actions import Look
from online_bci.console.sitting import Sitting
from online_bci.console.snapshot import snapshot
from online_bci.console.traces import Traces


class Page:
    """A page that falls behind skips to the newest state, and holds up nobody else."""

    def __init__(self, socket: web.WebSocketResponse, sitting: Sitting) -> None:
        self.look = Look()
        self.due = asyncio.Event()
        self._socket, self._sitting = socket, sitting
        self._sent: dict[str, bytes] = {}
        self._traces: tuple[Traces, tuple[int, int]] | None = None
        self._n_bins = 0

    async def feed(self) -> None:
        while not self._socket.closed:
            await self.due.wait()
            self.due.clear()
            parts = snapshot(self._sitting)
            changes: dict[str, object] = {
                name: msgspec.Raw(part)
                for name, part in parts.items()
                if self._sent.get(name) != part
            }
            self._sent = parts
            if traces := self._new_traces():
                changes["traces"] = traces
            if changes:
                await self.send({"state": changes})

    async def send(self, message: object) -> None:
        with suppress(ConnectionError):  # the page has gone, and its reader is about to notice
            await self._socket.send_str(msgspec.json.encode(message).decode())

    def _new_traces(self) -> dict[str, object] | None:
        preview = self._sitting.source.preview
        if preview is None or self.look.traces is None:
            self._traces = None
            return None
        wanted = preview.traces, self.look.traces
        reset, self._traces = wanted != self._traces, wanted
        self._n_bins, bins = preview.traces.after(
            0 if reset else self._n_bins, slice(*self.look.traces)
        )
        if not bins and not reset:
            return None
        return {"reset": reset, "bin_s": preview.traces.bin_s, "bins": bins}
