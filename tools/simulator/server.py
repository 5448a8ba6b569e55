"""A C37.118 server on TCP that plays blocks to its clients."""

import contextlib
import itertools
import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from drivers.c37118.config import Format
from drivers.c37118.frames import Command, Framer, Frames, Kind, build_frame
from drivers.errors import InputError, NosepointError
from drivers.samples import Block
from drivers.source import Counters
from tools.simulator.encoder import FLOAT_POLAR, Encoded, Encoder, config_frame

_POLL_S = 0.05  # how often the stop flag is looked at
_MIN_PAUSE_S = 0.002  # frames that are due within this of each other go out together
_MAX_GAP_S = 1.0  # a longer gap in a recording is cut to this, or a client would take the link for dead
_BATCH_BYTES = 1 << 16  # a lossless server waits while a client is this far behind
_MAX_BEHIND_BYTES = 4 << 20  # any server hangs up on a client that is this far behind
_MAX_CLIENTS = 128
_LINGER_S = 30.0  # at the end, for clients to read what is in flight and hang up
_HEADER_TEXT = b"nosepoint simulator: these are not live measurements"
_CONFIG_REQUESTS: dict[int, Kind] = {Command.SEND_CFG1: Kind.CFG1, Command.SEND_CFG2: Kind.CFG2}


@dataclass(eq=False, slots=True)
class _Client:
    connection: socket.socket
    name: str
    framer: Framer = field(default_factory=lambda: Framer(Counters()))
    outbox: bytearray = field(default_factory=bytearray)
    configured: bool = False
    streaming: bool = False
    told_wrong_idcode: bool = False


