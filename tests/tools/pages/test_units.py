import pytest

from tools.pages.units import duration, number, percent, quantity


def spaced(text):
    return text.replace("\N{NO-BREAK SPACE}", " ")


@pytest.mark.parametrize(
    ("value", "symbol", "text"),
    [
        (0.23, "kV", "230 V"),
        (500.4, "kV", "500 kV"),
        (-0.0047, "MW", "−4.70 kW"),
        (0.00015, "Mvar", "150 var"),
        (2373.4, "MVA", "2,373 MVA"),
        (0.288, "Ω", "288 mΩ"),
        (9.996, "kA", "10.0 kA"),
        (0.0, "MW", "0 MW"),
        (0.5, "pu", "0.500 pu"),
        (None, "MW", "–"),
        (float("nan"), "MW", "–"),
    ],
)
def test_a_quantity_takes_the_unit_that_suits_it(value, symbol, text):
    assert spaced(quantity(value, symbol)) == text


def test_a_share_is_all_or_nothing_only_when_it_is():
    shown = [spaced(percent(share)) for share in (0, 0.001, 0.456, 0.9999, 1)]
    assert shown == ["0 %", "<1 %", "46 %", ">99 %", "100 %"]


def test_a_duration_rounds_up_into_the_next_unit():
    shown = [spaced(duration(seconds)) for seconds in (0, 45, 59.7, 570, 3599.9, 30000, 604799)]
    assert shown == ["0 s", "45 s", "1 min", "9 min 30 s", "1 h", "8 h 20 min", "7 d"]


def test_an_absurd_number_stays_short():
    assert number(1e300) == "1e+300"
