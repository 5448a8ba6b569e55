"""The records' codes in plain words. docs/records.md has them in full."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple


class Meaning(NamedTuple):
    label: str
    cause: str  # follows "because"
    remedy: str = ""


_STATES = {
    "good": Meaning("Measured", "the estimate comes from the readings of that moment"),
    "held": Meaning("Held", "the last measured impedance was used, while nothing said that it had changed"),
    "warming_up": Meaning(
        "Warming up",
        "there had been too few readings since the start or a long gap",
        "A PMU needs under a minute, and one-minute readings up to an hour.",
    ),
    "no_load_variation": Meaning(
        "Steady load",
        "the load did not move by itself, so the grid's response could not be seen",
        "Switching a bank or a load would show it.",
    ),
    "too_uncertain": Meaning(
        "Too uncertain",
        "the load moved too little against the noise and the source",
        "A higher rate, finer values or a known impedance angle would help.",
    ),
    "not_physical": Meaning(
        "Not physical",
        "the result was not physical, as when the source side is what moves",
        "If that lasts, check the CT polarity and the phase rotation.",
    ),
    "network_changed": Meaning("Network changed", "the network had been switched, and was being measured again"),
    "disturbance": Meaning("Disturbance", "a step was under way"),
    "bad_data": Meaning(
        "Bad data", "the samples were missing, frozen, out of range or marked invalid", "Check the device and its link."
    ),
    "irregular_time_stamps": Meaning(
        "Irregular time stamps", "the time stamps came in bursts or kept no period", "Record at a steady rate."
    ),
    "no_voltage": Meaning(
        "No voltage",
        "the voltage was under a tenth of nominal",
        "If the bus was live, check the VT fuses, the channel and its scale.",
    ),
    "index_only": Meaning("Index only", "the method gives an index, and a loadability only at the maximum of power"),
    "no_load": Meaning("No load", "no power flowed", "If the feeder was closed, check the current channel."),
    "needs_angles": Meaning(
        "No angles",
        "the method needs phasor angles, and there were none or the clock was unsynchronised",
        "Restore the time source, or use the robust method.",
    ),
    "voltage_sinking": Meaning(
        "Voltage sinking",
        "the voltage was sinking, and the network's equivalent did not explain it",
        "A collapse can begin this way: look at the tap changers and the area's reactive reserves.",
    ),
    "corridor": Meaning(
        "Corridor",
        "the power flowed through the bus between two parts of the grid, which gives no fault level",
        "For one, measure the current into a load.",
    ),
    "wiring_suspect": Meaning(
        "Wiring suspect",
        "the measurements fitted a reversed current or swapped phases",
        "Check the CT polarity and the phase rotation; nosepoint probe helps.",
    ),
}

ACTIONS = {"acknowledge": "Acknowledged", "shelve": "Shelved", "unshelve": "Unshelved", "expire": "Shelving ran out"}


def meaning(state: str) -> Meaning:
    return _STATES.get(state) or Meaning(label(state), f"of the reason {state!r}")


def label(name: str) -> str:
    """An alarm's or an event's name as a heading."""
    return name.replace("_", " ").capitalize()


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(counts: Counter[str]) -> str:
    """Such as "low voltage (3 times) and data quality"."""
    return joined([label(name).lower() + f" ({count:,} times)" * (count > 1) for name, count in counts.items()])


def joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
