from hypothesis import given
from hypothesis import strategies as st

from algorithms.alarms import Alarm, Rule

RULE = Rule(level=0.8, dead_band=0.05, on_delay_s=2, off_delay_s=3)


def trace(values, rule=RULE, elapsed_s=1.0):
    alarm = Alarm(rule)
    states = ""
    for value in values:
        was = alarm.active
        assert alarm.update(value, elapsed_s) == (alarm.active != was)
        states += "A" if alarm.active else "."
    return states


def test_on_and_off_delays():
    assert trace([0.8, 0.9, 0.9, 0.7, 0.7, 0.7, 0.7]) == "..AAAA."


def test_a_short_excursion_raises_nothing():
    assert trace([0.9, 0.9, 0.79, 0.9, 0.9, 0.5]) == "......"


def test_the_dead_band_holds_the_alarm_and_restarts_the_off_delay():
    assert trace([0.9] * 3 + [0.7, 0.7, 0.7, 0.76, 0.7, 0.7, 0.7, 0.7]) == "..AAAAAAAA."


def test_an_unknown_value_neither_counts_towards_nor_restarts_the_on_delay():
    assert trace([0.9, 0.9, None, None, None, 0.9]) == ".....A"


def test_a_falling_rule_without_delays():
    rule = Rule(level=0.9, dead_band=0.02, on_delay_s=0, off_delay_s=0, falling=True)
    assert trace([1.0, 0.89, 0.91, 0.93], rule) == ".AA."


def test_one_slow_reading_is_not_enough():
    assert trace([0.9, 0.5, 0.9, 0.9], elapsed_s=60) == "...A"


@given(st.lists(st.one_of(st.none(), st.floats(0.76, 2)), max_size=50))
def test_only_a_known_low_value_clears(values):
    assert trace([0.9] * 3 + values)[2:] == "A" * (len(values) + 1)
