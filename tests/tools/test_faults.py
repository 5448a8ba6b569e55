"""The fault run, in small."""

from collections import Counter

import msgspec

from tests.broker import needs_mosquitto
from tests.edge.outputs import alarm, record, records
from tools.faults.outage import run_outage
from tools.faults.storm import count, run_storm


def test_the_count_sees_each_kind_of_loss():
    stored = [msgspec.json.encode(one) for one in (*records(1, 3), record(5), alarm(True), alarm(True, 1))]
    delivered = Counter([*stored[1:], stored[1], msgspec.json.encode(record(2, second=9))])
    found = count(stored, delivered)
    assert (found.undelivered, found.unlike_stored, found.seq_breaks, found.alarm_breaks) == (1, 1, 1, 1)
    assert (found.duplicates, found.passed) == (1, False)


@needs_mosquitto
def test_kills_a_restart_a_half_open_link_and_a_refusal_lose_nothing(tmp_path):
    found = run_storm(tmp_path, kills=4, link_faults=1, seed=3, note=print)
    assert found.passed, found
    assert found.records > 100
    assert found.alarm_changes > 2


@needs_mosquitto
def test_after_hours_without_a_broker_the_present_goes_first_in_constant_memory(tmp_path):
    found = run_outage(tmp_path, seconds=3 * 3600, backfill_per_s=5000, note=print)
    assert found.passed, found
