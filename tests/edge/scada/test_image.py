"""What is unknown, held or stale never looks good."""

import pytest
from msgspec.structs import replace

from edge.outputs.scada.addresses import ALARM_NUMBERS, ServedPoint
from edge.outputs.scada.image import Image
from edge.records import Loadability, Thevenin
from tests.edge.outputs import alarm, record
from tests.edge.scada.kit import estimate, health


def image_of(interval_s=1):
    return Image([ServedPoint("feeder", 1, "pmu", interval_s, frozenset(ALARM_NUMBERS))])


def qualities(image, now_s, **how):
    """The first letter of each value's, and of each alarm's."""
    image.take_health(health(**how), now_s)
    image.refresh(now_s)
    shown = image.shown[1]
    return " ".join("".join(quality[0] for _, quality in part.values()) for part in (shown.values, shown.alarms))


@pytest.mark.parametrize(("interval_s", "fresh_s"), [(1, 5), (60, 93)])
def test_a_record_goes_stale_once_the_next_is_overdue(interval_s, fresh_s):
    image = image_of(interval_s)
    image.take(estimate(), 0)
    assert qualities(image, fresh_s) == "ggggggg gggggg"
    assert qualities(image, fresh_s + 1) == "nnnnnnn nnnnnn"


@pytest.mark.parametrize(
    ("stamps_s", "arrivals_s", "quality"),
    [([0, 30, 60], [0, 30, 60], "g"), ([0, 1, 900], [0, 1, 900], "n"), ([0, 9000], [0, 1], "n")],
    ids=["a slow meter", "a gap", "a step of the clock"],
)
def test_the_pace_is_learnt_from_the_records(stamps_s, arrivals_s, quality):
    image = image_of()
    for stamp_s, arrival_s in zip(stamps_s, arrivals_s, strict=True):
        image.take(estimate(time=record(stamp_s).time), arrival_s)
    assert qualities(image, arrivals_s[-1] + 40)[0] == quality


def test_a_source_that_returns_makes_nothing_good_until_it_measures():
    image = image_of(60)
    image.take(estimate(), 0)
    assert qualities(image, 1, up=False) == "nnnnnnn nnnnnn"
    image.take(alarm(True, name="source_lost"), 6)
    assert qualities(image, 6, up=False) == "nnnnnnn nnngnn"
    image.take(alarm(False, name="source_lost"), 7)
    assert qualities(image, 7) == "nnnnnnn nnngnn"
    image.take(alarm(True), 20)
    assert qualities(image, 20) == "nnnnnnn nnnggn"


def test_a_blind_alarm_is_invalid_unless_it_stands():
    image = image_of()
    image.take(alarm(True, name="loadability_warning"), 0)
    image.take(record(1), 0)
    assert qualities(image, 0) == "nnnnggg gngggg"


def test_frozen_samples_and_numbers_beyond_a_float_are_invalid():
    image = image_of()
    held = Thevenin(quality="held", reason="bad_data", z_ohm=4.0, s_sc_mva=1e39)
    image.take(replace(record(1), thevenin=held, loadability=Loadability(quality="none", reason="bad_data")), 0)
    assert qualities(image, 0) == "nnhnnnn nnngnn"


def test_a_hung_daemon_shows_even_between_slow_records():
    image = image_of(3600)
    image.take(estimate(), 0)
    image.take(alarm(True, name="source_lost"), 0)
    image.take(estimate(), 0)
    assert (image.refresh(0), image.refresh(5), image.refresh(6)) == ([1], [], [1])
    assert {quality for _, quality in (*image.shown[1].values.values(), *image.shown[1].alarms.values())} == {"none"}
