"""The settings of one device, and the driver that they call for."""

from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from drivers.live import check_url, open_source
from drivers.source import Source
from edge.settings.point import Section, Text


class SourceSettings(Section, frozen=True, kw_only=True):
    """A device that sends measurements."""

    url: Annotated[Text, Meta(description="Where the device is, such as tcp://192.0.2.10:4712.")]
    idcode: Annotated[int, Meta(ge=0, le=65535, description="The ID code of the device's data stream.")]
    timeout_s: Annotated[float, Meta(ge=0.1, le=3600, description="Silence after which to connect anew.")] = 5.0


def check_source(settings: SourceSettings) -> None:
    """Raises InputError. Connects nowhere."""
    check_url(settings.url)


def make_source(settings: SourceSettings) -> Source:
    """Connects only once its events are asked for."""
    return open_source(settings.url, idcode=settings.idcode, timeout_s=settings.timeout_s)


def locate_source(settings: SourceSettings, locate: Callable[[str | None], str | None]) -> SourceSettings:
    """With each of its paths passed through `locate`."""
    return settings
