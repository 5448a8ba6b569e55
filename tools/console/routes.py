"""The console's answers over HTTP. The page polls, so a slow or sleeping browser leaves nothing queued here."""

import asyncio
import logging
from importlib.resources import files

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from drivers.errors import InputError
from edge.alarms.payloads import MAX_COMMAND_BYTES, Command
from tools.console import access, views
from tools.console.background import Background
from tools.console.fleet import Fleet
from tools.console.gateways import gateway_state, in_touch, takes_commands
from tools.console.history_routes import json_response
from tools.console.point import Now
from tools.console.subscriber import ANSWER_S, Subscriber
from tools.pages.look import plotly_path, stylesheet

log = logging.getLogger(__name__)

REUSE_S = 0.2  # one view of the fleet serves every browser that asks within this
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_COMMANDS_OFF = (
    "This gateway does not accept commands. To turn them on, set mqtt.commands: true in its settings, and let it read "
    "its command topic at the broker."
)


class Routes:
    def __init__(
        self,
        fleet: Fleet,
        subscriber: Subscriber,
        background: Background,
        token: str | None,
        proxy: access.Proxy | None,
    ) -> None:
        self._fleet, self._subscriber, self._background = fleet, subscriber, background
        self._token, self._proxy = token, proxy
        self._view: views.FleetView | None = None
        self._viewed_s = 0.0
        self._plotly = plotly_path("The console")
        self._files = {file.name: file.read_bytes() for file in files(__package__).joinpath("static").iterdir()}
        self._files["page.css"] = stylesheet().encode()

    def application(self, more: list[web.RouteDef]) -> web.Application:
        application = web.Application(middlewares=[self._guard], client_max_size=MAX_COMMAND_BYTES)
        application.on_response_prepare.append(_add_headers)
        application.add_routes(
            [
                web.get("/api/fleet", self._whole_fleet),
                web.get("/api/point", self._one_point),
                web.get("/api/summary", self._summary),
                web.get("/api/user", self._user),
                web.post("/api/command", self._gateway_command),
                web.post("/api/own-command", self._own_command),
                *more,
                web.get("/{name:[^/]*}", self._file),
            ]
        )
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := access.refusal(request.path, request.headers, self._token):
            return web.Response(status=refusal[0], text=refusal[1])
        try:
            return await handler(request)
        except web.HTTPException:
            raise
        except Exception as error:
            log.error("A request for %r failed (%r). Please report it.", request.path, error)
            return web.Response(status=500, text="The console could not answer. See its log.")

    async def _file(self, request: web.Request) -> web.StreamResponse:
        name = request.match_info["name"] or "index.html"
        if name == "plotly.min.js":
            return web.FileResponse(self._plotly, headers={"Cache-Control": "no-cache"})
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(body=self._files[name], content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8")

    def _fleet_view(self) -> views.FleetView:
        if self._view is None or Now.read().monotonic_s - self._viewed_s >= REUSE_S:
            about = self._background.problems(), self._background.history_facts()
            with self._fleet.lock:
                self._view = views.fleet_view(self._fleet, Now.read(), *about)
            self._viewed_s = Now.read().monotonic_s
        return self._view

    async def _whole_fleet(self, _: web.Request) -> web.Response:
        return _json(self._fleet_view())

    async def _summary(self, _: web.Request) -> web.Response:
        return _json({"summary": self._fleet_view().summary})

    async def _one_point(self, request: web.Request) -> web.Response:
        site, name = request.query.get("site", ""), request.query.get("point", "")
        summary = self._fleet_view().summary
        with self._fleet.lock:
            view = views.point_view(self._fleet, site, name, Now.read(), summary)
        return _json(view)

    async def _user(self, request: web.Request) -> web.Response:
        return _json({"name": self._logged_in(request)})

    def _logged_in(self, request: web.Request) -> str | None:
        return self._proxy.user(request.remote, request.headers) if self._proxy else None

    async def _command_in(self, request: web.Request) -> Command:
        # A form cannot send this type, and another site's script may not without a consent that is never given.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="Send the command as application/json.")
        try:
            command = msgspec.json.decode(await request.read(), type=Command)
        except (ValueError, RecursionError) as error:
            raise web.HTTPBadRequest(text=f"This is not a command ({error}).") from None
        if command.action == "shelve" and not (command.duration_s and (command.comment or "").strip()):
            raise web.HTTPBadRequest(text="Shelving needs a time and a reason.")
        by = access.actor(self._logged_in(request), command.by, request.remote, self._proxy)
        return msgspec.structs.replace(command, by=by)

    async def _gateway_command(self, request: web.Request) -> web.Response:
        command, name = await self._command_in(request), request.query.get("site", "")
        with self._fleet.lock:
            site = self._fleet.sites.get(name)
            if site is None or not in_touch(gateway := gateway_state(self._fleet, site, Now.read())):
                raise web.HTTPConflict(text="The gateway is out of touch. Try again when it is back.")
            if not takes_commands(site, gateway):
                raise web.HTTPConflict(text=_COMMANDS_OFF)
        with self._subscriber.asking(name, command) as answer:
            try:
                objection = await asyncio.wait_for(asyncio.wrap_future(answer), ANSWER_S)
            except TimeoutError:
                text = "The gateway did not answer. Check its link, and that the broker lets the console send commands."
                raise web.HTTPGatewayTimeout(text=text) from None
        if objection:
            raise web.HTTPConflict(text=f"The gateway refused: {objection}")
        return _json({})

    async def _own_command(self, request: web.Request) -> web.Response:
        command = await self._command_in(request)
        try:
            with self._fleet.lock:
                self._fleet.own.execute(request.query.get("site", ""), command, Now.read().wall_s)
        except InputError as error:
            raise web.HTTPConflict(text=str(error)) from None
        await asyncio.to_thread(self._background.sync.exchange, recalling=False)  # so that a kill cannot undo it
        return _json({})


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in access.HEADERS.items():
        response.headers.setdefault(name, value)


def _json(answer: object) -> web.Response:
    return json_response(msgspec.json.encode(answer))
