"""The measurements and their targets. docs/performance.md gives the method."""

import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from drivers.captures.devices import read_devices
from drivers.errors import NosepointError
from tools.bench.peer import pypmu_decoder
from tools.bench.results import Result, percentile
from tools.bench.rig import Usage, running
from tools.bench.stream import RATE_HZ, Stream

DAY_S = 86_400
MANY = 32
_READ_BYTES = 1 << 16
_FLOOD_STEP_S = 10
_WARM_STEP_S = 2  # small, so that warming up queues no more in the daemon than a live stream would


@dataclass(frozen=True, slots=True)
class Plan:
    """How much of each thing to do. Lengths are in seconds of the stream."""

    rounds: int = 5
    loop_s: int = 1200
    decode_s: int = 1200
    peer_s: int = 60
    pipeline_s: int = 3600
    warm_s: int = 180
    one_point_s: int = 40
    many_points_s: int = 15
    scaling_s: int = 300
    day_s: int = DAY_S


SMOKE = Plan(
    rounds=1,
    loop_s=20,
    decode_s=5,
    peer_s=1,
    pipeline_s=5,
    warm_s=2,
    one_point_s=1,
    many_points_s=1,
    scaling_s=2,
    day_s=48,
)


@dataclass(frozen=True, slots=True)
class _Live:
    cpu_percent: float
    peak_mib: float
    latencies_ms: list[float]
    written_mb: float  # these two per point and day
    sent_mb: float


def decode(plan: Plan) -> Iterator[Result]:
    stream = Stream(plan.loop_s)
    count = plan.decode_s * RATE_HZ
    raw = stream.config_frame + stream.frames(0, count)
    reads = [raw[start : start + _READ_BYTES] for start in range(0, len(raw), _READ_BYTES)]
    rates, peer_rates = [], []
    for _ in range(plan.rounds):
        started_s = time.process_time()
        blocks = list(read_devices(((None, read) for read in reads), None, warn=print))
        rates.append(count / (time.process_time() - started_s))
        peer_rates.append(_peer_rate(stream, plan))
    theirs = pypmu_decoder(stream.config_frame)(stream.frames(count - 1, count)).get_phasors()
    ours = blocks[-1].stations[0].phasors[-1]
    if sum(map(len, blocks)) != count or not np.allclose(ours, [size * np.exp(1j * angle) for size, angle in theirs]):
        raise NosepointError("nosepoint and pyPMU decode the stream differently, so their speeds cannot be compared.")
    work = f"Decoding {stream.frame_bytes}-byte frames to arrays, with the CRC"
    yield _against_peer(work, max(rates), max(peer_rates), at_least=20)


def pipeline(plan: Plan) -> Iterator[Result]:
    stream = Stream(plan.loop_s)
    rates, peer_rates = [], []
    for _ in range(plan.rounds):
        start_s, total_s = _flood_cpu_s(stream, plan.pipeline_s)
        rates.append(plan.pipeline_s * RATE_HZ / (total_s - start_s))
        # For about as long as the daemon, since a shared machine's speed changes from second to second.
        peer_rates.append(statistics.harmonic_mean([_peer_rate(stream, plan) for _ in range(4 * plan.rounds)]))
    yield _against_peer("Decoding, estimating, alarming and storing", max(rates), max(peer_rates), at_least=2.5)


def ready(plan: Plan) -> Iterator[Result]:
    starts = [_start(Stream(plan.loop_s)) for _ in range(plan.rounds)]
    waits_s, cpus_s = zip(*starts, strict=True)
    detail = f"median of {len(starts)}; slowest {max(waits_s):.2f} s; {statistics.median(cpus_s):.2f} s of CPU"
    yield Result("From launch to `status` at the subscriber", statistics.median(waits_s), "s", at_most=1, detail=detail)


