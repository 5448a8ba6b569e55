import threading
from contextlib import contextmanager

from edge.settings.model import MqttSettings
from tests.broker import wait_for
from tools.history.collector import Collector
from tools.history.location import parse_location
from tools.history.seats import Seating
from tools.history.upkeep import Limits
from tools.history.writing import Message, store

T0 = 1_800_000_000  # the start of a minute


def put(db, *messages):
    store(db, [Message(*message) for message in messages])


def seqs(db):
    return [seq for (seq,) in db.rows("select seq from records order by seq")]


@contextmanager
def collecting(broker, history, group=None, ready=lambda collector: collector.is_collecting, **settings):
    collector = Collector(parse_location(history), Seating(MqttSettings(url=broker.url, **settings), group), Limits())
    stop = threading.Event()
    thread = threading.Thread(target=collector.run, args=(stop,))
    thread.start()
    try:
        wait_for(lambda: ready(collector), "the collector")
        yield collector
    finally:
        stop.set()
        thread.join()
