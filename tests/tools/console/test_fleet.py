import json
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.records import Reported
from edge.settings.point import EstimatorSettings
from tests.edge import points
from tests.tools.console.desk import T0, Desk
from tests.tools.console.kit import alarm, backfill, record, stamp, status
from tools.console import fleet as fleet_module
from tools.console import recent
from tools.console.period import Request, period_view
from tools.console.point import Now
from tools.console.views import fleet_view
from tools.history import messages
from tools.history.sqlite import HistoryFile
from tools.simulator.circuit import SCENARIOS

YEAR_S = 365 * 86400


@pytest.fixture
def desk():
    return Desk()


def test_the_weakest_is_on_top_even_if_it_has_lost_its_estimate_in_alarm(desk):
    for point, value in {"a": 0.3, "b": None, "c": 0.95, "d": 0.0, "e": None, "f": 0.7}.items():
        desk.hear(record(1, T0, value, point=point))
    desk.hear(alarm("loadability_critical", point="e", level=0.9))
    rows = desk.view().rows
    assert [row.point for row in rows] == list("ecfadb")
    assert (rows[1].margin_mva, rows[1].quality, rows[1].age_s, rows[1].gateway) == (12.5, "good", 0, "online")
    assert (rows[0].severity, rows[0].doubt, rows[1].doubt) == ("critical", "no_estimate", None)


@pytest.mark.parametrize(("every_s", "fresh_s", "stale_s"), [(1, 6, 7), (60, 90, 100), (3600, 5400, 5500)])
def test_a_point_is_stale_by_its_own_interval(desk, every_s, fresh_s, stale_s):
    desk.stream([1, 2], every_s)
    desk.wait(fresh_s)
    assert (desk.row().doubt, desk.row().age_s) == (None, fresh_s)
    desk.wait(stale_s - fresh_s)
    assert desk.row().doubt == "stale"


def test_an_outage_is_not_taken_for_the_interval(desk):
    desk.stream([1, 2])
    desk.stream([3], every_s=3000)
    desk.wait(10)
    assert desk.row().doubt == "stale"


@pytest.mark.parametrize("retained", [True, False])  # a gateway repeats its newest record after an outage
@pytest.mark.parametrize(("behind_s", "doubt", "age_s"), [(1, None, 1), (600, "stale", 600), (-600, "stale", None)])
def test_a_first_record_is_as_old_as_its_stamp(desk, retained, behind_s, doubt, age_s):
    desk.hear(record(7, T0 - behind_s), retained=retained)
    assert (desk.row().doubt, desk.row().age_s) == (doubt, age_s)


def test_neither_a_repeat_nor_backfill_nor_an_old_copy_makes_a_point_fresh(desk):
    desk.stream([1, 2])
    desk.wait(1000)
    desk.hear(record(2, T0 + 2), backfill(3, T0 + 3), record(2, T0 + 2))
    assert (desk.row().doubt, desk.row().age_s) == ("stale", 1000)
    desk.hear(record(500, T0 + 500))
    assert (desk.row().doubt, desk.row().age_s) == ("stale", 502)


@pytest.mark.parametrize("behind_s", [56 * YEAR_S, 60, -3600])
def test_a_wrong_clock_or_a_replay_is_neither_stale_nor_normal(desk, behind_s):
    desk.stream([1, 2, 9], behind_s=behind_s)
    assert (desk.row().doubt, desk.row().age_s, desk.row().skew_s) == ("off_clock", 0, behind_s)
    desk.wait(10)
    assert desk.row().doubt == "stale"


@pytest.mark.parametrize(
    ("news", "gateway", "doubt"),
    [
        (status(online=False, reason="connection_lost"), "offline", "no_gateway"),
        (("s/status", b""), "unknown", "no_gateway"),
        (status(problems=["store: the disk is full."]), "degraded", None),
        (status(points={"bus": {"problem": "no channel V1"}}), "online", "no_data"),
        (alarm("source_lost"), "online", "no_data"),
    ],
)
def test_what_the_gateway_says_outweighs_a_fresh_record(desk, news, gateway, doubt):
    desk.stream([1, 2])
    desk.hear(news)
    assert (desk.row().gateway, desk.row().doubt) == (gateway, doubt)


def test_a_retained_online_proves_nothing_and_a_live_one_lapses():
    desk = Desk(online=False)
    desk.hear(status(), record(1, T0), retained=True)
    assert (desk.row().gateway, desk.row().doubt) == ("silent", "no_gateway")
    desk.stream([2, 3], every_s=60)
    assert (desk.row().gateway, desk.row().doubt) == ("online", None)
    desk.wait(36)
    assert (desk.row().gateway, desk.row().doubt) == ("silent", "no_gateway")


def test_without_the_broker_nothing_is_current_until_the_gateway_is_heard_again(desk):
    desk.stream([1, 2])
    desk.hear(alarm(), status(accepts_commands=True))
    desk.fleet.broker_problem = "the connection broke."
    [listed] = desk.view().alarms
    assert (desk.row().doubt, listed.current, listed.commandable) == ("no_broker", False, False)
    desk.fleet.connected(desk.now)
    assert desk.row().doubt == "no_gateway"
    desk.stream([3])
    assert desk.row().doubt is None


