"""Numbers, shares and times as a page shows them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from edge.units import suited

MISSING = "–"


@dataclass(frozen=True, slots=True)
class Unit:
    """`factor` turns a value in the records' unit into this one."""

    symbol: str
    factor: float = 1.0

    def scaled(self, values: Iterable[float | None]) -> list[float | None]:
        return [None if value is None else float(f"{value * self.factor:.6g}") for value in values]

    def number(self, value: float | None, digits: int = 3) -> str:
        return number(None if value is None else value * self.factor, digits)

    def text(self, value: float | None, digits: int = 3) -> str:
        """The number and the symbol, which no line break parts."""
        shown = self.number(value, digits)
        return shown if shown == MISSING else f"{shown}\N{NO-BREAK SPACE}{self.symbol}"


def unit_for(symbol: str, values: Iterable[float | None]) -> Unit:
    """The unit for the largest of some values in kV, kA, MW, Mvar, MVA or Ω. Any other symbol stays."""
    return Unit(*suited(symbol, values))


def quantity(value: float | None, symbol: str, digits: int = 3) -> str:
    """`quantity(0.23, "kV")` is "230 V"."""
    return unit_for(symbol, [value]).text(value, digits)


def number(value: float | None, digits: int = 3) -> str:
    """To so many significant digits, or to the whole number if that has more."""
    if value is None or not math.isfinite(value):
        return MISSING
    if not value or not 1e-6 <= abs(value) < 1e12:
        return f"{value:z.{digits}g}".replace("-", "−")
    exponent = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(0, digits - 1 - exponent)}f}".replace("-", "−")


def percent(share: float | None, decimals: int = 0) -> str:
    """A share that is not quite nothing or everything never reads as 0 or 100."""
    if share is None or not math.isfinite(share):
        return MISSING
    text, least = f"{100 * share:z.{decimals}f}", 10.0**-decimals
    if share > 0 and float(text) == 0:
        text = f"<{least:.{decimals}f}"
    elif share < 1 and float(text) == 100:
        text = f">{100 - least:.{decimals}f}"
    return f"{text}\N{NO-BREAK SPACE}%"


def duration(seconds: float) -> str:
    """In the two largest units: "45 s", "9 min 30 s", "7 d"."""
    for large, small, large_s, small_s in (("d", "h", 86400, 3600), ("h", "min", 3600, 60), ("min", "s", 60, 1)):
        if seconds + 0.5 >= large_s:
            many, few = divmod(round(seconds / small_s), large_s // small_s)
            return f"{many:,}\N{NO-BREAK SPACE}{large}" + (f" {few}\N{NO-BREAK SPACE}{small}" if few else "")
    return f"{seconds:.0f}\N{NO-BREAK SPACE}s"


def moment(time: str) -> str:
    """A record's time for people, to the second. It is UTC."""
    return time[:19].replace("T", " ")
