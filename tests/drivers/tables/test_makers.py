"""One load, 72 kVA at 400 V, under the headings that different makers give it."""

import math

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from drivers.errors import InputError, QuestionError
from tests.drivers.reading import measure

ROOT_3 = math.sqrt(3)
PHASE_V, AMPERES, WATTS, VARS = 400 / ROOT_3, 72e3 / 400 / ROOT_3, 57600, 43200
LAG_DEG = math.degrees(math.acos(0.8))


def table(folder, columns):
    path = folder / "export.csv"
    rows = (",".join(map(str, [f"2026-03-02 00:0{minute}:00", *columns.values()])) for minute in range(4))
    path.write_text("\n".join([",".join(["time", *columns]), *rows]), "utf-8")
    return path


def each(pattern, marks, value):
    return {pattern.format(mark): value for mark in marks.split()}


def phasors(size, angle, marks, value, lag_deg=0):
    angles = {angle.format(mark): -120 * turn - lag_deg for turn, mark in enumerate(marks.split())}
    return each(size, marks, value) | angles


POWERS = {"P (W)": WATTS, "Q (var)": VARS}
STYLES = {
    "units as words": {"Current Inst": AMPERES, "kVAr Inst": 43.2, "kW Inst": 57.6, "Volts Inst": 400},
    "no units": {"vrms": PHASE_V, "irms": AMPERES, "p_active": WATTS, "p_reactive": VARS, "p_apparent": 72e3},
    "bare units": {"V": 400, "A": AMPERES, "W": WATTS, "VA": 72e3, "PF": 0.8, "Hz": 50},
    "neutral, extremes and harmonics": each("Vrms ph-n {} Avg", "AN BN CN", PHASE_V)
    | {"Vrms ph-n NG Avg": 0.4}
    | each("Vrms ph-n {} Max", "AN BN CN NG", 250)
    | each("Volts Harmonics5 {} Avg", "AN BN CN NG", 3)
    | each("Current {} Avg", "A B C", AMPERES)
    | {"Current N Avg": 2, "Active Power Total Avg": WATTS, "Reactive Power Total Avg": VARS},
    "totals beside phases": each("U_{}N (V)", "L1 L2 L3", PHASE_V)
    | each("P_{}N (W)", "L1 L2 L3", 1)
    | {"P_total (W)": WATTS, "Q_total (var)": VARS},
    "R, Y and B": each("V{}", "R Y B", PHASE_V)
    | each("V{}", "RY YB BR", 400)
    | {"AVG_VLN": PHASE_V, "AVG_VLL": 400}
    | each("{}_KW", "R Y B", 19.2)
    | each("{}_KVAR", "R Y B", 14.4),
    "a sum of currents": each("{}_voltage", "a b c", PHASE_V)
    | each("{}_current", "a b c", AMPERES)
    | {"total_current": 3 * AMPERES, "total_act_power": WATTS},
    "only a sum of currents": each("U{} [V]", "1 2 3", PHASE_V)
    | {"Isum [A]": 3 * AMPERES, "Psum [W]": WATTS, "PF": 0.8},
    "line voltages": each("Voltage {} (V)", "A-B B-C C-A", 400)
    | {"Real Power (kW)": 57.6, "Reactive Power (kVAR)": 43.2},
    "import and export": {"U (V)": 400, "P import (kW)": 60, "P export (kW)": 2.4}
    | {"Q inductive (kvar)": 43.2, "Q capacitive (kvar)": 0},
    "German": each("Spannung {}-N [V]", "L1 L2 L3", PHASE_V)
    | {"Wirkleistung Gesamt": WATTS, "Blindleistung Gesamt": VARS}
    | each("Strom {} [A]", "L1 L2 L3", AMPERES),
    "a range of phases": each("Spannung effektiv {} [V]", "L1 L2 L3", PHASE_V)
    | {"Wirkleistung Summe L1-L3 [W]": WATTS, "Blindleistung L123 [var]": VARS},
    "a pair the other way round": each("U{} [V]", "12 23 13", 400) | POWERS,
    "a letter that is no phase": {"U L1 [V]": PHASE_V - 9, "U L2 [V]": PHASE_V + 9, "U L3 [V]": PHASE_V}
    | {"P Σ [W]": WATTS, "QB Σ [var]": VARS},
    "plus and minus": {"U (V)": 400, "Ptot+ [kW]": 60, "Ptot- [kW]": 2.4}
    | {"Qtotind+ [kvar]": 43.2, "Qtotcap+ [kvar]": 0},
    "IEC 61850": phasors("MMXU1.PhV.phs{}.cVal.mag.f", "MMXU1.PhV.phs{}.cVal.ang.f", "A B C", PHASE_V)
    | each("MMXU1.A.phs{}.cVal.mag.f", "A B C", AMPERES)
    | {"MMXU1.TotW.mag.f": WATTS, "MMXU1.TotVAr.mag.f": VARS},
    "SunSpec": each("PhVph{}", "A B C", PHASE_V) | each("Aph{}", "A B C", AMPERES) | {"W": WATTS, "VAR": VARS},
    "OBIS": each("{}.7.0 (V)", "32 52 72", PHASE_V)
    | {"1.7.0 (kW)": 57.6, "2.7.0 (kW)": 0, "3.7.0 (kvar)": 43.2, "4.7.0 (kvar)": 0},
    "openHistorian": {"BUS:VPHM (V)": PHASE_V, "BUS:VPHA": 0, "LINE:IPHM": AMPERES, "LINE:IPHA": -LAG_DEG},
    "Chinese": each("{}相电压", "A B C", PHASE_V) | each("{}相电流", "A B C", AMPERES) | {"功率因数": 0.8},
    "a micro-PMU": phasors("L{}-Mag [Vrms]", "L{}-Ang [Deg]", "1 2 3", PHASE_V)
    | phasors("C{}-Mag [Arms]", "C{}-Ang [Deg]", "1 2 3", AMPERES, LAG_DEG),
    "phasors R, Y and B": phasors("T1_V{} Magnitude (V)", "T1_V{} Angle", "R Y B", PHASE_V)
    | phasors("T1_I{} Magnitude", "T1_I{} Angle", "R Y B", AMPERES, LAG_DEG),
    "sequences among phases": phasors("V{} mag (V)", "V{} ang", "A B C", 1e3)
    | phasors("I{} mag (A)", "I{} ang", "A B C", 9, LAG_DEG)
    | {"V1 mag (V)": PHASE_V, "V1 ang": 0, "V2 mag (V)": 1, "V2 ang": 9, "I1 mag (A)": AMPERES, "I1 ang": -LAG_DEG},
    "rectangular": {
        "V1 real (V)": PHASE_V,
        "V1 imag (V)": 0,
        "I1 real (A)": 0.8 * AMPERES,
        "I1 imag (A)": -0.6 * AMPERES,
    },
    "angles that count the other way": {"U (V)": 400, "U (deg)": 0, "I (A)": AMPERES, "I (deg)": LAG_DEG} | POWERS,
    "magnitude and angle by a letter": {"VP_M (V)": PHASE_V, "VP_A": 0, "IP_M": AMPERES, "IP_A": -LAG_DEG},
    "numbered phasors": {"YARD-PA1:VH": 0, "YARD-PM1:V (V)": PHASE_V, "YARD-PA4:IH": -LAG_DEG, "YARD-PM4:I": AMPERES},
    "a relay's names": phasors("Y:V{}LPM:Magnitude (V)", "Y:V{}LPM:Angle", "A B C", PHASE_V)
    | phasors("Y:I{}WPM:Magnitude", "Y:I{}WPM:Angle", "A B C", AMPERES, LAG_DEG),
    "units after in": {"Voltage in kV": 0.4, "Power in kW": 57.6, "Blindleistung in kvar": 43.2},
    "Spanish totals": {"Tensión III (V)": 400, "P. Activa III (kW)": 57.6, "P. Activa L1 (kW)": 19.2}
    | {"P. Inductiva III (kvarL)": 43.2, "P. Capacitiva III (kvarC)": 0},
    "a mean of three powers": each("U {} (V)", "L1 L2 L3", PHASE_V)
    | each("P {} (W)", "L1 L2 L3 avg", WATTS / 3)
    | each("Q {} (var)", "L1 L2 L3 avg", VARS / 3),
    "a rival that the physics rules out": {"U (V)": 400, "I (A)": AMPERES, "Wind speed (m/s)": 9, "Input P (W)": 9e4}
    | POWERS,
    "mean angles": phasors("Vrms {} Avg", "Voltage Phi {} Avg", "AN BN CN", PHASE_V)
    | phasors("Current {} Avg", "Current Phi {}N Avg", "A B C", AMPERES, 36)
    | each("Voltage CF {} Avg", "AN BN CN", 1.41)
    | each("Half Cycle V RMS {} Avg", "AN BN CN", 200)
    | {"Active Power Total Avg": WATTS, "Reactive Power Total Avg": VARS},
    "an empty column": {"U (V)": 400, "I (A)": AMPERES, "P (W)": WATTS, "Q (var)": ""},
    "one phase's power at a line voltage": {
        "UAB (V)": 400,
        "P L1 (W)": WATTS / 3,
        "Q L1 (var)": VARS / 3,
        "I L1 (A)": AMPERES,
    },
}


