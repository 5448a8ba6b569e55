"""The settings of the servers that a SCADA system or an RTU reads."""

import re
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Annotated

from msgspec import Meta

from drivers.errors import InputError
from edge.settings.point import Section, Text

MAX_ALLOWED = 64  # entries of an allow-list
MAX_EVENTS = 10_000
TLS_FILE_KEYS = ("ca_file", "cert_file", "key_file")

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network

_Connections = Annotated[int, Meta(ge=1, le=64, description="The most that are open at once.")]
_Share = Annotated[float, Meta(ge=0, le=1)]
_LISTEN = re.compile(r"(?:\[([^\]]+)\]|([^:]*)):(\d{1,5})", re.ASCII)


class ServerSettings(Section, frozen=True, kw_only=True):
    """Where a server listens, and for whom."""

    listen: Annotated[Text, Meta(description="ADDRESS:PORT. 0.0.0.0 is every IPv4 address, and [::] every address.")]
    allow: Annotated[tuple[Text, ...], Meta(description="The masters' IP addresses or networks.")]


class DeadBands(Section, frozen=True, kw_only=True):
    """How far a value must move from the one last sent, to be sent again."""

    loadability: Annotated[_Share, Meta(description="A change of its value.")] = 0.01
    voltage: Annotated[_Share, Meta(description="As a share of the voltage.")] = 0.002
    power: Annotated[_Share, Meta(description="Of P, Q and the margin, as a share of the apparent power.")] = 0.01
    impedance: Annotated[_Share, Meta(description="Of Z and the short-circuit power, as a share of each.")] = 0.02


class Iec104Settings(ServerSettings, frozen=True, kw_only=True):
    """A read-only IEC 60870-5-104 outstation. Paths are relative to the settings file."""

    common_address: Annotated[int, Meta(ge=1, le=65534, description="The common address of ASDU.")] = 1
    max_connections: _Connections = 4
    dead_band: DeadBands = DeadBands()
    max_events: Annotated[int, Meta(ge=1, le=MAX_EVENTS, description="Alarm changes that can wait.")] = MAX_EVENTS
    separate_queues: Annotated[bool, Meta(description="Changes wait for each entry of allow, not for any.")] = False
    t1_s: Annotated[float, Meta(ge=1, le=255, description="The wait for a confirmation.")] = 15.0
    t2_s: Annotated[float, Meta(gt=0, le=255, description="Before confirming. Null: 2/3 of t1_s.")] | None = None
    t3_s: Annotated[float, Meta(ge=1, le=172_800, description="Between test frames.")] = 20.0
    k: Annotated[int, Meta(ge=1, le=128, description="Frames that may be sent and unconfirmed.")] = 12
    w: Annotated[int, Meta(ge=1, le=128, description="Frames before confirming. Null: 2/3 of k.")] | None = None
    ca_file: Annotated[Text | None, Meta(description="For TLS: who signs the masters' certificates, as PEM.")] = None
    cert_file: Annotated[Text | None, Meta(description="For TLS: this gateway's certificate, as PEM.")] = None
    key_file: Annotated[Text | None, Meta(description="Its unencrypted key. Null: it is in cert_file.")] = None

    def __post_init__(self) -> None:
        if self.t2_s and self.t2_s >= self.t1_s:
            raise ValueError("t2_s must be shorter than t1_s")
        if self.w and self.w > self.k:
            raise ValueError("w must be at most k, and is best two thirds of it")
        if (self.ca_file or self.cert_file or self.key_file) and not (self.ca_file and self.cert_file):
            raise ValueError("TLS is mutual: give cert_file for this gateway, and ca_file to check the masters by")


class ModbusServerSettings(ServerSettings, frozen=True, kw_only=True):
    """A read-only Modbus TCP server."""

    unit_id: Annotated[int, Meta(ge=0, le=255, description="Its unit, or slave address.")] = 1
    max_connections: _Connections = 8


class ScadaSettings(Section, frozen=True, kw_only=True):
    """They serve the points that have a scada_slot."""

    iec104: Iec104Settings | None = None
    modbus: ModbusServerSettings | None = None

    @property
    def servers(self) -> dict[str, ServerSettings]:
        sections = {"iec104": self.iec104, "modbus": self.modbus}
        return {name: section for name, section in sections.items() if section}


def parse_listen(text: str) -> tuple[Address, int]:
    if (match := _LISTEN.fullmatch(text)) and 0 < int(match[3]) < 65536:
        try:
            return ip_address(match[1] or match[2] or "0.0.0.0"), int(match[3])
        except ValueError:
            pass
    raise InputError(
        'expected an IP address of this gateway and a port, as in "192.0.2.5:2404" or "[2001:db8::5]:2404". '
        "0.0.0.0 is every IPv4 address, and [::] every address."
    )


def parse_allow(entries: tuple[str, ...]) -> tuple[Network, ...]:
    if not 0 < len(entries) <= MAX_ALLOWED:
        raise InputError(f"list from 1 to {MAX_ALLOWED} addresses or networks of the masters, as in [192.0.2.10].")
    return tuple(map(_network, entries))


def _network(entry: str) -> Network:
    try:
        network = ip_network(entry, strict=False)
        address = ip_address(entry.partition("/")[0])
    except ValueError:
        raise InputError(
            f"{entry!r} is no IP address or network. Write 192.0.2.10, 192.0.2.32/28 or 2001:db8::/64, and no name."
        ) from None
    if int(address) != int(network.network_address):
        raise InputError(f"{entry!r} could mean one master or many. Write {address} or {network}.")
    if isinstance(address, IPv6Address) and address.ipv4_mapped and network.prefixlen >= 96:
        return ip_network((address.ipv4_mapped, network.prefixlen - 96))
    if address.is_unspecified and network.num_addresses == 1:
        raise InputError(f"no master has the address {entry}. To allow every one, write {address}/0.")
    return network
