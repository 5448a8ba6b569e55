"""What a source's URL means. Nothing here connects anywhere, or looks up a name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import Literal, TypeVar
from urllib.parse import unquote, urlsplit

from drivers.errors import InputError
from drivers.naming import suggest_name
from drivers.transports.links import Link, Parity, SerialLine, Tcp, TcpUdp, Udp, UdpListener

DEFAULT_TCP_PORT = 4712
DEFAULT_UDP_PORT = 4713

Protocol = Literal["c37118", "text", "modbus"]
T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class _Scheme:
    protocol: Protocol
    default: int | None  # the port, or the baud rate
    example: str


_SCHEMES = {
    "tcp": _Scheme("c37118", DEFAULT_TCP_PORT, "tcp://192.0.2.10:4712"),
    "udp": _Scheme("c37118", DEFAULT_UDP_PORT, "udp://192.0.2.10:4713"),
    "tcp+udp": _Scheme("c37118", DEFAULT_TCP_PORT, "tcp+udp://192.0.2.10:4712?local_port=4713"),
    "serial": _Scheme("c37118", 115200, "serial:///dev/ttyUSB0?baud=115200"),
    "text+tcp": _Scheme("text", None, "text+tcp://192.0.2.10:4001"),
    "text+serial": _Scheme("text", 9600, "text+serial:///dev/ttyUSB0?baud=9600"),
    "modbus": _Scheme("modbus", 502, "modbus://192.0.2.10:502"),
    "modbus+tcp": _Scheme("modbus", 502, "modbus+tcp://192.0.2.10:502"),
    "modbus+serial": _Scheme("modbus", 9600, "modbus+serial:///dev/ttyUSB0?baud=19200&parity=even"),
    "modbus+rtu+tcp": _Scheme("modbus", None, "modbus+rtu+tcp://192.0.2.10:4001"),
}
_COM_PORT = re.compile(r"/?(?:\\\\\.\\)?(COM\d{1,3}):?/?", re.IGNORECASE)
_PARITIES: dict[str, Parity] = {"none": "none", "even": "even", "odd": "odd", "n": "none", "e": "even", "o": "odd"}
_LISTENING = "udp://:4713?allow=192.0.2.10"


@dataclass(frozen=True, slots=True)
class Address:
    protocol: Protocol
    link: Link
    rtu: bool = False  # Modbus frames as on a serial line


def parse_url(url: str) -> Address:
    """Raises InputError. Port 0 is let through, for a server to take a free one."""
    name, separator, rest = url.partition("://")
    name = name.lower()
    if "@" in url and not name.endswith("serial"):  # not repeated in the message, since it may hold a password
        raise InputError(
            "a source has no user name or password. Give the address alone, as in tcp://192.0.2.10:4712, "
            f"or to listen, {_LISTENING}"
        )
    if not separator:
        if url.startswith("/dev/") or _COM_PORT.fullmatch(url):
            raise InputError(f"{url!r} does not say how to connect. Write serial://{url}?baud=115200")
        raise InputError(f"{url!r} does not say how to connect. Begin it with tcp://, as in tcp://192.0.2.10:4712")
    if name not in _SCHEMES:
        known = [f"{scheme}://" for scheme in _SCHEMES]
        raise InputError(f"{url!r} begins with {name}://, which is not supported. Use one of: {', '.join(known)}")
    scheme = _SCHEMES[name]
    place, _, query = rest.partition("?")
    options = _Options(query, scheme.example)
    link = _serial_line(place, options, scheme) if name.endswith("serial") else _network(url, name, place, options)
    options.refuse_the_rest()
    if isinstance(link, SerialLine) and link.data_bits != 8 and scheme.protocol != "text":
        raise InputError("a binary protocol needs all 8 data bits. Leave data_bits out, and set the device to 8.")
    return Address(scheme.protocol, link, rtu=name in ("modbus+serial", "modbus+rtu+tcp"))


class _Options:
    """What follows the question mark. Each is taken once, and whatever is left over is a mistake."""

    def __init__(self, query: str, example: str) -> None:
        self._given: dict[str, str] = {}
        self._known: list[str] = []
        for pair in filter(None, query.split("&")):
            key, separator, value = pair.partition("=")
            if not separator or "=" in value or key in self._given:
                raise InputError(f"cannot read {pair!r}. Give each option once, as NAME=VALUE, with & between them.")
            self._given[key] = unquote(value)
        self._example = example

    def __contains__(self, key: str) -> bool:
        return key in self._given

    def text(self, key: str) -> str | None:
        self._known.append(key)
        return self._given.pop(key, None)

    def number(self, key: str, default: int, lowest: int, highest: int) -> int:
        text = self.text(key)
        if text is None:
            return default
        if not re.fullmatch(r"[0-9]{1,9}", text) or not lowest <= int(text) <= highest:
            raise InputError(f"{key} cannot be {text!r}. Give a whole number from {lowest} to {highest}.")
        return int(text)

    def choice(self, key: str, default: T, choices: Mapping[str, T]) -> T:
        text = self.text(key)
        if text is not None and text.lower() not in choices:
            listed = " or ".join(dict.fromkeys(map(str, choices.values())))
            raise InputError(f"{key} cannot be {text!r}. Give {listed}.")
        return default if text is None else choices[text.lower()]

    def refuse_the_rest(self) -> None:
        for key in self._given:
            if key in ("idcode", "unit_id"):
                raise InputError(f"{key} is not part of the URL. Give it as a setting of its own.")
            known = f"It takes: {', '.join(self._known)}." if self._known else f"It takes none, as in {self._example}"
            raise InputError(f"this kind of URL has no option {key!r}.{suggest_name(key, self._known)} {known}")


def _serial_line(place: str, options: _Options, scheme: _Scheme) -> SerialLine:
    device = unquote(place)
    if windows := _COM_PORT.fullmatch(device):
        device = windows[1].upper()
    elif not device.startswith("/") or not device.isprintable():
        raise InputError(
            f"{device!r} is not a serial port. Give its whole path, which makes three slashes, as in {scheme.example}, "
            f"or on Windows, {scheme.example.replace('/dev/ttyUSB0', 'COM3')}"
        )
    return SerialLine(
        device,
        baud=options.number("baud", scheme.default or 0, 50, 12_000_000),
        parity=options.choice("parity", "none", _PARITIES),
        data_bits=options.number("data_bits", 8, 7, 8),
        stop_bits=options.number("stop_bits", 1, 1, 2),
    )


def _network(url: str, name: str, place: str, options: _Options) -> Link:
    scheme = _SCHEMES[name]
    try:
        parts = urlsplit(f"//{place}")
        host = parts.hostname or ("0.0.0.0" if name == "udp" and re.fullmatch(r":\w+/?", place) else "")
        host.encode("idna")
    except ValueError:
        host = ""
    if not re.fullmatch(r"[\w.:%-]+", host):
        raise InputError(f"{url!r} has no valid host. Write it as in {scheme.example}, with IPv6 in brackets.")
    try:
        port = scheme.default if parts.port is None else parts.port
    except ValueError:
        port = None
    if port is None:
        raise InputError(f"{url!r} has no valid port. Give a number from 1 to 65535, as in {scheme.example}")
    if parts.path.strip("/") or parts.fragment:
        raise InputError(f"{url!r} has something after the port. Give only the host and port, as in {scheme.example}")
    if name == "tcp+udp":
        return TcpUdp(host, port, options.number("local_port", DEFAULT_UDP_PORT, 1, 65535))
    if name != "udp":
        return Tcp(host, port)
    address = _ip_address(host)
    if address and (address.is_unspecified or address.is_multicast):
        return _listener(address, port, options)
    if "allow" in options or "interface" in options:
        raise InputError(f"with a host, the URL commands that device. To listen, leave the host out: {_LISTENING}")
    return Udp(host, port, options.number("local_port", 0, 1, 65535))


def _listener(address: IPv4Address | IPv6Address, port: int, options: _Options) -> UdpListener:
    if address.is_multicast and address.version == 6:
        raise InputError("IPv6 multicast is not supported. Use an IPv4 group, such as 239.0.0.1.")
    named = options.text("interface")
    interface = _ip_address(named if named is not None else "0.0.0.0" if address.is_multicast else str(address))
    if interface is None or interface.is_multicast or (address.is_multicast and interface.version == 6):
        raise InputError(f"interface cannot be {named!r}. Give this machine's IP address on the device's network.")
    senders = options.text("allow")
    try:
        allow = () if senders is None else tuple(ip_network(entry.strip()) for entry in senders.split(","))
    except ValueError:
        raise InputError(
            f"allow cannot be {senders!r}. Give IP addresses or networks, as in allow=192.0.2.10,192.0.2.32/28"
        ) from None
    return UdpListener(port, str(interface), str(address) if address.is_multicast else None, allow)


def _ip_address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(text)
    except ValueError:
        return None
