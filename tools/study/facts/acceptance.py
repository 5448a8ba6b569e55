"""The 15 % rule. Its source leaves open of what; here it is the gain of each margin in the same state."""

from msgspec import Struct

from tools.study.facts.plan import Acceptance


class Judged(Struct, frozen=True):
    """One margin with a device, against the same margin without."""

    gain: float | None  # None unless the margin without was positive
    passes: bool


def judge(without: float | None, with_device: float | None, least: float, rule: Acceptance) -> Judged:
    """A margin must also exceed `least`, since 15 % more than almost nothing is still unsafe."""
    if with_device is None:
        return Judged(None, False)
    enough = with_device > 0 and with_device >= least
    if without is None or without <= 0:
        return Judged(None, enough)
    gain = (with_device - without) / without
    return Judged(gain, enough and gain >= rule.gain)