@pytest.mark.parametrize("style", STYLES)
def test_every_style_gives_the_same_point(tmp_path, style):
    point = measure(table(tmp_path, STYLES[style]))
    assert point.v_kv == pytest.approx(0.4)
    assert point.s_mva * 1e6 == pytest.approx(complex(WATTS, VARS))


THREE_PHASES = (
    each("U {} (V)", "L1 L2 L3", PHASE_V) | each("P {} (W)", "L1 L2 L3", 800) | each("Q {} (var)", "L1 L2 L3", 600)
)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Voltage": PHASE_V, "Current": 1e3 / PHASE_V, "Active power": 0.8, "Reactive power": 0.6}, {}),
        ({"U1 [V]": PHASE_V, "I1 [A]": 1e3 / PHASE_V, "P1 [W]": 800}, {}),
        ({"U L2 (V)": PHASE_V, "P L2 (W)": 800, "Q L2 (var)": 600}, {}),
        (THREE_PHASES, {"columns": {"p": "P L2"}}),
    ],
)
def test_one_phase_is_known_for_one_and_said_to_be(tmp_path, columns, options):
    point = measure(table(tmp_path, columns), **options)
    assert (point.settings.phases, point.v_kv[0] * 1e3, point.s_mva[0] * 1e6) == pytest.approx((1, PHASE_V, 800 + 600j))
    assert "one phase" in point.notes


