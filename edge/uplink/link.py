"""The connection to the broker: a thread that keeps one up, and reports what happens to it.

Each connection has a new paho client and a clean session, so paho never holds a message through an outage: the store
does. Its callbacks only report, and its loop runs in our thread, where an exception ends just that connection.
"""

import random
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from drivers.errors import InputError
from drivers.text import decode_text
from edge.settings.model import MqttSettings
from edge.uplink.address import parse_broker_url

CONNECT_TIMEOUT_S = 10.0
FIRST_RETRY_S = 0.5
LAST_RETRY_S = 10.0
MAX_WINDOW = 64  # messages awaiting the broker's answer
_WINDOW_V311 = 20  # such a broker cannot state its limit, and this one is common
_PATIENCE_V5_S = 1.0  # for the answer to a first CONNECT, beyond the link's own delay
_MAX_PASSWORD_BYTES = 65535
_UNSUPPORTED_VERSION = 132
_V5, _V311 = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311


@dataclass(frozen=True, slots=True)
class Connected:
    client: Client
    protocol: str
    window: int


@dataclass(frozen=True, slots=True)
class Answered:
    mid: int
    refusal: str | None


@dataclass(frozen=True, slots=True)
class Lost:
    """A connection ended, or an attempt failed."""

    reason: str


LinkEvent = Connected | Answered | Lost


@dataclass(frozen=True, slots=True)
class Credentials:
    password: str | None
    tls: ssl.SSLContext | None

    def __repr__(self) -> str:
        return "Credentials(…)"


def load_credentials(settings: MqttSettings) -> Credentials:
    """Reads the files that the settings name."""
    password = tls = None
    if settings.password_file:
        try:
            with Path(settings.password_file).open("rb") as file:
                password = decode_text(file.read(_MAX_PASSWORD_BYTES)).rstrip("\n")
        except OSError as error:
            raise InputError(f"mqtt.password_file: cannot read {settings.password_file}: {error.strerror}.") from None
    if parse_broker_url(settings.url).tls:
        try:
            tls = ssl.create_default_context(cafile=settings.ca_file)
        except OSError as error:
            cause = "it holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"mqtt.ca_file: cannot use {settings.ca_file}: {cause}.") from None
    return Credentials(password, tls)


class _LinkError(Exception):
    """The cause and the remedy."""


class _VersionRefusedError(_LinkError):
    """The broker said that it does not speak this version."""


class _NoAnswerError(_LinkError):
    """The port accepted the connection, but no CONNACK came."""


