"""A listening port: who may connect, how many, and what became of them."""

import asyncio
import errno
import logging
import math
import socket
import ssl
import time
from collections.abc import Awaitable, Callable
from ipaddress import IPv6Address, ip_address

from edge.health import ServerHealth
from edge.outputs.scada.peer import DroppedError, Peer
from edge.settings.scada import Address, Iec104Settings, ModbusServerSettings, Network, parse_allow, parse_listen

log = logging.getLogger(__name__)

RETRY_S = 2.0
_ACCEPT_PAUSE_S = 0.005  # bounds what a storm of connections costs
_CLOSED_KEPT = 8
_REMEDIES = {
    errno.EADDRINUSE: "Stop the program that has the port, or choose another",
    errno.EADDRNOTAVAIL: "Give an address of this gateway, or bring its interface up",
    errno.EACCES: "A port below 1024 needs CAP_NET_BIND_SERVICE, which the systemd unit gives",
}


class Listener:
    """When it is full, a newcomer takes the place of one that has never spoken, or has not for `idle_s`."""

    def __init__(
        self,
        label: str,
        settings: Iec104Settings | ModbusServerSettings,
        serve: Callable[[Peer], Awaitable[None]],
        tls: ssl.SSLContext | None = None,
        idle_s: float = math.inf,
    ) -> None:
        self._label, self._settings, self._serve, self._tls, self._idle_s = label, settings, serve, tls, idle_s
        # The narrowest first, so that each master answers to its own entry.
        self.allowed = sorted(parse_allow(settings.allow), key=lambda network: network.num_addresses)
        self._socket: socket.socket | None = None
        self._problem: str | None = None
        self._peers: dict[Peer, asyncio.Task[None]] = {}
        self._closed: dict[Address, Peer] = {}
        self._refused, self._last_refusal = 0, ""

    def bind(self) -> None:
        """A failure shows in `health`."""
        address, port = parse_listen(self._settings.listen)
        try:
            family, *_, place = socket.getaddrinfo(str(address), port, flags=socket.AI_NUMERICHOST)[0]
            both = address.version == 6 and address.is_unspecified and socket.has_dualstack_ipv6()
            self._socket = socket.create_server(place, family=family, dualstack_ipv6=both)
        except OSError as error:
            cause = (error.strerror or "").partition(" (")[0]
            remedy = _REMEDIES.get(error.errno or 0, "Check listen")
            problem = f"cannot listen on {self._settings.listen}: {cause}. {remedy}; it is tried every {RETRY_S:g} s."
            if problem != self._problem:
                log.error("%s: %s", self._label, problem)
            self._problem = problem
        else:
            self._socket.setblocking(False)
            self._problem = None
            log.info("%s: listening on %s%s", self._label, self._settings.listen, " with TLS" if self._tls else "")

    def entry_of(self, address: Address) -> Network | None:
        return next((network for network in self.allowed if address in network), None)

    async def run(self) -> None:
        """Until it is cancelled, which closes the port and every connection."""
        try:
            while self._socket is None:
                await asyncio.sleep(RETRY_S)
                self.bind()
            while True:
                try:
                    connection, (host, port, *_) = await asyncio.get_running_loop().sock_accept(self._socket)
                except OSError as error:
                    log.warning("%s: cannot accept a connection: %s.", self._label, error.strerror)
                    await asyncio.sleep(0 if isinstance(error, ConnectionError) else RETRY_S)
                else:
                    self._admit(Peer(connection, _plain(host), port))
                    await asyncio.sleep(_ACCEPT_PAUSE_S)
        finally:
            if self._socket:
                self._socket.close()
            tasks = list(self._peers.values())
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _admit(self, peer: Peer) -> None:
        if self.entry_of(peer.address) is None:
            self._refuse(peer, "it is not under allow.")
        elif len(self._peers) >= self._settings.max_connections and not self._make_room():
            self._refuse(peer, f"all {len(self._peers)} connections are in use. Raise max_connections.")
        else:
            self._peers[peer] = task = asyncio.create_task(self._attend(peer))
            task.add_done_callback(lambda _: self._release(peer))

    def _refuse(self, peer: Peer, why: str) -> None:
        self._refused, self._last_refusal = self._refused + 1, f"{peer.address}: {why}"
        log.warning("%s: refused %s", self._label, self._last_refusal)
        peer.close()

    def _make_room(self) -> bool:
        quietest = min(self._peers, key=lambda peer: -math.inf if peer.heard_s is None else peer.heard_s)
        if quietest.heard_s is not None and time.monotonic() - quietest.heard_s < self._idle_s:
            return False
        quietest.reason = "it was silent, and a new connection needed its place."
        self._peers.pop(quietest).cancel()
        return True

    async def _attend(self, peer: Peer) -> None:
        try:
            await peer.open(self._tls)
            await self._serve(peer)
        except DroppedError as error:
            peer.reason = str(error)
        except OSError:
            pass
        except Exception as error:  # it must cost no more than this connection
            peer.reason = f"a fault in nosepoint itself ({error!r}). Please report it."

    def _release(self, peer: Peer) -> None:
        if peer.reason:
            log.warning("%s: closed the connection of %s: %s", self._label, peer.address, peer.reason)
        peer.close()
        self._closed.pop(peer.address, None)
        self._closed[peer.address] = peer
        self._peers.pop(peer, None)
        if len(self._closed) > _CLOSED_KEPT:
            del self._closed[next(iter(self._closed))]

    def health(self, now_s: float) -> ServerHealth:
        """Any thread may ask."""
        peers = list(self._peers)
        present = {peer.address for peer in peers}
        peers += [peer for peer in list(self._closed.values()) if peer.address not in present]
        return ServerHealth(
            listen=self._settings.listen,
            listening=self._socket is not None,
            problem=self._problem,
            masters=tuple(peer.health(now_s) for peer in peers),
            refused=self._refused,
            last_refusal=self._last_refusal or None,
        )


def _plain(host: str) -> Address:
    """Without its zone, and as IPv4 if that came in on an IPv6 socket."""
    address = ip_address(host.partition("%")[0])
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
