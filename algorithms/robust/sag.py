"""Remembers how the voltage and the power have moved of late, and how far both are under their usual levels.

Below a tap changer the voltage is held up while the grid behind it sinks. So tap steps are taken out, which gives the
voltage as it is above the transformer, and the same rules then serve on both sides. A switching or a trip counts
towards the depth of a sag, but it is no part of the sinking that follows.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from operator import sub

import numpy as np

from algorithms.record import record
from algorithms.robust.series import push
from algorithms.robust.steps import Step
from algorithms.screen import Reading
from algorithms.twobus import admittance_s

LOG_S, LOG_V, LOG_P, G, B = range(5)  # along an axis of series
MEMORY_S = 400
LONGEST_GAP_S = 15  # a longer one, or readings further apart, cannot show a collapse that takes a minute or two
SETTLING_S = 5  # after a disturbance, while the rotors swing
SMOOTHING_S = 4.0
USUAL_S = 120.0
USUAL_FALL_PER_S = 0.001 / 60  # of ln V: a lower voltage becomes the usual one at this pace
USUAL_POWER_S = 1200.0  # during a sag, when the power no longer shows the demand
SHALLOW = 0.015  # of ln V: no sag at all
STEEPEST_RESPONSE = 2.0  # of ln P to ln V


@record
class Usual:
    """Natural logarithms of kV and MW."""

    v: float
    primary_v: float  # the voltage that the bus would usually have at the present tap position
    p: float


class Sag:
    def __init__(self, usual: Usual | None = None) -> None:
        self.usual = usual
        self.series = np.zeros((5, MEMORY_S))  # [series, second], newest last, without taps and disturbances
        self.seconds = 0  # how many of them are known
        self.undisturbed_s = 0
        self._offset = np.zeros(5)  # the measured values less the series
        self._recent_v = self._recent_p = math.nan
        self._newest_us = 0
        self._gap_s = 0.0
        self._settling_s = 0

    @property
    def depth(self) -> float:
        """Of ln V, at the bus itself."""
        return self.usual.v - self._recent_v if self.usual and self.seconds else 0.0

    @property
    def primary_depth(self) -> float:
        return self.usual.primary_v - self._recent_v if self.usual and self.seconds else 0.0

    @property
    def shortfall(self) -> float:
        """Of ln P: what the load has yet to recover. No more of it can be put down to the voltage than the depth."""
        return min(self.usual.p - self._recent_p, max(self.primary_depth, 0.0)) if self.usual and self.seconds else 0.0

    def change(self, series: int, window_s: int, smoothing_s: int = 4) -> float:
        """From 8 s that ended `window_s` ago, or else the oldest known, to the newest seconds."""
        first = MEMORY_S - min(window_s + 8, self.seconds)
        newest = self.series[series, -min(smoothing_s, self.seconds) :].tolist()
        oldest = self.series[series, first : first + 8].tolist()
        return float(sum(newest) / len(newest) - sum(oldest) / len(oldest))

    def add(self, reading: Reading, *, keep_usual: bool, is_corridor: bool) -> None:
        self._gap_s += reading.elapsed_s
        if reading.problem:
            return
        elapsed_s, self._gap_s = self._gap_s, 0.0
        y_s = admittance_s(reading.v_kv, reading.s_mva)
        log_v, log_p = math.log(reading.v_kv), _log(reading.s_mva.real)
        measured = (_log(reading.s_mva), log_v, log_p, y_s.real, y_s.imag)
        if not self.seconds or reading.clock_went_back or elapsed_s > LONGEST_GAP_S + 0.5:
            self.seconds = self.undisturbed_s = self._settling_s = 0
            self.series[:, -1], self._offset = measured, np.zeros(5)
            self._recent_v, self._recent_p = log_v, log_p
        self._append(measured, min(max(1, round(elapsed_s)), LONGEST_GAP_S) if self.seconds else 1)
        self._newest_us = reading.time_us
        self._recent_v += (log_v - self._recent_v) * min(1.0, 2 * elapsed_s / (SMOOTHING_S + 1))
        self._recent_p += (log_p - self._recent_p) * min(1.0, elapsed_s / SMOOTHING_S)
        self._follow_usual(elapsed_s, keep_usual, is_corridor)

    def remove_tap(self, time_us: int, log_v_step: float) -> None:
        seconds = math.floor((self._newest_us - time_us) / 1e6 + 0.5)
        if 0 < seconds < min(self.seconds, self.undisturbed_s + SETTLING_S) and not self._settling_s:
            self.series[LOG_V, -seconds:] -= log_v_step
        self._offset[LOG_V] += log_v_step
        self.usual = self.usual and replace(self.usual, primary_v=self.usual.primary_v + log_v_step)

    def remove_disturbance(self, step: Step) -> None:
        seconds = min(round((self._newest_us - step.time_us) / 1e6) + 2, self.seconds - 1)
        if seconds > 0:
            before = self.series[:, -seconds - 1].copy()
            self._offset += self.series[:, -1] - before
            self.series[:, -seconds:] = before[:, None]
        self.undisturbed_s, self._settling_s = 0, SETTLING_S
        # What the voltage does not explain of the power's step is a new demand: load was shed, or a flow rerouted.
        v_step = math.log(step.after.v_kv / step.before.v_kv)
        p_step = _log(step.after.s_mva.real) - _log(step.before.s_mva.real)
        answer = min(max(p_step, min(STEEPEST_RESPONSE * v_step, 0.0)), max(STEEPEST_RESPONSE * v_step, 0.0))
        self.usual = self.usual and replace(self.usual, p=self.usual.p + p_step - answer)

    def _append(self, measured: Sequence[float], slots: int) -> None:
        if self._settling_s:
            last = self.series[:, -1]
            # The series rests, and takes up again from the mean of these seconds.
            self._offset += (measured - self._offset - last) / (SETTLING_S + 1 - self._settling_s)
            self._settling_s = max(0, self._settling_s - slots)
            newest = last.tolist()
        else:
            newest = [*map(sub, measured, self._offset.tolist())]
            self.undisturbed_s = min(self.undisturbed_s + slots, MEMORY_S)
        push(self.series, newest, slots)
        self.seconds = min(self.seconds + slots, MEMORY_S)

    def _follow_usual(self, elapsed_s: float, keep: bool, is_corridor: bool) -> None:
        usual = self.usual or Usual(self._recent_v, self._recent_v, self._recent_p)
        share, fall = min(1.0, elapsed_s / USUAL_S), 0.0 if keep else USUAL_FALL_PER_S * elapsed_s
        v = usual.v + max((self._recent_v - usual.v) * share, -fall)
        primary_v = usual.primary_v + max((self._recent_v - usual.primary_v) * share, -fall)
        sagging = primary_v - self._recent_v > SHALLOW
        p = usual.p + (self._recent_p - usual.p) * min(1.0, elapsed_s / (USUAL_POWER_S if sagging else USUAL_S / 2))
        # A corridor takes on whatever the area lacks, so its demand is at least the most that it has carried.
        self.usual = Usual(v, primary_v, max(p, self._recent_p) if sagging and is_corridor else p)


def _log(power: complex) -> float:
    return math.log(max(abs(power), 1e-12))
