"""All that a report says about one point, gathered from its outputs in bounded memory."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from edge.alarms.payloads import AlarmAction
from edge.records import AlarmChange, GridEvent, PointOutput, Record, parse_time
from edge.settings.point import PointSettings
from tools.pages.history import Limits, Thinner
from tools.summary import ESTIMATED, Summary

LISTED = 30  # of each alarm's episodes, of each kind of event, and of operators' actions

Entry = PointOutput | AlarmAction


@dataclass(slots=True)
class Episode:
    """One activation of an alarm."""

    name: str
    raised: str | None  # None if that was before all that is known
    message: str
    cleared: str | None = None


class Findings:
    """Takes a point's outputs in order. `settings` is None for a point that is only in the store."""

    def __init__(self, point: str, settings: PointSettings | None) -> None:
        self.point, self.settings = point, settings
        self.limits = Limits.of(settings) if settings else Limits()
        self.summary = Summary(point, settings.estimator.method if settings else "published")
        self.thinner = Thinner()
        self.alarm_counts, self.event_counts = Counter[str](), Counter[str]()
        self.active: dict[str, Episode] = {}
        self.events: dict[str, list[GridEvent]] = defaultdict(list)
        self.actions: list[AlarmAction] = []
        self.action_counts = Counter[str]()
        self.last_change = ""  # when the network last changed
        self.freq_hz: tuple[float, float] | None = None  # the lowest and the highest
        self._ended: dict[str, list[Episode]] = defaultdict(list)

    def add(self, output: Entry) -> None:
        if isinstance(output, AlarmAction):
            self.action_counts[output.action] += 1
            if len(self.actions) < LISTED:
                self.actions.append(output)
            return
        if isinstance(output, Record):
            for name in () if self.summary.count else output.alarms:
                if name not in self.alarm_counts:
                    self._raise(Episode(name, None, ""))
            self.summary.add(output)
            if (freq_hz := output.freq_hz) is not None:
                lowest_hz, highest_hz = self.freq_hz or (freq_hz, freq_hz)
                self.freq_hz = (min(lowest_hz, freq_hz), max(highest_hz, freq_hz))
        elif isinstance(output, GridEvent):
            self.event_counts[output.name] += 1
            if output.name == "network_change":
                self.last_change = output.time
            if len(self.events[output.name]) < LISTED:
                self.events[output.name].append(output)
        elif not self._changes_an_alarm(output):
            return
        self.thinner.add(output)

    def add_standing(self, change: AlarmChange) -> None:
        """An alarm that was raised before the period, and was still active when it began."""
        self._changes_an_alarm(change)

    @property
    def episodes(self) -> list[Episode]:
        """The first of each alarm, and those that have not ended."""
        ended = [episode for episodes in self._ended.values() for episode in episodes]
        return sorted([*ended, *self.active.values()], key=lambda episode: episode.raised or "")

    @property
    def highest_value(self) -> float | None:
        return self.summary.highest.loadability.value if self.summary.highest else None

    @property
    def span_s(self) -> float:
        span = self.summary.span
        return (parse_time(span[1]) - parse_time(span[0])) / 1e6 if span else 0.0

    @property
    def usable_share(self) -> float:
        """Of the records, those that have a loadability."""
        return estimated_share(self.summary.loadability_states)

    @property
    def known_share(self) -> float:
        """Of the period, the part that has a loadability."""
        missing_s = self.thinner.gaps()[1]
        return self.usable_share * (max(0.0, 1 - missing_s / self.span_s) if self.span_s else 1.0)

    def _changes_an_alarm(self, change: AlarmChange) -> bool:
        """A daemon repeats its alarms' states when it starts."""
        if change.active == (change.name in self.active):
            return False
        if change.active:
            self._raise(Episode(change.name, change.time, change.message))
        else:
            episode = self.active.pop(change.name)
            episode.cleared = change.time
            if len(self._ended[change.name]) < LISTED:
                self._ended[change.name].append(episode)
        return True

    def _raise(self, episode: Episode) -> None:
        self.alarm_counts[episode.name] += 1
        self.active[episode.name] = episode


def estimated_share(states: Counter[str]) -> float:
    return sum(states[state] for state in ESTIMATED) / max(states.total(), 1)
