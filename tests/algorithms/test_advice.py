"""Each figure is checked against a two-bus power flow that shares no formula with the advice."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from algorithms import advice
from algorithms.estimates import Impedance
from algorithms.twobus import network_loading

LEVEL = 0.8


def power_flow(e_kv, z_ohm, s_mva, bank_s=0.0):
    """|V| by Newton's method on the balance of power at the bus, from no load. None if there is no solution."""
    own = (1 / z_ohm + 1j * bank_s).conjugate()
    v = e_kv / z_ohm / own.conjugate()
    for _ in range(60):
        current = (e_kv - v) / z_ohm - 1j * bank_s * v
        error = v * current.conjugate() - s_mva
        if abs(error) < 1e-12 * e_kv**2 / abs(z_ohm):
            return abs(v)
        by_real, by_imag = current.conjugate() - v * own, 1j * (current.conjugate() + v * own)
        step = np.linalg.lstsq(
            [[by_real.real, by_imag.real], [by_real.imag, by_imag.imag]], [error.real, error.imag], None
        )
        v -= complex(*step[0])
    return None


@dataclass(frozen=True)
class Bus:
    e_kv: float
    z_ohm: complex
    y_s: complex

    @property
    def v_kv(self):
        return abs(self.e_kv / self.z_ohm / (1 / self.z_ohm + self.y_s))

    @property
    def s_mva(self):
        return self.v_kv**2 * self.y_s.conjugate()

    @property
    def loading(self):
        return network_loading(self.v_kv, self.s_mva, Impedance(self.z_ohm, abs(self.z_ohm), abs(self.z_ohm)))

    def flow(self, s_mva, bank_s=0.0):
        return power_flow(self.e_kv, self.z_ohm, s_mva, bank_s)

    def is_limit(self, s_mva, direction):
        """Whether the power flow has a solution just short of this load, and none just beyond."""
        nudge = 1e-5 * direction / abs(direction) * self.e_kv**2 / abs(self.z_ohm)
        return self.flow(s_mva - nudge) is not None and self.flow(s_mva + nudge) is None


def buses(lightest=0.02, heaviest=0.95):
    """Import and export, lagging and leading. The last factor is |Z| over the load's impedance."""

    def build(e_kv, ohm, z_deg, apart_deg, ratio):
        z_ohm = cmath.rect(ohm, math.radians(z_deg))
        return Bus(e_kv, z_ohm, cmath.rect(ratio, math.radians(apart_deg)) / z_ohm)

    sizes = st.floats(0.4, 800), st.floats(0.01, 300), st.floats(20, 90), st.floats(-150, 150)
    return st.builds(build, *sizes, st.floats(lightest, heaviest))


@given(buses())
def test_the_margins_end_where_the_power_flow_does(bus):
    s_mva = bus.s_mva
    assume(abs(s_mva.real) > 1e-3 * abs(s_mva))
    found = advice.margins(s_mva, bus.loading)
    at_nose = s_mva * (1 + found.mw / abs(s_mva.real))
    assert bus.is_limit(at_nose, s_mva)
    assert bus.flow(at_nose * (1 - 1e-8)) == pytest.approx(found.nose_kv, rel=1e-3)
    assert bus.is_limit(s_mva + 1j * found.mvar, 1j)
    assert found.time_to_limit_s is None


@given(buses(), st.floats(1e-5, 1e-2))
def test_steady_growth_reaches_the_limit_in_the_time_given(bus, growth_per_s):
    time_s = advice.margins(bus.s_mva, replace(bus.loading, growth_per_s=growth_per_s)).time_to_limit_s
    assert bus.is_limit(bus.s_mva * (1 + growth_per_s * time_s), bus.s_mva)


@given(buses(lightest=0.45))
def test_either_remedy_brings_the_bus_to_the_level(bus):
    s_mva = bus.s_mva
    assume(bus.loading.value > LEVEL and abs(s_mva.real) > 1e-3 * abs(s_mva))
    found = advice.remedy(s_mva, bus.loading, LEVEL)
    assert bus.is_limit(s_mva * (1 - found.reduce_mw / abs(s_mva.real)) / LEVEL, s_mva)
    if found.inject_mvar is None:
        assert all(bus.flow((s_mva - 1j * abs(s_mva) * k) / LEVEL) is None for k in np.geomspace(0.01, 30, 12))
    else:
        after = s_mva - 1j * found.inject_mvar
        assert found.inject_mvar > 0
        assert bus.is_limit(after / LEVEL, after)
        assert bus.flow(after) == pytest.approx(found.injected_kv, rel=1e-6)


@given(buses(heaviest=0.3))
def test_nothing_is_needed_under_the_level(bus):
    assert advice.remedy(bus.s_mva, bus.loading, LEVEL) == advice.Remedy(0, 0, None)


@given(buses(heaviest=0.8), st.floats(0.001, 0.3))
def test_the_capacitor_step(bus, size):
    bank_s = size / abs(bus.z_ohm)
    after_kv = bus.flow(bus.s_mva, bank_s)
    step_kv = advice.capacitor_step_kv(bus.v_kv, bus.s_mva, bus.z_ohm, bank_s)
    assert step_kv == (None if after_kv is None else pytest.approx(after_kv - bus.v_kv, abs=1e-7 * bus.e_kv))


@given(buses(lightest=1.01, heaviest=5))
def test_past_the_nose_there_is_no_margin_though_the_power_has_fallen(bus):
    found = advice.margins(bus.s_mva, bus.loading)
    assert (found.mw, found.mvar) == (0, 0)
    assert advice.remedy(bus.s_mva, bus.loading, LEVEL).reduce_mw == pytest.approx(0.2 * abs(bus.s_mva.real))
    assert advice.capacitor_step_kv(bus.v_kv, bus.s_mva, bus.z_ohm, 0.01 / abs(bus.z_ohm)) is None


@given(buses(lightest=0.45))
def test_a_trend_is_advised_by_its_loadability_not_by_a_stale_source_voltage(bus):
    trend = replace(bus.loading, basis="trend", e_kv=1.03 * bus.e_kv)
    assert advice.margins(bus.s_mva, trend).mvar == pytest.approx(advice.margins(bus.s_mva, bus.loading).mvar)


def test_no_load_has_a_reactive_margin_and_no_other():
    bus = Bus(100, 10j, 0j)
    assert advice.margins(0j, bus.loading) == advice.Margins(None, pytest.approx(100**2 / 40), None, None)


def test_a_bank_that_resonates_with_the_grid_has_no_step():
    assert advice.capacitor_step_kv(100, 10 + 2j, 10j, 0.1) is None


@pytest.mark.parametrize(
    ("e", "z", "s", "mvar"),
    [(1.0, 0.25j, 1 + 0j, 0.75), (1.0, 0.25j, -1 + 0j, 0.75), (1.0, 0.25j, 1 - 0.5j, 1.25)],
)
def test_the_textbook_parabola_of_a_lossless_line(e, z, s, mvar):
    # Q_max = E²/4X − P²·X/E²
    assert advice.largest_q_mvar(e, z, s.real) - s.imag == pytest.approx(mvar)
