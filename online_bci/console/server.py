"""The web server: the page's files, its socket, and the reports."""

import asyncio
import errno
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import WSMsgType, web

from online_bci.console import actions
from online_bci.console.guard import add_headers, guard
from online_bci.console.page import Page
from online_bci.console.sitting import Sitting
from online_bci.errors import BciError

_STATIC = Path(__file__).parent / "static"
# Not from the system's table, which on Windows may call a module plain text.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_TYPES |= {".svg": "image/svg+xml"}
# Its address holds the token, so a report may run nothing and fetch nothing.
_REPORT_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MAX_REQUEST_BYTES = 1 << 16


class _Request(msgspec.Struct):
    id: int
    action: dict[str, Any]


class _Routes:
    def __init__(self, sitting: Sitting) -> None:
        self._sitting = sitting
        self._pages: dict[Page, web.WebSocketResponse] = {}
        self._orders: set[asyncio.Task[None]] = set()
        self._files = {
            path.relative_to(_STATIC).as_posix(): path
            for path in _STATIC.rglob("*")
            if path.suffix in _TYPES
        }
        sitting.watchers.append(self._wake_pages)

    def _wake_pages(self, _: object) -> None:
        for page in self._pages:
            page.due.set()

    async def static(self, request: web.Request) -> web.Response:
        if (path := self._files.get(request.match_info.get("name", "index.html"))) is None:
            raise web.HTTPNotFound
        return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix])

    async def alive(self, _: web.Request) -> web.Response:
        """A refused socket does not say why, so the page asks here."""
        return web.Response(text="ok")

    async def report(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        try:
            if all(model.report != name for model in self._sitting.files.models):
                raise BciError(f"No model in the working folder has a report {name!r}.")
            content = await asyncio.to_thread(self._sitting.folder.file(name).read_bytes)
        except (BciError, OSError) as error:
            raise web.HTTPNotFound(text=str(error)) from error
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return web.Response(
            body=content, content_type="text/html", charset="utf-8", headers=headers
        )

    async def socket(self, request: web.Request) -> web.WebSocketResponse:
        socket = web.WebSocketResponse(
            max_msg_size=_MAX_REQUEST_BYTES, compress=False, heartbeat=20.0, timeout=1.0
        )
        await socket.prepare(request)
        page = Page(socket, self._sitting)
        self._pages[page] = socket
        feeding = asyncio.create_task(page.feed())
        try:
            async for message in socket:
                if message.type == WSMsgType.TEXT:
                    await self._take(page, message.data)
        finally:
            del self._pages[page]
            feeding.cancel()
        return socket

    async def _take(self, page: Page, text: str) -> None:
        number = None
        try:
            request = msgspec.json.decode(text, type=_Request)
            number = request.id
            action: actions.Action = msgspec.convert(request.action, actions.Action)
        except (msgspec.DecodeError, RecursionError) as error:
            await page.send({"id": number, "error": f"The console cannot read that: {error}."})
            return
        if isinstance(action, actions.Look):
            page.look = action
        elif isinstance(action, actions.Shown):
            # With a screen of the participant's own, the operator's copy of it does not count.
            if page.look.participant or not any(other.look.participant for other in self._pages):
                self._sitting.shown(action.trial)
        else:
            # Orders take a while, which must delay no marker, and they outlive the page.
            task = asyncio.create_task(self._obey(page, number, action))
            self._orders.add(task)
            task.add_done_callback(self._orders.discard)
            return
        await page.send({"id": number, "error": None})

    async def _obey(self, page: Page, number: int, order: actions.Order) -> None:
        failure = None
        try:
            await self._sitting.obey(order)
        except (ValueError, OSError) as error:
            failure = str(error)
        await page.send({"id": number, "error": failure})

    async def close(self, _: web.Application) -> None:
        await asyncio.gather(*(socket.close() for socket in list(self._pages.values())))
        if self._orders:
            await asyncio.wait(self._orders, timeout=5.0)


@asynccontextmanager
async def serving(sitting: Sitting, port: int = 0) -> AsyncIterator[str]:
    """Serve on loopback, and give the address with its token. Port 0 is any free one."""
    token = secrets.token_urlsafe(24)
    routes = _Routes(sitting)
    app = web.Application(middlewares=[guard(token)])
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(routes.close)
    app.router.add_get("/", routes.static)
    app.router.add_get("/static/{name:.+}", routes.static)
    app.router.add_get("/alive", routes.alive)
    app.router.add_get("/report/{name}", routes.report)
    app.router.add_get("/socket", routes.socket)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, "127.0.0.1", port).start()
        except OSError as error:
            cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise BciError(
                f"Cannot serve on port {port}: {cause}. Give another --port, or leave it out."
            ) from error
        yield f"http://127.0.0.1:{runner.addresses[0][1]}/?token={token}"
    finally:
        await runner.cleanup()
