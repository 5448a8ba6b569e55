"""Figures from the theses of Melgarejo Ramírez (2020) and Fonseca Amaya (2021), and from two test circuits."""

import cmath
import math

import numpy as np
import pytest

from algorithms import twobus
from algorithms.published import adaptive, three_point, two_point
from algorithms.published.methods import PublishedEstimator
from algorithms.published.rls import LeastSquares
from algorithms.published.sliding_vpsi import solve_pair
from tests.algorithms.published.feed import estimates, polar

# Bus 30 of the IEEE 30-bus case: thousandths of a per unit, and tenths of a degree of lag.
RAMP_V = """962 960 959 958 957 955 954 953 952 950 949 948 946 945 944 942 941 940 938 937 936 934 933 932 930 929 927
926 924 923 921 920 918 917 915 914 912 911 909 908 906 904 903 901 900 898 896 895 893 891 889 887 885 883 881 879 876
874 872 869 867"""
RAMP_LAG = """184 185 186 187 189 189 191 192 193 195 196 197 198 199 201 202 203 204 206 207 208 209 211 212 213 215
216 217 218 220 221 222 224 225 226 228 229 230 232 233 234 236 237 238 240 241 243 244 245 247 248 250 251 253 254 256
258 259 261 262 264"""


def ramp():
    v = polar(np.array(RAMP_V.split(), float) / 1000, np.array(RAMP_LAG.split(), float) / -10)
    return v, np.conj((1.06 + 0.19j) * (1 + 0.025 * np.arange(61)) / v)


def small_steps():
    n = np.arange(18)
    lag_deg = 18.42 - 0.02 * (n + (n >= 6) + (n >= 8))
    v = polar(0.962 + 0.00025 * n, -lag_deg)
    return v, np.conj((1.06 + 0.19j) * (1 - n / 199) / v)


def circuit(count=200, z=0.1j, load_deg=20, swing_deg=0, drift_hz=0, sigma=0, seed=0):
    """E = 1.05 behind z, with a load that swings by 5 %, at 20 frames/s."""
    n = np.arange(count)
    load = polar(1 + 0.05 * np.sin(math.tau * n / 200), load_deg + swing_deg * np.sin(math.tau * n / 70))
    i = 1.05 * np.exp(1j * math.tau * drift_hz * n / 20) / (z + load)
    noise = 1 + sigma * (np.random.default_rng(seed).standard_normal((2, count, 2)) @ [1, 1j])
    return i * load * noise[0], i * noise[1]


def pairs(v, i):
    return np.array([two_point.impedance_ohm(v[n], i[n], v[n + 1], i[n + 1]) for n in range(len(v) - 1)])


def least_squares(v, i, block=7):
    fit = LeastSquares(forgetting=1.0)
    for start in range(0, len(v), block):
        fit.add(v[start : start + block], i[start : start + block])
    return fit


def tracked_x(v, i, **options):
    (first, *others) = zip(np.abs(v).tolist(), (v * i.conj()).tolist(), strict=True)
    tracker = adaptive.Tracker(*first, **options)
    history = [tracker.x_ohm]
    for sample in others:
        tracker.add(*sample)
        history.append(tracker.x_ohm)
    return np.array(history)


def parts(expected, tolerance):
    return pytest.approx((expected.real, expected.imag), abs=tolerance)


def test_pairs_on_the_ramp():
    v, i = ramp()
    found = pairs(v, i)
    printed = {0: 0.0506 + 0.0693j, 1: 0.0191 + 0.0637j, 2: 0.0190 + 0.0635j, 3: -0.0036 + 0.1174j}
    printed |= {4: 0.0640 + 0.0115j, 20: 0.0457 + 0.0645j, 40: 0.0158 + 0.1026j, 59: 0.0119 + 0.0909j}
    for n, z in printed.items():
        assert (found[n].real, found[n].imag) == parts(z, 5e-5)
    assert np.abs(v / i)[[0, -1]] == pytest.approx([0.8594, 0.2792], abs=5e-5)
    assert (np.abs(found).min(), np.abs(found).max()) == pytest.approx((0.056, 0.123), abs=5e-4)
    assert (found.real < 0).sum() == 8


def test_pairs_on_the_small_steps():
    found = pairs(*small_steps())
    for n, z in {0: 0.02729 + 0.06515j, 5: 0.00610 + 0.12048j, 16: 0.02781 + 0.06580j}.items():
        assert (found[n].real, found[n].imag) == parts(z, 1e-5)