def test_points_and_gateways_without_records_have_rows(desk):
    desk.hear(status(points={"bus": {}}), status("gone", online=False))
    rows = [(row.site, row.point, row.doubt) for row in desk.view().rows]
    assert rows == [("gone", None, "no_gateway"), ("s", "bus", "no_data")]


@given(st.lists(st.integers(2, 19), max_size=60))
def test_backfill_in_any_order_fills_gaps_once(seqs):
    desk = Desk()
    desk.hear(record(1, T0 - 19), record(20, T0, 0.7), *(backfill(seq, T0 - 20 + seq) for seq in seqs))
    assert desk.seqs() == sorted({1, 20, *seqs})
    assert desk.row().loadability == 0.7


def test_a_late_estimate_is_history_but_a_new_store_is_followed(desk):
    desk.stream([50, 52])
    desk.hear(record(51, T0 + 1.5, 0.9))
    assert (desk.row().loadability, desk.seqs()) == (0.5, [50, 51, 52])
    desk.stream([3, 4])
    assert (desk.row().doubt, desk.row().time) == (None, stamp(desk.wall_s))


def test_a_clock_that_goes_back_starts_the_history_anew(desk):
    desk.stream([1, 2, 4])
    desk.stream([5, 6], behind_s=3600)
    desk.hear(backfill(3, T0 + 2.5))
    assert (desk.seqs(), desk.row().doubt) == ([5, 6], "off_clock")


def test_after_a_step_back_a_duplicate_is_told_from_a_new_record_by_its_seq(desk):
    desk.stream([1, 2, 3])
    desk.hear(record(4, T0 - 20, 0.6), record(3, T0 + 3, 0.1))
    assert desk.row().loadability == 0.6
    # A second step falls into an outage, so each of these times comes twice in the backfill.
    desk.hear(record(9, T0 - 17), *(backfill(seq, T0 - 19 + (seq - 5) % 2) for seq in (5, 6, 7, 8, 5)))
    assert desk.seqs() == [4, 7, 8, 9]


def test_alarms_are_listed_by_urgency_and_a_shelved_one_keeps_quiet(desk):
    desk.hear(
        status(accepts_commands=True),
        alarm("loadability_critical", shelved=True, acknowledged=True),
        alarm("high_voltage", active=False),
        alarm("data_quality", active=False, acknowledged=True),
        alarm("low_voltage"),
        alarm("loadability_warning", acknowledged=True),
    )
    view = desk.view()
    assert [a.name for a in view.alarms] == [
        "loadability_warning",
        "low_voltage",
        "high_voltage",
        "loadability_critical",
    ]
    assert (view.unacknowledged, desk.row().severity) == (2, "warning")
    desk.hear(status(accepts_commands=False))
    assert [(a.active, a.commandable) for a in desk.view().alarms] == [(True, False)] * 3


def test_an_alarm_whose_state_went_missing_is_still_shown(desk):
    desk.hear(record(1, T0, alarms=("loadability_critical",)))
    assert desk.row().severity == desk.view().alarms[0].severity == "critical"
    desk.hear(alarm("loadability_critical", active=False, acknowledged=True))
    assert (desk.row().severity, desk.view().alarms) == (None, [])
    desk.hear(status(points={"bus": {"alarms": ["loadability_critical"]}}))
    assert desk.row().severity == desk.view().alarms[0].severity == "critical"


def test_deleting_the_retained_topics_retires_a_site(desk):
    desk.hear(record(1, T0), ("s/bus/estimate", b""), ("s/status", b""), ("s/bus/alarm/low_voltage", b""))
    desk.hear(alarm("source_lost", point="never-measured"), ("s/never-measured/alarm/source_lost", b""))
    assert (desk.view().rows, desk.fleet.malformed) == ([], 0)


def changed(message, **fields):
    return message[0], json.dumps(json.loads(message[1]) | fields).encode()


GOOD = record(1, T0)
MALFORMED = {
    "not JSON": (GOOD[0], b"\xff\xfe"),
    "not an object": ("s/status", b"[]"),
    "nested": ("s/status", b'{"online": true, "x": ' + b"[" * 100_000),
    "large": changed(GOOD, padding="x" * messages.MAX_PAYLOAD_BYTES),
    "NaN": (GOOD[0], GOOD[1].replace(b"21.0", b"NaN")),
    "infinite": (GOOD[0], GOOD[1].replace(b"21.0", b"1e999")),
    "negative": record(1, T0, -0.5),
    "no quality": changed(GOOD, loadability={"quality": "none", "value": 0.1}),
    "another site": changed(GOOD, site="other"),
    "another site's status": changed(status(), site="other"),
    "another alarm": changed(alarm(), name="low_voltage"),
    "a later schema": changed(GOOD, schema=2),
    "local time": changed(GOOD, time="2026-01-01T00:00:00"),
    "no such day": changed(GOOD, time="2026-02-30T00:00:00.000Z"),
    "a long name": record(1, T0, point="x" * 65),
    "a name that reads backwards": record(1, T0, site="a\u202eb"),
    "an unknown event": ("s/bus/event", b'{"type": "party"}'),
}


