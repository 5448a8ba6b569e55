"""UDP: to and from one device, or listening to whoever is allowed to send."""

import contextlib
import errno
import os
import selectors
import socket
import threading
from functools import lru_cache, partial
from ipaddress import ip_address, ip_network
from typing import Any

from drivers.transports.base import LinkError
from drivers.transports.links import Network, Udp, UdpListener
from drivers.transports.sharing import Shared
from drivers.transports.tcp import reach

_DATAGRAM_BYTES = 1 << 16
_SYSTEM_BUFFER_BYTES = 4 << 20  # asked for; the system may grant less
_INBOX_BYTES = 1 << 20  # for a source that is not reading: what comes beyond this is lost, as UDP allows
_DATAGRAMS_PER_READ = 512


class _Port:
    """A bound socket. Whichever of its users reads it, each gets what its own senders sent."""

    def __init__(self, address: str, number: int, group: str | None) -> None:
        self.socket = _bind(address, number, group)
        self.number: int = self.socket.getsockname()[1]
        self.users: list[UdpTransport] = []
        self.lock = threading.Lock()

    def distribute(self) -> None:
        for _ in range(_DATAGRAMS_PER_READ):
            try:
                datagram, sender = self.socket.recvfrom(_DATAGRAM_BYTES)
            except BlockingIOError:
                return
            except ConnectionError:  # Windows tells of an earlier datagram that found no listener
                continue
            for user in self.users:
                user.deliver(datagram, sender[0])

    def close(self) -> None:
        self.socket.close()


_PORTS: Shared[_Port] = Shared()


class UdpTransport:
    """Gives the allowed senders' datagrams end to end. What is sent goes to `device`, if there is one."""

    def __init__(self, listener: UdpListener, device: Any = None) -> None:
        self.sender: str | None = None  # of the latest datagram that was let in
        self._refused: str | None = None
        self._allow, self._group, self._device = listener.allow, listener.group, device
        self._inbox = bytearray()
        self._selector = selectors.DefaultSelector()
        # The system itself copies a group's datagrams to each socket, and joining anew mends a lost membership.
        self._key = (listener.interface, listener.port) if listener.port and not listener.group else None
        opener = partial(_Port, listener.interface, listener.port, listener.group)
        try:
            self._port = _PORTS.acquire(self._key, opener) if self._key else opener()
        except LinkError:
            self._selector.close()
            raise
        self._selector.register(self._port.socket, selectors.EVENT_READ)
        with self._port.lock:
            self._port.users.append(self)

    @property
    def advice(self) -> str:
        if self.sender:
            return ""
        if self._refused and len(self._port.users) == 1:
            remedy = "use that address in the URL" if self._device else "it must be the URL's host, or under allow"
            return f"Datagrams from {self._refused} were ignored: if that is the device, {remedy}."
        if self._device and not self._key:
            return (
                f"No datagram came back: check the address, UDP port {self._device[1]} and any firewall. "
                "If the device sends to a fixed port, add ?local_port=PORT to the URL."
            )
        where = f"group {self._group}" if self._group else "this machine"
        also = ", the interface, the switches' multicast settings" if self._group else ""
        return (
            f"No datagram came: check that the device sends to {where} at UDP port {self._port.number}{also}, "
            "and any firewall."
        )

    def deliver(self, datagram: bytes, sender: str) -> None:
        if not _is_allowed(sender, self._allow):
            self._refused = self._refused or sender
        elif len(self._inbox) < _INBOX_BYTES:
            self._inbox += datagram
            self.sender = sender

    def receive(self, timeout_s: float) -> bytes:
        try:
            self._selector.select(0 if self._inbox else timeout_s)
            with self._port.lock:
                self._port.distribute()
                data = bytes(self._inbox)
                self._inbox.clear()
        except OSError as error:
            raise LinkError(f"reading UDP failed ({error.strerror}). Check the network interface.") from error
        return data

    def send(self, data: bytes) -> None:
        try:
            if self._device:
                self._port.socket.sendto(data, self._device)
        except OSError as error:
            raise LinkError(f"sending over UDP failed ({error.strerror}). Check the network interface.") from error

    def close(self) -> None:
        self._selector.close()
        with self._port.lock:
            self._port.users.remove(self)
        if self._key:
            _PORTS.release(self._key, self._port)
        else:
            self._port.close()


def connect(link: Udp, timeout_s: float, stop: threading.Event) -> UdpTransport:
    """Devices answer from any port of theirs, so the socket stays unconnected and only the address is checked."""

    def find_route() -> socket.socket:
        found = socket.getaddrinfo(link.host, link.port, type=socket.SOCK_DGRAM)
        # Nothing tells which of a name's addresses the device is on, and few speak IPv6.
        family, kind, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        with contextlib.ExitStack() as on_error:
            route = on_error.enter_context(socket.socket(family, kind))
            route.connect(address)
            on_error.pop_all()
        return route

    with reach(find_route, link.host, link.port, timeout_s, stop) as route:
        here, device = route.getsockname()[0], route.getpeername()
    return UdpTransport(listener_for(device[0], here, link.local_port), device)


def listener_for(device: str, here: str, port: int) -> UdpListener:
    """For one device only, at the address of this machine that faces it."""
    return UdpListener(port, here, allow=(ip_network(device.partition("%")[0]),))


@lru_cache(maxsize=256)
def _is_allowed(sender: str, allow: tuple[Network, ...]) -> bool:
    address = ip_address(sender.partition("%")[0])
    address = getattr(address, "ipv4_mapped", None) or address
    return not allow or any(address in network for network in allow)


def _bind(address: str, port: int, group: str | None) -> socket.socket:
    try:
        with contextlib.ExitStack() as on_error:
            family = socket.AF_INET6 if ":" in address else socket.AF_INET
            bound = on_error.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            with contextlib.suppress(OSError):
                bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SYSTEM_BUFFER_BYTES)
            if group:
                bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                bound.bind((address if os.name == "nt" else group, port))  # Windows cannot bind to a group
                membership = socket.inet_aton(group) + socket.inet_aton(address)
                bound.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            else:
                bound.bind((address, port))
            bound.setblocking(False)
            on_error.pop_all()
    except OSError as error:
        remedy = {
            errno.EADDRINUSE: "Stop the program that has it, such as nosepoint, or give this source a port of its own.",
            errno.EACCES: "Use a port above 1023.",
        }.get(error.errno or 0, "Set interface to an address of this machine, and check that it is up.")
        raise LinkError(f"cannot listen on UDP port {port} ({error.strerror}). {remedy}") from error
    return bound
