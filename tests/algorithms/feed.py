"""Runs the simulated circuit through the default estimator."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from algorithms.estimates import Estimate
from algorithms.events import EventWatch
from algorithms.robust.estimator import RobustEstimator
from algorithms.samples import Samples
from algorithms.screen import Screen
from algorithms.timeline import Timeline
from tools.simulator.circuit import SCENARIOS, START_US, Wander, simulate

STEADY = SCENARIOS["steady"]
FLAT = replace(STEADY, load_wander=Wander(0, 1), q_wander=Wander(0, 1), step_size=0)
METER = replace(
    STEADY,
    rate_hz=1 / 60,
    source_wander=Wander(0.0015, 1800),
    load_wander=Wander(0.025, 400),
    q_wander=Wander(0.03, 400),
    step_every_s=900,
    v_noise=2e-4,
    i_noise=5e-4,
)


def ohms(size, angle_deg):
    return cmath.rect(size, math.radians(angle_deg))


@dataclass
class Recording:
    samples: Samples
    t_s: np.ndarray
    z_ohm: np.ndarray
    loadability: np.ndarray


@dataclass
class Row:
    t_s: float
    z_ohm: float
    loadability: float
    estimate: Estimate
    events: list


def record(scenario, duration_s, seed=0, angles=True):
    parts = list(simulate(scenario, seed=seed, duration_s=duration_s))
    time_us = np.concatenate([block.time_us for block, _ in parts])
    volts, amperes = np.concatenate([block.stations[0].phasors[:, :2] for block, _ in parts]).T
    unknown = np.full(len(time_us), np.nan)
    samples = Samples(
        time_us,
        np.abs(volts) * math.sqrt(3) / 1e3,
        np.angle(volts) if angles else unknown,
        3 * volts * amperes.conj() / 1e6,
        unknown,
    )
    z_ohm, loadability = (np.concatenate([getattr(t, name) for _, t in parts]) for name in ("z_ohm", "loadability"))
    return Recording(samples, (time_us - START_US) / 1e6, np.abs(z_ohm), loadability)


def estimate(recording, **options):
    timeline, screen, estimator, watch = Timeline(), Screen(None), RobustEstimator(**options), EventWatch()
    rows = []
    for piece in timeline.push(recording.samples):
        reading = screen.read(piece)
        found = estimator.update(reading)
        t_s = (reading.time_us - START_US) / 1e6
        k = min(np.searchsorted(recording.t_s, t_s), len(recording.t_s) - 1)
        events = watch.update(reading, estimator.step, found)
        rows.append(Row(t_s, recording.z_ohm[k], recording.loadability[k], found, events))
    return rows


def events_of(rows):
    return [event for row in rows for event in row.events]
