"""The charts and tables of one point, in the order that they are read."""

from collections import Counter
from collections.abc import Iterator

from edge.records import parse_time
from tools.alarm_order import COLLAPSE
from tools.pages.curve_charts import pv_chart, qv_chart, rx_chart
from tools.pages.curves import equivalent_of
from tools.pages.history import History, alarm_level
from tools.pages.page import Cell, Chart, Section, Table
from tools.pages.time_charts import (
    frequency_chart,
    impedance_chart,
    loadability_chart,
    measurements_chart,
    methods_chart,
)
from tools.pages.units import MISSING, duration, moment, percent, quantity, unit_for
from tools.report.basis import settings_table
from tools.report.findings import LISTED, Episode, Findings, estimated_share
from tools.report.verdict import spread_text
from tools.report.words import ACTIONS, label, listed, meaning, sentence
from tools.summary import ESTIMATED, ranked


def sections(found: Findings) -> list[Section]:
    """Leaves out what would be empty."""
    history = found.thinner.history(found.limits)
    parts: dict[str, list[Chart | Table | str]] = {
        "Over time": list(_over_time(found, history)),
        "Distance to collapse": list(_curves(found, history)),
        "Methods side by side": list(_methods(found, history)),
        "Alarms, events and data": [
            *_alarms(found),
            *_actions(found),
            *_events(found),
            *_states(found),
            settings_table(found.settings),
        ],
    }
    return [Section(title, blocks) for title, blocks in parts.items() if blocks]


def _over_time(found: Findings, history: History) -> Iterator[Chart]:
    summary = found.summary
    if summary.highest:
        note = "The share of the transferable power in use. At 100 % the bus is at the nose of its P-V curve."
        yield Chart("Loadability", loadability_chart(history), note, height_px=360)
    if estimated_share(summary.impedance_states):
        note = "The network's Thévenin impedance as seen from this bus. The higher it is, the weaker the grid."
        yield Chart("Impedance", impedance_chart(history), note, height_px=300)
    if summary.count:
        note = "Power is positive from the grid into the load."
        if len(history.rows) < summary.count:
            note += f" The charts show the extremes of every {duration(history.slice_ms / 1000)}."
        yield Chart("Voltage and power", measurements_chart(history), note, height_px=440)
    if found.freq_hz:
        note = "A fall at the moment of a voltage step points to lost generation, rather than to a lost line."
        yield Chart("Frequency", frequency_chart(history), note, height_px=220)


def _curves(found: Findings, history: History) -> Iterator[Chart | Table | str]:
    at = found.summary.highest
    if at is None or (equivalent := equivalent_of(at)) is None:
        return
    basis = "the growth that was then visible" if at.loadability.basis == "trend" else "growth of this load alone"
    if at.loadability.reason == COLLAPSE:
        basis = "the whole area's collapse, which says nothing of the fault level"
    yield (
        f"At the highest loadability, {moment(at.time)} UTC, the grid acted as a source of "
        f"{quantity(equivalent.e_kv, 'kV')} behind {quantity(at.loadability.z_ohm, 'Ω')}, for {basis}. "
        "Read each margin as an upper bound: a generator that has yet to reach its reactive limit cannot be seen."
    )
    note = "The curve is for that moment's power factor. The dots are from the whole period."
    yield Chart("P-V curve", pv_chart(history, at), note, wide=False, height_px=380)
    note = "The injection that would hold each voltage, at that moment's load."
    yield Chart("Q-V curve", qv_chart(history, at), note, wide=False, height_px=380)
    note = "The load's impedance shrinks as it grows. The nose is where it meets the circle."
    yield Chart("R-X plane", rx_chart(history, at), note, height_px=400)


