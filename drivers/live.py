"""From a source's URL to a live source."""

import re
from functools import partial
from urllib.parse import urlsplit

from drivers.c37118.client import Client
from drivers.errors import InputError
from drivers.source import Source
from drivers.transports import tcp

DEFAULT_TCP_PORT = 4712

_EXAMPLE = f"tcp://192.0.2.10:{DEFAULT_TCP_PORT}"


def check_url(url: str) -> None:
    """Raise InputError unless `open_source` would take this URL. Connects nowhere, and looks up no name."""
    if tcp_address(url)[1] == 0:
        raise InputError(f"{url!r} has port 0. Give the device's own port, as in {_EXAMPLE}")


def open_source(url: str, *, idcode: int, timeout_s: float = 5.0) -> Source:
    """The source connects once its events are asked for."""
    check_url(url)
    if not 0 <= idcode <= 0xFFFF:
        raise InputError(f"ID code {idcode} is out of range. Give the one set in the device, from 0 to 65535.")
    if not 0 < timeout_s <= 86_400:
        raise InputError(f"a time-out of {timeout_s:g} s is out of range. Give one above 0, and of a day at most.")
    host, port = tcp_address(url)
    return Client(url, partial(tcp.connect, host, port, timeout_s), idcode, timeout_s)


def tcp_address(url: str) -> tuple[str, int]:
    """The host and port of tcp://HOST[:PORT]."""
    if "@" in url:  # not repeated in the message, since it may hold a password
        raise InputError(f"C37.118 has no user name or password. Give the address alone, as in {_EXAMPLE}")
    scheme, separator, _ = url.partition("://")
    if not separator:
        raise InputError(f"{url!r} does not say how to connect. Begin it with tcp://, as in {_EXAMPLE}")
    if scheme.lower() != "tcp":
        raise InputError(f"{url!r} begins with {scheme}://, which is not supported. Use tcp://, as in {_EXAMPLE}")
    try:
        parts = urlsplit(url)
        host = parts.hostname or ""
        host.encode("idna")
    except ValueError:
        host = ""
    if not re.fullmatch(r"[\w.:%-]+", host):
        raise InputError(f"{url!r} has no valid host. Write it as in {_EXAMPLE}, with an IPv6 address in brackets.")
    try:
        port = parts.port
    except ValueError:
        raise InputError(f"{url!r} has no valid port. Give a number from 1 to 65535, as in {_EXAMPLE}") from None
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise InputError(f"{url!r} has something after the port. Give only the host and port, as in {_EXAMPLE}")
    return host, DEFAULT_TCP_PORT if port is None else port
