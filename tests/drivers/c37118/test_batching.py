from dataclasses import replace

import numpy as np
import pytest

from drivers.c37118.batching import Batching
from tests.drivers.c37118 import wire

SECONDS = 30


def play(rate, time_us, arrival_s, late_s=1e-4, reads_s=None):
    """When each frame is decoded, by a client that is `late_s` late whenever it wakes, as listed in `reads_s`."""
    (block,) = wire.decode(wire.config(rate=rate) + wire.data()).blocks
    decoded_s = np.empty_like(arrival_s)
    batching, batch, row, now_s = Batching(), None, 0, 0.0

    def receive(after, now_s):
        now_s = max(now_s, arrival_s[min(after, len(arrival_s) - 1)]) + late_s
        if reads_s is not None:
            reads_s.append(now_s)
        return arrival_s.searchsorted(now_s), now_s

    while row < len(time_us):
        end = row
        if batch and batch.listen_at_s > now_s:
            end, now_s = receive(row, batch.listen_at_s)
        if end - row < (batch.frames if batch else 1):
            end, now_s = receive(end, now_s)
        decoded_s[row:end] = now_s
        batch, row = batching.next_batch(replace(block, time_us=time_us[row:end]), now_s), end
    return decoded_s


def stamps_us(rate, offset_us=0):
    return np.rint(np.arange(SECONDS * rate + 1) * 1e6 / rate).astype(np.int64) + offset_us


def ends(time_us):
    """The frame that closes each second: its last, or one that is under a tenth of a period into the next."""
    return np.flatnonzero(np.diff((time_us - np.median(np.diff(time_us)) / 10) // 10**6))


@pytest.mark.parametrize("offset_us", [0, 3000])
@pytest.mark.parametrize("rate", [1, 10, 25, 60, 120])
def test_a_second_is_decoded_once_and_as_soon_as_it_ends(rate, offset_us):
    time_us = stamps_us(rate, offset_us)
    waited_s = (decoded_s := play(rate, time_us, time_us / 1e6)) - time_us / 1e6
    assert len(set(decoded_s)) <= SECONDS + 3
    assert waited_s[ends(time_us)].max() < 0.005


@pytest.mark.parametrize("rate", [10, 50, 60, 120])
def test_most_seconds_take_one_read(rate):
    time_us, reads_s = stamps_us(rate), []
    play(rate, time_us, time_us / 1e6, reads_s=reads_s)
    assert len(reads_s) < 1.4 * SECONDS


@pytest.mark.parametrize("speed", [1.02, 2, 10])
def test_a_recording_that_is_played_fast_is_not_held_up(speed):
    time_us = stamps_us(30)
    arrival_s = time_us / 1e6 / speed
    decoded_s = play(30, time_us, arrival_s)
    assert len(set(decoded_s)) <= SECONDS * 3
    assert (decoded_s - arrival_s)[ends(time_us)].max() < 0.005


def test_lateness_does_not_add_up_from_second_to_second():
    time_us = stamps_us(60)
    waited_s = play(60, time_us, time_us / 1e6, late_s=0.03) - time_us / 1e6
    assert waited_s[ends(time_us)].max() < 0.065


def test_only_the_first_of_many_lost_frames_delays_the_end_of_its_second_and_only_by_a_frame():
    time_us = np.delete(stamps_us(60), np.arange(220, 1700, 60))
    *others, longest_s = np.sort((play(60, time_us, time_us / 1e6) - time_us / 1e6)[ends(time_us)])
    assert max(others) < 0.005
    assert longest_s < 1 / 60 + 0.001


@pytest.mark.parametrize("step_s", [-3600, -0.4, 0.4, 3600])
def test_a_step_of_the_time_stamps_delays_one_second_at_most(step_s):
    time_us = stamps_us(60)
    arrival_s = time_us / 1e6
    time_us[630:] += round(step_s * 1e6)
    decoded_s = play(60, time_us, arrival_s)
    assert (decoded_s - arrival_s).max() <= 1.02
    later = ends(time_us)[ends(time_us) > 700]
    assert (decoded_s - arrival_s)[later].max() < 0.005
    assert len(set(decoded_s[-600:])) <= 12
