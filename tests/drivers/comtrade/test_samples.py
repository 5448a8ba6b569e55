"""Records sample by sample, with the habits of real recorders."""

import gzip
import tracemalloc

import comtrade
import numpy as np
import pytest

from drivers.errors import InputError
from drivers.recordings import RecordingOptions, read_recording
from drivers.tables.times import parse_offset
from tests.drivers import reading
from tests.drivers.comtrade.writing import CODES, RAW, SCALED, START_US, TWO, cff, channel, config, data, save

FORMS = ["ASCII", *CODES]
MILLISECONDS = [0, 1000, 2000, 3000, 4000, 5000]


def decode(*paths, **options):
    record = reading.read(*paths, as_recorded=True, **options)
    record.elapsed_us = (record.time_us - START_US).tolist()
    return record


def assert_plain(record):
    assert record.elapsed_us == MILLISECONDS
    assert np.array_equal(record.analogs, SCALED)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("single", [False, True], ids=["pair", "CFF"])
def test_every_form_agrees_with_the_comtrade_package(tmp_path, form, single):
    text, samples = config(year="2013", form=form), data(form=form)
    path = save(tmp_path, text, samples)
    theirs = comtrade.load(str(path), use_double_precision=True)
    if single:
        (path := tmp_path / "single.cff").write_bytes(cff(text, samples, form))
    record = decode(path)
    assert_plain(record)
    assert np.array_equal(record.analogs.T, theirs.analog)
    assert record.elapsed_us == pytest.approx(np.array(theirs.time) * 1e6)
    assert [(c.name, c.unit) for c in record.station.analogs] == [("VA", "kV"), ("IA", "A")]
    assert (record.station.name, record.station.phasors, record.notes) == ("North", (), "")


def test_public_records_agree_with_the_comtrade_package(shared):
    compared = 0
    for path in sorted((shared / "data/comtrade").rglob("*.[cC][fF][gGfF]")):
        try:
            theirs = comtrade.load(str(path), encoding="latin-1", use_double_precision=True, ignore_warnings=True)
        except Exception:
            continue
        ours, count = decode(path), theirs.total_samples
        expected = np.array(theirs.analog).T
        np.testing.assert_allclose(ours.analogs[:count], expected, rtol=1e-6, atol=1e-9, err_msg=path.name)
        if len(theirs.cfg.sample_rates) == 1:
            elapsed_s = np.subtract(theirs.time, theirs.time[0])
            np.testing.assert_allclose((ours.time_us[:count] - ours.time_us[0]) / 1e6, elapsed_s, atol=1.1e-6)
        compared += 1
    assert compared >= 12


@pytest.mark.parametrize("names", [("A.CFG", "A.DAT"), ("a.cfg", "A.Dat"), ("a.1.Cfg", "a.1.dat.gz")])
def test_either_file_will_do_in_any_case(tmp_path, names):
    first, second, header = *(tmp_path / name for name in names), tmp_path / "a.hdr"
    first.write_text(config(form="BINARY"))
    second.write_bytes((gzip.compress if second.suffix == ".gz" else bytes)(data(form="BINARY")))
    header.write_text("A remark")
    for given in ([first], [second], [second, header, first]):
        assert_plain(decode(*given))


@pytest.mark.parametrize("year", ["1997", "1999", "2000", "2001", "2013"])
def test_later_revisions_put_the_day_first(tmp_path, year):
    assert_plain(decode(save(tmp_path, config(year=year), data())))


def test_dates_and_zones(tmp_path):
    def start_h(options=None, **fields):
        record = decode(save(tmp_path, config(**fields), data()), **options or {})
        return record.elapsed_us[0] / 3600e6, record.notes

    assert start_h(year=None, start="02/03/26,20:00:00.000000")[0] == 0
    assert "02/03/26 for 2026-02-03" in start_h(year=None, start="02/03/26,20:00:00.000000")[1]
    assert start_h({"date_order": "dmy"}, year=None, start="03/02/26,20:00:00.000000")[0] == 0
    assert start_h(start="3/2/2026,8:00:00.0")[0] == -12
    assert start_h(start="02/13/2026,20:00:00.000000")[0] == 240
    assert start_h(year="2013", time_code="-5h30")[0] == 5.5
    assert start_h({"time_zone": parse_offset("+01:00")}, year="2013")[0] == -1
    assert "taken as UTC" in start_h()[1]


