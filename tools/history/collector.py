"""Carries messages from a persistent session into the history, and acknowledges each only after its commit."""

import logging
import math
import threading
import time
from collections import deque
from contextlib import closing, suppress
from itertools import islice
from typing import NamedTuple

from paho.mqtt.client import MQTTMessage

from edge.outputs.mqtt.connector import LinkError, explain
from tools.history.broker_options import as_flags
from tools.history.database import HistoryError, UnsuitableHistoryError
from tools.history.location import Location
from tools.history.messages import MAX_PAYLOAD_BYTES
from tools.history.sample import import_some
from tools.history.seats import Seating
from tools.history.session import WINDOW, Session, broker_credentials
from tools.history.upkeep import Limits, Trimmer, set_limits
from tools.history.writing import Message, store

log = logging.getLogger(__name__)

GATHER_S = 0.25  # the longest that a message waits for others to share its commit
RETRY_S = 1.0
UPKEEP_S = 1.0
DRAINED_S = 2.0  # of silence from an abandoned session
CONTESTED_S = 600.0  # before a console tries a contested session again
MAX_WAITING = WINDOW + 20_000
_BATCH = 2000
_OVERHEARD = 10_000
_SHORT_CONNECTION_S = 15.0
_PAUSE_S = 0.02
_NARROW_WINDOW = 100


class _Waiting(NamedTuple):
    message: Message
    session: Session | None = None
    message_id: int = 0
    qos: int = 0


