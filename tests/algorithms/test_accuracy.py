"""The accuracy targets, on seeded circuits of many kinds."""

import cmath
from dataclasses import replace

import numpy as np
import pytest

from tests.algorithms.feed import FLAT, METER, STEADY, estimate, ohms, record
from tools.simulator.circuit import SCENARIOS, Switching, Wander

TAPS = tuple(Switching(at_s=17.3 + 23 * k, source=1.0125 ** (-1) ** (k // 3)) for k in range(12))

TRACKED = {
    "10 frames/s": replace(STEADY, rate_hz=10),
    "50 Hz": replace(STEADY, rate_hz=25, nominal_hz=50),
    "240 frames/s": replace(STEADY, rate_hz=240),
    "400 V": replace(STEADY, nominal_kv=0.4, e_kv=0.42, z_ohm=ohms(0.05, 25), loadability=0.2),
    "resistive 11 kV": replace(STEADY, nominal_kv=11, e_kv=11.5, z_ohm=ohms(2, 45)),
    "500 kV": replace(STEADY, nominal_kv=500, e_kv=530, z_ohm=ohms(35, 87)),
    "strong grid": replace(STEADY, loadability=0.12),
    "weak grid": replace(STEADY, loadability=0.68),
    "constant power": replace(STEADY, p_exponent=0, q_exponent=0),
    "constant impedance, no steps": replace(STEADY, p_exponent=2, q_exponent=2, step_size=0),
    "recovering load": replace(STEADY, p_exponent=1.8, q_exponent=3, recovery_s=8),
    "leading": replace(STEADY, load_angle_deg=-20),
    "export": replace(STEADY, load_angle_deg=175, p_exponent=0, q_exponent=0),
    "noisy": replace(STEADY, v_noise=3e-4, i_noise=1e-3),
    "ratio errors": replace(STEADY, v_ratio=cmath.rect(1.005, 0.003), i_ratio=cmath.rect(0.99, -0.006)),
    "taps": replace(STEADY, p_exponent=0, q_exponent=0, switchings=TAPS),
    "sagging source": replace(STEADY, source_sag_per_s=2e-4),
}


def assert_tracks(rows, from_s, median=0.05, p95=0.15, loadability=0.05):
    assert all(row.estimate.loading.value < 0.8 for row in rows if row.estimate.loading)
    rows = [row for row in rows if row.t_s >= from_s]
    found = [(row.z_ohm, row.estimate.impedance) for row in rows if row.estimate.impedance]
    assert len(found) >= 0.95 * len(rows)
    errors = [abs(abs(impedance.z_ohm) / z_ohm - 1) for z_ohm, impedance in found]
    assert np.median(errors) <= median
    assert np.quantile(errors, 0.95) <= p95
    assert np.mean([impedance.low_ohm <= z_ohm <= impedance.high_ohm for z_ohm, impedance in found]) >= 0.9
    misses = [abs(row.estimate.loading.value - row.loadability) for row in rows if row.estimate.loading]
    assert np.quantile(misses, 0.95) <= loadability


@pytest.mark.parametrize(("seed", "name"), list(enumerate(TRACKED)))
def test_phasors(seed, name):
    # The targets are for ten minutes of data. Where the signal is strong, four are enough.
    duration_s = 600 if name in ("strong grid", "noisy") else 240
    assert_tracks(estimate(record(TRACKED[name], duration_s, seed)), 60)


def test_sixteen_bit_phasors():
    recording = record(STEADY, 240)
    samples = recording.samples
    volts = samples.v_kv * np.exp(1j * samples.v_angle_rad)
    amperes = (samples.s_mva / volts).conj()
    # The current uses a tenth of the range, as it must to leave room for faults.
    volts, amperes = (
        np.round(x / step) * step for x, step in ((volts, 138 / 20_000), (amperes, abs(amperes[0]) / 3000))
    )
    recording.samples = replace(samples, v_kv=abs(volts), v_angle_rad=np.angle(volts), s_mva=volts * amperes.conj())
    assert_tracks(estimate(recording), 60)


def test_spikes_gaps_frozen_values_and_a_step_of_the_clock():
    recording = record(STEADY, 240, 3)
    samples, rng = recording.samples, np.random.default_rng(3)
    for column, factor in ((samples.v_kv, 10), (samples.s_mva, 0), (samples.s_mva, 1.3), (samples.v_kv, np.nan)):
        column[rng.integers(len(samples), size=15)] *= factor
    for column in (samples.v_kv, samples.v_angle_rad, samples.s_mva):
        column[3000:3150] = column[3000]
    samples.v_angle_rad[4000:] += 0.4
    samples.s_mva[5000:5045] = 0  # the current's channel drops out
    kept = rng.random(len(samples)) > 0.03
    kept[6000:6300] = False
    recording.samples = samples.take(kept)
    assert_tracks(estimate(recording), 60)


@pytest.mark.parametrize("period_s", [2, 60])
@pytest.mark.parametrize("digits", [6, 1])
def test_meter_readings(period_s, digits):
    taps = tuple(replace(tap, at_s=tap.at_s * 2 * period_s) for tap in TAPS)
    scenario = replace(METER, rate_hz=1 / period_s, switchings=taps)
    recording = record(scenario, 600 * period_s, period_s, angles=False)
    samples = recording.samples
    recording.samples = replace(samples, v_kv=samples.v_kv.round(digits + 1), s_mva=samples.s_mva.round(digits))
    assert_tracks(estimate(recording), 150 * period_s, median=0.12, p95=0.3, loadability=0.09)


def test_a_load_drawn_afresh_for_every_sample_is_not_taken_for_noise():
    scenario = replace(STEADY, load_wander=Wander(0.02, 1e-3), q_wander=Wander(0.02, 1e-3))
    assert_tracks(estimate(record(scenario, 90)), 30)


@pytest.mark.parametrize("factor", [1.3, 1.8, 0.65])
def test_a_line_trip_is_followed_within_30_s(factor):
    rows = estimate(record(replace(STEADY, switchings=(Switching(at_s=100.4, impedance=factor),)), 260))
    assert_tracks(rows, 130)
    assert not [row for row in rows if 104 < row.t_s < 110 and row.estimate.impedance]


def test_a_change_with_no_visible_step_is_found_too():
    before, after = (record(replace(STEADY, z_ohm=STEADY.z_ohm * k, loadability=0.35), 400, 1) for k in (1, 1.5))
    # Scaling the power keeps the voltage and its angle running on smoothly, as if both sides had changed at once.
    late = before.t_s >= 200
    before.samples.s_mva[late], before.z_ohm[late] = after.samples.s_mva[late], after.z_ohm[late]
    assert_tracks(estimate(before), 280)


def test_a_settled_fit_is_repeated_seldom_and_still_finds_a_change_too_small_to_be_a_step():
    quiet = {"loadability": 0.02, "v_noise": 2e-6, "source_wander": Wander(2e-5, 60)}
    scenario = replace(STEADY, rate_hz=10, switchings=(Switching(at_s=900, impedance=1.3),), **quiet)
    rows = estimate(record(scenario, 1200, 1))
    assert len({row.estimate.impedance for row in rows if 700 < row.t_s < 900}) <= 5
    assert [event.name for row in rows for event in row.events] == ["impedance_step"]
    assert_tracks(rows, 980)


@pytest.mark.parametrize(
    "scenario",
    [
        replace(FLAT, p_exponent=0, q_exponent=0, source_sag_per_s=3e-4),
        replace(FLAT, p_exponent=0, q_exponent=0, switchings=TAPS),
        replace(FLAT, p_exponent=1, q_exponent=2, source_wander=Wander(0.01, 20)),
        replace(FLAT, p_exponent=0, q_exponent=0, v_noise=0, i_noise=0),
        replace(FLAT, p_exponent=0, q_exponent=0, rate_hz=1 / 60, source_wander=Wander(0.005, 1800)),
    ],
)
@pytest.mark.parametrize("angles", [True, False])
def test_nothing_is_claimed_of_a_flat_load(scenario, angles):
    rows = estimate(record(scenario, 200 if scenario.rate_hz > 1 else 30_000, angles=angles))
    assert not [row for row in rows if row.estimate.impedance or row.estimate.loading]


@pytest.mark.parametrize(("rate_hz", "angles"), [(30, True), (30, False), (1, False)])
@pytest.mark.parametrize("flicker", [0, 1e-15, 1e-7])
def test_a_stuck_voltage_is_not_an_infinitely_strong_grid(rate_hz, angles, flicker):
    recording = record(replace(STEADY, rate_hz=rate_hz), 70, angles=angles)
    samples = recording.samples
    samples.v_kv[:] = 138 * (1 + flicker * np.random.default_rng(0).standard_normal(len(samples)))
    samples.v_angle_rad[:] *= 0
    assert not [row for row in estimate(recording) if row.estimate.impedance]


def test_clean_steps_between_still_readings_give_the_truth_or_nothing():
    recording = record(replace(FLAT, rate_hz=1), 120, angles=False)
    y_s = (1 + 0.1 * (recording.t_s // 7 % 2)) * cmath.rect(1 / 200, -0.3)
    v_kv = np.abs(146 * np.exp(0.1j * recording.t_s) / (1 + STEADY.z_ohm * y_s))
    recording.samples = replace(recording.samples, v_kv=v_kv, s_mva=v_kv**2 * y_s.conj())
    rows = estimate(recording, impedance_angle_deg=82)
    assert abs(rows[-1].estimate.impedance.z_ohm) == pytest.approx(20, rel=0.02)
    assert all(row.estimate.impedance.low_ohm < 20 for row in rows if row.estimate.impedance)
    assert all(row.estimate.impedance.high_ohm > 20 for row in rows if row.estimate.impedance)


def test_a_reversed_current_is_refused():
    recording = record(STEADY, 90)
    recording.samples.s_mva[:] *= -1
    rows = estimate(recording)
    assert not [row for row in rows if row.estimate.impedance]
    assert rows[-1].estimate.reason == "not_physical"


COLLAPSES = {
    "growth": replace(SCENARIOS["collapse"], growth_start_s=20, growth_s=250),
    "growth seen by a meter": replace(SCENARIOS["collapse"], rate_hz=1, growth_start_s=0, growth_s=300),
    "recovery after a trip": replace(
        STEADY,
        loadability=0.55,
        p_exponent=1.7,
        q_exponent=2,
        recovery_s=70,
        switchings=(Switching(at_s=70, impedance=2.2),),
    ),
}


@pytest.mark.parametrize("name", COLLAPSES)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_collapse_is_seen_in_time(name, seed):
    rows = estimate(record(COLLAPSES[name], 320, seed))
    due_s = next(row.t_s for row in rows if row.loadability >= 0.92)
    late = [row for row in rows if row.t_s >= due_s + 15]
    assert len(late) > 30
    assert min(row.estimate.loading.value for row in late) >= 0.9
    assert rows[-1].estimate.loading.value >= 0.96
    known = [row for row in rows if row.estimate.loading]
    assert np.median([abs(row.estimate.loading.value - row.loadability) for row in known]) <= 0.03
    assert all(row.estimate.loading.value < 0.8 for row in known if row.loadability < 0.7)


def test_growth_elsewhere_shows_in_the_trend_and_not_in_the_network():
    # The source sags as this load grows, as when all loads grow together.
    scenario = replace(STEADY, loadability=0.2, growth_s=5000, source_sag_per_s=4e-4, step_size=0.004)
    recording = record(scenario, 200)
    last = estimate(recording)[-1].estimate
    assert abs(last.impedance.z_ohm) == pytest.approx(20, rel=0.05)
    assert last.loading.basis == "trend"
    assert last.loading.low > recording.loadability[-1] + 0.2


def test_a_smooth_growth_of_all_loads_gives_no_network_impedance():
    recording = record(replace(FLAT, rate_hz=1), 300, angles=False)
    share = 0.6 * np.exp(0.0016 * recording.t_s)
    # The upper branch of a P-V curve that ends at 300 MW.
    v_kv = 150 * np.sqrt((1 + np.sqrt(1 - share**2)) / 2)
    recording.samples = replace(recording.samples, v_kv=v_kv, s_mva=300 * share * (1 + 0.2j))
    rows = estimate(recording)
    assert not [row for row in rows if row.estimate.impedance]
    assert rows[-1].estimate.loading.value == pytest.approx(share[-1], abs=0.02)


def test_a_growth_that_stops_near_the_nose_keeps_its_loadability():
    growing = replace(STEADY, loadability=0.2, growth_s=3000, source_sag_per_s=1.5e-3, step_size=0.004, p_exponent=0)
    first = record(growing, 150).samples
    # A steady load carries on from where the growth left off.
    recording = record(replace(growing, growth_s=np.inf, source_sag_per_s=0), 700)
    samples, join = recording.samples, len(first) - 1
    for values, grown in ((samples.v_kv, first.v_kv), (samples.s_mva, first.s_mva)):
        values *= grown[-1] / values[join]
        values[:join] = grown[:-1]
    samples.v_angle_rad[:] += first.v_angle_rad[-1] - samples.v_angle_rad[join]
    samples.v_angle_rad[:join] = first.v_angle_rad[:-1]
    rows = estimate(recording, hold_s=400)
    reached = rows[149].estimate.loading.value
    assert reached > 0.85
    assert all(row.estimate.loading.value > reached - 0.06 for row in rows[150:])
    assert (rows[-1].estimate.loading.basis, rows[-1].estimate.loading.held) == ("trend", True)


def test_a_growth_that_stops_under_a_sagging_source_is_no_nose():
    recording = record(replace(FLAT, p_exponent=0, q_exponent=0, loadability=0.2, source_sag_per_s=1e-4), 400)
    samples, growth = recording.samples, 1 + 0.002 * np.minimum(recording.t_s, 150)
    recording.samples = replace(samples, s_mva=samples.s_mva * growth, v_kv=samples.v_kv * growth**-0.07)
    loadings = [row.estimate.loading for row in estimate(recording)]
    assert loadings[140].basis == "trend"
    assert max(loading.value for loading in loadings if loading) < 0.8
    assert loadings[-1] is None
