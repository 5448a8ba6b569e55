"""Gives a gateway the sources, points and outputs that its settings call for, at the start and on each reload."""

import hashlib
import importlib
import logging
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import msgspec

from drivers.errors import InputError, NosepointError
from edge.clocks import wall_us
from edge.health import Health
from edge.outputs.interface import Host, Output
from edge.service.gateway import Gateway
from edge.settings.model import Settings
from edge.sources.source_thread import SourceThread

log = logging.getLogger(__name__)

REPLACE_OUTPUT_S = 1.0  # for an output whose settings have changed to finish


@dataclass(frozen=True, slots=True)
class _Plan:
    settings: Settings
    new_sources: dict[str, SourceThread]
    outputs: dict[str, Output]


class Wiring:
    def __init__(self, gateway: Gateway, health: Callable[[], Health]) -> None:
        self._gateway = gateway
        self._host = Host(gateway.store, gateway.wakeup.wake, health, gateway.commit, gateway.execute_commands)
        self._leaving: set[str] = set()  # points that have left the settings, which the outputs still know

    def start(self) -> None:
        self._apply(self._plan(self._gateway.settings))

    def reload(self, load: Callable[[], Settings]) -> None:
        """Settings that are rejected change nothing."""
        gateway = self._gateway
        try:
            settings = load()
            if (settings.site, settings.store.path) != (gateway.settings.site, gateway.settings.store.path):
                raise InputError("site and store.path cannot change while it runs. Restart it, or change them back.")
            plan = self._plan(settings)
        except Exception as error:  # even a fault in checking them must not end a daemon that was working
            cause = error if isinstance(error, NosepointError) else repr(error)
            gateway.settings_problem = f"the reload was rejected, and the previous settings stay in use: {cause}"
            log.error("settings: %s", gateway.settings_problem)
        else:
            gateway.settings_problem = None
            self._apply(plan)
            log.info("settings: %s are now in use", gateway.settings_hash)

    def follow_store(self) -> None:
        """A store that could not be read at the start may turn out to hold later seq numbers."""
        points, store = self._gateway.scheduler.points, self._gateway.store
        if any(point.next_seq < store.next_seq(name) for name, point in points.items()):
            self._arrange_points({})

    def release_retired(self) -> None:
        """Once a retired point's last alarm changes have been sent, its topics can be deleted and stay away."""
        gateway = self._gateway
        for point in list(self._leaving):
            others = (self._leaving | gateway.scheduler.points.keys()) - {point}
            if not gateway.store.unsent(records=False, after_id=0, limit=1, except_points=others):
                self._leaving.remove(point)
                for output in gateway.outputs.values():
                    output.retire_point(point)

    def finish_outputs(self, outputs: Collection[Output], timeout_s: float) -> None:
        deadline_s = time.monotonic() + timeout_s
        while outputs and (now_s := time.monotonic()) < deadline_s:
            idle_s = min(output.poll(now_s) for output in outputs)
            if outputs := [output for output in outputs if not output.finish()]:
                self._gateway.wakeup.sleep(min(idle_s, deadline_s - now_s))

    def _plan(self, settings: Settings) -> _Plan:
        """Does all that can fail with settings that were valid, and changes nothing."""
        new_sources = self._gateway.scheduler.make_sources(settings)
        outputs = {}
        for name in settings.outputs:  # imported only now, so that one that is off costs no memory
            made = importlib.import_module(f"edge.outputs.{name}.output").make_output(settings, self._host)
            running = self._gateway.outputs.get(name)
            outputs[name] = running if running and running.configuration == made.configuration else made
        return _Plan(settings, new_sources, outputs)

    def _apply(self, plan: _Plan) -> None:
        """Touches only what differs."""
        gateway = self._gateway
        gateway.settings = plan.settings
        gateway.settings_hash = hashlib.sha256(msgspec.json.encode(plan.settings)).hexdigest()[:12]
        gateway.store.configure(plan.settings.store)
        replaced = {name: output for name, output in gateway.outputs.items() if plan.outputs.get(name) is not output}
        self.finish_outputs(replaced.values(), REPLACE_OUTPUT_S)
        for name in replaced:
            gateway.outputs.pop(name).close()
        for name, output in plan.outputs.items():
            if name in gateway.outputs:
                output.follow_settings(plan.settings)
            else:
                gateway.outputs[name] = output
                output.start()
        self._arrange_points(plan.new_sources)

    def _arrange_points(self, new_sources: Mapping[str, SourceThread]) -> None:
        gateway, scheduler = self._gateway, self._gateway.scheduler
        known = {*scheduler.points, *(point for point, _ in gateway.alarms.states)}
        gateway.commit(*scheduler.retire(gateway.settings, gateway.store))
        scheduler.arrange(gateway.settings, new_sources, gateway.store, gateway.alarms.standing())
        present = [state for point in scheduler.points.values() for state in point.alarms.values()]
        gateway.commit(gateway.alarms.reconcile(present, wall_us()))
        self._leaving = known - scheduler.points.keys()
        self.release_retired()
        for state in gateway.alarms.states.values():
            if state.point in scheduler.points or state.point in self._leaving:
                for output in gateway.outputs.values():
                    output.set_alarm(state)
