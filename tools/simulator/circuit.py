"""A source behind an impedance, feeding a load that depends on its voltage; and a PMU that watches the load.

The circuit is balanced, and in steady state at every sample. Line-to-line kV and three-phase MVA give ohms.
"""

import cmath
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.samples import Block, Channel, Phase, Readings, Station

START_US = 1_767_225_600_000_000  # 2026-01-01T00:00:00Z
STATION_NAME = "nosepoint sim"
POSITIVE_SEQUENCE = (Channel("V1", "V", "voltage", phase="+"), Channel("I1", "A", "current", phase="+"))

_Reals = NDArray[np.float64]
_Complexes = NDArray[np.complex128]
_PHASES: tuple[Phase, ...] = ("A", "B", "C")
_PHASE_TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))
_CHANNELS = (
    *POSITIVE_SEQUENCE,
    *(Channel(f"V{phase}", "V", "voltage", phase=phase) for phase in _PHASES),
    *(Channel(f"I{phase}", "A", "current", phase=phase) for phase in _PHASES),
)


@dataclass(frozen=True, slots=True)
class Wander:
    """A Gauss-Markov process about zero."""

    sigma: float
    memory_s: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Switching:
    """From `at_s` on, each quantity is multiplied by its factor: a line trips, a tap moves, a feeder opens."""

    at_s: float
    impedance: float = 1.0
    source: float = 1.0
    load: float = 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    """Sizes with no unit in their name are relative."""

    nominal_kv: float = 138.0
    nominal_hz: float = 60.0
    rate_hz: float = 30  # a whole number, or under 1 for a meter
    e_kv: float = 146.0
    z_ohm: complex = cmath.rect(20.0, math.radians(82))
    source_wander: Wander = Wander(0.002, 120.0)
    source_sag_per_s: float = 0.0
    frequency_wander_hz: Wander = Wander(0.015, 120.0)
    inertia_s: float = 1.0  # smooths the frequency
    switchings: tuple[Switching, ...] = ()

    loadability: float = 0.35  # at the start
    growth_start_s: float = 0.0
    growth_s: float = math.inf  # from then to the nose, where the load stays
    load_angle_deg: float = 18.0  # negative for a leading load, near 180 for an exporter
    p_exponent: float = 0.6  # P goes as V to this power
    q_exponent: float = 1.6
    recovery_s: float = math.inf  # thermostats and taps bring the power back with this time constant
    load_wander: Wander = Wander(0.012, 20.0)  # of P and Q together
    q_wander: Wander = Wander(0.007, 20.0)  # of Q alone
    step_size: float = 0.015  # of each switched load
    step_every_s: float = 15.0  # on average

    v_noise: float = 1e-4  # of the positive sequence, in magnitude and in radians
    i_noise: float = 3e-4
    frequency_noise_hz: float = 3e-4
    v_ratio: complex = 1  # what the instrument transformers multiply by
    i_ratio: complex = 1


SCENARIOS = {
    "steady": Scenario(),
    "collapse": Scenario(e_kv=152.0, loadability=0.5, growth_start_s=60.0, growth_s=480.0, step_size=0.008),
    "line-trip": Scenario(switchings=(Switching(at_s=120, impedance=1.6),)),
}


@dataclass(frozen=True, slots=True)
class Truth:
    """What an estimator should find, a row per sample, free of measurement noise."""

    z_ohm: _Complexes
    e_kv: _Reals
    v_kv: _Reals
    s_mva: _Complexes
    loadability: _Reals  # S over the most that could be drawn at this power factor; 1 at and past the nose


