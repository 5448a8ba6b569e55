"""The alarms that no gateway can raise, such as its own loss. They are handled as a gateway handles its own."""

from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from drivers.errors import InputError
from edge.alarms.payloads import AlarmAction, AlarmState, Command
from edge.records import AlarmChange, format_time
from edge.settings.model import STATUS_S
from tools.history.journal import Entry, entry_of

MAX_SHELVE_S = 7 * 86400


class Condition(Struct, frozen=True, kw_only=True):
    """Histories hold this and the next, so their fields may only be added to."""

    active: bool = False
    time: str = ""  # of its newest change
    raised_time: str | None = None
    message: str = ""
    status_s: float = STATUS_S  # of a gateway, for when the broker has forgotten its status
    members: tuple[str, ...] = ()  # of an area


class Handling(Struct, frozen=True, kw_only=True):
    """Apart from the condition, since one console judges that, and an operator may sit at another."""

    acknowledged_raise: str | None = None
    shelved_until: str | None = None


class Unsaved(NamedTuple):
    key: str
    state: Condition | Handling | None  # None forgets the alarm
    entry: Entry | None = None


def key_of(site: str, name: str) -> str:
    """The site is empty for an alarm of the console itself."""
    return f"{site}/{name}"


class OwnAlarms:
    """Works from memory, so that a failing history silences nothing. `unsaved` is what the history still lacks."""

    def __init__(self) -> None:
        self.conditions: dict[str, Condition] = {}
        self.handlings: dict[str, Handling] = {}
        self.unsaved: list[Unsaved] = []

    def load(self, conditions: dict[str, Condition], handlings: dict[str, Handling]) -> None:
        self.conditions, self.handlings = conditions, handlings
        for unsaved in self.unsaved:
            self._apply(unsaved)

    def is_active(self, key: str) -> bool:
        return key in self.conditions and self.conditions[key].active

    def states(self) -> list[AlarmState]:
        """Of those that have ever been raised."""
        return [self._state(key) for key, condition in self.conditions.items() if condition.raised_time]

    def change(self, key: str, active: bool, message: str, wall_s: float, members: tuple[str, ...] = ()) -> None:
        before, time = self.conditions.get(key, Condition()), _time(wall_s)
        raised_time = time if active else before.raised_time
        after = replace(before, active=active, time=time, raised_time=raised_time, message=message, members=members)
        site, name = key.split("/")
        told = AlarmChange(
            site=site, point="", time=time, name=name, active=active, value=None, level=None, message=message
        )
        self._note(Unsaved(key, after, entry_of(told)))

    def amend(self, key: str, condition: Condition | None) -> None:
        """With no entry in the journal."""
        if self.conditions.get(key) != condition:
            self._note(Unsaved(key, condition))

    def execute(self, site: str, command: Command, wall_s: float) -> None:
        """Raises InputError."""
        key = key_of(site, command.alarm)
        if key not in self.conditions or not self.conditions[key].raised_time:
            raise InputError("The console has no such alarm.")
        state = self._state(key)
        if command.raised_time not in (None, state.raised_time):
            raise InputError("This alarm has been raised again. Look at it again.")
        if command.action == "shelve":
            if not command.duration_s or command.duration_s > MAX_SHELVE_S:
                raise InputError(f"The console shelves for at most {MAX_SHELVE_S // 86400} days.")
            self._act(key, "shelve", Handling(shelved_until=_time(wall_s + command.duration_s)), wall_s, command)
        elif command.action == "unshelve" and state.shelved:
            self._act(key, "unshelve", self._unshelved(key), wall_s, command)
        elif command.action == "acknowledge" and not state.acknowledged:
            self._act(key, "acknowledge", Handling(acknowledged_raise=state.raised_time), wall_s, command)

    def expire(self, wall_s: float) -> None:
        now = _time(wall_s)
        for key, handling in list(self.handlings.items()):
            if key in self.conditions and handling.shelved_until and handling.shelved_until <= now:
                self._act(key, "expire", self._unshelved(key), wall_s, None)

    def _unshelved(self, key: str) -> Handling:
        condition = self.conditions[key]
        return Handling(acknowledged_raise=None if condition.active else condition.raised_time)

    def _act(
        self,
        key: str,
        action: Literal["acknowledge", "shelve", "unshelve", "expire"],
        handling: Handling,
        wall_s: float,
        command: Command | None,
    ) -> None:
        site, name = key.split("/")
        told = AlarmAction(
            site=site, point="", time=_time(wall_s), name=name, action=action, shelved_until=handling.shelved_until
        )
        if command:
            told = replace(told, by=command.by, comment=command.comment)
        self._note(Unsaved(key, handling, entry_of(told)))

    def _state(self, key: str) -> AlarmState:
        condition, handling = self.conditions[key], self.handlings.get(key, Handling())
        site, name = key.split("/")
        return AlarmState(
            site=site,
            point="",
            time=condition.time,
            name=name,
            active=condition.active,
            value=None,
            level=None,
            message=condition.message,
            raised_time=condition.raised_time,
            acknowledged=bool(handling.shelved_until) or handling.acknowledged_raise == condition.raised_time,
            shelved=bool(handling.shelved_until),
            shelved_until=handling.shelved_until,
        )

    def _note(self, unsaved: Unsaved) -> None:
        self.unsaved.append(unsaved)
        self._apply(unsaved)

    def _apply(self, unsaved: Unsaved) -> None:
        if isinstance(unsaved.state, Handling):
            self.handlings[unsaved.key] = unsaved.state
        elif unsaved.state is not None:
            self.conditions[unsaved.key] = unsaved.state
        else:
            self.conditions.pop(unsaved.key, None)
            self.handlings.pop(unsaved.key, None)


def _time(wall_s: float) -> str:
    return format_time(round(wall_s * 1e6))