@pytest.mark.parametrize("message", MALFORMED.values(), ids=MALFORMED)
def test_a_malformed_message_is_counted_and_leaves_no_trace(message):
    desk = Desk(online=False)
    desk.hear(message)
    assert (desk.view().rows, desk.fleet.malformed) == ([], 1)
    assert desk.fleet.last_malformed.startswith(message[0])


def test_fields_of_a_later_version_are_ignored(desk):
    desk.hear(*(changed(message, later={"x": 1}) for message in (GOOD, alarm(), status())))
    assert (desk.fleet.malformed, desk.row().doubt, desk.row().severity) == (0, None, "warning")


def charts_from_memory(desk):
    point = desk.fleet.sites["s"].points["bus"]
    request = Request(
        site="s", point="bus", span_ms=2**48, until_ms=2**47, offset_min=-300, recent=point.recent.entries
    )
    view = period_view(HistoryFile(Path("no such history")).database(writable=False), request)
    assert "only what the console has in memory" in view.problem
    return json.loads(msgspec.json.encode(view))["charts"]


_NUMBER = st.none() | st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 4 * T0), *[_NUMBER] * 5), min_size=1, max_size=4))
def test_any_numbers_can_be_shown_and_charted(rows):
    desk = Desk()
    for seq, time_s, v_kv, p_mw, q_mvar, z_ohm, s_max_mva in rows:
        loadability = {"quality": "good", "value": 0.5, "z_ohm": z_ohm, "s_max_mva": s_max_mva}
        desk.hear(changed(record(seq, time_s), v_kv=v_kv, p_mw=p_mw, q_mvar=q_mvar, loadability=loadability))
    assert desk.row().loadability == 0.5
    charts, kept = charts_from_memory(desk), desk.kept()
    without_q = all(each.q_mvar is None for each in kept) and any(each.v_kv for each in kept)
    assert len(charts) == (3 if without_q else 6)


def test_real_records_come_back_from_the_history_as_they_were(desk):
    pipeline = points.pipeline(estimator=EstimatorSettings(compare=("rls", "two_point")))
    made = points.records(points.run(pipeline, points.simulated(SCENARIOS["collapse"], 40)))
    made = [msgspec.structs.replace(each, site="s") for each in made]
    desk.hear(*(("s/bus/estimate", msgspec.json.encode(each)) for each in made))
    assert made[-1].loadability.value
    assert desk.kept() == made


def test_sites_points_alarms_and_history_are_bounded(monkeypatch):
    for name, limit in {"MAX_SITES": 2, "MAX_POINTS": 10, "RECENT_BYTES": 100_000}.items():
        monkeypatch.setattr(fleet_module, name, limit)
    monkeypatch.setattr(recent, "MAX_RECORDS", 200)
    desk = Desk()
    desk.stream(range(1, 501))
    assert desk.seqs() == list(range(301, 501))
    for number in range(11):
        desk.hear(*(record(seq, T0 + seq, point=f"p{number}") for seq in range(1, 101)))
    desk.hear(status("t"), status("u"), *(alarm(f"a{n}", message="x" * 5000) for n in range(messages.MAX_ALARMS + 1)))
    kept = desk.fleet.sites["s"].points
    assert (len(desk.fleet.sites), len(kept), desk.fleet.over_limit) == (2, 10, 2 * 100 + 1 + 1)
    assert 80_000 < sum(point.recent.size_bytes for point in kept.values()) <= 100_000
    assert desk.seqs()[-1] == 500
    assert {len(listed.message) for listed in desk.view().alarms} == {messages.MAX_TEXT}


def test_a_gateway_that_reports_by_exception_is_held_to_what_it_has_announced():
    desk = Desk(online=False)
    desk.hear(status(mqtt={"status_s": 600}))

    def report(after_s, seq, previous_seq, heartbeat_s=300):
        desk.wait(after_s)
        desk.hear(record(seq, desk.wall_s, reported=Reported(previous_seq=previous_seq, heartbeat_s=heartbeat_s)))

    def doubt_after(seconds):
        return fleet_view(desk.fleet, Now(desk.now.monotonic_s + seconds, desk.wall_s + seconds)).rows[0].doubt

    report(0, 1, None)
    report(300, 31, 1)
    assert [doubt_after(s) for s in (310, 330, 630)] == [None, "stale", "no_gateway"]
    report(10, 32, 31, heartbeat_s=0)
    assert [doubt_after(s) for s in (15, 25)] == [None, "stale"]


def test_the_quiet_between_heartbeats_is_no_gap_in_a_chart_but_a_longer_silence_is():
    def breaks(last_s):
        desk = Desk()
        for seq, second in enumerate([*range(20), last_s], 1):
            desk.hear(record(seq, T0 + second, reported=Reported(previous_seq=seq - 1, heartbeat_s=300)))
        figure = charts_from_memory(desk)[0]["figure"]
        return sum(trace["y"].count(None) for trace in figure["data"])

    assert breaks(20) == breaks(319) < breaks(1000)
