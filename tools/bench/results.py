"""A measurement beside its target, and the table of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Result:
    """With no limit, it is only reported."""

    work: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def missed(self) -> bool:
        """Written so that NaN meets no target."""
        too_low = self.at_least is not None and not self.value >= self.at_least
        return too_low or (self.at_most is not None and not self.value <= self.at_most)


def percentile(values: Sequence[float], percent: int) -> float:
    """The least value that this share of them do not exceed. It is never interpolated."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def table(results: Iterable[Result]) -> str:
    lines = ["| Work | Target | Result | Met | Detail |", "|---|---|---|---|---|"]
    for result in results:
        limits = {"≥": result.at_least, "≤": result.at_most}
        target = ", ".join(f"{sign} {limit:g} {result.unit}" for sign, limit in limits.items() if limit is not None)
        verdict = "**no**" if result.missed else "yes" if target else ""
        value = f"{result.value:.{2 if abs(result.value) < 10 else 1 if abs(result.value) < 100 else 0}f}"
        lines.append(f"| {result.work} | {target} | {value} {result.unit} | {verdict} | {result.detail} |")
    return "\n".join(lines)
