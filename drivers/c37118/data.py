"""Data frames to arrays, many at a time."""

import numpy as np
from numpy.typing import NDArray

from drivers.c37118.config import LOW_24_BITS, Config, Format, StationConfig
from drivers.samples import Block, Readings

STAT_DATA_ERROR = 0xC000  # device error, test mode, or a concentrator's filler
STAT_UNSYNCHRONISED = 0x2000
STAT_CONFIG_CHANGE = 0x0400
MISSING_INTEGER = -32768
ANGLE_STEP_RAD = 1e-4  # of an integer polar angle

# Both time quality fields state an error in powers of ten. 26 µs alone uses up a phasor's 1 % of total vector error
# at 60 Hz, so a clock counts as locked up to "within 10 µs".
# STAT's codes from 4, "within 100 µs", have this bit. The field was zero before 2011, so the version does not matter.
_STAT_TIME_ERROR_OVER_10_US = 0x0100
_FRACSEC_TIME_QUALITY = 0x0F000000  # the nibble above holds leap-second flags
_FRACSEC_WITHIN_10_US = 0x05000000
# The other bits: stamped on arrival; unlocked for 10 s or more.
_STAT_CLOCK_UNLOCKED = STAT_UNSYNCHRONISED | _STAT_TIME_ERROR_OVER_10_US | 0x1000 | 0x0030
_MAX_DEVIATION_HZ = 10.0  # a float FREQ nearer to zero than this is a deviation from nominal


def frame_dtype(config: Config) -> np.dtype[np.void]:
    """A whole data frame. Its stations are the fields "0", "1" and so on."""
    head = [("sync", ">u2"), ("size", ">u2"), ("idcode", ">u2"), ("soc", ">u4"), ("fracsec", ">u4")]
    stations = [(str(index), _station_dtype(station)) for index, station in enumerate(config.stations)]
    return np.dtype([*head, *stations, ("check", ">u2")])


def _station_dtype(config: StationConfig) -> np.dtype[np.void]:
    def number(flag: Format) -> str:
        return ">f4" if flag in config.data_format else ">i2"

    return np.dtype(
        [
            ("stat", ">u2"),
            ("phasors", number(Format.FLOAT_PHASORS), (len(config.phasor_scales), 2)),
            ("freq", number(Format.FLOAT_FREQUENCY)),
            ("dfreq", number(Format.FLOAT_FREQUENCY)),
            ("analogs", number(Format.FLOAT_ANALOGS), (len(config.analog_scales),)),
            ("digitals", ">u2", (config.digital_words,)),
        ]
    )


class Layout:
    """Decodes the data frames of one configuration. All that can be worked out once is, to keep small blocks cheap."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._dtype = frame_dtype(config)
        self.size = self._dtype.itemsize
        self._stations = [_StationLayout(station) for station in config.stations]

    def decode(self, raw: bytes, *, trusted: bool = True) -> Block:
        """`raw` holds whole frames of `size` bytes. Unless `trusted`, every sample is marked as not valid."""
        frames = np.frombuffer(raw, self._dtype)
        time_base = self.config.time_base
        fracsec = frames["fracsec"].astype(np.int64)
        fraction = fracsec & LOW_24_BITS
        time_us = frames["soc"].astype(np.int64) * 1_000_000 + (fraction * 1_000_000 + time_base // 2) // time_base
        clock_locked = (fracsec & _FRACSEC_TIME_QUALITY <= _FRACSEC_WITHIN_10_US) & (fraction <= time_base)
        with np.errstate(invalid="ignore"):  # infinities and signalling NaNs
            stations = tuple(
                station.decode(frames[str(index)], clock_locked, trusted)
                for index, station in enumerate(self._stations)
            )
        return Block(time_us, stations)


class _StationLayout:
    def __init__(self, config: StationConfig) -> None:
        self._station = config.station
        self._nominal_hz = config.station.nominal_hz or 0.0
        self._polar = Format.POLAR in config.data_format
        self._float_phasors = Format.FLOAT_PHASORS in config.data_format
        self._float_frequency = Format.FLOAT_FREQUENCY in config.data_format
        self._float_analogs = Format.FLOAT_ANALOGS in config.data_format
        self._scaled = any(scale != 1 for scale in config.phasor_scales)
        scales = np.array([scale or np.nan for scale in config.phasor_scales], np.complex128)
        self._real_scales, self._imaginary_scales = scales.real + 0j, 1j * scales.imag
        self._gains = np.array([gain or np.nan for gain, _ in config.analog_scales])
        self._offsets = np.array([offset for _, offset in config.analog_scales])

    def decode(self, fields: NDArray[np.void], clock_locked: NDArray[np.bool_], trusted: bool) -> Readings:
        stat = fields["stat"].astype(np.int64)
        valid = stat & STAT_DATA_ERROR == 0 if trusted else np.zeros(len(stat), np.bool_)
        clock_locked = clock_locked & (stat & _STAT_CLOCK_UNLOCKED == 0)
        phasors = self._phasors(fields["phasors"])
        freq_hz = self._frequency(fields["freq"])
        if np.count_nonzero(phasors) < phasors.size:
            dead = ~phasors.any(axis=1)  # a dead station can send nothing but zeros under a good STAT
            valid[dead] = False
            freq_hz[dead] = np.nan
        return Readings(self._station, valid, clock_locked, freq_hz, phasors, self._analogs(fields["analogs"]))

    def _phasors(self, sent: NDArray[np.generic]) -> NDArray[np.complex128]:
        pairs = sent.astype(np.float64, order="C")
        if not self._float_phasors:
            if self._polar:  # the magnitude is unsigned, so only the angle can say "missing"
                pairs[..., 0] %= 0x10000
                pairs[..., 1] = _missing_to_nan(pairs[..., 1]) * ANGLE_STEP_RAD
            else:
                _missing_to_nan(pairs)
        phasors: NDArray[np.complex128]
        phasors = pairs[..., 0] * np.exp(1j * pairs[..., 1]) if self._polar else pairs.view(np.complex128)[..., 0]
        if self._scaled:  # in two parts, since numpy rounds a full complex product differently in long arrays
            phasors = phasors * self._real_scales + phasors * self._imaginary_scales
        if np.count_nonzero(finite := np.isfinite(phasors)) < phasors.size:
            phasors[~finite] = complex(np.nan, np.nan)
        return phasors

    def _frequency(self, sent: NDArray[np.generic]) -> NDArray[np.float64]:
        values = sent.astype(np.float64)
        if not self._float_frequency:
            return self._nominal_hz + _missing_to_nan(values) / 1000
        np.add(values, self._nominal_hz, out=values, where=np.abs(values) < _MAX_DEVIATION_HZ)
        return _infinite_to_nan(values)

    def _analogs(self, sent: NDArray[np.generic]) -> NDArray[np.float64]:
        values = sent.astype(np.float64)
        if not values.size:
            return values
        values = _infinite_to_nan(values) if self._float_analogs else _missing_to_nan(values)
        values *= self._gains
        values += self._offsets
        return values


def _missing_to_nan(values: NDArray[np.float64]) -> NDArray[np.float64]:
    values[values == MISSING_INTEGER] = np.nan
    return values


def _infinite_to_nan(values: NDArray[np.float64]) -> NDArray[np.float64]:
    if np.count_nonzero(finite := np.isfinite(values)) < values.size:
        values[~finite] = np.nan  # this also quietens signalling NaNs, which would make numpy warn later
    return values
