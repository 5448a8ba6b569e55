import pytest

from drivers.naming import find_name, line_pair_of, parse_unit, phase_of, split_phases, unique_names


@pytest.mark.parametrize(
    ("phase", "names"),
    [
        ("A", ["VA", "VALPM", "IAW", "Ia", "I_A", "VAN", "UL1", "V RMS phase A", "Tensión fase R", "BUS1 VA"]),
        ("B", ["VB", "IBSPM", "U L2-N", "V ph.angle phase B"]),
        ("C", ["VCYPM", "Corriente fase T"]),
        ("+", ["V1", "I1", "V1LPM", "VoltagePosSeq", "positive sequence voltage"]),
        ("-", ["V2", "I2WPM"]),
        ("0", ["V0", "zero sequence"]),
        (None, ["", "VAB", "VAR", "VALUE", "ANALOG1", "Station A", "Bus 1 V", "I3", "VA IB", "VoltageMag", "V12"]),
    ],
)
def test_phase_of(phase, names):
    assert {name: phase_of(name) for name in names} == dict.fromkeys(names, phase)


def test_line_pairs_are_named_by_their_leading_phase():
    assert [line_pair_of(name) for name in ("VAB", "U23", "V_CA", "U L1-L2", "VA", "U21")] == [*"ABCA", None, None]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("kV", ("voltage", 1e3)),
        (" KV ", ("voltage", 1e3)),
        ("volt", ("voltage", 1)),
        ("кВ", ("voltage", 1e3)),
        ("ampere", ("current", 1)),
        ("mA", ("current", 1e-3)),
        ("[MW]", ("active_power", 1e6)),
        ("mw", ("active_power", 1e6)),
        ("MVAr", ("reactive_power", 1e6)),
        ("kvar", ("reactive_power", 1e3)),
        *((text, None) for text in ("", "MVA", "kWh", "Hz", "MV", "mW", "pu")),
    ],
)
def test_parse_unit(text, expected):
    assert parse_unit(text) == expected


def test_a_repeated_name_is_found_by_its_number():
    names = ["VA", "IA", "VA", "va"]
    assert unique_names(names) == ["VA#1", "IA", "VA#2", "va"]
    assert [find_name(name, names) for name in ("VA", "va", "ia ", "VA#2", "VA#3")] == [[0, 2], [3], [1], [2], []]


def test_a_name_with_commas_is_not_three_phases():
    assert split_phases("VA, VB,VC", ["VA"]) == ["VA", "VB", "VC"]
    assert split_phases("Ua, V,Ub, V,Uc, V", ["Ua, V", "Ub, V", "Uc, V"]) == ["Ua, V", "Ub, V", "Uc, V"]
    assert split_phases("V, bus 1, rms", ["V, bus 1, rms"]) == ["V, bus 1, rms"]
