"""Who may see the fleet and act on it. Nothing here opens a socket."""

import hmac
import ipaddress
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from drivers.errors import InputError
from drivers.text import decode_text
from tools.text import printable

TOKEN_LENGTHS = range(16, 513)
MAX_NAME = 64
_MAKE_ONE = 'Make one with: python3 -c "import secrets; print(secrets.token_urlsafe())" > FILE'

HEADERS = {
    # Plotly styles its charts inline. No script runs but the console's own files.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True, slots=True)
class Proxy:
    """A reverse proxy that logs users in, and passes on their name."""

    networks: tuple[ipaddress.IPv4Network | ipaddress.IPv6Network, ...]
    header: str

    def user(self, peer: str | None, headers: Mapping[str, str]) -> str | None:
        """Only for a request that has shown the token, since every user of the proxy's machine shares its address."""
        try:
            address = ipaddress.ip_address(peer or "")
        except ValueError:
            return None
        names = [value for name, value in headers.items() if name.lower() == self.header.lower()]
        if len(names) != 1 or not any(address in network for network in self.networks):
            return None  # with two, the proxy has added its own to the visitor's
        return printable(names[0].strip())[:MAX_NAME] or None


def parse_proxy(addresses: Sequence[str], header: str | None, token: str | None) -> Proxy | None:
    if not addresses and header is None:
        return None
    if not addresses or not header:
        raise InputError("--trusted-proxy and --user-header belong together: give the proxy's address, and its header.")
    if token is None:
        raise InputError(f"--trusted-proxy needs --token-file, by which the proxy proves itself. {_MAKE_ONE}")
    if not re.fullmatch(r"[A-Za-z0-9_-]+", header) or header.lower() in ("authorization", "cookie"):
        raise InputError("--user-header: give the name of a header that holds only the user, such as X-Remote-User.")
    try:
        networks = tuple(map(ipaddress.ip_network, addresses))
    except ValueError:
        raise InputError(
            "--trusted-proxy: give an address, such as 127.0.0.1, or a network, such as 10.1.2.0/28."
        ) from None
    if any(network.prefixlen == 0 for network in networks):
        raise InputError("--trusted-proxy: that would trust every machine. Give the proxy's own address.")
    return Proxy(networks, header)


def actor(logged_in: str | None, typed: str | None, peer: str | None, proxy: Proxy | None) -> str:
    """The name that an action carries. Where there is a login, a typed name cannot pass for one."""
    if logged_in:
        return logged_in
    remark = " (typed)" if proxy else ""
    if name := printable((typed or "").strip())[: MAX_NAME - len(remark)]:
        return name + remark
    return f"console at {peer}"[:MAX_NAME]


def is_loopback(host: str) -> bool:
    """By its spelling alone, since whoever owns a name decides what it resolves to."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def load_token(host: str, path: Path | None) -> str | None:
    if path is None:
        if not is_loopback(host):
            raise InputError(f"other machines could reach --host {host!r}, so it needs --token-file. {_MAKE_ONE}")
        return None
    try:
        with path.open("rb") as file:
            token = decode_text(file.read(8 * TOKEN_LENGTHS.stop)).strip()
    except OSError as error:
        raise InputError(f"--token-file: cannot read {path}: {error.strerror}. {_MAKE_ONE}") from None
    if len(token) not in TOKEN_LENGTHS or not all("!" <= character <= "~" for character in token):
        raise InputError(f"--token-file: {path} must hold 16 to 512 ASCII characters, with no spaces. {_MAKE_ONE}")
    return token


def refusal(path: str, headers: Mapping[str, str], token: str | None) -> tuple[int, str] | None:
    """The HTTP status and the reason, if a request is refused. The page's own files hold no data, so need no token.

    There are no cookies, so a browser never adds the token to another site's request, nor to one under a rebound name.
    """
    host = headers.get("Host", "")
    forwarded = "Forwarded" in headers or "X-Forwarded-For" in headers
    if token is None and (forwarded or not is_loopback(_host_name(host))):
        return 403, "Open the console as localhost. Under any other name, or behind a proxy, it needs --token-file."
    if not path.startswith("/api/"):
        return None
    own_origin = headers.get("Origin") in (None, f"http://{host}", f"https://{host}")
    if not own_origin or headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        return 403, "Only the console's own page may ask this. A proxy must pass the Host header on unchanged."
    given = headers.get("Authorization", "").encode(errors="replace")
    if token is not None and not hmac.compare_digest(given, f"Bearer {token}".encode()):
        return 401, "This console needs its token."
    return None


def _host_name(header: str) -> str:
    try:
        return "" if "@" in header else urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""
