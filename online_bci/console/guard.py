"""Keeping other web pages, and other users of this machine, away from the console."""

import hmac

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_LOOPBACK_NAMES = ("127.0.0.1", "localhost")


def guard(token: str) -> Middleware:
    """Only the page's own files, which hold no data, are served without the token."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Any port will do, so that an SSH tunnel works; a rebound DNS name has another host.
        host = request.headers.get("Host", "")
        name, colon, port = host.partition(":")
        if name not in _LOOPBACK_NAMES or (colon and not port.isdigit()):
            raise web.HTTPForbidden(text="The console answers only to 127.0.0.1 and localhost.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="The console does not answer pages from elsewhere.")
        public = request.path == "/" or request.path.startswith("/static/")
        offered = request.query.get("token", "").encode(errors="replace")
        if not public and not hmac.compare_digest(offered, token.encode()):
            raise web.HTTPUnauthorized(text="Open the address that `online-bci console` printed.")
        return await handler(request)

    return check


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.setdefault("Content-Security-Policy", _PAGE_POLICY)
    response.headers["Referrer-Policy"] = "no-referrer"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Cache-Control"] = "no-store"
