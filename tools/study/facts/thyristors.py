"""A thyristor-controlled reactor beside a capacitor, the heart of an SVC and of a TCSC.

The firing angle runs from the voltage's peak: 0° is full conduction and 90° is blocked. Inductive is positive here.
"""

import math

from scipy.optimize import brentq

# A TCSC's reactor has five times the susceptance of its capacitor, and is never fired this near their resonance.
TCSC_REACTOR_RATIO = 5.0
RESONANCE_GAP_DEG = 10.0


def susceptance(firing_deg: float, reactor: float, capacitor: float) -> float:
    """`capacitor` is negative."""
    angle = math.radians(firing_deg)
    return reactor * (1 - (2 * angle + math.sin(2 * angle)) / math.pi) + capacitor


def firing_for(wanted: float, reactor: float, capacitor: float) -> float:
    """The angle that gives a susceptance, or the end of the range that comes nearest."""
    if wanted <= capacitor + 1e-12 * reactor:
        return 90.0
    if wanted >= reactor + capacitor:
        return 0.0
    return float(brentq(lambda angle: susceptance(angle, reactor, capacitor) - wanted, 0, 90))


def tcsc_ranges_deg() -> tuple[tuple[float, float], tuple[float, float]]:
    """The inductive and the capacitive range of the firing angle."""
    resonance_deg = firing_for(0, TCSC_REACTOR_RATIO, -1)
    return (0.0, resonance_deg - RESONANCE_GAP_DEG), (resonance_deg + RESONANCE_GAP_DEG, 90.0)


def tcsc_reactance(firing_deg: float, capacitor_x: float) -> float:
    """The series reactance, in the unit of the capacitor's. Negative is capacitive."""
    if not any(low <= firing_deg <= high for low, high in tcsc_ranges_deg()):
        raise ValueError(f"a TCSC cannot be fired at {firing_deg:g}°, so near its resonance")
    return capacitor_x / susceptance(firing_deg, TCSC_REACTOR_RATIO, -1)
