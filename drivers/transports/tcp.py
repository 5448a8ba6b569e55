"""A TCP client connection."""

import queue
import socket
import threading
import time
from collections.abc import Callable

from drivers.transports.base import LinkError

_RECEIVE_BYTES = 1 << 16
_STOP_POLL_S = 0.1


class TcpTransport:
    advice = ""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection

    @property
    def ends(self) -> tuple[str, str]:
        """This machine's address and the device's."""
        try:
            return self._socket.getsockname()[0], self._socket.getpeername()[0]
        except OSError as error:
            raise _broken(error) from error

    def receive(self, timeout_s: float) -> bytes:
        try:
            if timeout_s != self._socket.gettimeout():
                self._socket.settimeout(timeout_s)
            data = self._socket.recv(_RECEIVE_BYTES)
        except (TimeoutError, BlockingIOError):
            return b""
        except OSError as error:
            raise _broken(error) from error
        if not data:
            raise LinkError(
                "the device closed the connection. If that goes on, check the ID code, that the device allows this "
                "gateway's address, and that no other client holds its port."
            )
        return data

    def send(self, data: bytes) -> None:
        try:
            self._socket.sendall(data)
        except OSError as error:
            raise _broken(error) from error

    def close(self) -> None:
        self._socket.close()


def connect(host: str, port: int, timeout_s: float, stop: threading.Event) -> TcpTransport:
    def attempt() -> socket.socket:
        connection = socket.create_connection((host, port), timeout_s)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection

    return TcpTransport(reach(attempt, host, port, timeout_s, stop))


def reach(
    attempt: Callable[[], socket.socket], host: str, port: int, timeout_s: float, stop: threading.Event
) -> socket.socket:
    """Neither a name look-up nor a connection attempt can be interrupted, so they get a thread of their own."""
    outcome: queue.SimpleQueue[socket.socket | OSError] = queue.SimpleQueue()
    abandoned = threading.Event()

    def discard() -> None:
        try:
            late = outcome.get_nowait()
        except queue.Empty:
            return
        if isinstance(late, socket.socket):
            late.close()

    def run() -> None:
        try:
            outcome.put(attempt())
        except OSError as error:
            outcome.put(error)
        if abandoned.is_set():
            discard()

    threading.Thread(target=run, name=f"connect {host}", daemon=True).start()
    deadline = time.monotonic() + 3 * timeout_s  # the look-up, then an IPv6 and an IPv4 address
    while not stop.is_set() and time.monotonic() < deadline:
        try:
            result = outcome.get(timeout=_STOP_POLL_S)
        except queue.Empty:
            continue
        if isinstance(result, OSError):
            raise LinkError(_why_not_connected(result, host, port, timeout_s))
        return result
    abandoned.set()
    discard()
    raise LinkError(f"finding and reaching {host} took too long. Check the name server, or use an IP address.")


def _why_not_connected(error: OSError, host: str, port: int, timeout_s: float) -> str:
    if isinstance(error, socket.gaierror):
        return f"the name {host} was not found ({error.strerror}). Check its spelling, or use an IP address."
    if isinstance(error, ConnectionRefusedError):
        return f"the connection was refused. Check that the device's output is enabled, on TCP port {port}."
    cause = f"no answer in {timeout_s:g} s" if isinstance(error, TimeoutError) else error.strerror
    return f"cannot connect ({cause}). Check the address, the cable and any firewall on the way."


def _broken(error: OSError) -> LinkError:
    return LinkError(f"the connection broke ({error.strerror or error}). Check the link, and if the device restarted.")