@pytest.mark.parametrize(
    ("fields", "samples", "expected"),
    [
        ({}, {"stamps": [""] * 6}, MILLISECONDS),
        ({"form": "BINARY"}, {"stamps": [-1] * 6}, MILLISECONDS),
        ({"form": "BINARY"}, {"stamps": [0] * 6}, MILLISECONDS),
        ({}, {"stamps": [t - 2500 for t in MILLISECONDS]}, MILLISECONDS),
        ({}, {"stamps": [(t + 63000) % 65536 for t in MILLISECONDS]}, MILLISECONDS),
        ({}, {"stamps": [0, 1000, 987654, 3000, 4000, 5000]}, MILLISECONDS),
        ({}, {"numbers": range(6)}, MILLISECONDS),
        ({"rates": [(1000, 3), (500, 6)]}, {"stamps": [""] * 6}, [0, 1000, 2000, 4000, 6000, 8000]),
        ({"rates": [(1000, 4), (500, 2)]}, {"stamps": [""] * 6}, [0, 1000, 2000, 3000, 5000, 7000]),
        ({"rates": [(1000, 3), (1000, 6)]}, {"stamps": (gap := [0, 1000, 2000, 90000, 91000, 92000])}, gap),
        ({}, {"stamps": [""] * 6, "numbers": [1, 2, 3, 91, 92, 93]}, gap),
        ({"rates": []}, {"stamps": gap}, gap),
        ({"rates": [(0, 6)], "multiplier": 2.5}, {"stamps": [400 * n for n in range(6)]}, MILLISECONDS),
        ({"rates": [], "form": "BINARY"}, {"stamps": [t - 2500 for t in MILLISECONDS]}, MILLISECONDS),
        ({"rates": []}, {"stamps": [(t + 63000) % 65536 for t in MILLISECONDS]}, MILLISECONDS),
        ({"rates": [], "start": "03/02/2026,20:00:00.000000000"}, {"stamps": range(0, 6 * 10**6, 10**6)}, MILLISECONDS),
    ],
)
def test_the_time_of_each_sample(tmp_path, fields, samples, expected):
    record = decode(save(tmp_path, config(**fields), data(form=fields.get("form", "ASCII"), **samples)))
    assert record.elapsed_us == expected


def test_dozens_of_rates(tmp_path):
    rates = [(1000 + n, 10 * (n + 1)) for n in range(80)]
    record = decode(save(tmp_path, config(rates=rates), data([[1, 2]] * 800, stamps=[""] * 800)))
    assert record.elapsed_us[-1] == round(1e6 * sum(10 / rate for rate, _ in rates) - 1000)


def test_stamps_that_contradict_the_rate_are_reported(tmp_path):
    record = decode(save(tmp_path, config(), data(stamps=range(0, 12000, 2000))))
    assert record.elapsed_us == MILLISECONDS
    assert "0.002 s apart, but the sample rate puts the samples 0.001 s apart" in record.notes


@pytest.mark.parametrize("form", ["ASCII", "BINARY"])
@pytest.mark.parametrize("declared", [5, 900])
def test_a_wrong_count_is_told_with_the_true_one(tmp_path, form, declared):
    record = decode(save(tmp_path, config(form=form, rates=[(1000, declared)]), data(form=form, numbers=range(6))))
    assert_plain(record)
    assert f"declares {declared} samples, but the data holds 6" in record.notes


@pytest.mark.parametrize("form", ["ASCII", "BINARY"])
def test_padding_and_a_cut_sample(tmp_path, form):
    assert_plain(decode(save(tmp_path, config(form=form) + "\x1a" * 9, data(form=form) + b"\x1a" * 40)))
    text, samples = config(form=form, statuses=(), rates=[(1000, 9)]), data([[1, 234]] * 6, form=form, flags=[[]] * 6)
    assert decode(save(tmp_path, text, samples[:-3])).analogs[:, 1].tolist() == [468] * 5


@pytest.mark.parametrize(
    ("form", "mark"),
    [("ASCII", 99999), ("ASCII", ""), ("BINARY", -(2**15)), ("BINARY32", -(2**31)), ("FLOAT32", np.nan)],
)
def test_missing_values(tmp_path, form, mark):
    record = decode(save(tmp_path, config(form=form), data([*RAW[:5], [mark, -1]], form=form)))
    np.testing.assert_array_equal(record.analogs[-1], [np.nan, -2])


def test_the_mark_for_missing_is_a_value_within_a_wider_range(tmp_path):
    text = config([channel("VA", "V", highest=10**6)])
    assert decode(save(tmp_path, text, data([[99999]] * 6))).analogs[0, 0] == 99999


@pytest.mark.parametrize(
    ("encoding", "station"),
    [
        ("utf-8", "Estação 北"),
        ("utf-8-sig", "Año"),
        ("utf-16", "Año"),
        ("latin-1", "Estação de Medição"),
        ("latin-1", "SUBESTACIÓN Ñuble"),
        ("cp1251", "Подстанция Южная"),
        ("cp1251", "ПС Южная"),
        ("cp866", "Подстанция Южная"),
        ("gbk", "北京变电站A相"),
    ],
)
def test_names_in_any_code_page(tmp_path, encoding, station):
    path = save(tmp_path, config(station=station).encode(encoding), data())
    assert decode(path).station.name == decode(path, encoding=encoding).station.name == station
    assert ("--encoding" in decode(path).notes) != encoding.startswith("utf")


