"""What the daemon asks of an output, and what it offers one.

A folder here is an output if `Settings.outputs` names it. Its `output.py` has `make_output(settings, host)`, which
raises for whatever is wrong with the settings, and opens nothing.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.samples import Block
from edge.alarms.payloads import AlarmState, Reply
from edge.health import Health
from edge.settings.model import Settings
from edge.store.buffered import BufferedStore
from edge.store.messages import Message, Storable


@dataclass(frozen=True, slots=True)
class Host:
    """The daemon, as an output sees it. Only `wake` may be used from another thread."""

    store: BufferedStore
    wake: Callable[[], None]  # has `poll` called soon
    health: Callable[[], Health]
    commit: Callable[[Sequence[Storable]], None]  # stores events, and passes them to every output
    execute_commands: Callable[[Sequence[bytes], float], list[Reply]]  # operators' JSON, and the longest shelving


@dataclass(frozen=True, slots=True)
class OutputHealth:
    problem: str | None = None  # makes the gateway unhealthy
    stuck: bool = False  # a thread has hung, so the watchdog should restart the daemon
    fields: Mapping[str, Any] = field(default_factory=dict)  # those of `Health` that this output fills in


class Output:
    """Override what you need. The daemon's one thread makes every call, so none may block."""

    label: str  # names it in problems and in the log
    configuration: object  # on a reload, the running output stays if the new one's is equal

    @property
    def congested(self) -> bool:
        """While it is, the sources wait."""
        return False

    def start(self) -> None:
        """Opens ports and starts threads. The output that it replaces is closed by now."""

    def follow_settings(self, settings: Settings) -> None:
        """After a reload through which it has stayed."""

    def receive_block(self, source: str, block: Block) -> None:
        """A source's samples at their full rate, before the points have seen them."""

    def mark(self, items: Sequence[Storable]) -> Sequence[Storable]:
        """Records and events that are about to be committed, with whatever it needs to have stored in them."""
        return items

    def publish(self, messages: Sequence[Message], now_s: float) -> None:
        """Records and events that have just been committed."""

    def set_alarm(self, state: AlarmState) -> None:
        """An alarm's present state: each after a start or a reload, and then as it changes."""

    def retire_point(self, point: str) -> None:
        """It has left the settings and its last events are sent, so nothing of it is to be said again."""

    def set_health(self, health: Health, now_s: float) -> None:
        """About once a second."""

    def poll(self, now_s: float) -> float:
        """Does what is due. Returns the seconds until the next call is needed; one comes about every second anyway."""
        return math.inf

    def health(self, now_s: float) -> OutputHealth:
        return OutputHealth()

    def finish(self) -> bool:
        """Called between polls before `close`, until it returns true or time is up."""
        return True

    def close(self) -> None:
        """Releases what `start` opened."""
