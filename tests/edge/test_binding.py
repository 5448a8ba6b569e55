import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.naming import line_pair_of, phase_of
from drivers.samples import Block, Channel, Readings, Station
from edge.point.binding import Binding, BindingError
from edge.point.snapshot import wiring
from edge.settings.point import PointSettings, Scaled

# A balanced bus at 22 kV that feeds 8 + 6j MVA.
V = cmath.rect(22e3 / math.sqrt(3), 0.3)
I = (8e6 + 6e6j).conjugate() / 3 / V.conjugate()  # noqa: E741
A = cmath.rect(1, 2 * math.pi / 3)
PHASORS = {
    "V1": V, "VA": V, "VB": V / A, "VC": V * A,
    "VAB": V - V / A, "VBC": V / A - V * A, "VCA": V * A - V,
    "I1": I, "IA": I, "IB": I / A, "IC": I * A,
    "I NORTH": I / 4, "I SOUTH": -I * 3 / 4 / 200,
}  # fmt: skip
ANALOGS = {
    Channel("U", "kV", "voltage", 1e3, line_to_line=True): 22.0,
    Channel("P", "MW", "active_power", 1e6): 8.0,
    Channel("Q", "kvar", "reactive_power", 1e3): 6000.0,
    Channel("ANALOG1", ""): -8.0,
    Channel("AMPS", "A", "current"): abs(I),
    Channel("PF", "%", "power_factor", 0.01): -80.0,
}


def readings(phasors=None, name="Bay", idcode=7, rows=2):
    phasors = list((phasors or PHASORS).items()) if not isinstance(phasors, list) else phasors
    channels = tuple(
        Channel(n, "V", "voltage", 1, phase_of(n) or line_pair_of(n), bool(line_pair_of(n)))
        if n.startswith("V")
        else Channel(n, "A", "current", 1, phase_of(n))
        for n, _ in phasors
    )
    return Readings(
        Station(name, idcode, phasors=channels, analogs=tuple(ANALOGS)),
        np.ones(rows, bool),
        np.ones(rows, bool),
        np.full(rows, 60.0),
        np.tile([complex(value) for _, value in phasors], (rows, 1)),
        np.tile(list(ANALOGS.values()), (rows, 1)),
    )


def block(*stations):
    return Block(np.arange(len(stations[0].valid)), stations)


def binding(**settings):
    load = {} if {"feeders", "active_power"} & settings.keys() else {"current": "I1"}
    return Binding(PointSettings(**{"source": "s", "nominal_kv": 22, "voltage": "V1", **load, **settings}))


SAME_POINT = [
    {},
    {"voltage": ("VA", "VB", "VC"), "current": ("IA", "IB", "IC")},
    {"voltage": ("VAB", "VBC", "VCA")},
    {"voltage": "VAB", "current": "IC"},
    {"voltage": "va", "current": "IB"},
    {"feeders": ("I NORTH", Scaled(channel="I SOUTH", scale=200, reverse=True))},
    {"current": Scaled(channel="I1", reverse=True), "reverse": True},
    {"active_power": "P", "reactive_power": "Q"},
    {"active_power": Scaled(channel="ANALOG1", scale=1e6, reverse=True), "reactive_power": "Q"},
]


@pytest.mark.parametrize("settings", SAME_POINT)
def test_every_description_gives_the_same_point(settings):
    samples = binding(**settings).samples(block(readings()))
    assert samples.v_kv == pytest.approx([22, 22])
    assert samples.v_angle_rad == pytest.approx([0.3, 0.3])
    assert samples.s_mva == pytest.approx([8 + 6j] * 2)


def test_a_meter_has_no_angle():
    samples = binding(voltage="U", active_power="P", reactive_power="Q", reverse=True).samples(block(readings()))
    assert (samples.v_kv[0], samples.s_mva[0]) == pytest.approx((22, -8 - 6j))
    assert np.isnan(samples.v_angle_rad).all()


def test_a_single_phase_has_its_own_voltage_and_power():
    samples = binding(voltage="VB", current="IB", phases=1).samples(block(readings()))
    assert (samples.v_kv[0], samples.s_mva[0]) == pytest.approx((22 / math.sqrt(3), (8 + 6j) / 3))


