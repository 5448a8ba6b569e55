"""A throw-away MQTT broker on loopback: Mosquitto if it is on PATH, or else amqtt in this process."""

import asyncio
import importlib.util
import logging
import random
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from drivers.errors import MissingExtraError, NosepointError

HOST = "127.0.0.1"
START_TIMEOUT_S = 30.0
STOP_TIMEOUT_S = 10.0

BrokerKind = Literal["mosquitto", "amqtt"]


def default_kind() -> BrokerKind:
    return "mosquitto" if shutil.which("mosquitto") else "amqtt"


def free_port() -> int:
    """One below those that the system hands out, or any outgoing connection could take it while its server is down."""
    for port in random.SystemRandom().sample(range(20000, 32768), 100):
        with suppress(OSError), socket.create_server((HOST, port)):
            return port
    raise NosepointError(f"cannot listen on {HOST}. Check that loopback is up.")


@contextmanager
def running_broker(kind: BrokerKind, port: int, mosquitto_lines: Sequence[str] = ()) -> Iterator[int]:
    """Listens by the time that it is entered. Gives the id of Mosquitto's process, or 0."""
    if kind == "amqtt":
        with _amqtt(port):
            yield 0
        return
    with tempfile.TemporaryDirectory(prefix="nosepoint-broker-") as folder:
        config, log = Path(folder, "mosquitto.conf"), Path(folder, "mosquitto.log")
        # With its default queue of 1000, a subscriber that falls behind a fast replay would lose messages.
        lines = [f"listener {port} {HOST}", "allow_anonymous true", "max_queued_messages 100000"]
        config.write_text("\n".join([*lines, "set_tcp_nodelay true", *mosquitto_lines, ""]))
        with child_process(["mosquitto", "-c", str(config)], log) as process:
            if not _listens(port, lambda: process.poll() is None):
                raise NosepointError(f"Mosquitto did not start: {last_line(log)} Take it off PATH to do without it.")
            yield process.pid


@contextmanager
def child_process(command: Sequence[str], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Runs until the block ends. A session of its own keeps Ctrl-C from ending it out of turn."""
    with log.open("ab") as output:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
        )
    try:
        yield process
    finally:
        try:
            process.terminate()
            process.wait(STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            pass
        finally:
            process.kill()
            process.wait()


def last_line(log: Path) -> str:
    return log.read_text(errors="replace").strip().rpartition("\n")[2]


def _listens(port: int, alive: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + START_TIMEOUT_S
    while alive() and time.monotonic() < deadline:
        try:
            socket.create_connection((HOST, port), timeout=1).close()
        except OSError:
            time.sleep(0.02)
        else:
            return True
    return False


@contextmanager
def _amqtt(port: int) -> Iterator[None]:
    if importlib.util.find_spec("amqtt") is None:
        raise MissingExtraError("Without Mosquitto on PATH, the demo", "laptop")
    from amqtt.broker import Broker  # type: ignore[import-untyped]

    for name in ("amqtt", "transitions"):  # they log each client that leaves, with a traceback
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    ready, stop = threading.Event(), threading.Event()
    errors: list[Exception] = []

    async def serve() -> None:
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)
        try:
            broker = Broker(config)
            await broker.start()
            ready.set()
            while not stop.is_set():
                await asyncio.sleep(0.05)
            await asyncio.wait_for(broker.shutdown(), STOP_TIMEOUT_S / 2)
        except Exception as error:
            errors.append(error)
            ready.set()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="amqtt", daemon=True)
    thread.start()
    try:
        if not ready.wait(START_TIMEOUT_S) or errors:
            raise NosepointError(f"the embedded broker did not start ({errors or 'no answer'}). Install Mosquitto.")
        yield
    finally:
        stop.set()
        thread.join(STOP_TIMEOUT_S)
