"""The two IEEE basic models of an SVC's voltage regulator, in a loop with the bus's equivalent.

Susceptances are in per unit of the SVC's whole range, capacitive positive. The grid is a source behind an impedance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from edge.settings.point import Section

Vector = NDArray[np.float64]
_Lag = Annotated[float, Meta(ge=0.001, le=10)]

_SETTLED = 0.05  # of the final change
_DURATION_S = (0.5, 5.0)
_SAMPLES = 1001


class Tuning(Section, frozen=True, kw_only=True):
    """The regulators' settings. Model 2's gains are fitted to the weakest grid unless they are given."""

    step_pu: Annotated[float, Meta(gt=0, le=0.2)] = 0.01
    measurement_s: _Lag = 0.003  # Tm, and Ts for the current
    thyristor_s: _Lag = 0.005  # Tr
    regulator_s: _Lag = 0.15  # Tp of model 1
    lead_s: Annotated[float, Meta(ge=0, le=10)] = 0.01  # T1
    lag_s: _Lag = 0.01  # T2
    proportional_s: _Lag = 0.02  # Tp of model 2
    proportional_gain: Annotated[float, Meta(ge=0, le=1000)] | None = None
    integral_gain_per_s: Annotated[float, Meta(gt=0, le=1e5)] | None = None


@dataclass(frozen=True, slots=True)
class Loop:
    """An SVC at rest on its bus. The impedance is in per unit of the SVC's range."""

    z_pu: complex
    slope: float
    b_limits: tuple[float, float]
    v_pu: float = 1.0
    b: float = 0.0

    def voltage(self, b: Vector | float) -> Vector | float:
        return self.v_pu * abs(1 + 1j * self.b * self.z_pu) / np.abs(1 + 1j * b * self.z_pu)


class StepResponse(Struct, frozen=True, kw_only=True):
    """To a step of the reference voltage. The poles are those of the loop with no limit reached."""

    model: int
    step_pu: float
    stable: bool
    damping: float  # the least ratio among the poles
    poles_per_s: tuple[tuple[float, float], ...]  # real and imaginary parts, the slowest first
    reaches_limit: bool
    change_pu: float | None
    rise_s: float | None  # to 90 % of the change
    overshoot: float | None
    settling_s: float | None  # to within 5 %. None if that takes longer than the run
    time_s: tuple[float, ...]
    v_pu: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class _Model:
    """`rates` takes the state, the step of the reference and the limits. The last state is the susceptance."""

    start: Vector
    rates: Callable[[Vector, float, tuple[float, float]], list[float]]


def fitted_gains(tuning: Tuning, weakest: Loop) -> tuple[float, float]:
    """Model 2's proportional and integral gains: a loop four times slower than its lags does not overshoot."""
    loop_gain = abs(weakest.z_pu / (1 + 1j * weakest.b * weakest.z_pu)) * weakest.v_pu + weakest.slope
    proportional = 0.1 / loop_gain if tuning.proportional_gain is None else tuning.proportional_gain
    integral = tuning.integral_gain_per_s or 1 / (4 * (tuning.measurement_s + tuning.thyristor_s) * loop_gain)
    return proportional, integral


def model_1(loop: Loop, tuning: Tuning) -> _Model:
    """A lead-lag and a gain of 1/slope."""
    ratio, error_at_rest = tuning.lead_s / tuning.lag_s, loop.b * loop.slope

    def rates(state: Vector, step_pu: float, limits: tuple[float, float]) -> list[float]:
        measured, lagged, ordered, b = state
        error = loop.v_pu + error_at_rest + step_pu - measured
        order_rate = ((lagged + ratio * error) / loop.slope - ordered) / tuning.regulator_s
        return [
            (loop.voltage(b) - measured) / tuning.measurement_s,
            ((1 - ratio) * error - lagged) / tuning.lag_s,
            _without_windup(order_rate, ordered, limits),
            (min(max(ordered, limits[0]), limits[1]) - b) / tuning.thyristor_s,
        ]

    return _Model(np.array([loop.v_pu, (1 - ratio) * error_at_rest, loop.b, loop.b]), rates)