def test_unbalance_does_not_reach_the_positive_sequence():
    unbalanced = {"VA": V + 500 + 90j, "VB": V / A + 500 * A + 90j, "VC": V * A + 500 / A + 90j, "I1": I}
    assert binding(voltage=("VA", "VB", "VC")).samples(block(readings(unbalanced))).v_kv[0] == pytest.approx(22)


def test_what_is_missing_or_disowned_is_nan():
    station = readings({"V1": V, "I1": I}, rows=4)
    station.valid[0] = station.clock_locked[1] = False
    station.phasors[2, 1], station.phasors[3, 0] = np.nan, np.inf
    samples = binding().samples(block(station))
    assert np.isnan(samples.v_kv).tolist() == [True, False, False, True]
    assert np.isnan(samples.v_angle_rad).tolist() == [True, True, False, True]
    assert np.isnan(samples.s_mva).tolist() == [True, False, True, True]
    assert np.isnan(samples.freq_hz).tolist() == [True, False, False, False]


def test_an_idle_feeder_on_the_axis_is_no_reference():
    station = readings({"V1": V, "I NORTH": 0.2, "I SOUTH": I})
    assert binding(current=None, feeders=("I NORTH", "I SOUTH")).samples(block(station)).v_angle_rad == pytest.approx(
        0.3
    )


def test_channels_are_found_again_when_the_configuration_changes():
    point = binding()
    point.samples(block(readings({"V1": V, "I1": I})))
    assert point.samples(block(readings({"I1": I, "VA": 0, "V1": V}))).s_mva[0] == pytest.approx(8 + 6j)
    with pytest.raises(BindingError, match="no channel 'I1'"):
        point.samples(block(readings({"V1": V})))
    assert point.samples(block(readings())).s_mva[0] == pytest.approx(8 + 6j)


@pytest.mark.parametrize(("station", "share"), [("East", 1), (2, 2), ("2", 2), ("West#2", 3), ("south", 4)])
def test_a_station_is_picked_by_name_or_id_code(station, share):
    names = ["East", "West", "West", "South"]
    stations = [readings({"V1": V, "I1": I * n}, name, n) for n, name in enumerate(names, 1)]
    stream = block(*stations, readings({"V1": V}, "South", 5))
    assert binding(station=station).samples(stream).s_mva[0] == pytest.approx((8 + 6j) * share)


def test_repeated_names_matter_only_where_they_are_asked_for():
    twice = readings([("V1", V), ("I1", I), ("IA", I), ("IA", 2 * I)])
    assert binding().samples(block(readings({"V1": V}), twice)).s_mva[0] == pytest.approx(8 + 6j)
    assert binding(current="IA#2").samples(block(twice)).s_mva[0] == pytest.approx(16 + 12j)
    with pytest.raises(BindingError, match="'IA#1' or 'IA#2'"):
        binding(current="IA").samples(block(twice))
    with pytest.raises(BindingError, match=r"'Bay#1' \(ID 7\), 'Bay#2'"):
        binding(station="Bay").samples(block(twice, twice))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"current": "I NORHT"}, "no channel 'I NORHT'.*Did you mean 'I NORTH'.*I1, IA, IB"),
        ({"voltage": "I1"}, "'I1' measures current, not voltage.*V1, VA"),
        ({"station": "Bey"}, r"no station 'Bey'.*Did you mean 'Bay'.*\(ID 7\)"),
        ({"voltage": "U"}, "'U' has no angle"),
        ({"voltage": ("VA", "VB", "VB")}, "two phases"),
        ({"voltage": ("VA", "VB", "U")}, "some are phasors"),
        ({"feeders": ("I1", "AMPS")}, "'AMPS' has no angle, and feeders"),
        ({"feeders": ("I1", "I1")}, "count twice"),
        ({"active_power": "ANALOG1", "reactive_power": "Q"}, "no unit for ANALOG1.*scale"),
    ],
)
def test_errors_name_the_cause(settings, message):
    with pytest.raises(BindingError, match=message):
        binding(**settings).samples(block(readings()))


