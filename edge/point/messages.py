"""The words of grid events, and those parts of an alarm's message that depend on what was measured."""

from algorithms.estimates import CollapseEvidence
from algorithms.events import Event
from algorithms.screen import Reading
from edge.units import amount, from_to

SWAPPED = (
    "The negative sequence exceeds the positive: two phases are swapped, or one CT is reversed. "
    "Check the order of the channels in the settings, and the VT and CT wiring."
)
REVERSED = (
    "The voltage rises when the load does, as no grid allows: the current is reversed, or belongs to other phases than "
    "the voltage. Check the CT polarity and the phase order, or set reverse. On a line with a source at both ends, "
    "set estimator.corridor."
)
_OPERABLE_SHARES = (0.7, 1.3)  # of nominal. No bus stays outside these, but a wrong ratio or a lost √3 does


def event_text(event: Event, *, has_q: bool) -> str:
    before, after = event.before, event.after

    def change(key: str, symbol: str, digits: int = 4) -> str:
        return from_to(before[key], after[key], symbol, digits)

    match event.name:
        case "impedance_step":
            return f"The grid's impedance went {change('z_ohm', 'ohms')}."
        case "network_change":
            return (
                f"The network changed, and the voltage went {change('v_kv', 'kV', 5)}. "
                "The impedance is being measured again."
            )
        case "source_voltage_step":
            return f"A step upstream moved the voltage {change('v_kv', 'kV', 5)}."
        case "load_step":
            return f"The load stepped {change('p_mw', 'MW')}" + (f", and {change('q_mvar', 'Mvar')}." if has_q else ".")
        case "feeder_trip":
            return f"The load fell at once {change('p_mw', 'MW')}."
        case "voltage_dip":
            dip = from_to(before["v_kv"], after["lowest_kv"], "kV", 5)
            return f"The voltage dipped {dip} for {after['duration_s']:.2g} s."
        case "power_reversal":
            return f"The active power reversed, {change('p_mw', 'MW')}."


def voltage_text(v_kv: float, nominal_kv: float, *, was_normal: bool, dead: bool) -> str:
    """`was_normal`: the bus has read near its nominal voltage before, which clears the settings of suspicion."""
    share = v_kv / nominal_kv
    if dead:
        action = "The bus is dead, or a VT fuse has blown." + " If neither, check the scale." * (not was_normal)
    elif not was_normal and not _OPERABLE_SHARES[0] < share < _OPERABLE_SHARES[1]:
        action = "It has not read near nominal yet: if the bus is sound, check nominal_kv and the scale."
    elif share < 1:
        action = "Switch in reactive reserves, and look for an outage nearby."
    else:
        action = "Switch out capacitor banks, and check the tap changer."
    return f"The bus is at {amount(v_kv, 'kV', 4)}. {action}"


def evidence_text(evidence: CollapseEvidence, reading: Reading) -> str:
    taps = f"The tap changer has made {evidence.taps} raising steps" if evidence.taps else "No tap steps show from here"
    return (
        f"{taps}. In the last {evidence.window_s} s the load's conductance {_movement(evidence.pull)}, "
        f"the power {_movement(evidence.gain)} and the grid's voltage {_movement(-evidence.drop)}. "
        f"The bus is at {amount(reading.v_kv, 'kV', 4)}, {_per_cent(evidence.depth)} under its usual voltage."
    )


def _movement(share: float) -> str:
    return "stood still" if abs(share) < 0.0005 else f"{'rose' if share > 0 else 'fell'} by {_per_cent(abs(share))}"


def _per_cent(share: float) -> str:
    return f"{100 * share:.1f} %"
