"""Endless flows through one simulated bottleneck: alone, beside each other, and beside TCP."""

from dataclasses import replace
from itertools import count, islice
from random import Random

import pytest

from fountainnet.protocol.congestion.controller import State
from fountainnet.protocol.wire.messages import Report
from fountainnet.proxy.channel import Channel, Faults
from testbed.paths.flows import Flow
from testbed.paths.sweep import draw, measure, run_seed
from testbed.paths.tcp import Cubic
from testbed.simulation.clock import Clock


def share(mbit, round_trip, kinds=("fnet",), loss=0.0, back=None, **bottleneck):
    """The flows start 2 s apart."""
    clock, link, flows = Clock(0.001), Channel(Faults(rate=mbit * 1e6, **bottleneck), 0), []
    for number, kind in enumerate(kinds):
        if kind == "cubic":
            flows.append(Cubic(clock, link, round_trip, 2 * number))
        else:
            flows.append(Flow(clock, number, 2 * number))
            flows[-1].add_listener(link, Faults(loss, delay=round_trip / 2), back)
    return clock, link, flows


def test_a_part_of_the_sweep():
    cheap = (seed for seed in count() if draw(seed).bottleneck.rate < 1e7 and draw(seed).flows < 3)
    results = [run_seed(seed) for seed in islice(cheap, 8)]
    assert max(each.dropped for each in results) <= 0.1
    assert sorted(each.use for each in results)[1] >= 0.8


def test_a_short_queue_is_used_and_not_overrun():
    result = measure(*share(20, 0.04, queue=0.008), 2, 6)
    assert result.use > 0.9
    assert result.dropped < 0.02


@pytest.mark.parametrize("queue", [0.008, 0.2])
def test_two_flows_share_a_link(queue):
    result = measure(*share(10, 0.04, ["fnet", "fnet"], queue=queue), 6, 14)
    assert min(result.shares) > 0.35
    assert result.dropped < 0.03


@pytest.mark.parametrize("order", [1, -1], ids=["fnet first", "cubic first"])
@pytest.mark.parametrize(("round_trip", "queue", "most"), [(0.02, 0.02, 0.03), (0.04, 1, 0.05)])
def test_cubic_is_neither_starved_nor_let_starve_us(round_trip, queue, most, order):
    result = measure(*share(10, round_trip, ["fnet", "cubic"][::order], queue=queue), 8, 20)
    assert min(result.shares) > 0.2
    assert result.dropped < most


def test_marks_slow_it_before_the_queue_would():
    # The jitter hides a queue this short, so only the marks can keep it so.
    queues = []
    for mark in (0.005, 9):
        clock, link = Clock(0.001), Channel(Faults(rate=1e7, queue=1, mark=mark), 0)
        flow = Flow(clock, 0)
        flow.add_listener(link, Faults(delay=0.03, jitter=0.01))
        result = measure(clock, link, [flow], 8, 16)
        assert (result.use > 0.8, result.dropped) == (True, 0)
        queues.append(result.queue)
    assert queues[0] < queues[1] / 3


def test_a_path_that_marks_everything_is_not_believed_for_long():
    assert measure(*share(10, 0.02, mark=-1), 8, 10).use > 0.9


def test_a_receiver_of_the_first_release_is_enough():
    clock, link, (flow,) = share(10, 0.04, loss=0.1, queue=0.02, mark=0)
    hear, known = flow.hear, Report._fields.index("overflowed")

    def hear_as_then(batch, address):
        batch.content = Report(*batch.content[:known])
        hear(batch, address)

    flow.hear = hear_as_then
    result = measure(clock, link, [flow], 3, 8)
    assert result.use > 0.9
    assert result.dropped < 0.02


def test_a_return_path_of_a_thousandth_is_enough_and_is_not_filled():
    back = Faults(delay=0.02, rate=1e4, queue=2)
    clock, link, flows = share(10, 0.04, back=back, queue=0.04)
    assert measure(clock, link, flows, 6, 12).use > 0.9
    assert flows[0].listeners[0].back.backlog(clock.now) < 0.2


def test_a_link_that_keeps_changing_is_followed():
    clock, link, (flow,) = share(10, 0.04, queue=0.1)
    random, capacity, (listener,) = Random(0), 0, flow.listeners
    clock.run(2)
    before, dropped = flow.passed, link.counts.overflowed
    for step in range(1, 9):
        rate, delay = random.uniform(4e6, 16e6), random.uniform(0.015, 0.035)
        link.configure(replace(link.faults, rate=rate))
        listener.forward.configure(Faults(0.01, delay=delay))
        listener.back.configure(Faults(0.01, delay=delay))
        clock.run(2 + 2.5 * step)
        capacity += 2.5 * rate / 8
    assert flow.passed - before > 0.75 * capacity
    assert link.counts.overflowed - dropped < 0.03 * link.counts.datagrams


def test_the_breaker_cuts_a_rate_that_the_model_is_content_with():
    clock, link, (flow,) = share(5, 0.04, queue=0, bucket=0.02)
    clock.run(3)
    loss = flow.sender.congestion.leader.path.loss
    loss.find_rise = lambda suspicion: None
    states = set()
    for step in range(100):
        clock.run(3 + step / 10)
        states.add(flow.sender.congestion.state)
        assert flow.sender.rate < 8 * link.faults.rate / 8
    assert State.TRIAL in states


def test_little_is_sent_into_silence_and_ever_less():
    clock, link, (flow,) = share(10, 0.04, queue=0.04)
    clock.run(2)
    flow.listeners[0].back.configure(Faults(loss=1))
    sent = [link.counts.bytes]
    for moment in (3, 13, 23):
        clock.run(moment)
        sent.append(link.counts.bytes)
    assert sent[1] - sent[0] < 0.3 * 1e7 / 8
    assert sent[3] - sent[2] < 3000