def test_the_estimator_publishes_each_pair_as_it_is():
    found = estimates(PublishedEstimator("two_point"), *ramp())
    assert found[21].impedance.z_ohm == pytest.approx(0.0457 + 0.0645j, abs=7e-5)


def test_least_squares_on_the_ramp_and_the_small_steps():
    fit = least_squares(*ramp())
    assert fit.z_ohm == pytest.approx(0.02339 + 0.07526j, abs=7e-6)
    assert abs(fit.e_kv) == pytest.approx(1.0056, abs=5e-5)
    assert math.degrees(cmath.phase(fit.e_kv)) == pytest.approx(-13.91, abs=5e-3)
    assert least_squares(*small_steps()).z_ohm == pytest.approx(0.02464 + 0.07435j, abs=7e-6)


def test_the_recursion_is_weighted_least_squares():
    v, i = circuit(sigma=1e-3)
    fit = LeastSquares(forgetting=0.98)
    for start in range(0, 200, 30):
        fit.add(v[start : start + 30], i[start : start + 30])
    root_weights = np.sqrt(0.98 ** np.arange(199, -1, -1))
    rows = np.column_stack([np.ones(200), -i]) * root_weights[:, None]
    (e_kv, z_ohm), *_ = np.linalg.lstsq(rows, v * root_weights, rcond=None)
    assert (fit.e_kv, fit.z_ohm) == pytest.approx((e_kv, z_ohm), rel=1e-9)


def test_field_rows_off_nominal_frequency_are_refused():
    degrees = np.array([-26.791, -26.033, -25.262, -24.476, -23.690, -22.911, -22.164, -21.375])
    v = polar([235.412, 235.335, 235.329, 235.459, 235.383, 235.338, 235.461, 235.358], degrees)
    p = np.array([71.690, 71.678, 71.503, 71.647, 71.583, 71.624, 71.556, 71.750])
    q = np.array([-9.249, -9.265, -9.215, -9.253, -9.265, -9.236, -9.246, -9.235])
    i = np.conj((p + 1j * q) / v)
    assert 1 / twobus.admittance_s(235.412, complex(p[0], q[0])) == pytest.approx(760.4 - 98.1j, abs=0.07)
    assert np.diff(degrees).mean() * 20 / 360 == pytest.approx(0.043, abs=5e-4)
    assert least_squares(v, i).z_ohm == pytest.approx(-760.8 + 98.4j, abs=0.07)
    last = estimates(PublishedEstimator("rls"), np.r_[v, v[-1] * v[1] / v[0]], np.r_[i, i[-1] * i[1] / i[0]], 20)[-1]
    assert (last.impedance, last.loading, last.reason) == (None, None, "not_physical")


@pytest.mark.parametrize(("sigma", "p95"), [(0, 0), (1e-4, 0.005), (1e-3, 0.05)])
def test_least_squares_under_noise(sigma, p95):
    errors = [abs(least_squares(*circuit(sigma=sigma, seed=seed), 200).z_ohm / 0.1j - 1) for seed in range(300)]
    assert np.quantile(errors, 0.95) == pytest.approx(p95, rel=0.2, abs=1e-12)


def test_its_interval_is_honest_when_noise_is_the_only_error():
    found = estimates(PublishedEstimator("rls"), *circuit(8000, sigma=1e-4), 20)[10:]
    assert np.mean([each.impedance.low_ohm <= 0.1 <= each.impedance.high_ohm for each in found]) >= 0.95
    assert max(each.impedance.high_ohm for each in found) < 0.102


@pytest.mark.parametrize("load_deg", [20, 200])
def test_a_moving_source_gives_minus_the_load_and_is_refused(load_deg):
    load = polar(1, load_deg)
    i = (1.05 + 0.01 * np.sin(np.arange(200) / 9)) / (0.1j + load)
    assert least_squares(i * load, i).z_ohm == pytest.approx(-load, abs=1e-9)
    for method in ("rls", "two_point"):
        assert estimates(PublishedEstimator(method), i * load, i, 20)[-1].reason == "not_physical"


