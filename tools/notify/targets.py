"""Where notifications go. An Apprise URL is a secret as a whole, so nothing here shows more than its scheme."""

import hashlib
import importlib.util
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from drivers.errors import InputError, MissingExtraError
from drivers.text import decode_text
from tools.notify.wording import Notification

MAX_TARGETS = 20
_MAX_FILE_BYTES = 65536
_TYPES = {"critical": "failure", "warning": "warning", "notice": "info", "cleared": "success"}


class Target:
    """Making one contacts nobody. `origin` says where the URL was given."""

    def __init__(self, url: str, origin: str) -> None:
        if importlib.util.find_spec("apprise") is None:
            raise MissingExtraError("A notification", "laptop")
        # Their logs quote URLs and servers' answers.
        for name in ("apprise", "urllib3"):
            logging.getLogger(name).propagate = False
        import apprise

        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="nosepoint", app_desc="nosepoint"))
        scheme = re.match(r"[a-zA-Z][a-zA-Z0-9+]{1,19}://", url)
        if not scheme or not self._apprise.add(url):
            raise InputError(
                f"{origin}: Apprise cannot use this {scheme[0] + ' ' if scheme else ''}URL. Write it as its manual "
                "says, such as mailtos://USER:PASSWORD@HOST?to=ADDRESS or jsons://HOST/PATH."
            )
        if len(self._apprise) > 1:
            raise InputError(f"{origin}: give one URL at a time, so that a failure of one repeats nothing at another.")
        self.name = f"{scheme[0].lower()} ({origin})"
        # The history knows a target by this. It is slow to compute, since the URL may hold a weak password.
        self.key = hashlib.pbkdf2_hmac("sha256", url.encode(errors="replace"), b"nosepoint", 50_000).hex()[:16]

    def send(self, notification: Notification) -> str | None:
        """The cause, if the service did not take it."""
        try:
            kind = _TYPES[notification.level]
            outcome = self._apprise.notify(notification.body, notification.title, kind, body_format="text")
        except Exception as error:  # of any of a hundred plug-ins, and it may quote the URL
            return f"Apprise failed with a {type(error).__name__}"
        if outcome:
            return None
        said = " ".join(map(str, getattr(outcome, "logs", list)()))  # which Apprise has from version 2
        if status := re.search(r"error=([1-5]\d\d)\b", said):
            return f"it answers with the status {status[1]}"
        return "it cannot be reached, or refuses the login" if "onnection error" in said else "it did not take one"


def load_targets(option: str, urls: Sequence[str], files: Sequence[Path]) -> list[Target]:
    """`option` is such as --notify, whose files come with --notify-file. A URL that is given twice counts once."""
    origins = {url.strip(): f"{option} {number}" for number, url in reversed(list(enumerate(urls, 1)))}
    for path in files:
        for url, origin in _urls_in(f"{option}-file", path):
            origins.setdefault(url, origin)
    if len(origins) > MAX_TARGETS:
        raise InputError(f"{option}: give at most {MAX_TARGETS} URLs. Most services take several recipients in one.")
    return sorted((Target(url, origin) for url, origin in origins.items()), key=lambda target: target.name)


def _urls_in(option: str, path: Path) -> Iterator[tuple[str, str]]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        shown = "it" if ":/" in str(path) else path  # a URL in place of the file
        raise InputError(
            f"{option}: cannot read {shown}: {error.strerror}. Name a file with a URL on each line."
        ) from None
    lines = {number: line.strip() for number, line in enumerate(decode_text(data).splitlines(), 1)}
    urls = [(line, f"{path.name}, line {number}") for number, line in lines.items() if line and line[0] != "#"]
    if not urls or len(data) > _MAX_FILE_BYTES:
        raise InputError(f"{option}: {path} must hold an Apprise URL on each line, and at most 64 KiB.")
    yield from urls
