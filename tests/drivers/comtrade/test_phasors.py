"""From a record's waveforms or phasor channels to a point of 22 kV and 8 + 6j MVA."""

import cmath
import math

import numpy as np
import pytest

from drivers.comtrade.waveforms import PhasorFitter
from drivers.errors import InputError
from tests.drivers.comtrade.writing import START_US, channel, config, data, save
from tests.drivers.reading import measure, read

VOLTS = cmath.rect(22e3 / math.sqrt(3), 0.3)
AMPERES = ((8e6 + 6e6j) / 3 / VOLTS).conjugate()
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))
SIX = [*VOLTS * TURNS, *AMPERES * TURNS]
PLAIN = [channel(f"{symbol}{phase}", unit) for symbol, unit in ("VV", "IA") for phase in "ABC"]


def waves(phasors, time_s, hz=50.0):
    return math.sqrt(2) * (np.exp(2j * np.pi * hz * time_s)[:, None] * phasors).real


def record(folder, channels, rows, rate=1000, flags=None, **fields):
    text = config(channels, year="2013", form="FLOAT32", rates=[(rate, len(rows))], **fields)
    return save(folder, text, data(rows, form="FLOAT32", stamps=[-1] * len(rows), flags=flags))


def assert_point(point, rel=1e-4):
    assert len(point.v_kv) > 2
    assert point.v_kv == pytest.approx(22, rel=rel)
    assert point.s_mva == pytest.approx(8 + 6j, rel=rel)


