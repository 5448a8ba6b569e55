"""The simulated device's side of a link. An outlet moves bytes, and leaves their meaning to the server."""

import contextlib
import select
import selectors
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from drivers.c37118.frames import Framer, Frames
from drivers.errors import InputError, NosepointError
from drivers.source import Counters
from drivers.transports.links import Link, Tcp, TcpUdp, Udp, UdpListener, host_and_port

MAX_PEERS = 128
_READ_BYTES = 4096

Log = Callable[[str], None]


@dataclass(eq=False, slots=True)
class Peer:
    """Whoever is at the other end."""

    name: str
    handle: Any = None  # the outlet's own way to reach it
    framer: Framer = field(default_factory=lambda: Framer(Counters()))
    heard: list[Frames] = field(default_factory=list)
    outbox: bytearray = field(default_factory=bytearray)
    configured: bool = False
    streaming: bool = False
    unasked: bool = False  # it sends no commands, so it gets the configuration now and then
    told_wrong_idcode: bool = False
    send_data: Callable[[bytes], None] | None = None  # if data frames bypass the outbox


class Outlet(Protocol):
    url: str  # for a source's settings
    port: int
    peers: list[Peer]

    def poll(self, timeout_s: float) -> None:
        """Wait until something can be moved, and move it."""

    def drop(self, peer: Peer, reason: str) -> None: ...

    def end(self) -> None:
        """Nothing more will be sent."""

    def close(self) -> None: ...


class TcpOutlet:
    def __init__(self, link: Tcp | TcpUdp, log: Log) -> None:
        self.peers: list[Peer] = []
        self._log = log
        self._listener = _bind(link.host, link.port, socket.SOCK_STREAM)
        self.port: int = self._listener.getsockname()[1]
        self.url = f"tcp://{host_and_port(link.host, self.port)}"
        self._data: tuple[socket.socket, int] | None = None
        if isinstance(link, TcpUdp):
            self._data = _bind(link.host, 0, socket.SOCK_DGRAM), link.local_port
            self.url = f"tcp+udp://{host_and_port(link.host, self.port)}?local_port={link.local_port}"
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)

    def poll(self, timeout_s: float) -> None:
        for peer in self.peers:
            self._selector.modify(peer.handle, selectors.EVENT_READ | selectors.EVENT_WRITE * bool(peer.outbox), peer)
        for key, ready in self._selector.select(timeout_s):
            if key.data is None:
                self._accept()
            elif reason := self._exchange(key.data, ready):
                self.drop(key.data, reason)

    def drop(self, peer: Peer, reason: str) -> None:
        self.peers.remove(peer)
        self._selector.unregister(peer.handle)
        peer.handle.close()
        self._log(f"{peer.name} {reason}")

    def end(self) -> None:
        """Closing outright could reset a connection, and the client would lose what it had not yet read."""
        self._selector.unregister(self._listener)
        self._listener.close()
        for peer in self.peers:
            if not self._data:  # or else the end could overtake the last datagrams
                with contextlib.suppress(OSError):
                    peer.handle.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        for handle in (*(peer.handle for peer in self.peers), self._selector, self._listener):
            handle.close()
        if self._data:
            self._data[0].close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):  # the client has already gone
            connection, address = self._listener.accept()
            peer = Peer(host_and_port(*address[:2]), connection)
            if len(self.peers) >= MAX_PEERS:
                connection.close()
                self._log(f"{peer.name} was refused: {MAX_PEERS} clients are connected")
                return
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._data:
                sender, port = self._data
                peer.send_data = lambda frames: _send_datagrams(sender, frames, (address[0], port))
            self.peers.append(peer)
            self._selector.register(connection, selectors.EVENT_READ, peer)
            self._log(f"{peer.name} connected")

    def _exchange(self, peer: Peer, ready: int) -> str | None:
        """Gives the reason if the client has gone."""
        try:
            if ready & selectors.EVENT_READ:
                if not (data := peer.handle.recv(_READ_BYTES)):
                    return "left"
                peer.heard += peer.framer.feed(data)
            if ready & selectors.EVENT_WRITE:
                del peer.outbox[: peer.handle.send(peer.outbox)]
        except BlockingIOError:
            pass
        except OSError as error:
            return f"left ({error.strerror})"
        return None


