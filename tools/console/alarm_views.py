"""The alarm list, as the page is told it."""

from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import replace

from edge.alarms.payloads import AlarmState
from tools.alarm_order import UNDERVOLTAGE, Severity, alarm_rank, severity_of
from tools.console.fleet import Fleet, Site
from tools.console.gateways import Gateway, in_touch, takes_commands
from tools.console.own_alarms import MAX_SHELVE_S, key_of


class Alarm(Struct, frozen=True, kw_only=True):
    site: str
    point: str  # empty for the console's own alarms
    name: str
    severity: Severity
    active: bool = True
    acknowledged: bool = False
    shelved: bool = False
    shelved_until: str | None = None
    raised_time: str | None = None
    message: str = "The gateway lists this alarm as active, but its details have not arrived."
    current: bool  # whether a change would have been heard of
    commandable: bool = False
    commands_off: bool = False  # its gateway is in touch, and does not accept them
    max_shelve_s: float | None = None
    v_kv: float | None = None  # the present voltage, for an alarm about that
    members: tuple[str, ...] = ()  # of an area


def point_alarms(
    site_name: str, site: Site, name: str, gateway: Gateway, active: set[str], v_kv: float | None
) -> Iterator[Alarm]:
    """`v_kv` is None unless it is current."""
    states, current, commandable = site.points[name].alarms, in_touch(gateway), takes_commands(site, gateway)
    for alarm in active:
        if alarm not in states or not states[alarm].active:
            yield Alarm(site=site_name, point=name, name=alarm, severity=severity_of(alarm), current=current)
    for alarm, state in states.items():
        # Where nobody can ever acknowledge, an alarm that has cleared would stay listed for good.
        if state.active or (alarm not in active and commandable and (state.shelved or not state.acknowledged)):
            yield _listed(
                state,
                current=current,
                commandable=commandable,
                max_shelve_s=site.status.max_shelve_s if site.status else None,
                v_kv=v_kv if alarm in (UNDERVOLTAGE, "high_voltage") else None,
            )


def own_alarms(fleet: Fleet) -> list[Alarm]:
    wanted = (state for state in fleet.own.states() if state.active or state.shelved or not state.acknowledged)
    alarms = (_listed(state, current=True, commandable=True, max_shelve_s=MAX_SHELVE_S) for state in wanted)
    return [replace(alarm, members=fleet.own.conditions[key_of(alarm.site, alarm.name)].members) for alarm in alarms]


def most_urgent_first(alarms: list[Alarm]) -> list[Alarm]:
    alarms.sort(key=lambda alarm: (alarm.raised_time or "", alarm.site, alarm.point, alarm.name), reverse=True)
    alarms.sort(key=lambda alarm: (alarm.shelved, not alarm.active, alarm_rank(alarm.name), alarm.acknowledged))
    return alarms


def _listed(
    state: AlarmState, *, current: bool, commandable: bool, max_shelve_s: float | None, v_kv: float | None = None
) -> Alarm:
    return Alarm(
        site=state.site,
        point=state.point,
        name=state.name,
        severity=severity_of(state.name),
        active=state.active,
        acknowledged=state.acknowledged,
        shelved=state.shelved,
        shelved_until=state.shelved_until,
        raised_time=state.raised_time,
        message=state.message,
        current=current,
        commandable=commandable,
        commands_off=current and not commandable,
        max_shelve_s=max_shelve_s,
        v_kv=v_kv,
    )