@pytest.mark.parametrize("form", ["ASCII", "BINARY"])
def test_a_record_of_status_channels_alone(tmp_path, form):
    path = save(tmp_path, config([], form=form, statuses=["s"] * 17), data([[]] * 6, form=form, flags=[[1] * 17] * 6))
    assert decode(path).analogs.shape == (6, 0)
    with pytest.raises(InputError, match="no phasors or analog values"):
        reading.measure(path)


def test_records_of_one_recorder_follow_each_other(tmp_path):
    later = save(tmp_path, config(start="03/02/2026,20:00:01.000000"), data(), "a")
    assert decode(later, save(tmp_path, config(), data(), "b")).elapsed_us[5:7] == [5000, 10**6]
    with pytest.raises(InputError, match="differ in their station"):
        decode(later, save(tmp_path, config(station="South"), data(), "c"))


@pytest.mark.parametrize(
    ("text", "samples", "cause"),
    [
        (config(form="BINARY"), data(), "sample numbers do not count up"),
        (config(form="BINARY"), data(form="BINARY32"), "BINARY samples of 14 bytes"),
        (config(), data(form="BINARY"), "does not fit|no whole sample"),
        (config(TWO[:1]), data(), "lines have 5 field.*has 4"),
        (config(rates=[]), data(stamps=[""] * 6), "neither a sample rate nor time stamps"),
        (config(rates=[], multiplier=1e30), data(), "over a century"),
        (config(form="XML"), data(), "line 11 .*one of ASCII, BINARY"),
        (config().replace("0.5", "0,5"), data(), "line 3 .*no comma within"),
        (config().replace("0.5", "half"), data(), "'half' is not a number"),
        (config().replace("3,2A,1D", "2,2A,0D"), data(), "line 5 .*line frequency"),
        (config().replace("3,2A,1D", "3,900000A,1D"), data(), "the limit is 20,000"),
        (config(start="31/31/2026,20:00:00"), data(), "date and time"),
        (config()[:140], data(), "ends before|should give"),
        (config(), b"", "fault.dat: the file is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_does_not_fit_is_refused(tmp_path, text, samples, cause):
    with pytest.raises(InputError, match=cause):
        decode(save(tmp_path, text, samples))


def test_a_missing_half_is_named_and_may_be_given(tmp_path):
    text = save(tmp_path, config(), data())
    samples = (tmp_path / "fault.dat").rename(tmp_path / "other.dat")
    for path, cause in ((text, "its data, fault.dat"), (samples, "its configuration, other.cfg")):
        with pytest.raises(InputError, match=cause):
            decode(path)
    assert_plain(decode(text, samples))


def test_a_long_record_is_streamed(tmp_path):
    count = 1_500_000
    rows = np.zeros(count, "<u4,<u4,<i2,<i2,<u2")
    rows["f0"], rows["f1"] = np.arange(1, count + 1), np.arange(count) * 1000
    path, shares = save(tmp_path, config(form="BINARY", rates=[(1000, count)]), rows.tobytes()), []
    tracemalloc.start()
    for block in read_recording([path], RecordingOptions(as_recorded=True, progress=shares.append), print):
        last_us = block.time_us[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert last_us == START_US + (count - 1) * 1000
    assert peak < rows.nbytes / 2
    assert shares == sorted(shares)
    assert (len(shares) > 20, shares[-1]) == (True, pytest.approx(1))


@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ("VA,A,Yard, north", "VA"),
        ("Yard, VA,A,", "Yard, VA"),
        ("Yard, VA,,", "Yard, VA"),
        ('"Bus 1, VA",A,a, b', "Bus 1, VA"),
    ],
)
@pytest.mark.parametrize(("year", "ratios"), [(",1999", ",1,1,P"), ("", "")])
def test_a_comma_within_a_name(tmp_path, fields, name, year, ratios):
    moment = "03/03/2021,10:00:00.000000"
    lines = [f"Yard, north,R1{year}", "1,1A,0D", f"1,{fields},kV,0.01,0,0,-32767,32767{ratios}", "50", "1", "1000,1"]
    (tmp_path / "a.cfg").write_text("\n".join([*lines, moment, moment, "ASCII", "1"]))
    (tmp_path / "a.dat").write_text("1,0,100\n")
    record = decode(tmp_path / "a.cfg")
    [voltage] = record.station.analogs
    assert (record.station.name, voltage.name, voltage.unit, voltage.phase) == ("Yard, north", name, "kV", "A")
    assert record.analogs.tolist() == [[1.0]]