def model_2(loop: Loop, tuning: Tuning, gains: tuple[float, float]) -> _Model:
    """A PI regulator, with the slope fed back from the SVC's current."""
    proportional_gain, integral_gain = gains
    droop_at_rest = loop.slope * loop.b * loop.v_pu

    def rates(state: Vector, step_pu: float, limits: tuple[float, float]) -> list[float]:
        measured, droop, integral, proportional, b = state
        v_pu = loop.voltage(b)
        error = loop.v_pu + droop_at_rest + step_pu - measured - droop
        return [
            (v_pu - measured) / tuning.measurement_s,
            (loop.slope * b * v_pu - droop) / tuning.measurement_s,
            _without_windup(integral_gain * error, integral, limits),
            (proportional_gain * error - proportional) / tuning.proportional_s,
            (min(max(integral + proportional, limits[0]), limits[1]) - b) / tuning.thyristor_s,
        ]

    return _Model(np.array([loop.v_pu, droop_at_rest, loop.b, 0.0, loop.b]), rates)


def poles(model: _Model) -> NDArray[np.complex128]:
    """Of the loop linearised at rest, the slowest first."""
    unlimited, nudge = (-math.inf, math.inf), 1e-6
    columns = [
        np.subtract(model.rates(model.start + shift, 0, unlimited), model.rates(model.start - shift, 0, unlimited))
        for shift in nudge * np.eye(len(model.start))
    ]
    found = np.linalg.eigvals(np.transpose(columns) / (2 * nudge)).astype(np.complex128)
    return found[np.argsort(-found.real, kind="stable")]


def step_response(number: int, loop: Loop, tuning: Tuning, gains: tuple[float, float]) -> StepResponse:
    """The step goes towards the further limit, so that a saturated SVC answers too."""
    model = model_1(loop, tuning) if number == 1 else model_2(loop, tuning, gains)
    roots = poles(model)
    if number == 1 and tuning.lead_s == tuning.lag_s:
        # The lead cancels the lag, whose pole then has no part in the response.
        roots = np.delete(roots, np.argmin(np.abs(roots + 1 / tuning.lag_s)))
    stable = bool(roots[0].real < 0)
    step_pu = tuning.step_pu if loop.b <= sum(loop.b_limits) / 2 else -tuning.step_pu
    duration_s = float(np.clip(-8 / roots[0].real, *_DURATION_S)) if stable else _DURATION_S[0]
    # Twenty samples to a period of the fastest swing, so that no peak is missed.
    time_s = np.linspace(0, duration_s, max(_SAMPLES, min(round(3 * duration_s * np.abs(roots.imag).max()), 10_000)))
    b = solve_ivp(
        lambda _, state: model.rates(state, step_pu, loop.b_limits),
        (0, duration_s),
        model.start,
        t_eval=time_s,
        rtol=1e-6,
        atol=1e-8,
    ).y[-1]
    v_pu = np.asarray(loop.voltage(b))
    change_pu, rise_s, overshoot, settling_s = _measure(time_s, v_pu) if stable else (None, None, None, None)
    room = loop.b_limits[1] - b if step_pu > 0 else b - loop.b_limits[0]
    return StepResponse(
        model=number,
        step_pu=step_pu,
        stable=stable,
        damping=float(np.min(-roots.real / np.abs(roots))),
        poles_per_s=tuple((float(root.real), float(root.imag)) for root in roots),
        reaches_limit=bool(room.min() < 1e-3),
        change_pu=change_pu,
        rise_s=rise_s,
        overshoot=overshoot,
        settling_s=settling_s,
        time_s=tuple(time_s.tolist()),
        v_pu=tuple(v_pu.tolist()),
    )


def _without_windup(rate: float, value: float, limits: tuple[float, float]) -> float:
    return 0.0 if (value >= limits[1] and rate > 0) or (value <= limits[0] and rate < 0) else rate


def _measure(time_s: Vector, v_pu: Vector) -> tuple[float | None, float | None, float | None, float | None]:
    """The final change, the rise time, the overshoot and the settling time. None of them while it still swings."""
    change_pu = v_pu[-1] - v_pu[0]
    if abs(change_pu) < 1e-9:
        return 0.0, None, None, None
    share = (v_pu - v_pu[0]) / change_pu
    settled = np.flatnonzero(np.abs(share - 1) > _SETTLED)[-1] + 1
    if settled > 0.8 * len(time_s):
        return None, None, None, None
    return float(change_pu), float(time_s[np.argmax(share >= 0.9)]), float(share.max() - 1), float(time_s[settled])
