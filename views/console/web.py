"""The console's routes."""

import asyncio
import re
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from flawscout.daemon.transport import is_loopback
from flawscout.protocol.messages import NAME_PATTERN, RequestError
from flawscout.views.console.access import Access
from flawscout.views.console.daemon_link import DaemonLink
from flawscout.views.console.feeds import Feeds
from flawscout.views.console.rig_watch import RigWatch
from flawscout.views.console.scan_view import ScanViews
from flawscout.views.console.session import Command, Session

_PAGE = Path(__file__).parent / "page"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_MOST_PAGES = 32
# The largest job, in Base64.
_LARGEST_COMMAND_BYTES = 352 * 2**10
# A page that answers no ping for half of this has gone, and loses control.
_HEARTBEAT_S = 10.0
_FETCH_TIMEOUT_S = 60.0


class Site:
    """Whatever acts goes through the WebSocket. The other routes only read."""

    def __init__(self, address: str, key: Path | None, secret: str, is_local: bool) -> None:
        self._is_local = is_local
        self._access = Access(secret)
        self._link = DaemonLink(address, key)
        self._rig = RigWatch(self._link)
        self._scans = ScanViews(self._link)
        self._sockets: set[web.WebSocketResponse] = set()
        self._assets = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES}

    def application(self) -> web.Application:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._require_own_page(request)
            try:
                return await handler(request)
            except RequestError as error:
                refusal = web.HTTPNotFound if error.code == "not_found" else web.HTTPBadRequest
                raise refusal(text=str(error)) from error

        application = web.Application(middlewares=[guard])
        application.router.add_get("/socket", self._socket)
        application.router.add_get("/scans/{scan}/maps/{gate}", self._map)
        application.router.add_get("/scans/{scan}/files/{file}", self._file)
        application.router.add_get("/{name:[^/]*}", self._asset)
        application.on_response_prepare.append(_add_headers)
        application.on_shutdown.append(self._close_sockets)
        application.cleanup_ctx.append(self._watching)
        return application

    def _require_own_page(self, request: web.Request) -> None:
        # A site that points its own name at loopback would otherwise count as this origin.
        if self._is_local and not is_loopback(re.sub(r":\d+$", "", request.host)):
            raise web.HTTPForbidden(text="unknown host")
        # Browsers state the origin of every WebSocket, and no page can forge it.
        own = (None, f"http://{request.host}", f"https://{request.host}")
        if request.headers.get("Origin") not in own:
            raise web.HTTPForbidden(text="only the console's own page may do that")

    async def _watching(self, _: web.Application) -> AsyncIterator[None]:
        watches = self._rig.follow_status(), self._rig.follow_listing()
        tasks = [asyncio.create_task(watch) for watch in watches]
        yield
        for task in tasks:
            task.cancel()
        self._link.close()

    async def _close_sockets(self, _: web.Application) -> None:
        await asyncio.gather(*(each.close(code=WSCloseCode.GOING_AWAY) for each in self._sockets))

    async def _asset(self, request: web.Request) -> web.Response:
        path = self._assets.get(request.match_info["name"] or "index.html")
        if path is None:
            raise web.HTTPNotFound(text="no such page")
        return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix])

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._sockets) >= _MOST_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{_MOST_PAGES} pages are open already")
        socket = web.WebSocketResponse(
            timeout=1, heartbeat=_HEARTBEAT_S, compress=False, max_msg_size=_LARGEST_COMMAND_BYTES
        )
        await socket.prepare(request)
        feeds = Feeds(socket, self._link, self._rig, self._scans)
        session = Session(feeds, self._access)
        self._sockets.add(socket)
        feeds.start(session.rights)
        try:
            async for message in socket:
                if message.type == WSMsgType.TEXT:
                    session.receive(Command.model_validate_json(message.data))
        except (ValidationError, RequestError):
            await socket.close(code=WSCloseCode.POLICY_VIOLATION)
        finally:
            self._sockets.discard(socket)
            feeds.close()
            await session.close()
        return socket

    async def _map(self, request: web.Request) -> web.Response:
        """The newest picture, as little-endian float32."""
        drawing = self._scans.known(request.match_info["scan"]).drawings.get(
            request.match_info["gate"]
        )
        if drawing is None:
            raise web.HTTPNotFound(text="that gate is not being shown")
        return web.Response(body=drawing.picture.pixels.astype("<f4").tobytes())

    async def _file(self, request: web.Request) -> web.StreamResponse:
        """Always a download, so that nothing in a file runs as part of the console."""
        scan = request.match_info["scan"]
        file = request.match_info["file"]
        if not (re.fullmatch(NAME_PATTERN, scan) and re.fullmatch(NAME_PATTERN, file)):
            raise web.HTTPNotFound(text="no such file")
        first = page = await self._link.ask("fetch", _FETCH_TIMEOUT_S, scan=scan, file=file)
        response = web.StreamResponse()
        response.content_type = "application/octet-stream"
        response.content_length = first["size"]
        response.headers["Content-Disposition"] = f'attachment; filename="{scan}-{file}"'
        await response.prepare(request)
        offset = 0
        try:
            while page["revision"] == first["revision"] and page["data"]:
                await response.write(page["data"])
                offset += len(page["data"])
                if offset >= first["size"]:
                    return response
                args = {"scan": scan, "file": file, "offset": offset}
                page = await self._link.ask("fetch", _FETCH_TIMEOUT_S, **args)
        except (RequestError, ConnectionError):
            pass
        # The browser then reports a download that failed, and keeps no mixture of two files.
        response.force_close()
        return response


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
