import pickle
from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms.robust.estimator import RobustEstimator
from algorithms.screen import Screen
from algorithms.timeline import Timeline
from tests.algorithms.feed import FLAT, METER, STEADY, estimate, record
from tools.simulator.circuit import Wander

DAY_S = 86_400


def test_a_month_with_flat_days_a_dead_feeder_and_a_dead_bus():
    busy = replace(METER, rate_hz=1 / 600, source_wander=Wander(0.001, 9000), q_wander=Wander(0.04, 400))
    flat = replace(busy, load_wander=FLAT.load_wander, q_wander=FLAT.q_wander, step_size=0)
    samples, quiet = (record(scenario, 30 * DAY_S, angles=False).samples for scenario in (busy, flat))
    day = np.arange(len(samples)) // 144
    for column in ("v_kv", "s_mva"):
        getattr(samples, column)[(day >= 8) & (day < 22)] = getattr(quiet, column)[(day >= 8) & (day < 22)]
    samples.s_mva[(day >= 16) & (day < 22)] = 0
    samples.v_kv[(day >= 20) & (day < 22)] = 0

    screen, estimator, sizes, found = Screen(138), RobustEstimator(), {}, []
    for today, piece in zip(day, Timeline().push(samples), strict=True):
        found.append(estimator.update(screen.read(piece)))
        if today in (7, 29):
            sizes[today] = len(pickle.dumps(estimator))

    assert sizes[29] < 1.05 * sizes[7]
    impedances = [estimate.impedance for estimate in found if estimate.impedance]
    assert np.mean([impedance.low_ohm < 20 < impedance.high_ohm for impedance in impedances]) > 0.9
    assert all(estimate.loading.value < 0.6 for estimate in found if estimate.loading)
    assert not any(estimate.impedance for estimate in found[14 * 144 : 22 * 144])
    assert found[21 * 144].reason == "no_voltage"
    assert abs(abs(found[-1].impedance.z_ohm) / 20 - 1) < 0.12


def test_the_impedance_is_held_through_flat_load_and_then_given_up():
    recording, quiet = (record(replace(scenario, rate_hz=10), 1100) for scenario in (STEADY, FLAT))
    for column in ("v_kv", "v_angle_rad", "s_mva"):
        getattr(recording.samples, column)[1200:] = getattr(quiet.samples, column)[1200:]
    rows = estimate(recording, hold_s=300)
    held = [row.estimate for row in rows if row.estimate.impedance and row.estimate.reason == "no_load_variation"]
    assert held
    assert all(0 < found.age_s <= 300 and found.impedance.low_ohm < 20 < found.impedance.high_ohm for found in held)
    assert (rows[-1].estimate.impedance, rows[-1].estimate.reason) == (None, "no_load_variation")


DAMAGE = st.tuples(
    st.sampled_from(["v_kv", "v_angle_rad", "s_mva"]),
    st.integers(0, 599),
    st.sampled_from([1, 3, 25, 600]),
    st.sampled_from([0, -1, 1e-30, 1e-4, 0.5, 40, 1e30, np.nan]),
)


@settings(max_examples=40)
@given(st.lists(DAMAGE, min_size=1, max_size=4), st.sampled_from([10, 1]))
def test_damaged_samples_never_give_an_error_or_a_nan(damages, rate_hz):
    recording = record(replace(STEADY, rate_hz=rate_hz), 60)
    for column, first, count, factor in damages:
        getattr(recording.samples, column)[first * rate_hz // 10 :][:count] *= factor
    for row in estimate(recording):
        impedance, loading = row.estimate.impedance, row.estimate.loading
        assert (impedance and loading) or row.estimate.reason
        assert impedance is None or 0 < impedance.low_ohm <= abs(impedance.z_ohm) <= impedance.high_ohm < np.inf
        assert loading is None or 0 <= loading.low <= loading.value <= loading.high <= 1
