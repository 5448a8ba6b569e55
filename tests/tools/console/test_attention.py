import pytest

from drivers.errors import InputError
from edge.alarms.payloads import Command
from tests.tools.console.desk import T0, Desk
from tests.tools.console.kit import alarm, event, record, stamp, status
from tools.history.reading import Step

LOST, BACK = ("gateway_lost", "raised"), ("gateway_lost", "cleared")


@pytest.fixture
def desk():
    return Desk()


def order(desk):
    return [row.point for row in desk.view().rows]


def test_points_are_in_order_of_need(desk):
    desk.hear(
        record(1, T0, 0.79, point="loaded"),
        record(1, T0, None, point="blind", reason="no_load_variation"),
        record(1, T0, None, point="switched", reason="network_changed"),
        record(1, T0, 0.3, point="low"),
        alarm("low_voltage", point="low"),
        record(1, T0, 0.81, point="warned"),
        alarm(point="warned"),
        record(1, T0, 0.88, point="critical"),
        alarm("loadability_critical", point="critical"),
        alarm("voltage_instability", point="unstable"),
        record(1, T0, 0.2, point="shelved"),
        alarm("low_voltage", point="shelved", shelved=True, acknowledged=True),
    )
    assert order(desk) == ["unstable", "critical", "warned", "low", "switched", "loaded", "shelved", "blind"]


def test_a_network_change_counts_while_the_estimate_stays_away_for_any_reason_but_not_for_ever(desk):
    def after(seconds, seq, value):
        desk.wait(seconds)
        desk.hear(record(seq, desk.wall_s, 0.7, point="a"), record(seq, desk.wall_s, value, reason="too_uncertain"))
        return order(desk)[0]

    assert after(1, 1, None) == "a"
    desk.hear(event("grid", "network_change", T0 + 1, after={"file": "from a later gateway"}))
    assert [after(60, 2, None), after(60, 3, 0.5), after(900, 4, None)] == ["bus", "a", "a"]


def test_an_undervoltage_is_a_warning_with_its_present_value_and_never_an_old_one(desk):
    desk.hear(alarm("low_voltage"), record(1, T0, v_kv=19.0), record(2, T0 + 1, v_kv=18.5))
    assert [(each.severity, each.v_kv) for each in desk.view().alarms] == [("warning", 18.5)]
    desk.wait(20)
    assert desk.view().alarms[0].v_kv is None


def sink(desk, seconds, *points, reason="voltage_sinking"):
    for _ in range(seconds):
        desk.judge(1)
        seq = desk.wall_s - T0
        desk.hear(*(record(seq, desk.wall_s, None, point=point, reason=reason) for point in points))


def members(desk):
    return [[(member.point, member.after_s, member.unstable) for member in area] for area in desk.view().areas]


def test_points_that_give_way_together_are_one_area_and_one_alarm(desk):
    desk.hear(alarm("voltage_instability", point="long-ago", time_s=T0 - 7200))
    sink(desk, 10, "b")
    assert members(desk) == []
    sink(desk, 5, "b", reason="disturbance")  # a pause does not make it a newcomer
    sink(desk, 10, "a", "b")
    desk.hear(alarm("voltage_instability", point="c", time_s=desk.wall_s))
    sink(desk, 10, "a", "b", "d")
    assert members(desk) == [[("b", 0, False), ("a", 15, False), ("c", 24, True), ("d", 25, False)]]
    raised = [("area_sinking", "raised"), ("area_instability", "raised")]
    assert desk.judge(0) == raised
    assert "First was s / b, then s / a (+15 s), s / c (+24 s), s / d" in desk.view().alarms[0].message

    desk.hear(alarm("voltage_instability", point="c", active=False))
    sink(desk, 70, "a", "b", "d", reason="too_uncertain")
    assert (members(desk), desk.judge(0)) == ([], raised)
    assert desk.judge(40)[2:] == [("area_sinking", "cleared"), ("area_instability", "cleared")]


def test_after_a_restart_the_history_says_who_was_first(desk):
    sink(desk, 2, "a", "b")
    ago_s = (400, 100, 80, 60, 40, 20)  # the first is another sinking
    steps = [Step((T0 - seconds) // 20, None, 1000 * (T0 - seconds), None) for seconds in ago_s]
    desk.fleet.sites["s"].points["b"].recall(steps)
    assert members(desk) == [[("b", 0, False), ("a", 101, False)]]


def test_a_gateway_is_lost_by_its_will_or_its_silence_but_not_by_a_restart():
    desk = Desk(online=False)
    desk.hear(status(), status(online=False, reason="stopped"))
    desk.judge(3)
    desk.hear(status())
    assert desk.judge(30) == []
    assert desk.judge(15) == [LOST]
    desk.hear(status(mqtt={"status_s": 600}))
    assert desk.judge(600) == [LOST, BACK]
    [listed] = desk.view().alarms
    assert (listed.active, listed.acknowledged, listed.commandable) == (False, False, True)
    desk.hear(status(online=False, reason="connection_lost"))
    assert desk.judge(7) == [LOST, BACK, LOST]
    desk.hear(("s/status", b""))
    assert (desk.judge(1)[-1], desk.view().alarms) == (BACK, [])


def test_a_lost_broker_is_one_alarm_and_neither_raises_nor_clears_those_of_gateways():
    desk = Desk(online=False)
    desk.hear(status("a"), status("b", online=False))
    desk.judge(7)
    desk.fleet.broker_problem = "the connection broke."
    assert desk.judge(100) == [LOST, ("broker_lost", "raised")]
    desk.fleet.connected(desk.now)
    desk.hear(status("a"), status("b"), retained=True)
    assert desk.judge(30)[2:] == [("broker_lost", "cleared")]
    assert desk.judge(12, history_problem="it is full.")[3:] == [("history_failing", "raised"), LOST]


def test_a_lost_gateway_is_acknowledged_and_shelved_like_any_alarm():
    def do(action, **keys):
        desk.fleet.own.execute("s", Command(action=action, point="-", alarm="gateway_lost", **keys), desk.wall_s)
        return [(each.acknowledged, each.shelved) for each in desk.view().alarms]

    desk = Desk(online=False)
    desk.hear(status(online=False))
    desk.judge(7)
    with pytest.raises(InputError, match="raised again"):
        do("acknowledge", raised_time=stamp(0))
    assert do("acknowledge") == do("acknowledge") == [(True, False)]
    assert do("shelve", duration_s=60, comment="rewiring") == [(True, True)]
    assert desk.view().summary.alarms == 0
    assert [change for _, change in desk.judge(61)] == ["raised", "acknowledge", "shelve", "expire"]
    assert (desk.view().unacknowledged, desk.view().summary.insisting) == (1, True)