class UdpOutlet:
    """Answers whoever sends a command: to the port that it came from, unless the link fixes one."""

    def __init__(self, link: Udp, log: Log) -> None:
        self.peers: list[Peer] = []
        self._log, self._answer_port = log, link.local_port
        self.socket = _bind(link.host, link.port, socket.SOCK_DGRAM)
        self.port: int = self.socket.getsockname()[1]
        fixed = f"?local_port={link.local_port}" if link.local_port else ""
        self.url = f"udp://{host_and_port(link.host, self.port)}{fixed}"

    def poll(self, timeout_s: float) -> None:
        for peer in self.peers:
            _send_datagrams(self.socket, bytes(peer.outbox), peer.handle)
            peer.outbox.clear()
        if select.select([self.socket], [], [], timeout_s)[0]:
            with contextlib.suppress(OSError):
                data, address = self.socket.recvfrom(_READ_BYTES)
                peer = self._peer((address[0], self._answer_port or address[1]))
                peer.heard += peer.framer.feed(data)

    def drop(self, peer: Peer, reason: str) -> None:
        self.peers.remove(peer)
        self._log(f"{peer.name} {reason}")

    def end(self) -> None:
        self.peers.clear()

    def close(self) -> None:
        self.socket.close()

    def _peer(self, address: tuple[str, int]) -> Peer:
        if known := [peer for peer in self.peers if peer.handle == address]:
            return known[0]
        if len(self.peers) >= MAX_PEERS:
            self.drop(min(self.peers, key=lambda peer: peer.streaming), "was forgotten, to make room")
        self.peers.append(Peer(host_and_port(*address), address))
        self._log(f"{self.peers[-1].name} sent its first datagram")
        return self.peers[-1]


def sender_to(link: Link, log: Log) -> Outlet:
    """A device that sends unasked, to a host or a multicast group."""
    if isinstance(link, UdpListener) and link.group and link.port:
        # Unless an interface is named, nothing leaves this machine.
        interface = "127.0.0.1" if link.interface == "0.0.0.0" else link.interface
        outlet, address = UdpOutlet(Udp(interface, 0), log), (link.group, link.port)
        outlet.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))
        outlet.url = f"udp://{host_and_port(*address)}?interface={interface}"
    elif isinstance(link, Udp) and link.port and not link.local_port:
        try:
            with socket.socket(_family(link.host), socket.SOCK_DGRAM) as route:
                route.connect((link.host, link.port))
                here, address = route.getsockname()[0], route.getpeername()[:2]
        except OSError as error:
            raise NosepointError(f"cannot send to {link.host}: {error.strerror}. Check the address.") from error
        outlet = UdpOutlet(Udp(here, 0), log)
        outlet.url = f"udp://:{link.port}?interface={address[0]}&allow={here}"
    else:
        raise InputError("--send-to takes a receiver or a group, as in udp://127.0.0.1:4713 or udp://239.0.0.1:4713.")
    outlet.peers.append(Peer(host_and_port(*address), address, streaming=True, unasked=True))
    return outlet


def _send_datagrams(sender: socket.socket, frames: bytes, address: tuple[str, int]) -> None:
    """A frame in each. One that cannot be sent is lost, as on any UDP link."""
    start = 0
    while start < len(frames):
        end = start + int.from_bytes(frames[start + 2 : start + 4])
        with contextlib.suppress(OSError):
            sender.sendto(frames[start:end], address)
        start = end


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def _bind(host: str, port: int, kind: socket.SocketKind) -> socket.socket:
    try:
        if kind == socket.SOCK_STREAM:
            bound = socket.create_server((host, port), family=_family(host))
        else:
            with contextlib.ExitStack() as on_error:
                bound = on_error.enter_context(socket.socket(_family(host), kind))
                bound.bind((host, port))
                on_error.pop_all()
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise NosepointError(
            f"cannot listen on {host_and_port(host, port)}: {cause}. "
            "Give a free port on one of this machine's addresses."
        ) from error
    bound.setblocking(False)
    return bound
