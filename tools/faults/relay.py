"""A TCP relay on loopback that can leave its connections half open, as a failed radio link or a NAT does."""

import socket
import threading
from contextlib import suppress

from tools.demo.broker import HOST


class Relay:
    def __init__(self, target_port: int) -> None:
        self._target_port = target_port
        self._listener = socket.create_server((HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        self._sockets: list[socket.socket] = []
        self._cut = threading.Event()
        threading.Thread(target=self._accept, name="relay", daemon=True).start()

    @property
    def connections(self) -> int:
        """How many it has relayed so far."""
        return len(self._sockets) // 2

    def cut(self) -> None:
        """From now on, the present connections swallow every byte, and neither end learns that the other has gone."""
        cut, self._cut = self._cut, threading.Event()
        cut.set()

    def close(self) -> None:
        for connection in (self._listener, *self._sockets):
            _hang_up(connection)
            connection.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection((HOST, self._target_port))
                except OSError:
                    near.close()
                    continue
                self._sockets += (near, far)
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=_copy, args=(*ends, self._cut), daemon=True).start()


def _copy(source: socket.socket, sink: socket.socket, cut: threading.Event) -> None:
    with suppress(OSError):
        while data := source.recv(65536):
            if not cut.is_set():
                sink.sendall(data)
    if not cut.is_set():
        _hang_up(sink)


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
