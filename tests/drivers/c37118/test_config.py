"""Configurations, and which of them each data frame is decoded with."""

import cmath
import struct

import pytest

from drivers.c37118 import decoder
from drivers.errors import InputError
from drivers.samples import Channel
from tests.drivers.c37118 import wire
from tests.drivers.c37118.wire import CHANGE, config, data, decode_both_ways, first_phasors, station

SWAPPED = config(station(phasors=(b"I1", b"V1"), count=1))
SHORTER = config(station(phasors=(b"V1",), count=1))
SHORT_DATA = wire.frame(0, struct.pack(">H4f", 0, 9, 0, 50, 0))


def cfg3(*indices, form=14):
    names = [b"Subestaci\xc3\xb3n de Gualaceo", b"bus", b"feeder", b"flow (MW)"]
    name, *channels = (bytes([len(text)]) + text for text in names)
    body = struct.pack(">IH", 1_000_000, 1) + name + struct.pack(">H16x4H", 7, form, 2, 1, 0) + b"".join(channels)
    body += struct.pack(">2xBxff2xBxffff", 1, 2.0, 0.5, 8 | 5, 3.0, 0.0, 0.5, 10.0)
    body += struct.pack(">3fciiHHh", 0, 0, 0, b"M", 0, 0, 1, 0, 50)
    step = -(-len(body) // len(indices))
    return [wire.frame(5, struct.pack(">H", i) + body[n * step :][:step], version=2) for n, i in enumerate(indices)]


def test_channels_are_described():
    entry = station(b"Subestaci\xf3n\0junk", phasors=(b"VAB\0\0\0", b" IB", b"\x1b[2J"), analogs=(b"P_MW", b"PHASE A"))
    found = wire.decode(config(entry, rate=-5) + wire.frame(0, bytes(42))).stations[0]
    assert (found.name, found.nominal_hz, found.rate_hz) == ("Subestación", 50, 0.2)
    assert found.phasors == (
        Channel("VAB", "V", "voltage", phase="A", line_to_line=True),
        Channel("IB", "A", "current", phase="B"),
        Channel("[2J", "V", "voltage"),
    )
    assert found.analogs == (Channel("P_MW", "MW", "active_power", 1e6), Channel("PHASE A", ""))


@pytest.mark.parametrize("indices", [(0,), (1, 0xFFFF), (1, 2, 3, 0xFFFF)])
@pytest.mark.parametrize(("form", "layout"), [(14, ">H7f"), (0, ">H7h")])
def test_cfg3_scales_exactly_once(indices, form, layout):
    values = wire.frame(0, struct.pack(layout, 0, 100, 0, 5, 0, 0, 0, 8))
    cfg2 = config(station(form=form, unit=777, analogs=(b"P",)))
    fragments = b"".join(cfg3(*indices, form=form))
    decoded = decode_both_ways(fragments + values + cfg2 + values + fragments + values)
    assert decoded.phasors == [pytest.approx([cmath.rect(200, -0.5), 15])] * 3
    assert decoded.analogs == [[14]] * 3
    assert decoded.stations[0].name == "Subestación de Gualaceo"
    assert [(c.quantity, c.phase) for c in decoded.stations[0].phasors] == [("voltage", "+"), ("current", "B")]


@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (config(time_base=0), "TIME_BASE is 0"),
        (wire.frame(3, config()[14:-12]), "too short"),
        (wire.frame(3, config()[14:-2] + b"\0\0"), "too long"),
        (wire.frame(3, struct.pack(">IHh", 1, 0, 1)), "no station"),
        (b"".join(cfg3(1, 3, 0xFFFF)), "fragments is missing"),
        (SHORTER, "have 42 bytes, but the configuration describes 34"),
        (config(idcode=8), r"ID code 7 but no configuration frame for them"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_configuration_is_named_as_the_cause(stream, cause):
    with pytest.raises(InputError, match=cause):
        wire.decode(stream + data())


def test_a_configuration_alone_is_refused():
    with pytest.raises(InputError, match=r"no data frames.*CFG-2"):
        wire.decode(config())


def test_cfg1_serves_only_in_the_absence_of_cfg2():
    cfg1 = config(station(b"CAPABLE"), kind=2)
    decoded = decode_both_ways(cfg1 + data() + config() + data() + cfg1 + data())
    assert [entry.name for entry in decoded.stations] == ["CAPABLE", "BAY", "BAY"]


def test_data_before_the_configuration_is_kept():
    decoded = decode_both_ways(data(1)[9:] + data(2) + wire.frame(1, b"hello") + data(3) + config() + data(4))
    assert first_phasors(decoded) == [2, 3, 4]


def test_held_data_is_bounded(monkeypatch):
    monkeypatch.setattr(decoder, "MAX_HELD_BYTES", 4 * len(data()))
    decoded = decode_both_ways(b"".join(data(volts) for volts in range(1, 11)) + config())
    assert first_phasors(decoded) == [9, 10]
    assert decoded.warnings == ["Skipped 8 data frame(s) of ID code 7: no configuration came in time."]
    flagged = decode_both_ways(config() + data(1) + b"".join(data(volts, stat=CHANGE) for volts in range(2, 11)))
    assert first_phasors(flagged) == list(range(1, 11))


def test_a_repeated_configuration_keeps_the_same_station():
    decoded = wire.decode(config() + data() + config(soc=5) + data())
    assert decoded.stations[0] is decoded.stations[1]
    assert decoded.warnings == []


def test_frames_of_a_new_size_wait_for_their_configuration():
    decoded = decode_both_ways(config() + data(1) + data(2, stat=CHANGE) + SHORT_DATA + SHORTER + SHORT_DATA)
    assert decoded.phasors == [[1, 5], [2, 5], [9], [9]]
    assert all(decoded.valid)
    assert "ID code 7: the device's configuration changed; gone: BAY/I1" in decoded.warnings


@pytest.mark.parametrize(("before", "after"), [(0, CHANGE), (CHANGE, 0)], ids=["2005", "2011"])
def test_frames_that_could_belong_to_either_configuration_are_not_valid(before, after):
    decoded = decode_both_ways(config() + data(stat=before) + data(5, 100, stat=after) + SWAPPED + data(5, 100))
    assert decoded.valid == [True, False, True]
    assert decoded.stations[2].phasors[0].name == "I1"


@pytest.mark.parametrize("answer", [config(), config(station(count=1)), b""], ids=["same", "counted", "none"])
def test_a_change_flag_without_a_change_of_layout_loses_nothing(answer):
    decoded = decode_both_ways(config() + data(1) + data(2, stat=CHANGE) + answer + data(3, stat=CHANGE) + data(4))
    assert first_phasors(decoded) == [1, 2, 3, 4]
    assert all(decoded.valid)


def test_one_id_code_can_be_picked_from_several():
    stream = data(9, idcode=8) + data(1) + config() + config(idcode=8) + data(9, idcode=8) + data(2)
    assert first_phasors(wire.decode(stream, idcode=7)) == [1, 2]
    assert first_phasors(wire.decode(stream, idcode=8)) == [9, 9]
