"""Records and alarm changes to store and send."""

from edge.records import AlarmChange, Loadability, Record, Thevenin, format_time

START_US = 1_769_112_000_000_000  # 2026-01-22T20:00:00Z


def record(seq, point="feeder", second=None):
    return Record(
        site="s",
        point=point,
        seq=seq,
        time=format_time(START_US + (seq if second is None else second) * 1_000_000),
        v_kv=21 + seq % 97 / 100,
        p_mw=8.13,
        q_mvar=0.35,
        freq_hz=60.01,
        thevenin=Thevenin(quality="none", reason="warming_up"),
        loadability=Loadability(quality="none", reason="warming_up"),
        alarms=(),
    )


def records(first, last, point="feeder"):
    return [record(seq, point) for seq in range(first, last + 1)]


def alarm(active, second=0, name="low_voltage", point="feeder", level=0.9):
    time = format_time(START_US + second * 1_000_000)
    return AlarmChange(site="s", point=point, time=time, name=name, active=active, value=0.8, level=level, message="")
