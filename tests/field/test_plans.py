"""Plans beside the real code, sender and receivers, on the simulated link."""

from math import sqrt

import numpy as np
import pytest

from fountainnet import design
from fountainnet.design._planning.needs import Needs
from fountainnet.protocol.wire.messages import State
from fountainnet.proxy.channel import Faults
from testbed.simulation import World

BLOCK = 225_280  # a thousand symbols in 256-byte datagrams
SMALL = {"datagram_size": 256, "rate": 32e6}


def play(size, found, faults=(), outage=0.0):
    """The real sender, and a real receiver behind each of the faults."""
    world = World(size, tick=0.004)
    settings = {"redundancy": found.redundancy, "outage": outage, "rate": 4e6, "datagram_size": 256}
    sender = world.add_sender(**settings)
    for each in faults:
        world.add_receiver(each, payloads=False)
    return world, sender


def failed(host):
    return not host.receiver or host.receiver.state != State.DONE


def test_failures_rarer_than_its_own_runs_show_are_foreseen():
    code, k, runs = design.load_code(), 100, 20_000
    needed = design.simulate(code, k, loss=0.3, runs=runs, seed=1).received
    needs = Needs(code.recipe(k), k, 0.3)
    for received in (110, 120):
        foreseen = needs.unsolved(round(received / 0.7))[received]
        assert 0.5 < foreseen / np.mean(needed > received) < 2.5


@pytest.mark.parametrize(
    ("blocks", "outage"), [(0, 0), (3.5, 0), (3.5, 0.05), (3.5, 2), (200, 0), (200, 0.4)]
)
def test_the_bytes_and_the_time_are_the_real_senders(blocks, outage):
    size = round(blocks * BLOCK)
    found = design.plan(size, redundancy=0.1, outage=outage, **SMALL)
    world, sender = play(size, found, outage=outage)
    world.run()
    assert found.wire_bytes == pytest.approx(sender.wire_bytes, rel=0.01, abs=1000)
    assert found.seconds == pytest.approx(sender.ended_at, rel=0.02, abs=0.1)


@pytest.mark.parametrize("burst", [1, 8])
def test_as_many_real_receivers_fail_as_were_foreseen(burst):
    size, receivers = 3 * BLOCK, 150
    found = design.plan(size, loss=0.15, burst=burst, failure=0.3, **SMALL)
    world, _ = play(size, found, faults=[Faults(0.15, burst)] * receivers)
    failures = sum(map(failed, world.run().receivers))
    assert 0.25 < found.failure <= 0.3
    assert abs(failures - receivers * found.failure) < 3 * sqrt(receivers * 0.3 * 0.7)


def test_an_outage_is_ridden_out_wherever_it_falls():
    size, outage, lossy = 4 * BLOCK, 0.1, Faults(0.2)
    found = design.plan(size, loss=0.2, outage=outage, **SMALL)
    world, _ = play(size, found, faults=[lossy] * 8, outage=outage)
    for number, host in enumerate(world.receivers):
        world.at(0.05 * number, host.change, Faults(loss=1))
        world.at(0.05 * number + outage, host.change, lossy)
    assert not any(map(failed, world.run().receivers))