def test_least_squares_under_frequency_drift():
    assert least_squares(*circuit(drift_hz=1e-4)).z_ohm == pytest.approx(0.019 + 0.061j, abs=7e-4)
    v, i = circuit(drift_hz=0.043)
    n, own = np.arange(200), np.unwrap(np.angle(v))
    for removed, z in (
        (0, -0.927 - 0.368j),
        (own, 0.040 + 0.015j),
        (np.polyval(np.polyfit(n, own, 1), n), 0.024 + 0.048j),
        (math.tau * 0.043 * n / 20, 0.1j),
    ):
        back = np.exp(-1j * removed)
        assert least_squares(v * back, i * back).z_ohm == pytest.approx(z, abs=7e-4)


@pytest.mark.parametrize("load_deg", [20, -20, 160, 200])
def test_magnitudes_alone_are_exact_under_drift_in_every_quadrant(load_deg):
    v, i = circuit(z=0.02 + 0.1j, load_deg=load_deg, swing_deg=5, drift_hz=0.043)
    points = list(zip(np.abs(v[::10]), (v * i.conj())[::10], strict=True))
    for n in range(len(points) - 2):
        assert min(abs(root - (0.02 + 0.1j)) for root in three_point.roots_ohm(points[n : n + 3])) < 1e-9


def test_adaptive_start():
    v, i = circuit()
    tracker = adaptive.Tracker(abs(v[0]), v[0] * i[0].conj())
    assert (tracker.e_kv, tracker.x_ohm) == pytest.approx((1.3338, 0.5838), abs=5e-5)
    assert adaptive.largest_source_kv(abs(v[0]), math.radians(20)) == pytest.approx(1.6565, abs=5e-5)


@pytest.mark.parametrize(("k", "settled"), [(0.001, 240), (0.0001, 2370)])
def test_adaptive_settles_whatever_the_drift(k, settled):
    history = tracked_x(*circuit(4000), k=k)
    assert np.flatnonzero(np.abs(history - 0.1) > 0.005)[-1] == pytest.approx(settled, rel=0.03)
    assert tracked_x(*circuit(4000, drift_hz=0.043), k=k) == pytest.approx(history, abs=1e-9)


def test_adaptive_failures():
    assert tracked_x(*circuit(4000, z=0.02 + 0.1j))[-1000:].mean() == pytest.approx(0.133, abs=0.003)
    assert tracked_x(*ramp())[-1] == pytest.approx(0.198, abs=5e-4)
    assert abs(tracked_x(*circuit(4000, load_deg=-20))[-1] - 0.1) > 0.1
    leading = estimates(PublishedEstimator("adaptive"), *circuit(1000, load_deg=-20), 20)
    assert {each.reason for each in leading} == {"not_physical"}


@pytest.mark.parametrize(
    ("sigma", "dead_band", "low", "high"),
    [(1e-4, 0, 0.11, 0.13), (1e-3, 0, 0.67, 0.76), (1e-4, 0.02, 0.097, 0.106), (1e-3, 0.02, 0.12, 0.14)],
)
def test_adaptive_under_noise(sigma, dead_band, low, high):
    runs = [tracked_x(*circuit(20_000, sigma=sigma, seed=seed), dead_band=dead_band) for seed in range(8)]
    assert low <= np.median([run[-1000:].mean() for run in runs]) <= high


def test_the_largest_power_equals_a_sweep():
    load = polar(np.linspace(0.05, 0.2, 30_001), 20)
    swept = (np.abs(1.05 / (0.1j + load)) ** 2 * np.abs(load)).max()
    assert twobus.max_power_mva(1.05, 0.1j, math.radians(20)) == pytest.approx(swept, rel=1e-9)
    assert swept == pytest.approx(4.1076, abs=5e-5)


def test_three_readings_at_the_nose():
    v = polar([0.843185, 0.841330, 0.839479], [-38.117683, -38.234421, -38.350926])
    i = polar([20.922491, 20.968936, 21.015242], [-60.980730, -61.052315, -61.123743])
    s = polar([17.641531, 17.641795, 17.641854], [22.863047, 22.817894, 22.772817])
    assert np.abs(pairs(v, i)) == pytest.approx([0.04740, 0.04736], abs=2e-5)
    root = max(three_point.roots_ohm(list(zip(np.abs(v), s, strict=True))), key=cmath.phase)
    assert (root.real, root.imag) == parts(0.0115 + 0.0446j, 5e-5)
    found = solve_pair(abs(v[1]), s[1], abs(v[2]), s[2], math.pi / 2)
    assert (found.loadability, found.s_sc_mva, found.e_kv, found.z_ohm) == pytest.approx(
        (1, 48.941, 1.398, 0.03995), rel=2e-3
    )
