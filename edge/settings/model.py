"""The whole settings file, as types."""

from typing import Annotated

from msgspec import Meta

from edge.settings.point import IntervalSeconds, PointSettings, Section, Text
from edge.settings.scada import ScadaSettings
from edge.settings.source import SourceSettings

MAX_SHELVE_S = 31 * 86400
MAX_QUIET_S = 86400  # between heartbeats, or status messages
STATUS_S = 10.0

_Share = Annotated[float, Meta(ge=0, le=1)]


class StoreSettings(Section, frozen=True, kw_only=True):
    """The history and outbox."""

    path: Annotated[Text, Meta(description="The SQLite file, relative to the settings file.")] = "nosepoint.db"
    max_mb: Annotated[float, Meta(ge=1, le=1e6, description="The most that it may take on the disk.")] = 1000.0
    retention_days: Annotated[float, Meta(gt=0, le=36500, description="How long to keep what was sent.")] = 365.0


class ByExceptionSettings(Section, frozen=True, kw_only=True):
    """Which records to publish. The dead bands count from the last one that was."""

    heartbeat_s: Annotated[int, Meta(ge=1, le=MAX_QUIET_S, description="Publish one at least this often.")] = 300
    loadability: Annotated[_Share, Meta(description="A change of its value.")] = 0.02
    voltage: Annotated[_Share, Meta(description="A change, as a share of the voltage.")] = 0.01
    power: Annotated[_Share, Meta(description="A change, as a share of the highest apparent power so far.")] = 0.1


class MqttSettings(Section, frozen=True, kw_only=True):
    """The broker to publish to. Paths are relative to the settings file."""

    url: Annotated[Text, Meta(description="mqtt://HOST[:PORT], or mqtts:// for TLS.")]
    fallback_url: Annotated[Text | None, Meta(description="A broker to use while the first is away.")] = None
    prefix: Annotated[Text, Meta(description="The topic levels before the site.")] = "nosepoint"
    client_id: Annotated[Text | None, Meta(description="Unique at the broker. Null: PREFIX-SITE.")] = None
    username: Text | None = None
    password_file: Annotated[Text | None, Meta(description="A file that holds only the password.")] = None
    ca_file: Annotated[Text | None, Meta(description="Authorities to trust, as PEM. Null: the system's.")] = None
    cert_file: Annotated[Text | None, Meta(description="This gateway's client certificate, as PEM.")] = None
    key_file: Annotated[Text | None, Meta(description="Its unencrypted key. Null: it is in cert_file.")] = None
    keepalive_s: Annotated[int, Meta(ge=2, le=3600, description="Silence after which the link is doubted.")] = 20
    status_s: Annotated[float, Meta(ge=1, le=MAX_QUIET_S, description="Between regular status messages.")] = STATUS_S
    by_exception: Annotated[ByExceptionSettings | None, Meta(description="Null: publish every record.")] = None
    backfill_per_s: Annotated[float, Meta(ge=1, le=1e5, description="Records a second after an outage.")] = 250.0
    commands: Annotated[bool, Meta(description="Let operators acknowledge and shelve alarms.")] = False
    max_shelve_s: Annotated[float, Meta(ge=1, le=MAX_SHELVE_S, description="The longest shelving.")] = 28800.0

    def __post_init__(self) -> None:
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        tls = self.url.lower().startswith("mqtts:")
        if not tls and (self.ca_file or self.cert_file):
            key = "ca_file" if self.ca_file else "cert_file"
            raise ValueError(f"{key} has no effect without TLS: begin the url with mqtts://")
        if tls and self.fallback_url and self.fallback_url.lower().startswith("mqtt:"):
            raise ValueError("falling back must not give up TLS: begin the fallback_url with mqtts://")


class RecorderSettings(Section, frozen=True, kw_only=True):
    """The disturbance recorder, which writes a point's phasors from around an alarm as COMTRADE."""

    path: Annotated[Text, Meta(description="The folder, relative to the settings file.")] = "recordings"
    before_s: Annotated[float, Meta(ge=0, le=7200, description="How much to keep from before a trigger.")] = 120.0
    after_s: Annotated[float, Meta(ge=0, le=7200, description="How long to go on after the last trigger.")] = 180.0
    max_mb: Annotated[float, Meta(ge=0.01, le=1e6, description="Beyond this, the oldest are deleted.")] = 200.0


class Settings(Section, frozen=True, kw_only=True):
    """One gateway. Once loaded, paths are absolute and every point has its interval_s."""

    site: Annotated[str, Meta(description="The gateway's name in topics and records.")]
    interval_s: IntervalSeconds = 1
    sources: Annotated[dict[str, SourceSettings], Meta(min_length=1, max_length=256)]
    points: Annotated[dict[str, PointSettings], Meta(min_length=1, max_length=1024)]
    store: StoreSettings = StoreSettings()
    mqtt: Annotated[MqttSettings | None, Meta(description="Leave it out to store without publishing.")] = None
    scada: ScadaSettings | None = None
    recorder: Annotated[RecorderSettings | None, Meta(description="Leave it out to record nothing.")] = None

    @property
    def outputs(self) -> list[str]:
        """The folders of edge/outputs that these settings turn on."""
        sections = {"mqtt": self.mqtt, **(self.scada.servers if self.scada else {}), "recorder": self.recorder}
        return [folder for folder, section in sections.items() if section]
