import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from tools.study.facts.controllers import Loop, Tuning, fitted_gains, model_1, model_2, poles, step_response


def loop_on(x_pu, **at_rest):
    """A 150 Mvar SVC behind a reactance on 100 MVA."""
    return Loop(1j * x_pu * 1.5, slope=0.03, b_limits=(-0.2, 0.8), **at_rest)


def respond(number, loop, **settings):
    tuning = Tuning(**settings)
    return step_response(number, loop, tuning, fitted_gains(tuning, loop))


def test_poles_of_model_1_in_a_strong_grid():
    response = respond(1, loop_on(0.09))
    assert [complex(*pole) for pole in response.poles_per_s] == pytest.approx([-57.6, -115.7, -366.7], abs=0.05)
    assert response.overshoot == pytest.approx(0, abs=1e-3)


def test_model_1_is_nearly_unstable_in_a_weak_grid():
    response = respond(1, loop_on(0.3), regulator_s=0.02)
    real, imaginary = response.poles_per_s[0]
    assert (real, abs(imaginary)) == (pytest.approx(-1.3, abs=0.05), pytest.approx(303, abs=0.5))
    assert response.stable
    assert response.damping < 0.005


def test_an_unstable_loop_swings_between_its_limits_and_gives_no_settling_time():
    loop = loop_on(0.6)
    response = respond(1, loop, regulator_s=0.02)
    assert (response.stable, response.settling_s, response.change_pu) == (False, None, None)
    assert np.ptp(response.v_pu[-200:]) > 0.1
    assert min(response.v_pu) >= loop.voltage(-0.2)


@pytest.mark.parametrize("number", [1, 2])
def test_a_small_step_follows_the_transfer_function(number):
    loop, x = loop_on(0.2), 0.3
    response = respond(number, loop, step_pu=0.001, lead_s=0.03, proportional_gain=0.5, integral_gain_per_s=120)
    s = np.poly1d([1, 0])
    measuring, firing = 0.003 * s + 1, 0.005 * s + 1
    if number == 1:
        above, below, fed_back = (0.03 * s + 1) / 0.03, (0.01 * s + 1) * (0.15 * s + 1) * firing, x
    else:
        above, below, fed_back = 120 * (0.02 * s + 1) + 0.5 * s, s * (0.02 * s + 1) * firing, x + 0.03
    closed = ((x * above * measuring).coeffs, (below * measuring + fed_back * above).coeffs)
    expected = signal.step(closed, T=response.time_s)[1]
    assert (np.array(response.v_pu) - 1) / 0.001 == pytest.approx(expected, abs=0.004)
    assert response.overshoot == pytest.approx(expected.max() / expected[-1] - 1, abs=0.004)
    assert response.change_pu == pytest.approx(0.001 * x / (x + 0.03), rel=0.002)


@given(st.floats(0.002, 0.6), st.floats(-0.2, 0.8), st.floats(0.9, 1.05))
def test_both_models_start_at_rest_and_the_fitted_gains_are_well_damped(x_pu, b, v_pu):
    loop, tuning = loop_on(x_pu, b=b, v_pu=v_pu), Tuning(lead_s=0.03)
    second = model_2(loop, tuning, fitted_gains(tuning, loop))
    for model in (model_1(loop, tuning), second):
        assert model.rates(model.start, 0, loop.b_limits) == pytest.approx(np.zeros(len(model.start)), abs=1e-9)
    roots = poles(second)
    assert np.min(-roots.real / abs(roots)) > 0.7


@pytest.mark.parametrize("number", [1, 2])
def test_a_large_step_stops_at_the_rating(number):
    loop = loop_on(0.05)
    response = respond(number, loop, step_pu=0.2)
    assert response.reaches_limit
    assert max(response.v_pu) == pytest.approx(1 / (1 - 0.075 * 0.8), abs=1e-5)


@pytest.mark.parametrize("number", [1, 2])
def test_a_saturated_svc_is_stepped_down(number):
    response = respond(number, loop_on(0.1, b=0.8))
    assert response.step_pu == -0.01
    assert -0.01 < response.change_pu < -0.005
