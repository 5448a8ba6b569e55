"""One master's connection, whatever it speaks."""

import asyncio
import socket
import ssl
import time
from typing import Literal

from edge.health import MasterHealth
from edge.settings.scada import Address

_HANDSHAKE_S = 10.0
_MAX_UNREAD_BYTES = 1 << 16  # beyond what the system holds for it
_BURST_READS, _BURST_S = 100, 0.05  # so that a flood leaves the processor to the estimator and the other masters
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}  # not every system has these options


class DroppedError(ConnectionError):
    """The connection is to be closed. The message says why."""


class Peer:
    def __init__(self, connection: socket.socket, address: Address, port: int) -> None:
        self.address, self.port = address, port
        self.state: Literal["connected", "started", "stopped", "polling", "closed"] = "connected"
        self.reason: str | None = None  # for closing it, unless the master did
        self.heard_s: float | None = None  # its last sound frame
        self._since_s = time.monotonic()
        self._socket = connection
        self._reader = asyncio.StreamReader(limit=4096)
        self._transport: asyncio.Transport | None = None
        self._reads, self._burst_end_s = 0, 0.0

    async def open(self, tls: ssl.SSLContext | None) -> None:
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            if hasattr(socket, option):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        try:
            self._transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                lambda: asyncio.StreamReaderProtocol(self._reader),
                self._socket,
                ssl=tls,
                ssl_handshake_timeout=_HANDSHAKE_S if tls else None,
            )
        except OSError as error:
            cause = getattr(error, "verify_message", None) or getattr(error, "reason", None) or "it was not completed"
            raise DroppedError(
                f"the TLS handshake failed ({cause}). The master needs TLS, with a certificate signed by ca_file, and "
                "the gateway's clock must be roughly right."
            ) from None

    async def read(self, count: int) -> bytes:
        """Raises OSError once the master has gone."""
        self._reads += 1
        if self._reads % _BURST_READS == 0:
            await asyncio.sleep(self._burst_end_s - time.monotonic())
            self._burst_end_s = time.monotonic() + _BURST_S
        try:
            return await self._reader.readexactly(count)
        except asyncio.IncompleteReadError:
            raise ConnectionResetError from None

    def write(self, data: bytes) -> None:
        """It never waits."""
        assert self._transport
        if self._transport.is_closing():
            raise ConnectionResetError
        if self._transport.get_write_buffer_size() > _MAX_UNREAD_BYTES:
            raise DroppedError("it does not read what it asks for. Check the master.")
        self._transport.write(data)

    def close(self) -> None:
        self.state, self._since_s = "closed", time.monotonic()
        if self._transport:
            self._transport.abort()
        else:
            self._socket.close()

    def health(self, now_s: float) -> MasterHealth:
        return MasterHealth(
            address=str(self.address),
            port=self.port,
            state=self.state,
            for_s=max(0, int(now_s - self._since_s)),
            silent_s=None if self.heard_s is None else max(0, int(now_s - self.heard_s)),
            reason=self.reason,
        )