class Server:
    """Listens from the moment that it is made. `run` plays the blocks, `speed` times as fast as their time stamps.

    A lossless server plays only while some client wants data, and no faster than the slowest reads. Otherwise it
    runs on regardless, as a real PMU does.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        idcode: int = 7,
        speed: float = 1.0,
        data_format: Format = FLOAT_POLAR,
        lossless: bool = True,
        log: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.idcode = idcode
        self.frames_played = 0
        self.finished = threading.Event()  # set once `run` has ended, for whatever reason
        self._speed, self._lossless, self._log = speed, lossless, log
        encoded = map(Encoder(idcode, data_format).encode, filter(len, blocks))
        first = next(encoded, None)
        if first is None:
            raise InputError("there are no samples to serve. Give a recording that has some.")
        config_frame(first.config)  # refuses too many channels now, rather than at the first request
        self.config = first.config
        self._encoded = itertools.chain([first], encoded)
        self._clients: list[_Client] = []
        self._ending = False
        self._listener = _listen(host, port)
        self.port: int = self._listener.getsockname()[1]
        self.url = f"tcp://{_address(host, self.port)}"
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set, or until the blocks have run out and been delivered."""
        try:
            self._play(stop)
            self._finish(stop)
        finally:
            for client in self._clients:
                client.connection.close()
            self._selector.close()
            self._listener.close()
            self.finished.set()

    def _play(self, stop: threading.Event) -> None:
        origin_s = time.monotonic()  # when the first frame was due; later by every wait for a client
        last_us, last_due_s = None, 0.0
        for part in self._encoded:
            self._announce(part)
            steps_s = np.diff(part.time_us, prepend=part.time_us[0] if last_us is None else last_us) / 1e6
            longest_s = max(_MAX_GAP_S, 1.5 * part.config.period_s / self._speed)
            due_s = last_due_s + np.cumsum(np.clip(steps_s / self._speed, 0, longest_s))
            last_us, last_due_s = part.time_us[-1], due_s[-1]
            size, row = part.config.data_frame_size, 0
            while row < len(due_s):
                if stop.is_set():
                    return
                if self._must_wait():
                    self._poll(_POLL_S)
                    origin_s = max(origin_s, time.monotonic() - due_s[row])
                    continue
                elapsed_s = time.monotonic() - origin_s
                end = min(int(due_s.searchsorted(elapsed_s, "right")), row + _BATCH_BYTES // size)
                for client in self._clients:
                    if client.streaming:
                        client.outbox += part.frames[row * size : end * size]
                self.frames_played += end - row
                self._poll(0 if end > row else min(max(due_s[row] - elapsed_s, _MIN_PAUSE_S), _POLL_S))
                row = end

    def _must_wait(self) -> bool:
        behind = [len(client.outbox) for client in self._clients if client.streaming]
        return self._lossless and (not behind or max(behind) >= _BATCH_BYTES)

    def _announce(self, part: Encoded) -> None:
        if part.config is not self.config:
            self.config = part.config
            self._log("the configuration changes")
            for client in self._clients:
                if client.configured or client.streaming:
                    client.outbox += config_frame(self.config, soc=int(part.time_us[0]) // 1_000_000)

    def _finish(self, stop: threading.Event) -> None:
        """Closing outright could reset a connection, and the client would lose what it had not yet read."""
        self._ending = True
        self._selector.unregister(self._listener)
        self._listener.close()
        patience_s = np.inf if self._lossless else _LINGER_S
        self._poll_while(lambda: any(client.outbox for client in self._clients), patience_s, stop)
        for client in self._clients:
            with contextlib.suppress(OSError):
                client.connection.shutdown(socket.SHUT_WR)
        self._poll_while(lambda: any(client.streaming for client in self._clients), _LINGER_S, stop)

    def _poll_while(self, condition: Callable[[], bool], patience_s: float, stop: threading.Event) -> None:
        deadline_s = time.monotonic() + patience_s
        while condition() and not stop.is_set() and time.monotonic() < deadline_s:
            self._poll(_POLL_S)

    def _poll(self, timeout_s: float) -> None:
        for client in self._clients:
            wanted = selectors.EVENT_READ | (selectors.EVENT_WRITE if client.outbox else 0)
            self._selector.modify(client.connection, wanted, client)
        for key, ready in self._selector.select(timeout_s):
            if key.data is None:
                self._accept()
            elif reason := self._exchange(key.data, ready):
                self._drop(key.data, reason)
        for client in [client for client in self._clients if len(client.outbox) > _MAX_BEHIND_BYTES]:
            self._drop(client, "was cut off, since it does not read what it asks for")

    def _accept(self) -> None:
        with contextlib.suppress(OSError):  # the client has already gone
            connection, peer = self._listener.accept()
            if len(self._clients) >= _MAX_CLIENTS:
                connection.close()
                self._log(f"{_address(*peer[:2])} was refused: {_MAX_CLIENTS} clients are connected")
                return
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client = _Client(connection, _address(*peer[:2]))
            self._clients.append(client)
            self._selector.register(connection, selectors.EVENT_READ, client)
            self._log(f"{client.name} connected")

    def _exchange(self, client: _Client, ready: int) -> str | None:
        """Gives the reason if the client has gone."""
        try:
            if ready & selectors.EVENT_READ:
                if not (data := client.connection.recv(4096)):
                    return "left"
                for frames in client.framer.feed(data):
                    if frames.kind is Kind.COMMAND and not self._ending:
                        self._obey(client, frames)
            if ready & selectors.EVENT_WRITE:
                del client.outbox[: client.connection.send(client.outbox)]
        except BlockingIOError:
            pass
        except OSError as error:
            return f"left ({error.strerror})"
        return None

    def _obey(self, client: _Client, frame: Frames) -> None:
        command, soc = int.from_bytes(frame.body[:2]), int(time.time())
        if frame.idcode != self.idcode:
            if not client.told_wrong_idcode:
                self._log(f"{client.name} asks for ID code {frame.idcode}, not {self.idcode}, and gets no answer")
            client.told_wrong_idcode = True
        elif command in (Command.START, Command.STOP):
            client.streaming = command == Command.START
        elif command == Command.SEND_HEADER:
            client.outbox += build_frame(Kind.HEADER, self.idcode, _HEADER_TEXT, soc=soc)
        elif command in _CONFIG_REQUESTS:
            client.outbox += config_frame(self.config, _CONFIG_REQUESTS[command], soc)
            client.configured = True

    def _drop(self, client: _Client, reason: str) -> None:
        self._clients.remove(client)
        self._selector.unregister(client.connection)
        client.connection.close()
        self._log(f"{client.name} {reason}")


@contextlib.contextmanager
def serve(
    blocks: Iterable[Block],
    *,
    port: int = 0,
    idcode: int = 7,
    speed: float = 1.0,
    data_format: Format = FLOAT_POLAR,
    lossless: bool = True,
) -> Iterator[Server]:
    """Serve on loopback from a thread, by default on a free port. A speed of `math.inf` is as fast as clients read.

    An error in `blocks` ends the stream, and is raised on leaving the context.
    """
    server = Server(blocks, port=port, idcode=idcode, speed=speed, data_format=data_format, lossless=lossless)
    stop = threading.Event()
    errors: list[Exception] = []

    def run() -> None:
        try:
            server.run(stop)
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, name="simulator", daemon=True)
    thread.start()
    try:
        yield server
    finally:
        stop.set()
        thread.join()
    if errors:
        raise errors[0]


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise NosepointError(
            f"cannot listen on {_address(host, port)}: {cause}. Give a free port on one of this machine's addresses."
        ) from error
    listener.setblocking(False)
    return listener


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
