"""What a protocol needs of a link."""

from typing import Protocol


class LinkError(Exception):
    """A link or the device on it failed. The message gives the cause and the remedy."""


class Transport(Protocol):
    """An open link. Every fault is a LinkError."""

    @property
    def advice(self) -> str:
        """What to check on this kind of link if the device stays silent; sentences, or nothing."""
        ...

    def receive(self, timeout_s: float) -> bytes:
        """All that has arrived, as soon as there is any; nothing once the time is up."""
        ...

    def send(self, data: bytes) -> None: ...

    def close(self) -> None: ...
