"""A persistent session at the broker, which keeps every message until it is acknowledged."""

import select
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import msgspec
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from drivers.errors import InputError
from edge.outputs.mqtt.connector import CONNECT_TIMEOUT_S, Connector, LinkError, close_connection
from edge.outputs.mqtt.credentials import Credentials, load_credentials
from edge.settings.model import MqttSettings
from tools.history.broker_options import as_flags
from tools.history.messages import MAX_STATUS_BYTES

SESSION_EXPIRY_S = 7 * 86400
KEEPALIVE_S = 60  # outlasts a wait for the database
ANSWER_S = 30.0
MAX_PACKET_BYTES = 4 * MAX_STATUS_BYTES  # an MQTT 5 broker withholds anything larger
# Mosquitto drops what exceeds this window by 1,000 messages, and a fleet's retained states all come at once.
WINDOW = 65535
_WINDOW_TRUSTED_S = 3.0
_BATCH = 500  # messages read in one turn


def broker_credentials(settings: MqttSettings) -> Credentials:
    try:
        return load_credentials(settings, to_connect=True)
    except InputError as error:
        raise InputError(as_flags(str(error))) from None


class _ResumingClient(Client):
    def connect(self, *arguments: Any, **options: Any) -> MQTTErrorCode:
        if self.protocol == MQTTProtocolVersion.MQTTv5:
            options["properties"].SessionExpiryInterval = SESSION_EXPIRY_S
            options["clean_start"] = False
        return super().connect(*arguments, **options)


class _ResumingConnector(Connector):
    """The gateway's way of connecting, except that it never ends the session."""

    def _make_client(self, version: MQTTProtocolVersion, request: object, *, tls: bool) -> Client:
        client = _ResumingClient(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if version == MQTTProtocolVersion.MQTTv5 else False,
            protocol=version,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.connect_timeout = CONNECT_TIMEOUT_S
        if self._settings.username:
            client.username_pw_set(self._settings.username, self._credentials.password)
        if tls:
            client.tls_set_context(self._credentials.tls)
        client.on_socket_register_write = lambda *_: None  # so that acknowledgements wait for `turn`
        return client


class Session:
    """One connection, for one thread. Making one connects, and raises whatever that does."""

    def __init__(
        self,
        settings: MqttSettings,
        credentials: Credentials,
        client_id: str,
        hear: Callable[["Session", MQTTMessage], None],
    ) -> None:
        settings = msgspec.structs.replace(settings, keepalive_s=KEEPALIVE_S)
        limits = {"max_packet_bytes": MAX_PACKET_BYTES, "receive_maximum": WINDOW}
        connected = _ResumingConnector(settings, credentials, client_id, None, **limits).connect(settings.url)
        self.client_id, self.protocol, self._client = client_id, connected.protocol, connected.client
        self.began_s = self.heard_s = time.monotonic()
        self.is_open = True
        self.granted: bool | None = None  # the broker's answer to the last subscribe or unsubscribe
        self.window = 1  # how many messages the broker lets wait for their acknowledgement, as far as is known
        self._hear, self._heard, self._unacknowledged, self._window_noted_s = hear, 0, 0, self.began_s
        self._client.on_message = self._on_message
        self._client.on_subscribe, self._client.on_unsubscribe = self._on_subscribe, self._on_unsubscribe

    def subscribe(self, filters: Sequence[tuple[str, int]]) -> None:
        """Each filter comes with its QoS. A broker may answer only once its backlog is acknowledged."""
        self.granted = None
        self._client.subscribe(list(filters))

    def unsubscribe(self, filters: Iterable[str]) -> None:
        self.granted = None
        self._client.unsubscribe(list(filters))

    def acknowledge(self, message_id: int, qos: int) -> None:
        if self.is_open:
            self._client.ack(message_id, qos)
            self._unacknowledged -= qos > 0

    def note_window(self) -> None:
        """After a pause in the acknowledging. A broker does not say its limit, and 20 is usual on MQTT 3.1.1."""
        self.window, self._window_noted_s = max(1, self._unacknowledged), time.monotonic()

    def window_is_full(self) -> bool:
        """Now and then it says no, which brings the pause that shows whether the window is wider."""
        return self._unacknowledged >= self.window and time.monotonic() - self._window_noted_s < _WINDOW_TRUSTED_S

    def turn(self, *, reading: bool = True) -> bool:
        """Sends and receives without waiting. False if nothing came. Raises LinkError once the connection has ended."""
        if self.granted is None and time.monotonic() - self.heard_s > ANSWER_S:
            raise LinkError("the broker does not answer a subscription. See its log.")
        before = self._heard
        with suppress(Exception):  # paho could not parse what came
            alive = self._client.loop_write() == MQTTErrorCode.MQTT_ERR_SUCCESS
            for _ in range(_BATCH if reading else 0):
                heard = self._heard
                alive = alive and self._client.loop_read() == MQTTErrorCode.MQTT_ERR_SUCCESS
                if heard == self._heard:
                    break
            if alive and self._client.loop_misc() == MQTTErrorCode.MQTT_ERR_SUCCESS:
                return self._heard != before
        raise LinkError("the connection broke. Check the broker and the link.")

    def wait(self, seconds: float) -> None:
        """At most, for something to arrive."""
        if connection := self._client.socket():
            with suppress(OSError, ValueError):
                select.select([connection], [], [], seconds)

    def close(self) -> None:
        with suppress(Exception):  # the connection may be gone already
            self._client.loop_write()
            close_connection(self._client, gracefully=True)
        close_connection(self._client)
        self.is_open = False

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        self._heard, self.heard_s = self._heard + 1, time.monotonic()
        self._unacknowledged += message.qos > 0
        self._hear(self, message)

    def _on_subscribe(self, _client: Client, _data: object, _id: int, codes: list[ReasonCode], _more: object) -> None:
        self.granted = not any(code.is_failure for code in codes)

    def _on_unsubscribe(self, *_: object) -> None:
        self.granted = True
