"""Whether a column's dates have the day, the month or the year first.

A date is a match whose groups are its first number, its separator, and its second and third numbers.
"""

import re
from collections.abc import Iterable
from itertools import groupby

from drivers.errors import QuestionError
from drivers.naming import words_of
from drivers.recording_options import DateOrder, DecimalMark, Warn

_ORDERS_IN_HEADINGS: dict[str, DateOrder] = {"dd mm yy": "dmy", "mm dd yy": "mdy", "yy mm dd": "ymd"}


def find_date_order(
    heading: str, first: re.Match[str], dates: Iterable[re.Match[str]], decimal: DecimalMark, warn: Warn
) -> DateOrder:
    if len(first[1]) == 4 or first[1].isalpha() or first[3].isalpha():
        return "dmy"  # the spelling of each date settles it
    example = first[0].strip()
    words = " ".join(words_of(heading))
    order = next((each for form, each in _ORDERS_IN_HEADINGS.items() if form in words), None) or _order_shown_by(dates)
    # No country that writes dates with points, speaks Spanish or has decimal commas puts the month first.
    if order is None and (first[2] == "." or decimal == "comma" or {"fecha", "hora"} & set(words_of(heading))):
        order = "dmy"
    if order is None:
        has_pm = re.search(r"(?i)[ap]m\b", first.string)
        raise QuestionError(
            f"the date {example} in column {heading!r} could have the day or the month first. "
            "Give --date-order dmy or --date-order mdy.",
            *("--date-order", "mdy" if has_pm or len(first[1]) == 1 else "dmy"),
        )
    leading = {"dmy": "day", "mdy": "month", "ymd": "year"}[order]
    warn(f"Took dates like {example} to have the {leading} first; --date-order changes that.")
    return order


def _order_shown_by(dates: Iterable[re.Match[str]]) -> DateOrder | None:
    """A number above 12 is a day. Failing that, so is the one that counts up between runs of rows."""
    dates = (match for match in dates if (match[1] + match[3]).isdecimal())
    steps: set[tuple[int, int]] = set()
    previous, repeats = None, False
    shown: DateOrder | None = None
    for (first, second, third), rows in groupby(tuple(map(int, match.group(1, 3, 4))) for match in dates):
        # Rows do not step by a year, and so in 24/01/20 and 24/01/21 the last number is the day.
        if third < 100 and previous == (first, second):
            return "ymd"
        if shown:
            return shown
        if max(first, second) > 12 >= min(first, second):
            shown = "dmy" if first > 12 else "mdy"
            if third >= 100:
                return shown
        if previous:
            steps.add((abs(first - previous[0]), abs(second - previous[1])))
        previous, repeats = (first, second), repeats or sum(1 for _ in rows) > 1
    if not shown and repeats and steps in ({(1, 0)}, {(0, 1)}):
        return "dmy" if steps == {(1, 0)} else "mdy"
    return shown