def test_one_phase_that_stands_for_three_has_its_power_tripled(tmp_path):
    point = measure(table(tmp_path, THREE_PHASES), phase="A", three_phase=True)
    assert (point.v_kv[0], point.s_mva[0] * 1e6) == pytest.approx((0.4, 2400 + 1800j))
    assert "stand for three balanced phases" in point.notes


@pytest.mark.parametrize(
    ("columns", "answer"),
    [
        ({"Voltage (V)": 240, "P (W)": 800, "Q (var)": 600}, "--phases 1"),
        ({"Voltage (V)": 208, "Current (A)": 100, "P (kW)": 33}, "--voltage-kind line"),
        ({"Volts": 11.2, "MW": 4, "MVAr": 1}, "--unit v=kV"),
        ({"Volts": 132, "MW": 4, "MVAr": 1}, "--unit v=kV"),
        ({"Volts": 11.2, "Amps": 200}, "--unit v=kV"),
        ({"U (V)": 11.2, "P (kW)": 100}, "--unit v=kV"),
        ({"V (kV)": 22, "Demand (MW)": 8, "Wind (MW)": 2}, "--column p=Demand (MW)"),
        ({"V": 400, "I": AMPERES, "P": 57.6, "Q": 43.2}, "--unit v=V"),
        ({"V": 1.02, "P": 0.8, "Q": 0.6}, "--per-unit 1,1"),
        ({"V (kV)": 22} | each("Feeder {} MW", "A B C", 2), "--column p=Feeder A MW"),
        ({"V (kV)": 22} | each("I{} (A)", "1 2 3", 20), "--column i=I1 (A)"),
        (each("Bus {} kV", "1 2 3", 22) | POWERS, "--column v=Bus 1 kV"),
        (each("U {} (V)", "L1 L2", 120) | each("P {} (W)", "L1 L2", 900), "--phase A"),
    ],
)
def test_what_the_values_leave_open_is_asked(tmp_path, columns, answer):
    with pytest.raises(QuestionError) as asked:
        measure(table(tmp_path, columns))
    assert " ".join(asked.value.question.answer) == answer


def test_waveforms_are_not_taken_for_rms_values(tmp_path):
    rows = (f"{n / 1000},{325 * math.sin(n * 0.314 + 0.1)},{14 * math.sin(n * 0.314)}" for n in range(40))
    (tmp_path / "scope.csv").write_text("\n".join(["time (s),U (V),I (A)", *rows]))
    with pytest.raises(InputError, match="waveform"):
        measure(tmp_path / "scope.csv")


def test_an_empty_voltage_is_named(tmp_path):
    with pytest.raises(InputError, match=r"'U \(V\)' is empty"):
        measure(table(tmp_path, {"U (V)": "n/a"} | POWERS))


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    kv=st.sampled_from([0.208, 0.4, 0.48, 4.16, 11, 33, 132, 230, 400]),
    amperes=st.floats(20, 2000),
    cosine=st.floats(0.5, 0.999),
    to_neutral=st.booleans(),
    volt_unit=st.sampled_from([("V", 1), ("kV", 1e3)]),
    power_unit=st.sampled_from([("", 1), ("k", 1e3), ("M", 1e6)]),
    stated=st.sampled_from(["v", "p"]),
)
def test_one_stated_unit_settles_the_others(tmp_path, kv, amperes, cosine, to_neutral, volt_unit, power_unit, stated):
    power = ROOT_3 * kv * 1e3 * amperes * complex(cosine, math.sqrt(1 - cosine**2))
    (volts, per_volt), (prefix, per_watt) = volt_unit, power_unit
    v, p, q = (f"U ({volts})", "P", "Q") if stated == "v" else ("U", f"P ({prefix}W)", f"Q ({prefix}var)")
    size = kv * 1e3 / per_volt / (ROOT_3 if to_neutral else 1)
    point = measure(table(tmp_path, {v: size, "I (A)": amperes, p: power.real / per_watt, q: power.imag / per_watt}))
    assert (point.v_kv[0], point.s_mva[0] * 1e6) == pytest.approx((kv, power))