class Link:
    """Reports from its own thread. The will is a topic and a payload."""

    def __init__(
        self, settings: MqttSettings, client_id: str, will: tuple[str, bytes], report: Callable[[LinkEvent], None]
    ) -> None:
        self._settings = settings
        self._address = parse_broker_url(settings.url)
        self._credentials = load_credentials(settings)
        self._client_id = client_id
        self._will = will
        self._report = report
        self._stop = threading.Event()
        self._drop_reason: str | None = None
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def drop(self, reason: str) -> None:
        """Gives up the present connection for a new one."""
        self._drop_reason = reason

    def stop(self, wait_s: float) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(wait_s)

    def _keep_connected(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._stop.is_set():
            began = time.monotonic()
            try:
                self._serve(*self._negotiate())
            except Exception as error:  # whatever paho makes of a strange peer, the next attempt must follow
                self._report(Lost(_explain(error)))
            retry_s = FIRST_RETRY_S if time.monotonic() - began > LAST_RETRY_S else retry_s
            # The spread keeps a fleet from returning to a restarted broker all at once.
            self._stop.wait(retry_s * random.uniform(0.7, 1.0))
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _negotiate(self) -> tuple[Connected, list[str]]:
        """MQTT 5 wherever it is spoken, since only it tells of a refused message."""
        with suppress(_VersionRefusedError):
            with suppress(_NoAnswerError):
                return self._connect(_V5, _PATIENCE_V5_S)
            # Some old brokers hang up or stay silent, but so does a new one that is slow, or starting behind a proxy.
            # So see that it answers at all, and how fast, then ask once more.
            began = time.monotonic()
            try:
                _hang_up(self._connect(_V311)[0].client, politely=True)
            except _VersionRefusedError:
                return self._connect(_V5)
            with suppress(_NoAnswerError):
                return self._connect(_V5, _PATIENCE_V5_S + 3 * (time.monotonic() - began))
        return self._connect(_V311)

    def _connect(self, version: MQTTProtocolVersion, wait_s: float = CONNECT_TIMEOUT_S) -> tuple[Connected, list[str]]:
        """An accepted connection, and a list that will get the reason for its end."""
        client = self._make_client(version)
        answers: list[tuple[ReasonCode, Any]] = []
        endings: list[str] = []
        client.on_connect = lambda _client, _data, _flags, code, properties: answers.append((code, properties))
        client.on_disconnect = lambda _client, _data, flags, code, _properties: endings.append(
            _explain_ending(code, flags.is_disconnect_packet_from_server)
        )
        began = time.monotonic()
        client.connect(self._address.host, self._address.port, self._settings.keepalive_s)
        round_trip_s = time.monotonic() - began
        try:
            connection = client.socket()
            if isinstance(connection, socket.socket):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _await_connack(client, answers, wait_s + 2 * round_trip_s)
            code, properties = answers[0]
            if code.is_failure:
                kind = _VersionRefusedError if code.value == _UNSUPPORTED_VERSION else _LinkError
                raise kind(f"the broker refused the connection ({code}). Check username, password_file and client_id.")
        except BaseException:
            _hang_up(client)
            raise
        if version == _V311:
            return Connected(client, "3.1.1", _WINDOW_V311), endings
        return Connected(client, "5", min(MAX_WINDOW, getattr(properties, "ReceiveMaximum", MAX_WINDOW))), endings

    def _make_client(self, version: MQTTProtocolVersion) -> Client:
        report = self._report
        client = Client(CallbackAPIVersion.VERSION2, self._client_id, protocol=version, reconnect_on_failure=False)
        client.connect_timeout = CONNECT_TIMEOUT_S
        client.max_inflight_messages = MAX_WINDOW
        client.will_set(*self._will, qos=1, retain=True)
        if self._settings.username:
            client.username_pw_set(self._settings.username, self._credentials.password)
        if self._credentials.tls:
            client.tls_set_context(self._credentials.tls)
        # With this set, publish() only queues and wakes the loop, so that one thread alone touches the socket.
        client.on_socket_register_write = lambda *_: None
        client.on_publish = lambda _client, _data, mid, code, _properties: report(
            Answered(mid, str(code) if code.is_failure else None)
        )
        return client

    def _serve(self, connected: Connected, endings: list[str]) -> None:
        self._drop_reason = None
        self._report(connected)
        try:
            while not (endings or self._drop_reason or self._stop.is_set()):
                if connected.client.loop(timeout=1.0) != MQTTErrorCode.MQTT_ERR_SUCCESS:
                    break
            if self._stop.is_set():
                connected.client.loop_write()  # a DISCONNECT may be waiting
        finally:
            _hang_up(connected.client)
        raise _LinkError(self._drop_reason or (endings[0] if endings else "the connection broke. Check the link."))


def _await_connack(client: Client, answers: list[Any], wait_s: float) -> None:
    no_answer = _NoAnswerError("the port is open, but no broker answers. Check the port, and mqtt:// against mqtts://.")
    deadline = time.monotonic() + wait_s
    while not answers:
        try:
            result = client.loop(timeout=0.1)
        except Exception:  # paho could not parse what came
            raise no_answer from None
        if not answers and (result != MQTTErrorCode.MQTT_ERR_SUCCESS or time.monotonic() > deadline):
            raise no_answer


def _hang_up(client: Client, *, politely: bool = False) -> None:
    """Unless it is done politely, the broker publishes the will."""
    if politely:
        client.disconnect()
        client.loop_write()
    if connection := client.socket():
        connection.close()


def _explain_ending(code: ReasonCode, from_broker: bool) -> str:
    if from_broker:
        return f"the broker ended the connection ({code}). See its log."
    if code == "Keep alive timeout":
        return "the broker fell silent. Check the link."
    return "the connection was closed. Check the broker, the link, and that no other gateway has this client_id."


def _explain(error: Exception) -> str:
    match error:
        case _LinkError():
            return str(error)
        case ssl.SSLCertVerificationError():
            cause = error.verify_message.rstrip(".")
            return f"its certificate is not trusted ({cause}). Check ca_file, the host's name and this clock."
        case ssl.SSLError():
            return f"TLS failed ({error.reason}). Check that this is the broker's TLS port."
        case socket.gaierror():
            return "the host's name is unknown. Check the url and DNS."
        case OSError():
            return f"{(error.strerror or str(error)).lower()}. Check that the broker runs, the url and any firewall."
    return f"the broker sent something unreadable ({type(error).__name__}: {error}). See its log."
