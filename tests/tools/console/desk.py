"""A fleet under a clock that the test moves."""

from tests.tools.console.kit import record, status
from tools.console.fleet import Fleet
from tools.console.judge import Judge
from tools.console.point import Now
from tools.console.recent import unpack
from tools.console.views import fleet_view

T0 = 1_800_000_000


class Desk:
    """Site `s` is online, and says so again whenever time passes."""

    def __init__(self, online=True):
        self.fleet, self.wall_s, self.online = Fleet(), T0, online
        self.fleet.connected(self.now)
        self._judge = Judge(self.fleet)
        self.wait(0)

    @property
    def now(self):
        return Now(self.wall_s - T0, self.wall_s)

    def hear(self, *heard, retained=False):
        for topic, payload in heard:
            self.fleet.take(topic, payload, retained, self.now)

    def wait(self, seconds):
        self.wall_s += seconds
        if self.online:
            self.hear(status())

    def judge(self, seconds, history_problem=None):
        """Lets the console's own alarms follow for so long. Gives the journal's entries so far."""
        for _ in range(seconds):
            self.wait(1)
            self._judge.turn(history_problem, self.now)
        return [(each.entry.event.name, each.entry.event.change) for each in self.fleet.own.unsaved if each.entry]

    def stream(self, seqs, every_s=1, behind_s=0):
        for seq in seqs:
            self.wait(every_s)
            self.hear(record(seq, self.wall_s - behind_s))

    def view(self):
        return fleet_view(self.fleet, self.now)

    def row(self):
        [row] = self.view().rows
        return row

    def kept(self, point="bus"):
        return unpack("s", point, self.fleet.sites["s"].points[point].recent.entries)

    def seqs(self):
        return [kept.seq for kept in self.kept()]