WITHOUT_Q = [
    ({"current": "AMPS"}, "s_only", 10),
    ({"active_power": "P"}, "p_only", 8),
    ({"active_power": "P", "current": "AMPS"}, "unsigned_q", 8 + 6j),
    ({"active_power": "P", "current": ("IA", "IB", "IC")}, "unsigned_q", 8 + 6j),
    ({"active_power": "P", "power_factor": "PF"}, "unsigned_q", 8 + 6j),
    ({"current": "AMPS", "power_factor": Scaled(channel="ANALOG1", scale=0.1)}, "unsigned_q", 8 + 6j),
    ({"active_power": "P", "current": Scaled(channel="AMPS", scale=1.1), "power_factor": "PF"}, "unsigned_q", 8 + 6j),
]


@pytest.mark.parametrize("voltage", ["U", "V1"])
@pytest.mark.parametrize(("settings", "metering", "s_mva"), WITHOUT_Q)
def test_meters_without_q(voltage, settings, metering, s_mva):
    for reverse, expected in ((False, s_mva), (True, -s_mva.conjugate())):
        samples = binding(voltage=voltage, reverse=reverse, **settings).samples(block(readings()))
        assert (samples.metering, samples.s_mva[0]) == (metering, pytest.approx(expected))


def test_rounding_gives_no_nan_but_a_marker_does():
    station = readings(rows=4)
    station.analogs[:, 1], station.analogs[:, 5] = [10.01, 8, 0, 8], [100.1, 100, 0, 32767]
    assert binding(active_power="P", current="AMPS").samples(block(station)).s_mva[0] == pytest.approx(10.01)
    by_factor = binding(active_power="P", power_factor="PF").samples(block(station)).s_mva
    assert by_factor[:3] == pytest.approx([10.01, 8, 0])
    assert np.isnan(by_factor[3])
    assert binding(active_power="P", power_factor="PF", current="AMPS").samples(block(station)).s_mva[
        2
    ] == pytest.approx(10j)


def test_the_power_factor_is_part_of_the_wiring_only_where_it_is_set():
    point = {"source": "s", "nominal_kv": 22, "voltage": "V", "current": "I"}
    assert wiring(PointSettings(**point)) == '["s",null,"V","I",[],null,null,3,false]'
    assert wiring(PointSettings(**point, power_factor="PF")) != wiring(PointSettings(**point))


@pytest.mark.parametrize(
    ("changes", "swapped"),
    [
        ({}, False),
        ({"VB": V * A, "VC": V / A}, True),
        ({"IB": I * A, "IC": I / A}, True),
        ({"IA": -I}, True),
        ({"IA": 1.2 * I, "IB": -0.9 * I / A}, True),
        ({"IB": 0.01 * I * A, "IC": 0.01 * I / A}, False),
        ({"IB": -I, "IC": 0}, False),
        ({"IA": 0.3, "IB": 0.3 * A, "IC": 0.3 / A}, False),
        ({"VA": 30, "VB": 30 * A, "VC": 30 / A}, False),
        ({"IA": np.nan}, False),
    ],
)
def test_swapped_phases_and_reversed_transformers_are_flagged(changes, swapped):
    point = binding(voltage=("VA", "VB", "VC"), current=("IA", "IB", "IC"))
    assert point.samples(block(readings(PHASORS | changes))).swapped.tolist() == [swapped] * 2
    assert binding().samples(block(readings(PHASORS | changes))).swapped is None


@given(st.sampled_from(SAME_POINT + [settings for settings, _, _ in WITHOUT_Q]), st.integers(0, 99), st.integers(1, 9))
def test_chunking_changes_no_bit(settings, seed, size):
    whole = readings(rows=70)
    whole.phasors[:] *= 1 + np.random.default_rng(seed).normal(size=(70, len(PHASORS), 2)) @ [1, 1j]
    arrays = whole.valid, whole.clock_locked, whole.freq_hz, whole.phasors, whole.analogs
    point = binding(**settings)
    parts = [
        point.samples(block(Readings(whole.station, *(a[i : i + size] for a in arrays)))) for i in range(0, 70, size)
    ]
    for key in ("v_kv", "v_angle_rad", "s_mva", *["swapped"] * (parts[0].swapped is not None)):
        assert b"".join(getattr(p, key).tobytes() for p in parts) == getattr(point.samples(block(whole)), key).tobytes()
