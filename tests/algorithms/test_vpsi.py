"""The reference values are those of Fonseca Amaya's thesis."""

import cmath
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms import twobus, vpsi


def test_worked_example():
    m = math.cos(math.radians(90 - 14))
    found = vpsi.solve(2.401, m, v_kv=0.92, s_mva=3.23)
    assert m == pytest.approx(0.242, abs=5e-4)
    assert (found.a, found.s_share, found.loadability, found.v_share) == pytest.approx(
        (0.546, 0.322, 0.800, 0.834), abs=6e-4
    )
    assert found.s_sc_mva == pytest.approx(10.0, abs=0.05)
    assert found.e_kv == pytest.approx(1.10, abs=0.005)
    assert found.z_ohm == pytest.approx(0.121, abs=5e-4)


@given(
    z_ohm=st.floats(0.01, 300),
    z_deg=st.floats(30, 90),
    load_deg=st.floats(0, 28),
    ratio=st.floats(0.02, 0.98),
    e_kv=st.floats(0.4, 800),
)
def test_closed_form_is_exact_for_a_small_step(z_ohm, z_deg, load_deg, ratio, e_kv):
    def state(size):
        zy = cmath.rect(size, math.radians(z_deg - load_deg))
        v_kv = e_kv / abs(1 + zy)
        return v_kv, v_kv**2 * size / z_ohm, twobus.share_of_max(zy)

    (v1, s1, _), (v2, s2, _), (v, s, x) = state(ratio / 1.0005), state(ratio * 1.0005), state(ratio)
    found = vpsi.solve(vpsi.exponent(v1, s1, v2, s2), math.cos(math.radians(z_deg - load_deg)), v, s)
    assert (found.loadability, found.z_ohm, found.e_kv) == pytest.approx((x, z_ohm, e_kv), rel=1e-6)


def test_two_readings_at_the_nose():
    (v1, s1), (v2, s2) = (0.841330, 17.641795), (0.839479, 17.641854)
    m = math.cos(math.radians(90 - (22.817894 + 22.772817) / 2))
    found = vpsi.solve(vpsi.exponent(v1, s1, v2, s2), m, (v1 + v2) / 2, (s1 + s2) / 2)
    assert found.loadability == pytest.approx(1, abs=1e-5)
    assert (found.s_sc_mva, found.e_kv, found.z_ohm) == pytest.approx((48.941, 1.398, 0.03995), rel=2e-3)


@pytest.mark.parametrize(
    ("v", "s", "s_sc", "e", "z", "x"),
    [
        (1.080, 11.48, 74.77, 1.189, 0.0189, 0.4530),
        (1.045, 13.62, 59.09, 1.239, 0.0260, 0.6749),
        (1.025, 16.58, 50.92, 1.474, 0.0427, 0.9486),
        (0.8403, 17.64, 48.93, 1.399, 0.0400, 1.0000),
    ],
)
def test_states_of_the_three_bus_system(v, s, s_sc, e, z, x):
    # The table gives neither the power factor nor the slope. Its x and S_sc fix them; E and Z must then follow from V.
    m = x * s_sc / (2 * s) - 1
    a = math.sqrt(max(0, 1 + 4 * (m * m - 1) * (s / s_sc) ** 2 - 4 * m * s / s_sc))
    found = vpsi.solve(2 * a / (1 - a), m, v, s)
    assert (found.loadability, found.s_sc_mva, found.e_kv) == pytest.approx((x, s_sc, e), rel=1e-3)
    assert found.z_ohm == pytest.approx(z, abs=1e-4)


def test_past_the_nose_stays_at_one():
    found = vpsi.solve(-0.4, 0.3, 0.6, 3.0)
    assert (found.loadability, found.past_nose) == (1, True)


def test_voltage_that_rises_with_a_leading_load():
    z_ohm, y_s = 0.1j, cmath.rect(1.2, math.radians(10))
    (v1, s1), (v2, s2) = ((v := 1 / abs(1 + z_ohm * y_s * k), v**2 * abs(y_s) * k) for k in (0.9999, 1.0001))
    assert v2 > v1
    found = vpsi.solve(vpsi.exponent(v1, s1, v2, s2), math.cos(math.radians(100)), v1, s1)
    assert found.a > 1
    assert found.loadability >= twobus.share_of_max(z_ohm * y_s)


@pytest.mark.parametrize("n", [-1.0, -1.5, -2.0, -30.0])
def test_slopes_that_no_lagging_load_has(n):
    assert vpsi.solve(n, 0.3, 1.0, 1.0) is None
