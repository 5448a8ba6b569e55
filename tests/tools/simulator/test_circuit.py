import math
from dataclasses import replace

import numpy as np
import pytest

from tools.simulator.circuit import SCENARIOS, Wander, simulate

STEADY, COLLAPSE = SCENARIOS["steady"], SCENARIOS["collapse"]


def run(scenario, duration_s, seed=0):
    parts = list(simulate(scenario, seed=seed, duration_s=duration_s))
    truth = {
        name: np.concatenate([getattr(truth, name) for _, truth in parts])
        for name in ("z_ohm", "e_kv", "v_kv", "s_mva", "loadability")
    }
    phasors = np.concatenate([block.stations[0].phasors for block, _ in parts])
    return phasors, np.concatenate([block.stations[0].freq_hz for block, _ in parts]), truth


def test_measurements_obey_the_circuit():
    phasors, _, truth = run(replace(COLLAPSE, v_noise=0, i_noise=0, growth_start_s=0, growth_s=20), 30)
    volts, amperes = phasors[:, 0], phasors[:, 1]
    assert np.abs(volts + truth["z_ohm"] * amperes) * math.sqrt(3) / 1e3 == pytest.approx(truth["e_kv"])
    assert 3 * volts * amperes.conj() / 1e6 == pytest.approx(truth["s_mva"])
    assert np.angle(phasors[0, 2:5] / volts[0], deg=True) == pytest.approx([0, -120, 120], abs=1e-9)


def test_true_loadability_matches_a_sweep_of_the_load():
    _, _, truth = run(STEADY, 1)
    e_kv, z_ohm, s_mva = truth["e_kv"][0], truth["z_ohm"][0], truth["s_mva"][0]
    loads_ohm = np.linspace(1, 100, 100_000) * s_mva / abs(s_mva)
    most_mva = np.max(np.abs(e_kv / (z_ohm + loads_ohm)) ** 2 * np.abs(loads_ohm))
    assert truth["loadability"][0] == pytest.approx(abs(s_mva) / most_mva)


@pytest.mark.parametrize("seed", range(3))
def test_collapse_passes_both_alarm_levels_on_its_way_to_the_nose(seed):
    _, _, truth = run(replace(COLLAPSE, growth_start_s=10, growth_s=60), 80, seed)
    at = truth["loadability"][::30]
    assert at[:10] == pytest.approx(0.5, abs=0.03)
    assert 25 < np.argmax(at > 0.8) < np.argmax(at > 0.9) < 50
    assert at[70:].min() > 0.995


def test_the_load_follows_its_exponents():
    still = Wander(0, 1)
    _, _, truth = run(replace(STEADY, load_wander=still, q_wander=still, step_size=0), 10)
    log_v = np.log(truth["v_kv"])
    assert np.polyfit(log_v, np.log(truth["s_mva"].real), 1)[0] == pytest.approx(STEADY.p_exponent, abs=1e-4)
    assert np.polyfit(log_v, np.log(truth["s_mva"].imag), 1)[0] == pytest.approx(STEADY.q_exponent, abs=1e-4)


def test_the_random_parts_have_their_sizes():
    phasors, freq_hz, truth = run(STEADY, 200)
    assert np.std(np.abs(phasors[:, 0]) * math.sqrt(3) / 1e3 / truth["v_kv"]) == pytest.approx(STEADY.v_noise, rel=0.1)
    p_steps, q_steps = np.diff(np.log(truth["s_mva"].real)), np.diff(np.log(truth["s_mva"].imag))
    assert 0.5 < np.corrcoef(p_steps, q_steps)[0, 1] < 0.97
    assert 5 <= np.sum(np.abs(p_steps) > 0.005) <= 25
    turned_rad = np.ptp(np.unwrap(np.angle(phasors[:, 0]))[[0, -1]])
    assert turned_rad == pytest.approx(abs(np.sum(freq_hz - 60)) * math.tau / 30, abs=0.03)


def test_a_seed_fixes_the_run():
    first, longer, other = run(STEADY, 2.5, 1)[0], run(STEADY, 4, 1)[0], run(STEADY, 2.5, 2)[0]
    assert np.array_equal(first, longer[:75])
    assert not np.allclose(first, other)
