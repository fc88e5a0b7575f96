"""One seed draws a path and its flows. They settle, and are then measured for as long again."""

from dataclasses import replace
from math import exp, log
from random import Random
from typing import NamedTuple

from fountainnet.protocol.wire.limits import ETHERNET_DATAGRAM
from fountainnet.proxy.channel import Channel, Faults
from testbed.paths.flows import Flow
from testbed.simulation.clock import Clock

_SETTLING_SECONDS, _SETTLING_ROUND_TRIPS, _SETTLING_DATAGRAMS = 4, 30, 1500
_TIMEOUT = 300  # four flows at 10 kbit/s get a datagram each in 5 s, and bursts take many in a row
_LOOKS = 50  # at the queue


class Case(NamedTuple):
    bottleneck: Faults
    beyond: Faults  # each way
    flows: int = 1
    group: int = 1  # receivers of the first flow. All but one have faster links of their own

    def __str__(self):
        link, beyond = self.bottleneck, self.beyond
        held = f"queue {link.queue * 1e3:.3g}" if link.queue else f"policer {link.bucket * 1e3:.3g}"
        return (
            f"{link.rate / 1e6:.3g} Mbit/s, {beyond.delay * 2e3:.0f} ms, {held} ms,"
            f" loss {beyond.loss:.0%} x{beyond.burst:.0f}, jitter {beyond.jitter * 1e3:.1f} ms,"
            f" {self.flows} flows, group of {self.group}"
        )


class Measures(NamedTuple):
    shares: list[float]  # of the link, for each flow
    dropped: float  # at the bottleneck
    queue: float  # seconds, on average

    @property
    def use(self):
        return sum(self.shares)

    @property
    def fairness(self):
        """What the least served flow gets, over an equal part."""
        return min(self.shares) * len(self.shares) / max(self.use, 1e-9)


def draw(seed):
    random = Random(f"path {seed}")

    def between(low, high):
        return exp(random.uniform(log(low), log(max(low, high))))

    rate, delay = between(1e4, 1e9), between(0.001, 1.2) / 2
    five_datagrams = 5 * 8 * ETHERNET_DATAGRAM / rate
    if random.random() < 0.15:
        bottleneck = Faults(rate=rate, queue=0, bucket=between(five_datagrams, 0.5))
    else:
        bottleneck = Faults(rate=rate, queue=between(five_datagrams, 2))
    loss = random.uniform(0, 0.3) if random.random() < 0.6 else 0
    burst = random.uniform(2, 8) if loss and random.random() < 0.33 else 1
    jitter = random.uniform(0, 0.2) * delay if random.random() < 0.33 else 0
    flows = random.choice([1, 1, 1, 2, 3, 4])
    group = random.randint(2, 6) if random.random() < 0.2 else 1
    return Case(bottleneck, Faults(loss, burst, delay, jitter), flows, group)


def settling_time(case):
    datagram = 8 * ETHERNET_DATAGRAM / case.bottleneck.rate
    round_trips = _SETTLING_ROUND_TRIPS * 2 * case.beyond.delay
    return max(_SETTLING_SECONDS, round_trips, _SETTLING_DATAGRAMS * case.flows * datagram)


def set_up(case, seed=0):
    """The clock, the bottleneck and the flows, which start one after another."""
    random, clock, link = Random(f"flows {seed}"), Clock(0.001), Channel(case.bottleneck, seed)
    flows = []
    for number in range(case.flows):
        start = number * random.uniform(0.03, 0.1) * settling_time(case)
        flows.append(Flow(clock, f"{seed} {number}", start, timeout=_TIMEOUT))
        delay = case.beyond.delay * (random.uniform(0.8, 1.25) if number else 1)
        flows[-1].add_listener(link, replace(case.beyond, delay=delay))
    for _ in range(case.group - 1):
        own = replace(case.bottleneck, rate=case.bottleneck.rate * random.uniform(1.2, 4))
        beyond = replace(case.beyond, delay=case.beyond.delay * random.uniform(0.5, 1.5))
        flows[0].add_listener(Channel(own, seed), beyond)
    return clock, link, flows


def measure(clock, link, flows, start, stop):
    clock.run(start)
    before, counts, queue = [flow.passed for flow in flows], replace(link.counts), 0.0
    waiting = link.backlog(start)
    for look in range(1, _LOOKS + 1):
        now = start + (stop - start) * look / _LOOKS
        clock.run(now)
        queue += link.backlog(now) / _LOOKS
    # A datagram is counted as it joins the queue.
    capacity = link.faults.rate / 8 * (stop - start + link.backlog(stop) - waiting)
    shares = [(flow.passed - each) / capacity for flow, each in zip(flows, before, strict=True)]
    offered = max(1, link.counts.datagrams - counts.datagrams)
    return Measures(shares, (link.counts.overflowed - counts.overflowed) / offered, queue)


def run(case, seed=0):
    settled = settling_time(case)
    return measure(*set_up(case, seed), settled, 2 * settled)


def run_seed(seed):
    return run(draw(seed), seed)
