"""An alarm with a level, a dead band and on and off delays, as one table of transitions."""

from dataclasses import dataclass
from enum import Enum, auto


class State(Enum):
    NORMAL = auto()
    RAISING = auto()  # beyond the level, waiting out the on delay
    ACTIVE = auto()
    CLEARING = auto()  # back past the dead band, waiting out the off delay


class Input(Enum):
    BEYOND = auto()
    IN_DEAD_BAND = auto()
    CLEAR = auto()
    UNKNOWN = auto()
    DELAY_OVER = auto()


# A pair that is not listed changes nothing. So an unknown value neither clears an alarm nor restarts its on delay.
TRANSITIONS = {
    (State.NORMAL, Input.BEYOND): State.RAISING,
    (State.RAISING, Input.IN_DEAD_BAND): State.NORMAL,
    (State.RAISING, Input.CLEAR): State.NORMAL,
    (State.RAISING, Input.DELAY_OVER): State.ACTIVE,
    (State.ACTIVE, Input.CLEAR): State.CLEARING,
    (State.CLEARING, Input.BEYOND): State.ACTIVE,
    (State.CLEARING, Input.IN_DEAD_BAND): State.ACTIVE,
    (State.CLEARING, Input.UNKNOWN): State.ACTIVE,
    (State.CLEARING, Input.DELAY_OVER): State.NORMAL,
}


@dataclass(frozen=True, slots=True)
class Rule:
    level: float
    dead_band: float
    on_delay_s: float
    off_delay_s: float
    falling: bool = False  # raised under the level instead of over it

    def classify(self, value: float | None) -> Input:
        if value is None:
            return Input.UNKNOWN
        excess = self.level - value if self.falling else value - self.level
        if excess >= 0:
            return Input.BEYOND
        return Input.IN_DEAD_BAND if excess >= -self.dead_band else Input.CLEAR


class Alarm:
    def __init__(self, rule: Rule, *, active: bool = False) -> None:
        self.rule = rule
        self.active = active
        self._state = State.ACTIVE if active else State.NORMAL
        self._waited_s = 0.0

    def update(self, value: float | None, elapsed_s: float) -> bool:
        """Take the value that came `elapsed_s` after the previous one. True if the alarm was raised or cleared."""
        seen = self.rule.classify(value)
        if self._state is State.NORMAL and seen is not Input.BEYOND:
            return False
        was_active = self.active
        if seen is not Input.UNKNOWN:
            self._waited_s += elapsed_s
        self._apply(seen)
        delay_s = self.rule.off_delay_s if self.active else self.rule.on_delay_s
        # Time stamps are often rounded to the millisecond.
        if seen is not Input.UNKNOWN and self._waited_s >= delay_s - 0.002:
            self._apply(Input.DELAY_OVER)
        return self.active != was_active

    def _apply(self, seen: Input) -> None:
        following = TRANSITIONS.get((self._state, seen), self._state)
        if following is not self._state:
            self._state, self._waited_s = following, 0.0
            self.active = following in (State.ACTIVE, State.CLEARING)
