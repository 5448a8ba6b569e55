"""Gathers the outputs of any number of points, and writes their page."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from edge.records import PointOutput
from edge.settings.point import PointSettings
from tools.alarm_order import COLLAPSE
from tools.pages.history import SLICES
from tools.pages.page import Cell, Page, Section, Table, Verdict, render, write_page
from tools.pages.units import duration, moment
from tools.report.basis import assumptions_section
from tools.report.findings import Entry, Findings
from tools.report.sections import sections
from tools.report.verdict import SEVERITY, facts, verdict
from tools.report.words import counted

LARGEST_BYTES = 9_500_000  # half of it is plotly
CHARTED_POINTS = 8
_ALL_SLICES = 4000  # shared among the points, which bounds the memory
_FEWEST_SLICES = 24


class Report:
    """`settings` gives each point's method and alarm levels. Each of these points appears, even with no records."""

    def __init__(self, settings: Mapping[str, PointSettings | None]) -> None:
        self._points = {name: Findings(name, each) for name, each in settings.items()}
        self._share_slices()

    def point(self, name: str) -> Findings:
        if name not in self._points:
            self._points[name] = Findings(name, None)
            self._share_slices()
        return self._points[name]

    def add(self, output: Entry) -> None:
        self.point(output.point).add(output)

    def watching(self, outputs: Iterable[PointOutput]) -> Iterator[PointOutput]:
        """Adds the outputs as they pass."""
        for output in outputs:
            self.add(output)
            yield output

    def write(
        self, path: Path, title: str, kind: str, caveats: Sequence[str] = (), *, assumptions: Sequence[str] = ()
    ) -> None:
        """Thins the charts further until the page is small enough to send."""
        slices = self._slices()
        while len(render(page := self.page(title, kind, caveats, assumptions))) > LARGEST_BYTES and slices > 2:
            slices //= 2
            for found in self._points.values():
                found.thinner.coarsen(slices)
        write_page(path, page)

    def page(self, title: str, kind: str, caveats: Sequence[str] = (), assumptions: Sequence[str] = ()) -> Page:
        """`caveats` are sentences for the end of the verdict. `assumptions` say how a recording was read."""
        points = sorted(self._points.values(), key=_concern, reverse=True)
        if len(points) == 1:
            page = Page(title, verdict(points[0]), facts(points[0]), sections(points[0]))
        else:
            page = Page(title, _joint_verdict(points), (), [_ranking(points), *_point_sections(points)])
        return replace(
            page,
            verdict=replace(page.verdict, details=[*page.verdict.details, *caveats]),
            sections=[*page.sections, *assumptions_section(assumptions)],
            kind=kind,
            subtitle=_subtitle(points),
            footer=f"Made by nosepoint {version('nosepoint')} from measurements at the bus alone. It is advice, and "
            "replaces no network study. Times are UTC, and confidence intervals are 95 %. At a three-phase point, "
            "voltages are line to line and powers are of all three phases.",
        )

    def _slices(self) -> int:
        return min(SLICES, max(_ALL_SLICES // max(len(self._points), 1), _FEWEST_SLICES))

    def _share_slices(self) -> None:
        for found in self._points.values():
            found.thinner.coarsen(self._slices())


def _concern(found: Findings) -> tuple[bool, int, float]:
    return COLLAPSE in found.alarm_counts, SEVERITY[verdict(found).level], found.highest_value or 0.0


def _subtitle(points: Sequence[Findings]) -> str:
    parts = [f"Point “{points[0].point}”" if len(points) == 1 else counted(len(points), "point")]
    if ends := [end for found in points for end in found.summary.span or ()]:
        start, end = moment(min(ends)), moment(max(ends))
        parts.append(f"{start} to {end[11:] if start[:10] == end[:10] else end} UTC")
        parts += [duration(points[0].span_s)] if len(points) == 1 else []
    return " · ".join(parts)


def _joint_verdict(points: Sequence[Findings]) -> Verdict:
    """`points` are in order of concern."""
    verdicts = [verdict(found) for found in points]
    levels = [each.level for each in verdicts]
    urgent, unknown, total = levels.count("critical") + levels.count("warning"), levels.count("unknown"), len(points)
    if urgent:
        headline = f"{urgent} of {total} points need{'s' * (urgent == 1)} attention"
        headline += f", and too little is known of {unknown}." if unknown else "."
    elif unknown:
        headline = f"Too little is known of {unknown} of {total} points."
    else:
        headline = f"All {total} points stayed clear of voltage collapse."
    if collapsed := sum(COLLAPSE in found.alarm_counts for found in points):
        headline = f"Voltage instability at {counted(collapsed, 'point')}. {headline}"
    details = [f"{found.point}: {each.headline}" for found, each in zip(points[:3], verdicts, strict=False)]
    return Verdict(headline, details, levels[0])


def _ranking(points: Sequence[Findings]) -> Section:
    rows = [
        [
            Cell(found.point, anchor=_anchor(rank) if rank < CHARTED_POINTS else ""),
            *(Cell(fact.value, fact.level) for fact in facts(found)),
        ]
        for rank, found in enumerate(points)
    ]
    note = ""
    if len(points) > CHARTED_POINTS:
        note = f"The first {CHARTED_POINTS} have charts below. For another, make a report with --point."
    columns = ["Point", *(fact.label for fact in facts(points[0]))]
    return Section("", [Table("Points, in order of concern", columns, rows, note, numeric=range(1, len(columns)))])


def _point_sections(points: Sequence[Findings]) -> Iterator[Section]:
    for rank, found in enumerate(points[:CHARTED_POINTS]):
        blocks = [block for section in sections(found) for block in section.blocks]
        yield Section(f"Point “{found.point}”", blocks, verdict(found), facts(found), _anchor(rank))


def _anchor(rank: int) -> str:
    return f"point-{rank + 1}"