@pytest.mark.parametrize("hz", [45, 49.5, 50, 52, 55])
@pytest.mark.parametrize(("rate", "jitter"), [(200, 0), (600, 0), (1037, 0), (1200, 0.45), (9600, 0.45)])
def test_one_phase_is_right_off_nominal_and_unevenly_sampled(hz, rate, jitter):
    time_s = (np.arange(rate // 2) + jitter * np.random.default_rng(1).uniform(-1, 1, rate // 2)) / rate
    values = waves([VOLTS], time_s, hz) + 300
    if rate > 1000:
        values += waves([0.05 * VOLTS], time_s, 3 * hz) + waves([0.04j * VOLTS], time_s, 5 * hz)
    times, found_hz, phasors, _ = PhasorFitter(50, [0], [1]).push(time_s, values)
    assert len(times) >= 21
    assert found_hz == pytest.approx(hz, abs=1e-3)
    assert phasors[:, 0] == pytest.approx(VOLTS * np.exp(2j * np.pi * (hz - 50) * times), rel=1e-4)


def test_the_result_does_not_depend_on_the_batches():
    time_s = np.arange(700) / 1000
    values = waves([VOLTS], time_s, 50.7) + np.random.default_rng(2).normal(0, 50, (700, 1))
    whole = PhasorFitter(50, [0], [1]).push(time_s, values)
    fitter = PhasorFitter(50, [0], [1])
    pieces = [fitter.push(time_s[at : at + 7], values[at : at + 7]) for at in range(0, 700, 7)]
    for index in range(3):
        assert np.array_equal(np.concatenate([piece[index] for piece in pieces]), whole[index])


def test_no_phasor_spans_a_gap_or_a_missing_sample():
    time_s = np.concatenate([np.arange(200), 10**9 + np.arange(200)]) / 1000
    values = waves([VOLTS, AMPERES], time_s)
    values[100, 1] = np.nan
    times, _, phasors, _ = PhasorFitter(50, [0, 0], [1, 0]).push(time_s, values)
    assert times == pytest.approx([start + cycle / 50 for start in (0, 1e6) for cycle in range(2, 9)], abs=1e-6)
    assert phasors[:, 0] == pytest.approx(VOLTS, rel=1e-5)
    assert np.isnan(phasors[:, 1]).nonzero()[0].tolist() == [2, 3, 4]


def test_noise_has_no_frequency():
    noise = np.random.default_rng(3).normal(size=(2000, 1))
    assert np.isnan(PhasorFitter(50, [0], [1]).push(np.arange(2000) / 2000, noise)[1]).all()


def test_primary_and_secondary_and_v_and_kv_mixed_with_skew(tmp_path):
    channels = [
        channel("Ua", "kV"),
        channel("Ub", "V", ratio=(22000, 110), side="s"),
        channel("Uc", "volt", ratio=(22000, 110)),
        channel("Ia", "kA"),
        channel("Ib", "A", ratio=(400, 5), side="S", skew=200),
        channel("Ic", "ampere", scale=-1),
        channel("3I0", "A"),
    ]
    written = np.array([*SIX, 0]) / [1e3, 200, 1, 1e3, 80 * cmath.rect(1, -2 * math.pi * 50.4 * 200e-6), -1, 1]
    time_s = 0.123456 + np.arange(300) / 1000
    point = measure(record(tmp_path, channels, waves(written, time_s, 50.4), start="03/02/2026,20:00:00.123456"))
    assert_point(point)
    assert point.freq_hz == pytest.approx(50.4, abs=1e-3)
    assert point.time_us[0] == START_US + 160_000
    assert point.v_angle_rad == pytest.approx(0.3 + 2 * np.pi * 0.4 * (point.time_us - START_US) / 1e6, abs=1e-4)
    assert "Ub × 200, Ib × 80" in point.notes


LINES = VOLTS * (TURNS - np.roll(TURNS, -1))


@pytest.mark.parametrize(
    ("voltages", "phasors"),
    [
        ([channel(f"U{n}", "V") for n in (1, 2, 3, 4)], [*SIX[:3], 0]),
        ([channel(f"bus {n}", "V", phase=phase) for n, phase in enumerate("RST")], SIX[:3]),
        ([channel(f"bus {n}", "V", phase=phase) for n, phase in enumerate(["AB", "BC", "CA"])], LINES),
        ([channel(f"V{phase}", "V") for phase in "RYB"], SIX[:3]),
        ([channel(f"bus {n}", "Vrms", phase=phase) for n, phase in enumerate("RYB")], SIX[:3]),
        ([channel(f"V{pair}", "V") for pair in ("RY", "YB", "BR")], LINES),
        ([*PLAIN[:3], channel("VS", "V")], [*SIX[:3], 0.9 * SIX[1]]),
        ([channel(f"BUS1U{phase}", "V") for phase in "ABC"], SIX[:3]),
        ([channel("U21", "V"), channel("U32", "V"), channel("Vo", "V")], [*LINES[:2], 0]),
        ([channel("VAB", "V"), channel("VCB", "V")], [LINES[0], -LINES[1]]),
        ([channel("VBC", "V")], LINES[1:2]),
    ],
)
def test_every_wiring_gives_the_same_point(tmp_path, voltages, phasors):
    assert_point(measure(record(tmp_path, voltages + PLAIN[3:], waves([*phasors, *SIX[3:]], np.arange(200) / 1000))))


@pytest.mark.parametrize("stated", [0, 50, 60])
def test_the_waves_show_the_nominal_frequency(tmp_path, stated):
    point = measure(record(tmp_path, PLAIN, waves(SIX, np.arange(200) / 1000, 59.8), hz=stated))
    assert_point(point)
    assert point.station.nominal_hz == 60


def test_stamps_alone_time_uneven_waveforms(tmp_path):
    stamps = np.cumsum(np.random.default_rng(4).integers(400, 1500, 300))
    stamps -= stamps[0]
    samples = data(waves(SIX, stamps / 1e6, 48.5), form="FLOAT32", stamps=stamps.tolist())
    assert_point(measure(save(tmp_path, config(PLAIN, form="FLOAT32", rates=[], count=300), samples)))


V_DEG, I_DEG = (math.degrees(cmath.phase(phasor)) for phasor in (VOLTS, AMPERES))


@pytest.mark.parametrize("rate", [1, 50, 240])
@pytest.mark.parametrize(
    "columns",
    [
        [
            ("V1 Mag", "kV", "", abs(VOLTS) / 1e3),
            ("I1 Mag", "A", "", abs(AMPERES)),
            ("V1 Angle", "deg", "", V_DEG),
            ("I1 Angle", "deg", "", I_DEG),
        ],
        [
            ("S:PM1", "V", "Pm", abs(VOLTS)),
            ("S:PA1", "Rads", "Pa", 0.3),
            ("S:PM2", "A", "Pm", abs(AMPERES)),
            ("S:PA2", "Rads", "Pa", cmath.phase(AMPERES)),
        ],
        [
            ("Bus", "V", "+r", VOLTS.real),
            ("Bus", "V", "+i", VOLTS.imag),
            ("Line real", "A", "", AMPERES.real),
            ("Line imag", "A", "", AMPERES.imag),
        ],
        [("U", "kV", "", 22), ("P", "MW", "", 8), ("Q", "MVAr", "", 6)],
    ],
    ids=["by name", "phasor schema", "rectangular", "RMS and powers"],
)
def test_phasor_channels_are_paired(tmp_path, columns, rate):
    columns = [*columns, ("Freq", "Hz", "F", 50.25)]
    channels = [channel(name, unit, phase=phase) for name, unit, phase, _ in columns]
    point = measure(record(tmp_path, channels, [[column[3] for column in columns]] * 30, rate))
    assert_point(point)
    assert point.freq_hz.tolist() == [50.25] * 30


def test_a_pmus_status_disowns_its_values(tmp_path):
    channels = [channel("S:U", "kV"), channel("S:P", "MW"), channel("S:Q", "Mvar")]
    flags = [[0] * 17 + [n == 2, n == 3] for n in range(5)]
    path = record(tmp_path, channels, [[22, 8, 6]] * 5, 1, flags, statuses=["x"] * 17 + ["S:DTVLD", "Other:DTVLD"])
    assert np.isnan(measure(path).v_kv).nonzero()[0].tolist() == [2]


def test_an_option_gives_a_missing_unit(tmp_path):
    path = record(tmp_path, [channel("U", ""), channel("P", "MW"), channel("Q", "Mvar")], [[22, 8, 6]] * 5, 1)
    with pytest.raises(InputError, match="--unit v=UNIT"):
        measure(path)
    assert_point(measure(path, units={"v": "kV"}))


def test_a_record_without_ratios_says_so(tmp_path):
    text = config(PLAIN, year=None, rates=[(1000, 200)], start="02/03/26,20:00:00.0")
    point = measure(save(tmp_path, text, data(waves(SIX, np.arange(200) / 1000).round(3))))
    assert_point(point)
    assert "no CT or VT ratio" in point.notes


@pytest.mark.parametrize(("count", "rate", "cause"), [(40, 1000, "4 cycles without a gap"), (99, 130, "too few")])
def test_waveforms_that_give_no_phasor(tmp_path, count, rate, cause):
    with pytest.raises(InputError, match=cause):
        measure(record(tmp_path, PLAIN, waves(SIX, np.arange(count) / rate), rate))


def test_a_wave_far_from_nominal_has_no_phasors_but_a_dead_bus_has(tmp_path):
    rows = waves(SIX, np.arange(600) / 1000, 81)
    rows[300:] = np.random.default_rng(5).normal(size=(300, 6))
    point = measure(record(tmp_path, PLAIN, rows))
    assert np.isnan(point.v_kv[:14]).all()
    assert (point.v_kv[-10:] < 0.01).all()
    assert "no steady wave within 20% of 50 Hz" in point.notes


def test_a_real_record_agrees_with_its_rms_and_the_relays_own_magnitudes(shared):
    path = shared / "data/comtrade/c60_timestamped_1999_binary.cfg"
    fitted, recorded = np.abs(read(path).phasors[5, 4:7]), read(path, as_recorded=True).analogs
    assert fitted == pytest.approx(np.sqrt(np.mean(recorded[64:224, 4:7] ** 2, axis=0)), rel=2e-4)
    # The relay's own channels read 0.6 % above the RMS of its samples.
    assert fitted * 3.3 == pytest.approx(recorded[100, [8, 10, 12]], rel=0.01)
