"""Kills and link faults in a seeded order, then a comparison of the store with what a subscriber got."""

import json
import random
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from edge.store.reader import read_payloads
from tools.faults.rig import Rig, running_rig, wait_while_progress
from tools.simulator.circuit import SCENARIOS, blocks
from tools.simulator.server import serve

SPEED = 25  # times real time, so that a kill often falls within a commit or a publish
# A level in the middle of the voltage's wander, so that the alarm keeps changing.
_RESTLESS = {"low_voltage": {"level": 0.99, "dead_band": 0, "on_delay_s": 0, "off_delay_s": 0}}


@dataclass(frozen=True, slots=True)
class Count:
    records: int
    alarm_changes: int
    duplicates: int
    # Each of these is a failure.
    undelivered: int
    unlike_stored: int  # delivered, but not in the store byte for byte
    seq_breaks: int
    alarm_breaks: int  # two raises, or two clearings, in a row

    @property
    def passed(self) -> bool:
        failures = self.undelivered + self.unlike_stored + self.seq_breaks + self.alarm_breaks
        return self.records > 0 and not failures


def count(stored: Sequence[bytes], delivered: Counter[bytes]) -> Count:
    payloads = set(stored)
    seqs: dict[str, list[int]] = defaultdict(lambda: [0])
    states: dict[tuple[str, str], list[bool]] = defaultdict(lambda: [False])
    for body in map(json.loads, stored):
        if "seq" in body:
            seqs[body["point"]].append(body["seq"])
        elif body["type"] == "alarm":
            states[body["point"], body["name"]].append(body["active"])
    return Count(
        records=sum(len(run) - 1 for run in seqs.values()),
        alarm_changes=sum(len(run) - 1 for run in states.values()),
        duplicates=delivered.total() - len(delivered),
        undelivered=len(payloads - delivered.keys()),
        unlike_stored=len(delivered.keys() - payloads),
        seq_breaks=sum(after != before + 1 for run in seqs.values() for before, after in pairwise(run)),
        alarm_breaks=sum(after == before for run in states.values() for before, after in pairwise(run)),
    )


def run_storm(folder: Path, *, kills: int, link_faults: int, seed: int, note: Callable[[str], None]) -> Count:
    """There are `link_faults` of each kind: broker restarts, half-open links and refusals by the ACL."""
    delivered: Counter[bytes] = Counter()

    def hear(topic: str, payload: bytes) -> None:
        if topic.split("/")[1:] in (["estimate"], ["backfill"], ["event"]):
            delivered[payload] += 1

    chance = random.Random(seed)
    faults = [_kill] * kills + [_restart_broker, _cut_link, _refuse] * link_faults
    chance.shuffle(faults)
    with running_rig(folder, hear) as rig:
        with serve(blocks(SCENARIOS["steady"], seed=seed), speed=SPEED) as pmu:
            rig.configure(pmu.url, {"north": {"alarms": _RESTLESS}, "south": {}}, keepalive_s=2, backfill_per_s=1000)
            rig.start_daemon()
            for number, fault in enumerate(faults, 1):
                note(f"{number} of {len(faults)}: {fault.__name__.strip('_').replace('_', ' ')}")
                fault(rig, chance)
            _await_flow(rig)
        # Without its source the daemon has one more thing to say, and then the store stands still.
        rig.wait_for_health(
            "source_lost", lambda health: all("source_lost" in p.alarms for p in health.points.values())
        )
        stored = list(read_payloads(rig.store))
        wait_while_progress(lambda: len(delivered), len(stored))
        rig.stop_daemon()
    return count(list(read_payloads(rig.store)), delivered)


def _await_flow(rig: Rig) -> None:
    rig.wait_for_health("data and the broker", lambda h: h.mqtt and h.mqtt.connected and h.sources["pmu"].up)


def _kill(rig: Rig, chance: random.Random) -> None:
    """One in five does not wait for the daemon to be at work, and so may fall within its start."""
    if chance.random() > 0.2:
        _await_flow(rig)
    time.sleep(chance.uniform(0, 1))
    rig.stop_daemon(kill=True)
    rig.start_daemon()


def _restart_broker(rig: Rig, chance: random.Random) -> None:
    _await_flow(rig)
    rig.stop_broker()
    rig.wait_for_health("the broker to be missed", lambda health: health.mqtt and not health.mqtt.connected)
    time.sleep(chance.uniform(0, 1))
    rig.start_broker()


def _cut_link(rig: Rig, chance: random.Random) -> None:
    _await_flow(rig)
    time.sleep(chance.uniform(0, 0.5))
    connections = rig.relay.connections
    rig.relay.cut()
    rig.wait_for_health("the half-open link to be given up", lambda _: rig.relay.connections > connections)


def _refuse(rig: Rig, chance: random.Random) -> None:
    _await_flow(rig)
    rig.refuse(True)
    rig.wait_for_health("a refusal", lambda health: "refuses" in " ".join(health.problems))
    time.sleep(chance.uniform(0, 1))
    rig.refuse(False)
