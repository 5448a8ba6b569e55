"""Whether a gateway is in touch, and so whether its numbers can be trusted."""

from typing import Literal

from tools.console.fleet import Fleet, Site
from tools.console.point import Now

SILENT_S = 25.0  # after its next status was due

Gateway = Literal["online", "degraded", "offline", "silent", "unknown"]


def gateway_state(fleet: Fleet, site: Site, now: Now) -> Gateway:
    """A retained `online` proves nothing: a broker that restarts from its disk keeps it, and sends no will."""
    if fleet.broker_problem or site.status is None:
        return "unknown"
    if not site.status.online:
        return "offline"
    if is_overdue(site.heard_s, site.status.period_s, now):
        return "silent"
    return "degraded" if site.status.problems else "online"


def is_overdue(heard_s: float, status_s: float, now: Now) -> bool:
    return now.monotonic_s - heard_s > status_s + SILENT_S


def in_touch(gateway: Gateway) -> bool:
    return gateway in ("online", "degraded")


def takes_commands(site: Site, gateway: Gateway) -> bool:
    return in_touch(gateway) and site.status is not None and site.status.accepts_commands
