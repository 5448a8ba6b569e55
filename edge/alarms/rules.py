"""A point's alarms: their defaults, their words, and the changes that get published."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from algorithms.alarms import Alarm, Rule
from drivers.errors import InputError
from edge.records import AlarmChange, format_time, rounded
from edge.settings.point import AlarmSettings, PointSettings


@dataclass(frozen=True, slots=True)
class _Kind:
    default: Rule
    highest_level: float | None  # None for a condition, which either holds or does not
    raised: str  # templates of value, level and detail
    cleared: str


KINDS = {
    "voltage_instability": _Kind(
        Rule(level=1, dead_band=0.1, on_delay_s=2, off_delay_s=15),
        3.0,
        "A voltage collapse is under way: the load is trying to recover and gets no more. {detail} "
        "Block the tap changers, switch in reactive reserves, and shed load in this area now.",
        "The voltage has recovered, or come to rest near its usual level.",
    ),
    "loadability_warning": _Kind(
        Rule(level=0.8, dead_band=0.03, on_delay_s=5, off_delay_s=15),
        1.0,
        "The bus uses {value:.0%} of the power that it can be given. {detail}",
        "Loadability is under the warning level of {level:.0%}.",
    ),
    "loadability_critical": _Kind(
        Rule(level=0.9, dead_band=0.03, on_delay_s=3, off_delay_s=15),
        1.0,
        "The bus uses {value:.0%} of the power that it can be given, and is near voltage collapse. "
        "Block the tap changers that feed the load. {detail}",
        "Loadability is under the critical level of {level:.0%}.",
    ),
    "low_voltage": _Kind(
        Rule(level=0.9, dead_band=0.02, on_delay_s=10, off_delay_s=10, falling=True),
        2.0,
        "The voltage is {value:.3f} of nominal, under {level:g}. {detail}",
        "The voltage is over {level:g} of nominal.",
    ),
    "high_voltage": _Kind(
        Rule(level=1.1, dead_band=0.02, on_delay_s=10, off_delay_s=10),
        2.0,
        "The voltage is {value:.3f} of nominal, over {level:g}. {detail}",
        "The voltage is under {level:g} of nominal.",
    ),
    "grid_weakened": _Kind(
        Rule(level=0.2, dead_band=0.08, on_delay_s=10, off_delay_s=60),
        1.0,
        "The short-circuit power is {value:.0%} under its usual level. Look for a line or transformer out of service.",
        "The short-circuit power is at its usual level.",
    ),
    "fault_level_high": _Kind(
        Rule(level=0, dead_band=0, on_delay_s=30, off_delay_s=60),
        1000.0,
        "The fault level is {value:.3g} kA, over the rating of {level:g} kA. Check which sources run in parallel.",
        "The fault level is under the rating of {level:g} kA.",
    ),
    "data_quality": _Kind(
        Rule(level=0.25, dead_band=0.1, on_delay_s=10, off_delay_s=30),
        1.0,
        "{value:.0%} of recent samples {detail}",
        "The samples are usable.",
    ),
    "source_lost": _Kind(
        Rule(level=1, dead_band=0, on_delay_s=5, off_delay_s=0),
        None,
        "{detail}",
        "Data is arriving.",
    ),
    "wiring_suspect": _Kind(
        Rule(level=1, dead_band=0, on_delay_s=10, off_delay_s=30),
        None,
        "{detail}",
        "The measurements no longer suggest a wiring fault.",
    ),
    "no_estimate": _Kind(
        Rule(level=1, dead_band=0, on_delay_s=3600, off_delay_s=10),
        None,
        "The loadability has long been unknown, so its alarms cannot warn. {detail}",
        "The point is being watched again.",
    ),
}


def _rule(name: str, settings: PointSettings) -> Rule | None:
    """The default with the user's changes. None where the alarm is off or has nothing to compare with."""
    given: AlarmSettings = getattr(settings.alarms, name)
    kind = KINDS[name]
    if kind.highest_level is None and (given.level, given.dead_band) != (None, None):
        raise InputError(f"alarms.{name} has no level or dead_band: remove them, and set only its delays")
    changes = {key: getattr(given, key) for key in ("level", "dead_band", "on_delay_s", "off_delay_s")}
    rule = replace(kind.default, **{key: value for key, value in changes.items() if value is not None})
    if not given.enabled or not rule.level or (name.endswith("_voltage") and settings.nominal_kv is None):
        return None
    if kind.highest_level and rule.level > kind.highest_level:
        unit = "in kA" if name == "fault_level_high" else "a share, such as 0.9, not a percentage or kV"
        raise InputError(
            f"alarms.{name}.level is {rule.level:g}, but at most {kind.highest_level:g} fits: it is {unit}"
        )
    if given.dead_band is None:
        return replace(rule, dead_band=min(rule.dead_band or 0.05 * rule.level, rule.level / 2))
    if rule.dead_band >= rule.level:
        raise InputError(
            f"alarms.{name}.dead_band is {rule.dead_band:g}, so the alarm could never clear: "
            f"make it smaller than the level, {rule.level:g}"
        )
    return rule


