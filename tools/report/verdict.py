"""A point's verdict in plain words, and the five figures behind it. It claims nothing for a time that is not known."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from edge.records import GridEvent, Record
from tools.alarm_order import COLLAPSE, alarm_rank
from tools.pages.curve_charts import loadability_level
from tools.pages.history import alarm_level
from tools.pages.look import Level
from tools.pages.page import Fact, Verdict
from tools.pages.units import MISSING, duration, moment, percent, quantity, unit_for
from tools.report.basis import alarms_off
from tools.report.findings import Findings
from tools.report.words import counted, joined, listed, meaning
from tools.summary import ESTIMATED, Spread

SEVERITY: dict[Level, int] = {"normal": 0, "unknown": 1, "warning": 2, "critical": 3}
_ENOUGH_KNOWN = 0.75  # of the period, to call a bus normal
_TOLD_CHANGES = 3


def verdict(found: Findings) -> Verdict:
    headline, level = _headline(found)
    level = max(level, _alarms_level(found), key=SEVERITY.__getitem__)
    paragraphs = (
        _collapse(found),
        _wiring(found),
        chain(_loadability(found), _remedy(found)),
        _network_changes(found),
        chain(_alarms(found), _actions(found), alarms_off(found.settings)),
        chain(_frequency(found), _coverage(found)),
    )
    return Verdict(headline, [text for sentences in paragraphs if (text := " ".join(sentences))], level)


def facts(found: Findings) -> list[Fact]:
    return [_highest(found), _margin(found), _fault_level(found), _alarm_count(found), _usable(found)]


def spread_text(spread: Spread, symbol: str) -> str:
    unit = unit_for(symbol, [spread.most])
    least = unit.number(spread.least)
    return unit.text(spread.most) if least == unit.number(spread.most) else f"{least}–{unit.text(spread.most)}"


def _headline(found: Findings) -> tuple[str, Level]:
    value = found.highest_value
    level = loadability_level(value, found.limits)
    if COLLAPSE in found.alarm_counts:
        outcome = "was still under way at the end" if COLLAPSE in found.active else "began, and its alarm later cleared"
        return f"Voltage instability: a collapse {outcome}.", "critical"
    if value is not None and value >= 1:
        return "The bus reached the nose of its P-V curve, the point of voltage collapse.", "critical"
    # Alarms see every reading and outlast the estimate, so they can know more than the records.
    findings: tuple[tuple[Level, str], ...] = (
        ("critical", "The bus came near voltage collapse"),
        ("warning", "The bus reached the warning level"),
    )
    for each, finding in findings:
        if level == each:
            return f"{finding}: its loadability rose to {_highest_text(found)}.", each
        if f"loadability_{each}" in found.alarm_counts:
            return f"{finding}, as an alarm shows, though no record has that loadability.", each
    if not found.summary.count:
        return "There are no records to judge.", "unknown"
    if "wiring_suspect" in found.alarm_counts:
        return "The measurements suggest a wiring fault, so the figures cannot be trusted.", "warning"
    if "voltage_sinking" in found.summary.loadability_states:
        return "For a time the voltage sank by more than the network explains, and the margin was not known.", "warning"
    if value is None:
        return "How near the bus came to voltage collapse is not known: there is no estimate.", "unknown"
    most = f"at most {_highest_text(found)}"
    if found.known_share < _ENOUGH_KNOWN:
        return f"The loadability is known for only {percent(found.known_share)} of the time, and was {most}.", "unknown"
    counts = {"alarm": found.alarm_counts.total(), "network change": _network_change_count(found)}
    had = joined([counted(count, noun) for noun, count in counts.items() if count])
    but = f", but it had {had}" if had else ""
    return f"The bus stayed clear of voltage collapse, with a loadability of {most}{but}.", level


def _collapse(found: Findings) -> Iterator[str]:
    for episode in [each for each in found.episodes if each.name == COLLAPSE][:1]:
        raised = f"at {moment(episode.raised)} UTC" if episode.raised else "before the first record"
        yield f"The alarm was raised {raised}" + (f": “{episode.message}”" if episode.message else ".")
        if episode.cleared:
            yield f"It cleared at {moment(episode.cleared)} UTC."


def _wiring(found: Findings) -> Iterator[str]:
    for episode in [each for each in found.episodes if each.name == "wiring_suspect"][:1]:
        yield episode.message or meaning("wiring_suspect").remedy


def _loadability(found: Findings) -> Iterator[str]:
    record, warning = found.summary.highest, found.limits.warning
    if record is None or (value := record.loadability.value) is None:
        return
    load, way = record.loadability, "exported" if (record.p_mw or 0) < 0 else "drew"
    power = "its load" if record.p_mw is None else quantity(abs(record.p_mw), "MW")
    flow = f"At {_when(found, record)} it {way} {power} at {quantity(record.v_kv, 'kV')}"
    if value >= 1:
        yield f"{flow}, and the grid could carry no more."
    else:
        yield f"{flow}, which is {_highest_text(found)} of what the grid could carry at that power factor."
        if record.advice.margin_mw is not None and record.advice.margin_mvar is not None:
            mw, mvar = quantity(record.advice.margin_mw, "MW"), quantity(record.advice.margin_mvar, "Mvar")
            yield f"That left {mw}, or {mvar} of reactive load."
        elif record.advice.margin_mw is not None:
            yield f"That left {quantity(record.advice.margin_mw, 'MW')}."
        if to_low_mw := record.advice.margin_to_low_voltage_mw:
            yield f"Another {quantity(to_low_mw, 'MW')} would have taken the voltage to its alarm level."
    if load.quality == "held":
        yield f"This rests on an impedance measured {duration(record.thevenin.age_s or 0)} earlier."
    if warning and value < warning <= (load.high or 0):
        yield f"The confidence interval reaches the warning level of {percent(warning)}."
    alarmed = any(name.startswith(("loadability", COLLAPSE)) for name in found.alarm_counts)
    if warning and value >= warning and not alarmed:
        yield "No alarm was raised, as that needs a sustained value with a narrow confidence interval."
    if found.summary.method not in ("robust", "published"):
        yield f"The method is {found.summary.method}, whose intervals show scatter only and may miss the truth."


def _remedy(found: Findings) -> Iterator[str]:
    # The equivalent of a collapse is no measure of how much would have stopped it.
    if found.summary.highest is None or found.summary.highest.loadability.reason == COLLAPSE:
        return
    advice = found.summary.highest.advice
    ways = [
        f"{action} {quantity(amount, symbol)}"
        for action, amount, symbol in (
            ("inject", advice.inject_mvar, "Mvar"),
            ("shed", advice.shed_mw, "MW"),
            ("curtail the export by", advice.curtail_mw, "MW"),
        )
        if amount
    ]
    if ways:
        yield f"The least that would have brought the bus back to the warning level was to {' or '.join(ways)}."


def _network_change_count(found: Findings) -> int:
    """An impedance step usually follows a change that was seen, but can be the only sign of one."""
    return max(found.event_counts["network_change"], found.event_counts["impedance_step"])


def _network_changes(found: Findings) -> Iterator[str]:
    if not (count := _network_change_count(found)):
        return
    yield f"The network changed {'once' if count == 1 else f'{count:,} times'}."
    changes, steps = (found.events.get(name, [])[:_TOLD_CHANGES] for name in ("network_change", "impedance_step"))
    for event in sorted([*changes, *steps], key=lambda event: event.time):
        key, symbol, what = ("v_kv", "kV", "voltage") if event in changes else ("z_ohm", "Ω", "impedance")
        before, after = event.before.get(key), event.after.get(key)
        if before and after:
            unit, digits = unit_for(symbol, [before, after]), 4 if event in changes else 3
            went = f"{'rose' if after > before else 'fell'} from {unit.number(before, digits)}"
            yield f"At {_when(found, event)} the {what} {went} to {unit.text(after, digits)}."
    if found.summary.last_good and found.summary.last_good.time <= found.last_change:
        yield "The impedance has not been measured since the last change, so the fault level is that of before it."


def _actions(found: Findings) -> Iterator[str]:
    counts = {"acknowledged": found.action_counts["acknowledge"], "shelved": found.action_counts["shelve"]}
    if done := [f"{verb} {counted(count, 'alarm')}" for verb, count in counts.items() if count]:
        yield f"Operators {joined(done)}."


def _frequency(found: Findings) -> Iterator[str]:
    if found.freq_hz:
        lowest, highest = (f"{freq_hz:.3f}" for freq_hz in found.freq_hz)
        yield f"The frequency was {lowest if lowest == highest else f'between {lowest} and {highest}'} Hz."


def _alarms(found: Findings) -> Iterator[str]:
    if total := found.alarm_counts.total():
        by_urgency = Counter({name: found.alarm_counts[name] for name in sorted(found.alarm_counts, key=alarm_rank)})
        yield f"There {'was' if total == 1 else 'were'} {counted(total, 'alarm')}: {listed(by_urgency)}."
        if len(found.active) == total:
            yield f"{'It was' if total == 1 else 'They were'} still active at the end."
        elif found.active:
            yield f"{len(found.active)} of them had not cleared by the end."


def _coverage(found: Findings) -> Iterator[str]:
    states = found.summary.loadability_states
    if not states:
        yield "Nothing usable was recorded in this period."
    if reason := _commonest_reason(found):
        share, mostly = 1 - found.usable_share, "mostly " * (len(states.keys() - ESTIMATED) > 1)
        records = "No record has an estimate" if share == 1 else f"{percent(share)} of the records have no estimate"
        yield f"{records}, {mostly}because {meaning(reason).cause}."
        if found.usable_share < _ENOUGH_KNOWN and meaning(reason).remedy:
            yield meaning(reason).remedy
    count, missing_s = found.thinner.gaps()
    if count:
        yield f"Records are missing for {duration(missing_s)}, in {counted(count, 'gap')}."


def _highest_text(found: Findings) -> str:
    """With a decimal where rounding would make it seem to have reached a level."""
    value, levels = found.highest_value or 0.0, (found.limits.warning, found.limits.critical)
    if any(level and value < level <= round(value, 2) for level in levels):
        return percent(math.floor(value * 1000) / 1000, 1)
    return percent(value)


def _commonest_reason(found: Findings) -> str | None:
    return next((state for state, _ in found.summary.loadability_states.most_common() if state not in ESTIMATED), None)


def _when(found: Findings, output: Record | GridEvent) -> str:
    """The date is left out if the whole period has but one."""
    span = found.summary.span
    return f"{moment(output.time)[11 if span and span[0][:10] == span[1][:10] else 0 :]} UTC"


def _highest(found: Findings) -> Fact:
    if (record := found.summary.highest) is None:
        return Fact("Highest loadability", MISSING, "No estimate")
    load = record.loadability
    note = f"{_when(found, record)}\nInterval {percent(load.low)} to {percent(load.high)}"
    return Fact("Highest loadability", _highest_text(found), note, loadability_level(load.value, found.limits))


def _margin(found: Findings) -> Fact:
    if (record := found.summary.tightest) is None:
        return Fact("Smallest margin", MISSING, "No estimate")
    load = record.loadability
    margin = unit_for("MVA", [load.margin_mva or load.s_max_mva]).text(load.margin_mva)
    note = f"{_when(found, record)}\nLimit {quantity(load.s_max_mva, 'MVA')}"
    return Fact("Smallest margin", margin, note, loadability_level(load.value, found.limits))


def _fault_level(found: Findings) -> Fact:
    summary = found.summary
    if summary.s_sc_mva.most is None:
        why = "None on a corridor" if "corridor" in summary.impedance_states else "No measured impedance"
        return Fact("Fault level", MISSING, why)
    note = f"{spread_text(summary.fault_ka, 'kA')}\nMedian {quantity(summary.s_sc_mva.median, 'MVA')}"
    if summary.looseness.median:
        note += f" ±\N{NO-BREAK SPACE}{percent(summary.looseness.median)}"
    return Fact("Fault level", spread_text(summary.s_sc_mva, "MVA"), note)


def _alarms_level(found: Findings) -> Level:
    levels: list[Level] = ["normal", *map(alarm_level, found.alarm_counts)]
    return max(levels, key=SEVERITY.__getitem__)


def _alarm_count(found: Findings) -> Fact:
    total, events = found.alarm_counts.total(), found.event_counts.total()
    if not (total or found.summary.count):
        return Fact("Alarms", MISSING, "No records")
    notes = [f"{len(found.active) or 'None'} active at the end"] * bool(total)
    notes.append(counted(events, "grid event") if events else "No grid events")
    return Fact("Alarms", f"{total:,}" if total else "None", "\n".join(notes), _alarms_level(found))


def _usable(found: Findings) -> Fact:
    if not found.summary.count:
        return Fact("Usable data", MISSING, "No records")
    note = f"Of {counted(found.summary.count, 'record')}"
    if reason := _commonest_reason(found):
        note += f"\nMain loss: {meaning(reason).label.lower()}"
    level: Level = "unknown" if found.usable_share < _ENOUGH_KNOWN else "normal"
    return Fact("Usable data", percent(found.usable_share), note, level)
