"""What a notification says. The title alone must do, since that may be all that a pager shows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from tools.alarm_order import Severity, alarm_rank, severity_of
from tools.text import printable

MAX_TOLD = 20
MAX_TOLD_IN_FULL = 3  # with their messages


@dataclass(frozen=True, slots=True, kw_only=True)
class Change:
    key: str  # the same wherever this raise or clear is heard of
    site: str
    point: str
    name: str
    active: bool
    time: str
    message: str

    @property
    def alarm(self) -> tuple[str, str, str]:
        return self.site, self.point, self.name


@dataclass(frozen=True, slots=True)
class Notification:
    title: str
    body: str
    level: Severity | Literal["cleared"]


def of_changes(changes: Sequence[Change], present: Mapping[tuple[str, str, str], Change]) -> Notification:
    """The most urgent raises come first, and an alarm that came and went several times has one line.

    `present` has each alarm's newest change, since an old one can arrive after it.
    """
    newest = {change.alarm: change for change in sorted(changes, key=lambda change: change.time)}
    raises = Counter(change.alarm for change in changes if change.active)
    told = sorted(newest.values(), key=lambda change: (not change.active, alarm_rank(change.name), change.time))
    lines: list[str] = []
    for change in told[:MAX_TOLD]:
        count, state = raises[change.alarm], "raised" if change.active else "cleared"
        if count > change.active:
            state = (
                f"raised{f' {count} times' if count > 1 else ''}, and {'last raised' if change.active else 'cleared'}"
            )
        now, since = present.get(change.alarm, change), ""
        if now.time > change.time and now.active != change.active:
            since = " It is active again." if now.active else " It has cleared since."
        message = f" {change.message}" if len(lines) < MAX_TOLD_IN_FULL else ""
        lines.append(f"{_subject(change)}: {state} {_local(change.time)}.{since}{message}")
    first = told[0]
    level: Severity | Literal["cleared"] = severity_of(first.name) if first.active else "cleared"
    opening = level.upper() if first.active or first.alarm not in raises else "RAISED AND CLEARED"
    return _notification(f"{opening}: {_subject(first)}", lines, told, level)


def of_escalation(raises: Sequence[Change], after_s: float) -> Notification:
    told = sorted(raises, key=lambda change: (alarm_rank(change.name), change.time))
    lines = [
        f"{_subject(change)}: raised {_local(change.time)}.{f' {change.message}' if number < MAX_TOLD_IN_FULL else ''}"
        for number, change in enumerate(told[:MAX_TOLD])
    ]
    waited = f"{after_s / 60:g} min" if after_s >= 60 else f"{after_s:g} s"
    title = f"ESCALATED, not acknowledged in {waited}: {_subject(told[0])}"
    return _notification(title, lines, told, severity_of(told[0].name))


def of_doubt(began: str) -> Notification:
    body = (
        f"The console stopped while it was sending a message, {_local(began)}. That message is not repeated. "
        "If it did not reach you, look at the console's alarms and journal."
    )
    return Notification("CHECK: a message may not have arrived", body, "warning")


def _notification(
    title: str, lines: list[str], told: Sequence[Change], level: Severity | Literal["cleared"]
) -> Notification:
    if len(told) > 1:
        title += f", and {len(told) - 1:,} more"
    if rest := Counter((change.name, change.active) for change in told[MAX_TOLD:]):
        kinds = (
            f"{n:,} {_phrase(name).lower()} {'raised' if active else 'cleared'}"
            for (name, active), n in rest.most_common(10)
        )
        lines.append(f"And {rest.total():,} more: {', '.join(kinds)}. The console's journal has them all.")
    return Notification(printable(title), "\n\n".join(printable(line.rstrip()) for line in lines), level)


def _subject(change: Change) -> str:
    place = " / ".join(filter(None, (change.site, change.point)))
    return f"{_phrase(change.name)}{f' at {place}' if place else ''}"


def _phrase(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _local(time: str) -> str:
    moment = datetime.fromisoformat(time)
    try:
        moment = moment.astimezone()
    except (OverflowError, OSError, ValueError):  # a clock at the calendar's end
        return f"at {time}"
    return f"at {moment:%Y-%m-%d %H:%M:%S %Z}"
