"""A workbook's cell as the text that a CSV file would hold."""

from datetime import date, datetime, time, timedelta


def text_of(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        # 22125e-3 has no decimal mark, and so says nothing about that of the numbers that were typed as text.
        digits, _, exponent = repr(value).partition("e")
        whole, _, decimals = digits.partition(".")
        return f"{whole}{decimals}e{int(exponent or 0) - len(decimals)}" if decimals else repr(value)
    if isinstance(value, timedelta):
        day = timedelta(days=1)
        return "24:00:00" if value == day else (datetime.min + value % day).time().isoformat()  # noqa: DTZ901
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