def simulate(
    scenario: Scenario, *, seed: int = 0, duration_s: float = math.inf, start_us: int = START_US
) -> Iterator[tuple[Block, Truth]]:
    """Yield a second at a time, or one slower reading. A seed always gives the same run, whatever the duration."""
    station = Station(STATION_NAME, None, scenario.nominal_hz, float(scenario.rate_hz), _CHANNELS)
    chance_rng, noise_rng = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
    count = max(1, round(scenario.rate_hz))
    chance = _Chance(scenario, count, chance_rng)
    source_angle_rad = accustomed = 0.0
    for first in itertools.count(0, count):
        t_s = (first + np.arange(count)) / scenario.rate_hz
        if t_s[0] >= duration_s:
            return
        source, deviation_hz, p_swing, q_swing = chance.next_block()
        angle_rad = source_angle_rad + np.cumsum(deviation_hz) * math.tau / scenario.rate_hz
        source_angle_rad = angle_rad[-1] % math.tau

        e_kv = scenario.e_kv * np.exp(source - scenario.source_sag_per_s * t_s + 1j * angle_rad)
        z_ohm = np.full(count, scenario.z_ohm, np.complex128)
        planned = _planned_admittance(scenario, t_s)
        planned_kv = scenario.e_kv / np.abs(1 + scenario.z_ohm * planned)
        for switching in scenario.switchings:
            after = t_s >= switching.at_s
            z_ohm[after] *= switching.impedance
            e_kv[after] *= switching.source
            planned[after] *= switching.load
        conductance = planned.real * np.exp(p_swing - scenario.p_exponent * accustomed)
        susceptance = planned.imag * np.exp(q_swing - scenario.q_exponent * accustomed)
        y_siemens = _load_admittance(scenario, np.abs(e_kv), z_ohm, conductance + 1j * susceptance, planned_kv)
        v_kv = e_kv / (1 + z_ohm * y_siemens)
        s_mva = np.abs(v_kv) ** 2 * y_siemens.conj()
        # The ln V at which the load draws its planned power creeps towards the one that it gets.
        recovered = -math.expm1(-count / scenario.rate_hz / scenario.recovery_s)
        accustomed = max(-3.0, accustomed + recovered * (math.log(abs(v_kv[-1]) / planned_kv[-1]) - accustomed))

        keep = t_s < duration_s
        time_us = start_us + np.rint(t_s[keep] * 1e6).astype(np.int64)
        phasors, freq_hz = _measure(scenario, noise_rng, v_kv, v_kv * y_siemens, deviation_hz)
        good = np.ones(len(time_us), np.bool_)
        readings = Readings(station, good, good, freq_hz[keep], phasors[keep], np.empty((len(time_us), 0)))
        loadability = _loadability(z_ohm * y_siemens)
        truth = Truth(z_ohm[keep], np.abs(e_kv[keep]), np.abs(v_kv[keep]), s_mva[keep], loadability[keep])
        yield Block(time_us, (readings,)), truth


def blocks(
    scenario: Scenario, *, seed: int = 0, duration_s: float = math.inf, start_us: int = START_US
) -> Iterator[Block]:
    """The measurements alone."""
    return (block for block, _ in simulate(scenario, seed=seed, duration_s=duration_s, start_us=start_us))


class _Chance:
    """All that moves at random in the circuit."""

    _SWITCHED_LOADS = 6

    def __init__(self, scenario: Scenario, count: int, rng: np.random.Generator) -> None:
        self._scenario, self._count, self._rng = scenario, count, rng
        wanders = (scenario.source_wander, scenario.frequency_wander_hz, scenario.load_wander, scenario.q_wander)
        sigma = np.array([wander.sigma for wander in wanders])
        self._decay = np.exp([-1 / (scenario.rate_hz * wander.memory_s) for wander in wanders])
        self._kick = sigma * np.sqrt(1 - self._decay**2)
        self._state = sigma * rng.standard_normal(len(wanders))
        self._deviation_hz = float(self._state[1])
        # A row of P and Q for each load, which is either that much above its mean or below. Power factors differ.
        self._switched = rng.uniform(0.5, 1.5, (self._SWITCHED_LOADS, 2)) * scenario.step_size / 2
        self._switched[::2] *= -1

    def next_block(self) -> tuple[_Reals, _Reals, _Reals, _Reals]:
        """The logarithm of the source's swing, the frequency's deviation, and the logarithms of P's and Q's swings."""
        count, rate_hz = self._count, self._scenario.rate_hz
        rows = self._kick * self._rng.standard_normal((count, len(self._state)))
        for row in rows:
            row += self._decay * self._state
            self._state = row
        steps = np.tile(self._switched.sum(axis=0), (count, 1))
        for index in np.flatnonzero(self._rng.random(count) < 1 / (rate_hz * self._scenario.step_every_s)):
            self._switched[self._rng.integers(self._SWITCHED_LOADS)] *= -1
            steps[index:] = self._switched.sum(axis=0)
        source, deviation_hz, load, q_alone = rows.T
        pull, smooth_hz = -math.expm1(-1 / (rate_hz * self._scenario.inertia_s)), []
        for target_hz in deviation_hz.tolist():
            self._deviation_hz += pull * (target_hz - self._deviation_hz)
            smooth_hz.append(self._deviation_hz)
        return source, np.array(smooth_hz), load + steps[:, 0], load + q_alone + steps[:, 1]


