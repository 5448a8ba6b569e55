"""The unit that suits a number: a 230 V socket is in V and kW, a 500 kV bus in kV and MW."""

import math
from collections.abc import Iterable

# Each unit of the records, and the ones that take over under 1 of the one before.
_SMALLER = {
    "kV": ("V",),
    "kA": ("A",),
    "MW": ("kW", "W"),
    "Mvar": ("kvar", "var"),
    "MVA": ("kVA", "VA"),
    "Ω": ("mΩ",),
}


def suited(symbol: str, values: Iterable[float | None]) -> tuple[str, float]:
    """The symbol for the largest of some values, and the factor into it. A symbol that records do not use stays."""
    largest = max((abs(value) for value in values if value is not None and math.isfinite(value)), default=0.0)
    factor = 1.0
    for smaller in _SMALLER.get(symbol, ()):
        if 0 < largest * factor < 1:
            symbol, factor = smaller, factor * 1000
    return symbol, factor


def amount(value: float, symbol: str, digits: int = 3) -> str:
    """`amount(0.23, "kV")` is "230 V"."""
    symbol, factor = suited(symbol, [value])
    return f"{_figure(value * factor, digits)} {symbol}"


def from_to(before: float, after: float, symbol: str, digits: int = 3) -> str:
    """Such as "from 231 to 208 V"."""
    symbol, factor = suited(symbol, [before, after])
    return f"from {_figure(before * factor, digits)} to {_figure(after * factor, digits)} {symbol}"


def _figure(value: float, digits: int) -> str:
    return f"{value:.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:z.{digits}g}"
