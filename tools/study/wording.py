"""Numbers as the studies write them."""

import math
from collections.abc import Callable, Iterable


def fixed(value: float | None, decimals: int = 3) -> str:
    return "-" if value is None else f"{value:z.{decimals}f}"


def power_format(values: Iterable[float | None]) -> Callable[[float | None], str]:
    """One format for a study's MW and Mvar, with decimals that suit a feeder as well as a grid."""
    largest = max((abs(value) for value in values if value), default=100.0)
    decimals = min(max(2 - math.floor(math.log10(largest)), 1), 6)
    return lambda value: fixed(value, decimals)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun if count == 1 else noun + 's'}"


def megawatts(value_mw: float) -> str:
    """To three or four digits, in the unit that a person would choose."""
    size_mw = abs(value_mw)
    if size_mw >= 1000:
        return f"{value_mw / 1000:.{2 if size_mw < 10_000 else 1}f} GW"
    return f"{value_mw:.3g} MW" if size_mw < 100 else f"{value_mw:.0f} MW"
