"""One file across a private network, by each tool in turn."""

from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from benchmarks.measure import MB, folder, identical, medians_in_turn, race, sample, warm_memory
from testbed.network import Network


class Link(NamedTuple):
    """Loss is in both directions, and independent at each host."""

    loss: float = 0.0
    mbit: int = 0  # 0 leaves it unshaped
    round_trip: float = 0.0
    receivers: int = 1
    told: bool = True  # whether the tools are given the link's rate
    offload: bool = False

    @property
    def rate(self):
        """In Mbit/s of UDP payload, a little under the link's."""
        return self.mbit * 96 // 100 if self.told else 0


@contextmanager
def network(link):
    with Network(1 + link.receivers, offload=link.offload) as net:
        for host in range(net.hosts):
            net.lose(host, link.loss)
            if host and link.mbit:
                net.limit(host, link.mbit)
        if link.round_trip:
            net.delay(1, link.round_trip / 2)
        yield net


def attempt(tool, link, source, limit, prepare=None):
    with network(link) as net, folder() as top:
        if prepare:
            prepare(net)
        outs = [top / str(host) for host in range(1, net.hosts)]
        for out in outs:
            out.mkdir()
        send, receive = tool(net, link, source, outs)
        receive = [net.wrap(host, *command) for host, command in enumerate(receive, 1)]
        run = race(net.wrap(0, *send), receive, limit)
        if run and all(identical(source, out / source.name) for out in outs):
            return run._replace(wire=net.sent_bytes(0) / source.stat().st_size)
        return None


def compare(report, title, megabytes, link, tools, limit=40):
    with sample(megabytes * MB) as source, warm_memory((link.receivers * megabytes + 400) * MB):
        attempts = {
            name: partial(attempt, tool, link, source, limit) for name, tool in tools.items()
        }
        runs = medians_in_turn(attempts, report.repeats)
    report.runs(title, megabytes, runs, limit)
    return runs
