"""The daemon's loop. One thread estimates, stores and publishes; sockets have threads of their own."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import closing

from edge.clocks import wall_us
from edge.service.gateway import Gateway
from edge.service.health_reporter import HealthReporter
from edge.service.notify import Notifier
from edge.service.wiring import Wiring
from edge.settings.model import Settings
from edge.store.messages import Storable

log = logging.getLogger(__name__)

TICK_S = 1.1  # between looks at the timers and the health, at most
EARLY_TICK_S = 0.2
STOP_SOURCES_S = 1.0
STOP_OUTPUTS_S = 4.0
_STOPPING_POLL_S = 0.02


class Daemon:
    """Making one locks the store. `run` connects, and returns after `stop`. `load` reads the settings anew."""

    def __init__(self, settings: Settings, load: Callable[[], Settings]) -> None:
        self._load = load
        self._stopping = self._reloading = False
        self._next_tick_s = -math.inf
        self._notifier = Notifier()
        self._gateway = Gateway(settings)
        self._health = HealthReporter(self._gateway, self._notifier)
        self._wiring = Wiring(self._gateway, self._health.current)

    def stop(self) -> None:
        """Safe in a signal handler and in any thread, as is `reload`."""
        self._stopping = True
        self._gateway.wakeup.wake()

    def reload(self) -> None:
        self._reloading = True
        self._gateway.wakeup.wake()

    def run(self) -> None:
        with closing(self._gateway) as gateway:
            self._wiring.start()
            log.info("site %s is running, with its store at %s", gateway.settings.site, gateway.store.path)
            self._step()
            self._notifier.ready()
            while not self._stopping:
                if self._reloading:
                    self._reload()
                idle_s = self._step()
                gateway.wakeup.sleep(idle_s)
                if idle_s > 0:
                    gateway.scheduler.let_sources_finish()
            self._notifier.stopping()
            self._shut_down()
        log.info("stopped")

    def _step(self) -> float:
        """Does what is due, and returns how long to sleep unless woken."""
        gateway, scheduler = self._gateway, self._gateway.scheduler
        items: list[Storable] = [] if gateway.congested else [*scheduler.advance()]
        now_s = time.monotonic()
        # Waking up costs more than a tick, so one that is nearly due goes along with the records.
        ticking = now_s >= self._next_tick_s - (EARLY_TICK_S if items else 0) or scheduler.source_changed
        if ticking:
            self._next_tick_s, scheduler.source_changed = now_s + min(TICK_S, self._notifier.feed_every_s), False
            items += scheduler.watch()
            items += gateway.alarms.expire(now_s, wall_us())
            items += gateway.alarms.watch_drops(gateway.store.tally.dropped, now_s, wall_us())
        gateway.commit(items)
        idle_s = min((output.poll(now_s) for output in gateway.outputs.values()), default=math.inf)
        busy = gateway.store.maintain(now_s)
        if ticking:
            self._wiring.follow_store()
            self._wiring.release_retired()
            self._health.report(now_s)
        due_at_s = self._next_tick_s if gateway.congested else min(self._next_tick_s, scheduler.due_at_s)
        return 0 if busy else min(idle_s, due_at_s - time.monotonic())

    def _reload(self) -> None:
        self._reloading = False
        self._notifier.reloading()
        self._wiring.reload(self._load)
        self._next_tick_s = -math.inf
        self._step()
        self._notifier.ready()

    def _shut_down(self) -> None:
        gateway, scheduler = self._gateway, self._gateway.scheduler
        scheduler.stop()
        deadline_s = time.monotonic() + STOP_SOURCES_S
        while time.monotonic() < deadline_s and (scheduler.reading or scheduler.waiting):
            gateway.wakeup.sleep(min(self._step(), _STOPPING_POLL_S))
        points = scheduler.points.values()
        gateway.commit([item for point in points for item in point.flush()], points)
        self._wiring.finish_outputs(gateway.outputs.values(), STOP_OUTPUTS_S)
