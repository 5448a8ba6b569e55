import math
import queue
import time
from contextlib import suppress

from msgspec.structs import replace

from drivers.source import Counters
from edge.point.pipeline import PointPipeline
from edge.records import Record
from edge.service import scheduler as scheduler_module
from edge.service.live_point import LivePoint
from edge.service.scheduler import Scheduler
from edge.settings.loader import load_settings
from edge.sources.source_thread import SourceThread
from edge.store.buffered import BufferedStore
from edge.store.messages import Tally
from tests.broker import wait_for
from tests.edge.site import Site
from tools.simulator.circuit import SCENARIOS, blocks


class Relay:
    """A source that yields what it is handed."""

    def __init__(self):
        self.counters, self.blocks = Counters(), queue.SimpleQueue()

    def events(self, stop):
        while not stop.is_set():
            with suppress(queue.Empty):
                yield self.blocks.get(timeout=0.1)


def test_points_work_ahead_between_blocks_and_their_records_stay_the_same(tmp_path, monkeypatch, request):
    site, relay, calls = Site(tmp_path), Relay(), []
    site.configure("tcp://127.0.0.1:4712")
    settings = load_settings(site.config)
    settings = replace(settings, points=settings.points | {"twin": settings.points["bus"]})
    sent = list(blocks(SCENARIOS["steady"], duration_s=120))
    pipeline = PointPipeline("s", "bus", settings.points["bus"])
    expected = [output for block in sent for output in pipeline.push(block)]
    assert [output for output in expected if isinstance(output, Record)][-1].thevenin.z_ohm

    push, work_ahead = LivePoint.push, LivePoint.work_ahead
    monkeypatch.setattr(LivePoint, "push", lambda *given: calls.append("push") or push(*given))
    monkeypatch.setattr(LivePoint, "work_ahead", lambda self: calls.append("work ahead") or work_ahead(self))
    monkeypatch.setattr(scheduler_module, "QUIET_S", 0.001)
    store = BufferedStore(settings.store, Tally(), claim=lambda: None)
    scheduler = Scheduler(lambda: None, lambda *_: None)
    request.addfinalizer(store.close)
    request.addfinalizer(scheduler.stop)
    scheduler.arrange(settings, {"pmu": SourceThread("pmu", relay, lambda: None)}, store)
    outputs = []
    for block in sent:
        relay.blocks.put(block)
        wait_for(lambda: scheduler.waiting)
        while scheduler.due_at_s < math.inf:
            outputs += scheduler.advance()
            time.sleep(0.001)
    assert [output for output in outputs if output.point == "bus"] == expected
    assert calls == ["push", "push", "work ahead", "work ahead"] * len(sent)
