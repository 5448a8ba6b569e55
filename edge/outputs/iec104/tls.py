"""The outstation's side of mutual TLS."""

import hashlib
import ssl

from drivers.errors import InputError
from edge.outputs.secret_files import locate_secret, read_secret
from edge.settings.scada import TLS_FILE_KEYS, Iec104Settings


def load_tls(settings: Iec104Settings, *, to_serve: bool = False) -> tuple[ssl.SSLContext | None, bytes]:
    """The context, and a digest of its files. A mere check passes over systemd's credentials, which it cannot see."""
    paths, digest = {}, hashlib.sha256()
    for key in TLS_FILE_KEYS:
        if not (written := getattr(settings, key)):
            continue
        if not (path := locate_secret(f"scada.iec104.{key}", written, required=to_serve)):
            return None, b""
        digest.update(read_secret(f"scada.iec104.{key}", path))
        paths[key] = path
    if not paths:
        return None, b""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version, context.verify_mode = ssl.TLSVersion.TLSv1_2, ssl.CERT_REQUIRED
    try:
        context.load_verify_locations(paths["ca_file"])
    except ssl.SSLError:
        raise InputError(f"scada.iec104.ca_file: {paths['ca_file']} holds no certificate in PEM form.") from None
    try:
        context.load_cert_chain(paths["cert_file"], paths.get("key_file"), password="")  # or it would prompt for one
    except ssl.SSLError:
        raise InputError(
            f"scada.iec104.cert_file: cannot use {paths['cert_file']} with the key in "
            f"{paths.get('key_file', 'that file')}. Both must be in PEM form and belong together, and the key must not "
            "be encrypted."
        ) from None
    return context, digest.digest()
