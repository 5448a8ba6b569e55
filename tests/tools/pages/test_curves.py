"""The curves are those of the circuit, and agree with the margins in the records."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from algorithms.twobus import source_kv
from edge.records import Record
from tests.tools.report.kit import record, simulated, trace, values
from tools.pages.curve_charts import pv_chart, qv_chart, rx_chart
from tools.pages.curves import Equivalent, equivalent_of, pv_curve, qv_curve
from tools.pages.history import history_of
from tools.pages.look import for_browser


@given(z_deg=st.floats(10, 90), load_deg=st.floats(-60, 200), ratio=st.floats(0.01, 0.95))
def test_every_point_of_both_curves_solves_the_circuit(z_deg, load_deg, ratio):
    z_ohm, turn = cmath.rect(20, math.radians(z_deg)), cmath.rect(1, math.radians(load_deg))
    s_mva = ratio * 100**2 / 20 * turn
    circuit = Equivalent(source_kv(100, s_mva, z_ohm), z_ohm, 100, s_mva)
    sizes_mva, v_kv = pv_curve(circuit)
    assert source_kv(v_kv[:-1], sizes_mva[:-1] * turn, z_ohm) == pytest.approx(circuit.e_kv)
    assert (sizes_mva.max(), v_kv[sizes_mva.argmax()]) == pytest.approx((circuit.nose_mva, circuit.nose_kv))
    v_kv, injected_mvar = (each[1:] for each in qv_curve(circuit, 110))
    assert source_kv(v_kv, s_mva - 1j * injected_mvar, z_ohm) == pytest.approx(circuit.e_kv)
    assert injected_mvar.min() >= -circuit.margin_mvar - 1e-6


@pytest.mark.parametrize("circuit", ["collapse", "exporter", "socket"])
def test_the_equivalent_of_a_record_has_the_records_own_margins(circuit):
    records = [each for each in simulated(circuit)[1] if isinstance(each, Record)]
    estimated = [each for each in records if (each.loadability.value or 1) < 1]
    assert {each.loadability.basis for each in estimated} >= {"trend" if circuit == "collapse" else "network"}
    for each in estimated:
        found, s_max_mva = equivalent_of(each), each.loadability.s_max_mva
        assert found.nose_mva == pytest.approx(s_max_mva, rel=1e-3)
        assert found.margin_mvar == pytest.approx(each.advice.margin_mvar, abs=1e-3 * s_max_mva)


def test_the_charts_of_a_known_circuit():
    # 100 kV behind j10 Ω gives at most 500 MW at unity power factor. With 400 MW it is at 89.44 kV.
    at = record(0, v_kv=math.sqrt(8000), s_mva=400 + 0j, z_ohm=10j)
    history = history_of([at])
    nose = trace(pv_chart(history, at), "Nose")
    assert (nose["x"], nose["y"]) == (pytest.approx([500]), pytest.approx([70.711], abs=1e-3))
    assert min(values(qv_chart(history, at), "Equivalent")) == pytest.approx(-90)
    load, circle, _ = rx_chart(history, at)["data"]
    assert (load["x"], load["y"]) == ([20], [0])
    assert np.hypot(circle["x"], circle["y"]) == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize(("s_mva", "title"), [(-100 + 9j, "Active power exported (MW)"), (50j, "Apparent power (MVA)")])
def test_the_nose_points_to_the_right_whatever_the_flow(s_mva, title):
    at = record(0, s_mva=s_mva)
    figure = pv_chart(history_of([at]), at)
    assert figure["layout"]["xaxis"]["title"]["text"] == title
    assert trace(figure, "Nose")["x"][0] > trace(figure, "Measured")["x"][0] > 0


ODD = st.sampled_from([None, 0.0, -1.0, 1e-300, 1e300, 1.0, 20.0, 138.0])


@given(st.lists(ODD, min_size=11, max_size=11), st.sampled_from(["network", "trend", None]))
def test_numbers_of_no_circuit_still_give_a_figure(numbers, basis):
    """A console draws whatever a broker sends."""
    v_kv, p_mw, q_mvar, r_ohm, x_ohm, value, z_ohm, e_kv, s_max_mva, nose_kv, margin_mvar = numbers
    sound = record(0)
    odd = {"value": value, "z_ohm": z_ohm, "e_kv": e_kv, "s_max_mva": s_max_mva}
    parts = {
        "thevenin": replace(sound.thevenin, r_ohm=r_ohm, x_ohm=x_ohm),
        "advice": replace(sound.advice, nose_kv=nose_kv, margin_mvar=margin_mvar),
    }
    for at in (
        replace(sound, v_kv=v_kv, p_mw=p_mw, q_mvar=q_mvar),
        replace(sound, **parts, loadability=replace(sound.loadability, basis=basis)),
        replace(sound, **parts, loadability=replace(sound.loadability, basis=basis, **odd)),
    ):
        for chart in (pv_chart, qv_chart, rx_chart):
            figure = for_browser(chart(history_of([at]), at))
            assert figure["data"] or figure["layout"]["annotations"]
