"""Fonseca Amaya's main claim, on a power flow of three buses: infinite bus, generator with a limit, load."""

import numpy as np
import pytest

from algorithms.published.methods import PublishedEstimator
from tests.algorithms.published.feed import estimates

E_KV, TIE_OHM, LINE_OHM = 1.05, 0.2j, 0.1j
GENERATOR_KV, GENERATOR_MW, GENERATOR_LIMIT_MVAR = 1.05, 0.3, 0.8
P_EXPONENT, Q_EXPONENT = 1.5, 2.5


def mismatch(growth, v):
    """Works back from the load. Returns how far the generator is from its voltage, the Q it needs, and the phasors."""
    i = np.conj(growth * (v**P_EXPONENT + 0.5j * v**Q_EXPONENT) / v)
    at_generator = v + LINE_OHM * i
    size = np.abs(at_generator)
    tie_mw = (at_generator * i.conj()).real - GENERATOR_MW
    tie_mvar = (np.sqrt(np.maximum((E_KV * size) ** 2 - (tie_mw * TIE_OHM.imag) ** 2, 0)) - size**2) / TIE_OHM.imag
    source = at_generator + TIE_OHM * np.conj((tie_mw + 1j * tie_mvar) / at_generator)
    return size - GENERATOR_KV, (at_generator * i.conj()).imag - tie_mvar, i, source


@pytest.fixture(scope="module")
def curve():
    growth = np.arange(0.5, 6, 0.002)
    low, high = np.full(len(growth), 0.4), np.full(len(growth), 1.2)
    for _ in range(60):
        v = (low + high) / 2
        over_kv, needed_mvar, i, source = mismatch(growth, v)
        too_high = (over_kv > 0) | (needed_mvar > GENERATOR_LIMIT_MVAR)
        low, high = np.where(too_high, low, v), np.where(too_high, v, high)
    assert np.abs(source) == pytest.approx(E_KV, abs=1e-9)
    limited = np.isclose(needed_mvar, GENERATOR_LIMIT_MVAR)
    peak = int(np.abs(v * i).argmax())
    assert not limited[0]
    assert limited[peak // 2 :].all()
    assert peak < len(growth) - 100
    to_utc = np.abs(source) / source
    return growth, v * to_utc, i * to_utc, peak


def first_at_one(method, curve):
    _, v, i, _ = curve
    found = estimates(PublishedEstimator(method, impedance_angle_deg=90), v, i)
    return next(n for n, each in enumerate(found) if each.loading and each.loading.value >= 1)


def test_vpsi_reaches_one_at_the_peak(curve):
    # The sliding mean needs ten readings to fill.
    assert 0 <= first_at_one("vpsi", curve) - curve[3] <= 10


@pytest.mark.parametrize("method", ["two_point", "three_point"])
def test_the_others_miss_the_peak(curve, method):
    growth, *_, peak = curve
    assert abs(growth[first_at_one(method, curve)] / growth[peak] - 1) > 0.05


@pytest.mark.parametrize("method", ["vpsi", "two_point", "three_point"])
def test_all_agree_on_two_buses_at_a_constant_power_factor(method):
    growth = np.arange(9.001, 11, 0.01)
    i = E_KV / (LINE_OHM + np.exp(0.4j) / growth)
    v = E_KV - LINE_OHM * i
    peak = int(np.abs(v * i).argmax())
    assert 0 <= first_at_one(method, (growth, v, i, peak)) - peak <= 10