def live(plan: Plan) -> Iterator[Result]:
    run = _one_point(plan)
    yield Result("One point, live: processor", run.cpu_percent, "% of a core", at_most=0.6)
    yield Result("One point, live: peak memory", run.peak_mib, "MiB", at_most=55)


def points(plan: Plan) -> Iterator[Result]:
    for name, run in _many_points(plan).items():
        yield Result(f"{name}, live: processor", run.cpu_percent, "% of a core", at_most=8)
        yield Result(f"{name}, live: peak memory", run.peak_mib, "MiB", at_most=90)


def scaling(plan: Plan) -> Iterator[Result]:
    stream = Stream(plan.loop_s)
    runs = {"base": (plan.scaling_s, 1), "points": (plan.scaling_s, 10), "length": (10 * plan.scaling_s, 1)}
    # Means, not bests: on a shared machine a short run often falls wholly into a fast moment, and a long one never.
    turns = ("base", "base", "points", "base", "base", "length") * plan.rounds
    times_s = [(name, *_flood_cpu_s(stream, *runs[name])) for name in turns]
    total_s = {name: statistics.mean(end for run, _, end in times_s if run == name) for name in runs}
    net_s = {name: statistics.mean(end - start for run, start, end in times_s if run == name) for name in runs}

    detail = f"{net_s['points']:.2f} s of CPU against {net_s['base']:.2f} s"
    ratio = net_s["points"] / net_s["base"]
    yield Result("Ten times the points, without start-up", ratio, "× the time", at_most=10, detail=detail)
    net = net_s["length"] / net_s["base"]
    detail = f"{total_s['length']:.2f} s of CPU against {total_s['base']:.2f} s; {net:.1f} × without start-up"
    ratio = total_s["length"] / total_s["base"]
    yield Result("Ten times the run length", ratio, "× the time", at_most=10, detail=detail)


def latency(plan: Plan) -> Iterator[Result]:
    for name, run in {"One point": _one_point(plan), **_many_points(plan)}.items():
        times_ms = run.latencies_ms
        detail = f"median {statistics.median(times_ms):.1f} ms, of {len(times_ms)} records"
        work = f"{name}: last frame to subscriber, 99th percentile"
        yield Result(work, percentile(times_ms, 99), "ms", at_most=100, detail=detail)


def day(plan: Plan) -> Iterator[Result]:
    stream, hour_s = Stream(plan.loop_s), plan.day_s // 24
    hourly: list[Usage] = []
    with running(stream) as rig:
        rig.connect()
        for hour in range(24):
            for _, frames in stream.seconds(hour * hour_s, (hour + 1) * hour_s, _FLOOD_STEP_S):
                rig.send(frames)
            rig.wait_for_records((hour + 1) * hour_s)
            hourly.append(rig.usage())
        store_mb = rig.final_store_bytes() / 1e6
    first, last = hourly[0], hourly[-1]
    most_mib = max(usage.resident_mib for usage in hourly)
    detail = f"{first.resident_mib:.1f} MiB after an hour, {last.resident_mib:.1f} MiB at the end"
    yield Result("A simulated day: growth of memory", most_mib - first.resident_mib, "MiB", at_most=2, detail=detail)
    yield Result("A simulated day: size of the store", store_mb, "MB")
    paced = _one_point(plan)
    for what, paced_mb, fast_bytes in (
        ("Written to disk", paced.written_mb, last.written_bytes),
        ("Sent to the broker", paced.sent_mb, last.sent_bytes),
    ):
        detail = f"scaled up from the live point; {fast_bytes / 1e6:.0f} MB in the day at full speed"
        yield Result(f"{what} per point and day", paced_mb, "MB", detail=detail)


ROWS: dict[str, Callable[[Plan], Iterator[Result]]] = {
    row.__name__: row for row in (decode, pipeline, ready, live, points, scaling, latency, day)
}


def _against_peer(work: str, rate: float, peer_rate: float, at_least: float) -> Result:
    detail = f"{rate:,.0f} frames/s; pyPMU decodes {peer_rate:,.0f}"
    return Result(work, rate / peer_rate, "× pyPMU", at_least=at_least, detail=detail)