def _methods(found: Findings, history: History) -> Iterator[Chart | Table]:
    summary = found.summary
    if not summary.compared:
        return
    methods = [summary, *summary.compared.values()]
    unit = unit_for("Ω", [summary.z_ohm.median])
    rows: list[list[str | Cell]] = [
        [
            each.method,
            _share(estimated_share(each.impedance_states)),
            unit.text(each.z_ohm.median),
            spread_text(each.z_ohm, "Ω"),
            percent(each.highest.loadability.value if each.highest else None),
            next((meaning(state).label for state, _ in ranked(each.impedance_states) if state not in ESTIMATED), ""),
        ]
        for each in methods
    ]
    columns = ["Method", "Has an impedance", "Median", "Range", "Highest loadability", "Main loss"]
    note = f"The verdict and the alarms rest on {summary.method} alone. More answers need not be better ones."
    yield Table("What each method found", columns, rows, note, numeric=(1, 2, 3, 4))
    drawn = [each.method for each in methods[1:] if each.highest or each.last_good]
    for method in drawn:
        alone_in_row = method == drawn[-1] and len(drawn) % 2 == 1
        figure = methods_chart(history, summary.method, only=method)
        yield Chart(f"{method} beside {summary.method}", figure, wide=alone_in_row, height_px=420)


def _alarms(found: Findings) -> Iterator[Table]:
    episodes = found.episodes
    rows: list[list[str | Cell]] = [
        [
            Cell(label(episode.name), alarm_level(episode.name)),
            _time(episode.raised) if episode.raised else "Before the first record",
            _lasted(episode),
            episode.message,
        ]
        for episode in episodes
    ]
    if rows:
        note = _left_out(found.alarm_counts, len(rows))
        yield Table("Alarms", ["Alarm", "Raised (UTC)", "Lasted", "Message"], rows, note, numeric=(2,))


def _lasted(episode: Episode) -> str:
    if episode.cleared is None:
        return "Still active"
    if episode.raised is None or episode.cleared < episode.raised:
        return f"Until {moment(episode.cleared)}"
    return duration((parse_time(episode.cleared) - parse_time(episode.raised)) / 1e6)


def _actions(found: Findings) -> Iterator[Table]:
    rows: list[list[str | Cell]] = [
        [
            Cell(ACTIONS[each.action] + (f" until {moment(each.shelved_until)}" if each.shelved_until else "")),
            _time(each.time),
            label(each.name),
            each.by or MISSING,
            each.comment or "",
        ]
        for each in found.actions
    ]
    if rows:
        total = found.action_counts.total()
        note = "Their times are by the gateway's clock." + f" These are the first of {total:,}." * (total > len(rows))
        yield Table("Operators' actions", ["Action", "At (UTC)", "Alarm", "By", "Reason"], rows, note)


def _events(found: Findings) -> Iterator[Table]:
    # Taking each kind in turn keeps a rare event from drowning among the common ones.
    turns = sorted((turn, event.time, name) for name, kind in found.events.items() for turn, event in enumerate(kind))
    events = sorted((found.events[name][turn] for turn, _, name in turns[:LISTED]), key=lambda event: event.time)
    rows: list[list[str | Cell]] = [
        [Cell(label(event.name), unbroken=True), _time(event.time), event.message] for event in events
    ]
    if rows:
        yield Table("Grid events", ["Event", "Began (UTC)", "Message"], rows, _left_out(found.event_counts, len(rows)))


def _states(found: Findings) -> Iterator[Table]:
    summary = found.summary
    columns = (summary.loadability_states, summary.impedance_states)
    rows: list[list[str | Cell]] = [
        [
            Cell(meaning(state).label, unbroken=True),
            *(_share(counts[state] / summary.count) if counts[state] else MISSING for counts in columns),
            f"{sentence(meaning(state).cause)} {meaning(state).remedy}".strip(),
        ]
        for state, _ in ranked(columns[0] + columns[1])
    ]
    if rows:
        note = "The share of the records in each state. A doubtful estimate is withheld."
        yield Table("Usable data", ["State", "For loadability", "For impedance", "Meaning"], rows, note, numeric=(1, 2))


def _left_out(counts: Counter[str], shown: int) -> str:
    return f"The first of each kind are listed. In all: {listed(counts)}." if shown < counts.total() else ""


def _share(share: float) -> Cell:
    return Cell(percent(share, 1), share=share)


def _time(time: str) -> Cell:
    return Cell(moment(time), unbroken=True)
