"""The kinds of link to a device, as plain records."""

from dataclasses import dataclass
from ipaddress import IPv4Network, IPv6Network
from typing import Literal

Network = IPv4Network | IPv6Network
Parity = Literal["none", "even", "odd"]


@dataclass(frozen=True, slots=True)
class Tcp:
    host: str
    port: int


@dataclass(frozen=True, slots=True)
class Udp:
    """Commands go to the device, which answers to `local_port`."""

    host: str
    port: int
    local_port: int = 0  # 0 takes a free one


@dataclass(frozen=True, slots=True)
class TcpUdp:
    """Commands go over TCP, and the data comes to the UDP port `local_port`."""

    host: str
    port: int
    local_port: int


@dataclass(frozen=True, slots=True)
class UdpListener:
    """The device sends unasked, to this machine or to a multicast group."""

    port: int
    interface: str = "0.0.0.0"  # an address of this machine
    group: str | None = None
    allow: tuple[Network, ...] = ()  # none means any sender


@dataclass(frozen=True, slots=True)
class SerialLine:
    device: str
    baud: int
    parity: Parity = "none"
    data_bits: int = 8
    stop_bits: int = 1

    @property
    def bits_per_byte(self) -> int:
        return 1 + self.data_bits + (self.parity != "none") + self.stop_bits

    @property
    def bytes_per_s(self) -> float:
        return self.baud / self.bits_per_byte

    def __str__(self) -> str:
        return f"{self.baud} baud, {self.data_bits}{self.parity[0].upper()}{self.stop_bits}"


Link = Tcp | Udp | TcpUdp | UdpListener | SerialLine


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
