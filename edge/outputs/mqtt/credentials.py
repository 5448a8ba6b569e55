"""Reads the password and the certificates, from files or from systemd's credentials."""

import hashlib
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from drivers.errors import InputError
from drivers.text import decode_text
from edge.outputs.mqtt.address import parse_broker_url
from edge.outputs.secret_files import locate_secret, read_secret
from edge.settings.model import MqttSettings

FILE_KEYS = ("password_file", "ca_file", "cert_file", "key_file")
_MAX_PASSWORD_BYTES = 65535


@dataclass(frozen=True, slots=True)
class Credentials:
    """Two are equal if their files held the same."""

    password: str | None = field(repr=False, compare=False)
    tls: ssl.SSLContext | None = field(compare=False)
    digest: bytes = field(repr=False)


def load_credentials(settings: MqttSettings, *, to_connect: bool = False) -> Credentials:
    """Only the service is given systemd's credentials, so a mere check passes over them."""
    named = {key: getattr(settings, key) for key in FILE_KEYS if getattr(settings, key)}
    paths = {
        key: path
        for key, written in named.items()
        if (path := locate_secret(f"mqtt.{key}", written, required=to_connect))
    }
    contents = {key: read_secret(f"mqtt.{key}", path) for key, path in paths.items()}
    password = tls = None
    if "password_file" in contents:
        password = decode_text(contents["password_file"]).rstrip("\n")
        if len(password.encode()) > _MAX_PASSWORD_BYTES:
            raise InputError(f"mqtt.password_file: {paths['password_file']} is too long to hold only a password.")
    if any(url and parse_broker_url(url).tls for url in (settings.url, settings.fallback_url)):
        try:
            tls = ssl.create_default_context(cafile=paths.get("ca_file"))
        except ssl.SSLError:
            raise InputError(f"mqtt.ca_file: {paths['ca_file']} holds no certificate in PEM form.") from None
        # Python 3.13 turns this on, and then refuses a CA that states no key usage, as Mosquitto's own recipe makes
        # it. The chain, the dates and the host's name are checked without it, as on every earlier Python.
        tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if "cert_file" in paths and ("key_file" in paths or "key_file" not in named):
            _load_identity(tls, paths["cert_file"], paths.get("key_file"))
    return Credentials(password, tls, hashlib.sha256(b"\0".join(contents.values())).digest())


def _load_identity(tls: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    def refuse_to_prompt() -> NoReturn:
        raise InputError(
            f"mqtt.key_file: {key or certificate} is encrypted, and nobody is there to type its pass phrase. "
            "Decrypt it with 'openssl pkey', and protect it by its rights or as a systemd credential."
        )

    try:
        tls.load_cert_chain(certificate, key, password=refuse_to_prompt)
    except ssl.SSLError as error:
        cause = "they do not belong together" if "MISMATCH" in str(error) else "one is missing, or is not in PEM form"
        raise InputError(
            f"mqtt.cert_file: cannot use {certificate} with the key in {key or certificate}: {cause}."
        ) from None
