"""Which of a table's columns tell the time."""

from collections.abc import Sequence

import numpy as np

from drivers.errors import InputError, QuestionError
from drivers.naming import list_names
from drivers.recording_options import RecordingOptions, Warn
from drivers.tables.headings import Heading
from drivers.tables.numbers import parse_numbers
from drivers.tables.times import unix_unit

_CELLS_STUDIED = 200


def time_columns(
    headings: Sequence[Heading], columns: Sequence[Sequence[str]], options: RecordingOptions, warn: Warn
) -> list[int]:
    """The column of the time, after that of the date if the two are apart."""
    first_cells = [next(filter(str.strip, cells), "") for cells in columns]
    times, dates = ([i for i, heading in enumerate(headings) if heading.role == role] for role in ("time", "date"))
    if "time" not in options.columns:
        # A full time stamp says more than a count of seconds beside it, whatever its heading.
        stamps = [index for index, cell in enumerate(first_cells) if ":" in cell and cell.strip()[0].isdecimal()]
        if set(stamps) & {*times, *dates}:
            times = [index for index in times if index in stamps]
        elif any(_has_date(first_cells[index]) for index in stamps) and len(times) > 1:
            times = stamps
        elif not times and not dates:
            # Only the first column is trusted to count time, as a meter's reading of energy can look the same.
            times = stamps or [0] * (not headings[0].role and _counts_unix_time(columns[0]))
        if len(times) > 1:
            times = [index for index in times if _has_date(first_cells[index]) and index in stamps] or times
        times = [index for index in times if "utc" in headings[index].name.lower()] or times
    names = [heading.name for heading in headings]
    if not times and not dates:
        if _rises(columns[0]) and not headings[0].role:
            raise QuestionError(
                f"no column is headed as the time, but {names[0]!r} counts up. Name one with --column time=NAME.",
                *("--column", f"time={names[0]}"),
            )
        raise InputError(f"no column is headed as the time. Name one with --column time=NAME: {list_names(names)}.")
    times = _only("time", times, names, columns, warn)
    if times and _has_date(first_cells[times[0]]):
        return times
    return _only("date", dates, names, columns, warn) + times


def _only(role: str, found: list[int], names: Sequence[str], columns: Sequence[Sequence[str]], warn: Warn) -> list[int]:
    """Stamps such as the start and the end of each interval differ only in where the results are put."""
    if len(found) < 2:
        return found
    variety = {index: len(set(columns[index][:_CELLS_STUDIED])) for index in found}
    best = max(found, key=variety.__getitem__)
    choices = list_names([names[index] for index in found])
    if all(parse_numbers(columns[index][:1], "point")[1] for index in found):
        warn(f"Of {choices}, took {names[best]!r} for the {role}; --column {role}=NAME changes that.")
        return [best]
    best = next((index for index in found if _counts_unix_time(columns[index])), best)
    raise QuestionError(
        f"several columns could be the {role}: {choices}. Choose with --column {role}=NAME.",
        *("--column", f"{role}={names[best]}"),
    )


def _has_date(cell: str) -> bool:
    """Whether there is more before a time's first colon than an hour or a small count."""
    return len(cell.partition(":")[0].strip()) > 8


def _rises(cells: Sequence[str]) -> bool:
    steps = np.diff(parse_numbers(cells[:_CELLS_STUDIED], "point")[0])
    return bool(len(steps) and (steps > 0).mean() > 0.9)


def _counts_unix_time(cells: Sequence[str]) -> bool:
    [count], _ = parse_numbers(cells[:1], "point")
    return bool(unix_unit(count)) and (len(cells) == 1 or len(set(cells)) > 1)