def _planned_admittance(scenario: Scenario, t_s: _Reals) -> _Complexes:
    """The load with nothing random in it. |Z·Y| rises evenly to 1, which is the nose."""
    load_angle_rad = math.radians(scenario.load_angle_deg)
    m = math.cos(cmath.phase(scenario.z_ohm) - load_angle_rad)
    half_sum = (1 + m) / scenario.loadability - m
    first_ratio = half_sum - math.sqrt(max(0.0, half_sum**2 - 1))  # inverts _loadability
    progress = np.clip((t_s - scenario.growth_start_s) / scenario.growth_s, 0, 1)
    ratio = first_ratio + (1 - first_ratio) * progress
    return np.asarray(ratio * cmath.rect(1 / abs(scenario.z_ohm), -load_angle_rad), np.complex128)


def _load_admittance(
    scenario: Scenario, e_kv: _Reals, z_ohm: _Complexes, planned: _Complexes, planned_kv: _Reals
) -> _Complexes:
    """Solve V = E / |1 + Z·Y(V)|, for a load that follows its exponents about the planned voltage."""
    v_kv = planned_kv
    for _ in range(500):
        log_v = np.log(v_kv / planned_kv)
        conductance = planned.real * np.exp((scenario.p_exponent - 2) * log_v)
        susceptance = planned.imag * np.exp((scenario.q_exponent - 2) * log_v)
        y_siemens: _Complexes = conductance + 1j * susceptance
        previous_kv, v_kv = v_kv, e_kv / np.abs(1 + z_ohm * y_siemens)
        if np.abs(v_kv / previous_kv - 1).max() < 1e-10:
            return y_siemens
        if v_kv.min() < 0.01 * scenario.e_kv:
            break
    raise ArithmeticError("the circuit has no steady state: raise the load's exponents")


def _loadability(zy: _Complexes) -> _Reals:
    return np.where(np.abs(zy) < 1, 2 * (np.abs(zy) + zy.real) / np.abs(1 + zy) ** 2, 1.0)


def _measure(
    scenario: Scenario, rng: np.random.Generator, v_kv: _Complexes, i_ka: _Complexes, deviation_hz: _Reals
) -> tuple[_Complexes, _Reals]:
    """Each phase gets noise of its own, and the positive sequence is formed from the phases, as in a PMU."""

    def phases(kilo: _Complexes, noise: float) -> _Complexes:
        error = rng.standard_normal((len(kilo), 3, 2)) @ [1, 1j] * noise * math.sqrt(3)
        return np.asarray(np.outer(kilo * 1e3 / math.sqrt(3), _PHASE_TURNS) * (1 + error), np.complex128)

    volts, amperes = (
        phases(v_kv * scenario.v_ratio, scenario.v_noise),
        phases(i_ka * scenario.i_ratio, scenario.i_noise),
    )
    to_positive = _PHASE_TURNS.conj() / 3
    freq_hz = scenario.nominal_hz + deviation_hz + scenario.frequency_noise_hz * rng.standard_normal(len(v_kv))
    return np.column_stack([volts @ to_positive, amperes @ to_positive, volts, amperes]), freq_hz
