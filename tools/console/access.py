"""Who may see the fleet and act on it. Nothing here opens a socket."""

import hmac
import ipaddress
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from drivers.errors import InputError
from drivers.text import decode_text

TOKEN_LENGTHS = range(16, 513)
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
