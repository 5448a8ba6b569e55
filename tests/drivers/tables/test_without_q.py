"""Tables from meters that log no reactive power."""

import pytest

from drivers.errors import InputError
from tests.drivers.reading import measure


def table(tmp_path, headings, *values):
    path = tmp_path / "meter.csv"
    rows = (",".join(map(str, [f"2026-03-02 00:{minute:02}:00", *values])) for minute in range(5))
    path.write_text("\n".join([f"time,{headings}", *rows]))
    return path


@pytest.mark.parametrize(
    ("headings", "values", "options", "kva"),
    [
        ("I (A)", [20], {}, 5),
        ("P (kW)", [4], {}, 4),
        ("I (A),P (kW)", [20, 4], {}, 4 + 3j),
        ("P (kW),PF", [4, -0.8], {}, 4 + 3j),
        ("P (kW),Power factor", [4, 80], {}, 4 + 3j),
        ("I (A),PF (%)", [20, 80], {}, 4 + 3j),
        ("I (A),P,cos phi", [20.4, 4, 0.8], {}, 4 + 3j),
        ("I (A),P", [20, 4], {}, 4 + 3j),
        ("P (kW),lambda", [4, 0.8], {"columns": {"pf": "lambda"}}, 4 + 3j),
        ("P (kW),PF", [4, 800], {}, 4),
        ("P (kW),Q (kvar),PF", [4, -3, 0.8], {}, 4 - 3j),
    ],
)
def test_what_the_meter_has_is_used(tmp_path, headings, values, options, kva):
    point = measure(table(tmp_path, f"V (V),{headings}", 250, *values), single_phase=True, **options)
    assert point.s_mva * 1e3 == pytest.approx([kva] * 5)


def test_each_phase_has_its_own_power_factor(tmp_path):
    path = table(tmp_path, "V (kV),PA (kW),PB (kW),PC (kW),PFA,PFB,PFC", 0.4, 4, 3, 5, 0.8, -0.6, 1)
    assert measure(path).s_mva[0] * 1e3 == pytest.approx(12 + 7j)


@pytest.mark.parametrize("headings", ["P (kW),Q", "P,PF"])
def test_a_power_that_lacks_only_its_unit_is_not_passed_over(tmp_path, headings):
    with pytest.raises(InputError, match="is not settled"):
        measure(table(tmp_path, f"V (V),{headings}", 250, 20, 3), single_phase=True)


def test_one_phase_taken_for_three_is_pointed_out(tmp_path):
    assert "--phases 1" in measure(table(tmp_path, "V (V),I (A),P (kW)", 250, 20, 4.8)).notes


def test_analyze_says_that_there_is_no_q(nosepoint, tmp_path):
    path = table(tmp_path, "V (V),P (kW),PF", 250, 4, 0.8)
    said = nosepoint("analyze", path, "--phases", 1, "--impedance-angle-deg", 30).stderr
    assert "the power factor from 'PF'" in said
    assert "There is no Q" in said