def _peer_rate(stream: Stream, plan: Plan) -> float:
    """Frames per second of CPU time."""
    raw, size = stream.frames(0, plan.peer_s * RATE_HZ), stream.frame_bytes
    frames = [raw[start : start + size] for start in range(0, len(raw), size)]
    decode_frame = pypmu_decoder(stream.config_frame)
    started_s = time.process_time()
    for frame in frames:
        decode_frame(frame)
    return len(frames) / (time.process_time() - started_s)


def _flood_cpu_s(stream: Stream, duration_s: int, links: int = 1) -> tuple[float, float]:
    """The daemon's CPU time before the first frame and after the last record, with no pacing and no broker."""
    parts = list(stream.seconds(0, duration_s, _FLOOD_STEP_S))  # beforehand, so that the sender does not compete
    with running(stream, links=links, publishing=False) as rig:
        rig.connect()
        start_s = rig.usage().cpu_s
        for _, frames in parts:
            rig.send(frames)
        rig.wait_for_records(duration_s)
        return start_s, rig.usage().cpu_s


def _start(stream: Stream) -> tuple[float, float]:
    """Seconds until the daemon is online, by the clock and of CPU time."""
    with running(stream) as rig:
        rig.wait_until(lambda: rig.subscriber.online_s, "publish its status")
        assert rig.subscriber.online_s
        return rig.subscriber.online_s - rig.started_s, rig.usage().cpu_s


@cache
def _one_point(plan: Plan) -> _Live:
    return _play_live(Stream(plan.loop_s), 1, plan.warm_s, plan.one_point_s)


@cache
def _many_points(plan: Plan) -> dict[str, _Live]:
    layouts = {f"{MANY} PMUs": (1, MANY), f"{MANY} stations of a concentrator": (MANY, 1)}
    return {
        name: _play_live(Stream(plan.loop_s, stations), links, plan.warm_s, plan.many_points_s)
        for name, (stations, links) in layouts.items()
    }


def _play_live(stream: Stream, links: int, warm_s: int, duration_s: int) -> _Live:
    """Gives the estimators a history quickly, then sends each frame by itself when it is due."""
    size, settled_s = stream.frame_bytes, warm_s + 1  # the first paced second lets the daemon see the new pace
    raw = stream.frames(warm_s * RATE_HZ + 1, (settled_s + duration_s) * RATE_HZ + 1)
    sent_s: dict[int, float] = {}  # when the last frame of each second left
    with running(stream, links=links) as rig:
        rig.connect()
        for second, frames in stream.seconds(0, warm_s, _WARM_STEP_S):
            rig.send(frames)
            rig.wait_for_records(second)
        origin_s = time.monotonic()
        for count in range(1, len(raw) // size + 1):
            time.sleep(max(0.0, origin_s + count / RATE_HZ - time.monotonic()))
            if count % RATE_HZ == 0:
                sent_s[warm_s + count // RATE_HZ] = time.monotonic()
            rig.send(raw[(count - 1) * size : count * size])
            if count == RATE_HZ:
                rig.wait_for_records(settled_s)
                before = rig.usage()
        rig.wait_for_records(settled_s + duration_s)
        after = rig.usage()
        arrivals = [(second, at_s) for second, at_s in rig.subscriber.arrivals if second > settled_s]
    to_daily_mb = DAY_S / duration_s / rig.points / 1e6
    return _Live(
        cpu_percent=100 * (after.cpu_s - before.cpu_s) / duration_s,
        peak_mib=after.peak_mib,
        latencies_ms=[1000 * (at_s - sent_s[second]) for second, at_s in arrivals],
        written_mb=(after.written_bytes - before.written_bytes) * to_daily_mb,
        sent_mb=(after.sent_bytes - before.sent_bytes) * to_daily_mb,
    )