def rules(settings: PointSettings) -> dict[str, Rule]:
    """The rules of the alarms that are on. Raises InputError for levels that make no sense."""
    found = {name: rule for name in KINDS if (rule := _rule(name, settings))}
    for lower, upper in (("loadability_warning", "loadability_critical"), ("low_voltage", "high_voltage")):
        if lower in found and upper in found and found[lower].level > found[upper].level:
            raise InputError(
                f"alarms.{lower}.level is {found[lower].level:g}, above the level of {upper}, "
                f"{found[upper].level:g}: lower the one or raise the other"
            )
    return found


class PointAlarms:
    def __init__(self, site: str, point: str, settings: PointSettings, restored: Collection[AlarmChange] = ()) -> None:
        self._site, self._point = site, point
        self.rules = rules(settings)
        self.changes = {change.name: change for change in restored if change.name in self.rules}
        self._alarms = {
            name: Alarm(rule, active=name in self.changes and self.changes[name].active)
            for name, rule in self.rules.items()
        }
        # An alarm that was switched off while active must not stay retained as active for ever.
        self._retired = sorted({change.name for change in restored if change.active} - self.rules.keys())
        self.active = self._list_active()

    def _list_active(self) -> tuple[str, ...]:
        return tuple(name for name, alarm in self._alarms.items() if alarm.active)

    def update(
        self, name: str, value: float | None, time_us: int, elapsed_s: float, detail: str | Callable[[], str] = ""
    ) -> list[AlarmChange]:
        """A `detail` that is a function is called only when the alarm is raised."""
        alarm = self._alarms.get(name)
        if alarm is None or not alarm.update(value, elapsed_s):
            return []
        self.active = self._list_active()
        template = KINDS[name].raised if alarm.active else KINDS[name].cleared
        if not isinstance(detail, str):
            detail = detail() if alarm.active else ""
        message = template.format(value=value, level=alarm.rule.level, detail=detail).rstrip()
        self.changes[name] = self._change(name, alarm.active, value, time_us, message)
        return [self.changes[name]]

    def states(self, time_us: int) -> list[AlarmChange]:
        """Every alarm's last change; for one that has never changed, its quiet state as of `time_us`."""
        return [
            self.changes.get(name) or self._change(name, False, None, time_us, "Not raised so far.")
            for name in self._alarms
        ] + [self._change(name, False, None, time_us, "Switched off in the settings.") for name in self._retired]

    def _change(self, name: str, active: bool, value: float | None, time_us: int, message: str) -> AlarmChange:
        measured = name in self.rules and KINDS[name].highest_level is not None
        return AlarmChange(
            site=self._site,
            point=self._point,
            time=format_time(time_us),
            name=name,
            active=active,
            value=rounded(value) if measured else None,
            level=self.rules[name].level if measured else None,
            message=message,
        )
