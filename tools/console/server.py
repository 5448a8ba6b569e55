"""Starts and stops the whole console."""

import asyncio
import errno
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from aiohttp import web

from drivers.errors import InputError, NosepointError
from edge.settings.model import MqttSettings
from tools.console import access
from tools.console.background import Background, Keeping, located
from tools.console.fleet import Fleet
from tools.console.history_routes import HistoryRoutes
from tools.console.notifying import Notifying
from tools.console.routes import Routes
from tools.console.subscriber import Subscriber


class Console(NamedTuple):
    address: str
    fleet: Fleet


@contextmanager
def running_console(
    broker: MqttSettings,
    host: str,
    port: int,
    token: str | None = None,
    *,
    keeping: Keeping | None = None,
    notifying: Notifying | None = None,
    proxy: access.Proxy | None = None,
) -> Iterator[Console]:
    """Serves from threads of its own until the block ends. Port 0 takes a free one."""
    if token is None:
        access.load_token(host, None)  # which refuses all but loopback
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # it logs each malformed request with a traceback
    fleet, keeping = Fleet(), keeping or Keeping()
    with ExitStack() as parts:
        location = parts.enter_context(located(keeping))
        background = Background(broker, fleet, location, keeping)
        subscriber = Subscriber(broker, fleet, background.overhear)
        past = parts.enter_context(closing(HistoryRoutes(fleet, location)))
        application = Routes(fleet, subscriber, background, token, proxy).application(past.routes())
        listener = parts.enter_context(_listen(host, port))
        parts.enter_context(background.running(notifying or Notifying()))
        parts.enter_context(subscriber)
        parts.enter_context(_serving(application, listener))
        yield Console(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/", fleet)


@contextmanager
def _serving(application: web.Application, listener: socket.socket) -> Iterator[None]:
    loop = asyncio.new_event_loop()
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    thread = threading.Thread(target=loop.run_forever, name="http", daemon=True)

    async def start() -> None:
        await runner.setup()
        await web.SockSite(runner, listener).start()

    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(start(), loop).result()
        yield
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:  # the second for a name that cannot be encoded
        if isinstance(error, OSError) and error.errno in (errno.EADDRINUSE, errno.EACCES):
            raise NosepointError(f"port {port} is in use or reserved. Choose another --port.") from None
        raise InputError(f"--host {host!r} is no address of this machine. Give one without a port.") from None