class Collector:
    """`run` is for one thread. A console also gives it what it overhears, which stands in while there is no session."""

    def __init__(self, location: Location, seating: Seating, limits: Limits, *, persistent: bool = True) -> None:
        self.history_problem: str | None = None
        self.session_problem: str | None = None
        self.is_collecting = False
        self._db, self._seating, self._persistent = location.database(writable=True), seating, persistent
        self._credentials = broker_credentials(seating.broker)
        self._limits: Limits | None = limits  # until they are stored
        self._trimmer, self._importing = Trimmer(), True
        self._seat: str | None = None
        self._share_name: str | None = None
        self._sharing = False
        self._own: Session | None = None
        self._adopted: Session | None = None
        self._waiting: deque[_Waiting] = deque()
        self._overheard: deque[Message] = deque(maxlen=_OVERHEARD)
        self._short_connections = 0
        self._commit_s = self._upkeep_s = self._connect_s = self._retry_s = -math.inf  # when each is due

    def overhear(self, topic: str, payload: bytes) -> None:
        self._overheard.append(Message(topic, payload[: MAX_PAYLOAD_BYTES + 1]))

    def run(self, stop: threading.Event, *, outwait_unsuitable: bool = True) -> None:
        with closing(self._db):
            try:
                while not stop.is_set():
                    self._use_history(outwait_unsuitable)
                    self._use_broker(stop)
                with suppress(HistoryError):
                    self._commit()
            finally:
                self._end_sessions()

    def _use_history(self, outwait_unsuitable: bool) -> None:
        now_s = time.monotonic()
        if now_s < self._retry_s:
            return
        try:
            self._store_and_keep_up(now_s)
        except HistoryError as error:
            if isinstance(error, UnsuitableHistoryError) and not outwait_unsuitable:
                raise
            if str(error) != self.history_problem:
                log.warning("Nothing is being stored: %s", error)
            self.history_problem, self._retry_s = str(error), time.monotonic() + RETRY_S
        else:
            if self.history_problem:
                log.info("The history %s is working again.", self._db.name)
            self.history_problem = None

    def _store_and_keep_up(self, now_s: float) -> None:
        if upkeep_due := now_s >= self._upkeep_s or self.history_problem:
            self._upkeep_s = now_s + UPKEEP_S
            self._keep_seat()
        if self._seat and self._own is None:
            self._take_overheard()
        try:
            if self._waiting and (now_s >= self._commit_s or self._is_pressed()):
                if now_s >= self._commit_s and self._own:
                    self._own.note_window()
                self._commit()
                self._commit_s = max(now_s + GATHER_S, time.monotonic() + _PAUSE_S)
        finally:
            if upkeep_due:  # even so, since trimming may be what makes room
                self._keep_up()

    def _is_pressed(self) -> bool:
        """Whether it would be of no use to wait for more messages."""
        return len(self._waiting) >= _BATCH or bool(self._own and self._own.window_is_full())

    def _keep_seat(self) -> None:
        if self._limits:
            set_limits(self._db, self._limits)
            self._limits = None
        seat = self._seating.take(self._db, self._seat)
        if seat != self._seat or self._share_name is None:
            self._share_name = self._seating.share_name(self._db) or ""
            self._end_sessions()
            if seat is None:
                log.info("Another console or worker is collecting. This one takes over if that stops.")
        self._seat = seat

    def _take_overheard(self) -> None:
        while self._overheard and len(self._waiting) < MAX_WAITING:
            self._waiting.append(_Waiting(self._overheard.popleft()))

    def _commit(self) -> None:
        batch = list(islice(self._waiting, _BATCH))
        if batch:
            store(self._db, [waiting.message for waiting in batch])
        for waiting in batch:
            self._waiting.popleft()
            if waiting.session:
                waiting.session.acknowledge(waiting.message_id, waiting.qos)

    def _keep_up(self) -> None:
        if self._seat is None:
            return
        if self._db.try_lock("upkeep"):
            self._importing = self._importing and import_some(self._db)
            if self._trimmer.trim_some(self._db) or self._importing:
                self._upkeep_s = -math.inf
        if adopted := self._adopted:
            quiet = adopted.granted and time.monotonic() - adopted.heard_s > DRAINED_S
            if not self._db.try_lock(f"seat {adopted.client_id}"):
                self._end(adopted)
            elif quiet and not any(waiting.session is adopted for waiting in self._waiting):
                self._end(adopted)
                self._seating.retire(self._db, adopted.client_id)
                log.info("Stored what the broker had kept for the worker %s, which has gone.", adopted.client_id)
        elif self._own and (abandoned := self._seating.take_abandoned(self._db, self._seat)):
            self._adopt(abandoned)

    def _adopt(self, client_id: str) -> None:
        try:
            self._adopted = Session(self._seating.broker, self._credentials, client_id, self._hear)
            filters = self._seating.filters(self._share_name) + self._seating.filters(None)
            self._adopted.unsubscribe(dict(filters))
        except Exception as error:  # whatever paho makes of a strange peer
            log.warning("Could not take over the session %s: %s", client_id, as_flags(explain(error)))
            self._end(self._adopted)

    def _use_broker(self, stop: threading.Event) -> None:
        # While the history fails, the seat may have gone to another collector.
        may_connect = self._persistent and not self.history_problem and time.monotonic() >= self._connect_s
        if may_connect and self._seat and self._own is None:
            self._connect(self._seat)
        heard = False
        for session in filter(None, (self._own, self._adopted)):
            try:
                heard |= session.turn(reading=len(self._waiting) < MAX_WAITING)
                if session is self._own and not self.is_collecting and session.granted is not None:
                    self._take_answer(session)
            except LinkError as error:
                if session is self._own:
                    refused = session.granted is False
                    self._lose_session(error, lasted_s=math.inf if refused else time.monotonic() - session.began_s)
                self._end(session)
        if self._is_pressed() and not self.history_problem:
            return
        if self._own and not self.history_problem and (not heard or self._own.window < _NARROW_WINDOW):
            self._own.wait(_PAUSE_S)
        else:
            stop.wait(_PAUSE_S)  # waking for each message would cost more than storing it

    def _connect(self, seat: str) -> None:
        try:
            self._own = Session(self._seating.broker, self._credentials, seat, self._hear)
        except Exception as error:  # whatever paho makes of a strange peer, the next attempt must follow
            self._lose_session(error, lasted_s=math.inf)
            return
        # On 3.1.1, a broker without shared subscriptions accepts one and then delivers nothing.
        self._sharing = bool(self._share_name) and self._own.protocol == "5"
        self._own.subscribe(self._seating.filters(self._share_name if self._sharing else None))

    def _take_answer(self, session: Session) -> None:
        if session.granted:
            alone = self._share_name and not self._sharing
            remark = " Without a shared subscription, each worker takes every record." if alone else ""
            log.info("Collecting into %s as %s, with MQTT %s.%s", self._db.name, self._seat, session.protocol, remark)
            self._take_overheard()
            self.is_collecting = True
            if self._short_connections < 2 or self._seating.group is None:
                self.session_problem = None
        elif self._sharing:
            self._sharing = False
            session.subscribe(self._seating.filters(None))
        else:
            raise LinkError(f"the broker does not let this user read {self._seating.broker.prefix}/#. Check its rules.")

    def _lose_session(self, error: Exception, lasted_s: float) -> None:
        problem, wait_s = as_flags(explain(error)), RETRY_S
        self._short_connections = self._short_connections + 1 if lasted_s < _SHORT_CONNECTION_S else 0
        if self._short_connections >= 2:
            problem = (
                f"the broker keeps ending the session {self._seat}. Give each history its own --client-id, and let "
                "this user have two connections (in Mosquitto, no use_username_as_clientid)."
            )
            wait_s = CONTESTED_S if self._seating.group is None else 5 * RETRY_S
        if problem != self.session_problem:
            log.warning("The history's session at %s: %s", self._seating.broker.url, problem)
        self.session_problem, self._connect_s = problem, time.monotonic() + wait_s

    def _hear(self, session: Session, message: MQTTMessage) -> None:
        try:
            topic = message.topic.removeprefix(f"{self._seating.broker.prefix}/")
        except UnicodeError:
            topic = "?"
        heard = Message(topic, bytes(message.payload[: MAX_PAYLOAD_BYTES + 1]))
        self._waiting.append(_Waiting(heard, session, message.mid, message.qos))

    def _end(self, session: Session | None) -> None:
        """What it delivered is still stored, in case the broker has forgotten it."""
        if session:
            session.close()
        if session is self._own:
            self._own, self.is_collecting = None, False
        if session is self._adopted:
            self._adopted = None

    def _end_sessions(self) -> None:
        self._end(self._own)
        self._end(self._adopted)
