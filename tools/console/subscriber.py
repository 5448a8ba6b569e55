"""Keeps a subscription to the fleet's topics, in a thread, and carries commands to gateways and their replies back.

Messages go straight into the fleet, with no queue: a console that cannot keep up leaves them at the broker. The
history has a connection of its own, so that neither its backlog nor its failure can hold up the present.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress

import msgspec
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from edge.alarms.payloads import Command
from edge.outputs.mqtt.connector import Connected, Connector, LinkError, close_connection, explain
from edge.settings.model import MqttSettings
from tools.console.fleet import TOPICS, Fleet
from tools.console.point import Now
from tools.history.broker_options import as_flags
from tools.history.messages import UNREADABLE, clip, read_reply
from tools.history.session import MAX_PACKET_BYTES, WINDOW, broker_credentials

log = logging.getLogger(__name__)

RETRY_S = 2.0
ANSWER_S = 10.0
KEEPALIVE_S = 10
_BATCH = 200  # messages read before their acknowledgements go out
_PAUSE_S = 0.02  # for the next batch to gather


class Subscriber:
    """Making one reads the password and the certificates. It runs as a context manager."""

    def __init__(self, settings: MqttSettings, fleet: Fleet, overhear: Callable[[str, bytes], None]) -> None:
        self._settings, self._fleet, self._overhear = settings, fleet, overhear
        self._connector = Connector(
            msgspec.structs.replace(settings, keepalive_s=KEEPALIVE_S),
            broker_credentials(settings),
            f"nosepoint-{secrets.token_hex(6)}",
            will=None,
            max_packet_bytes=MAX_PACKET_BYTES,
            receive_maximum=WINDOW,
        )
        self._connection: Connected | None = None
        self._waiting: dict[tuple[str, str | None], Future[str | None]] = {}  # by site and command id
        self._heard = 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)

    def __enter__(self) -> "Subscriber":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(RETRY_S)

    @contextmanager
    def asking(self, site: str, command: Command) -> Iterator[Future[str | None]]:
        """Sends a command once. The future gets the gateway's objection, or None if it has complied."""
        command = msgspec.structs.replace(command, id=secrets.token_hex(8))
        answer = self._waiting[site, command.id] = Future[str | None]()
        answer.set_running_or_notify_cancel()  # so that giving up on it cannot race with the reply
        try:
            if connection := self._connection:
                topic = f"{self._settings.prefix}/{site}/command"
                connection.client.publish(topic, msgspec.json.encode(command), connection.terms.qos)
            yield answer
        finally:
            self._waiting.pop((site, command.id), None)

    def _keep_connected(self) -> None:
        while not self._stop.is_set():
            try:
                self._serve(self._connector.connect(self._settings.url))
            except Exception as error:  # whatever paho makes of a strange peer, the next attempt must follow
                problem = as_flags(explain(error))
                with self._fleet.lock:
                    known, self._fleet.broker_problem = self._fleet.broker_problem, problem
                if problem != known:
                    log.warning("Broker %s: %s", self._settings.url, problem)
            self._stop.wait(RETRY_S)

    def _serve(self, connected: Connected) -> None:
        """Returns on being stopped, and otherwise raises."""
        client = connected.client
        client.on_message = lambda _client, _data, message: self._hear(message)
        try:
            self._subscribe(client)
            self._connection = connected
            with self._fleet.lock:
                self._fleet.connected(Now.read())
            log.info("Broker %s: connected with MQTT %s.", connected.url, connected.protocol)
            while not self._stop.is_set():
                if not self._turn(client):
                    raise LinkError("the connection broke. Check the broker and the link.")
            close_connection(client, gracefully=True)
        finally:
            self._connection = None
            close_connection(client)

    def _subscribe(self, client: Client) -> None:
        codes: list[ReasonCode] = []
        client.on_subscribe = lambda _client, _data, _mid, granted, _properties: codes.extend(granted)
        client.subscribe([(f"{self._settings.prefix}/{topic}", 1) for topic in TOPICS])
        if not self._answered(client, codes, ANSWER_S) or any(code.is_failure for code in codes):
            raise LinkError(
                f"the broker does not let this user read {self._settings.prefix}/#. Check its access rules."
            )

    def _answered(self, client: Client, codes: list[ReasonCode], patience_s: float) -> bool:
        deadline_s = time.monotonic() + patience_s
        with suppress(Exception):  # paho could not parse what came
            while not codes and time.monotonic() < deadline_s and self._turn(client):
                pass
        return bool(codes)

    def _turn(self, client: Client) -> bool:
        """False once the connection has ended. paho's own loop wakes twice for each message, which costs far more."""
        for _ in range(_BATCH):
            heard = self._heard
            if client.loop_read() != MQTTErrorCode.MQTT_ERR_SUCCESS:
                return False
            if idle := heard == self._heard:
                break
        alive = client.loop_write() == client.loop_misc() == MQTTErrorCode.MQTT_ERR_SUCCESS
        if idle:
            time.sleep(_PAUSE_S)
        return alive

    def _hear(self, message: MQTTMessage) -> None:
        self._heard += 1
        topic, payload = "?", bytes(message.payload)
        try:
            topic = message.topic.removeprefix(f"{self._settings.prefix}/")
            site, _, rest = topic.partition("/")
            if rest != "reply":
                with self._fleet.lock:
                    self._fleet.take(topic, payload, bool(message.retain), Now.read())
                if rest != "status":
                    self._overhear(topic, payload)
            elif answer := self._waiting.pop((site, (reply := read_reply(payload)).id), None):
                answer.set_result(None if reply.accepted else clip(reply.problem or "it gave no reason."))
        except UNREADABLE as error:
            with self._fleet.lock:
                self._fleet.skip(topic, str(error))
