"""Rate control, judged by the simulated clock."""

import random

import pytest

from fountainnet.proxy.channel import Faults
from testbed.simulation import World

DATA = memoryview(random.Random(0).randbytes(30_000_000))
PAYLOAD_SHARE = 1442 / 1472


def run(size, faults, **settings):
    """The share of the link that was used, and the bytes sent over those that had to be."""
    world = World(DATA[:size], tick=0.001 if faults.rate > 2e7 else 0.004)
    sender = world.add_sender(**settings)
    world.add_receiver(faults, payloads=False)
    world.run()
    assert sender.outcomes == {"r0": "verified"}
    least = size / PAYLOAD_SHARE / (1 - faults.loss)
    return 8 * least / faults.rate / sender.ended_at, sender.wire_bytes / least


@pytest.mark.parametrize(
    ("size", "faults", "least_use", "most_waste"),
    [
        (15_000_000, Faults(delay=0.0002, rate=1e8, queue=0.02), 0.95, 1.05),
        (15_000_000, Faults(delay=0.0002, rate=1e8, queue=0.003), 0.9, 1.08),
        (15_000_000, Faults(loss=0.3, delay=0.0002, rate=1e8, queue=0.02), 0.9, 1.08),
        (20_000_000, Faults(loss=0.1, delay=0.1, rate=2e7), 0.88, 1.08),
        (20_000_000, Faults(loss=0.1, delay=0.1, rate=2e7, queue=0.02), 0.85, 1.12),
        (30_000_000, Faults(loss=0.1, burst=8, delay=0.1, rate=2e7), 0.8, 1.12),
        (20_000_000, Faults(loss=0.1, delay=0.1, jitter=0.02, rate=2e7), 0.8, 1.15),
        (2_000_000, Faults(loss=0.1, delay=0.02, rate=1e6, queue=0.2), 0.88, 1.35),
    ],
    ids=["lan", "policer", "lossy", "long", "shallow", "bursts", "jitter", "slow"],
)
def test_the_rate_of_the_path_is_found(size, faults, least_use, most_waste):
    use, waste = run(size, faults)
    assert use >= least_use
    assert waste <= most_waste


@pytest.mark.parametrize("queue", [0.003, 0.05])
def test_a_cap_above_the_path_is_backed_away_from(queue):
    use, waste = run(30_000_000, Faults(delay=0.01, rate=5e7, queue=queue), rate=4e8 / 8)
    assert use > 0.85
    assert waste < 1.25


def test_a_cap_below_the_path_is_kept_to_from_the_start():
    use, _ = run(5_000_000, Faults(delay=0.05, rate=1e9), rate=2e7 / 8)
    assert 0.85 < use * 1e9 / 2e7 <= 1


def test_a_deep_buffer_is_not_filled():
    world = World(DATA[:15_000_000])
    sender = world.add_sender()
    world.add_receiver(Faults(delay=0.01, rate=2e7, queue=2), payloads=False)
    world.run(4)
    assert sender.sender.congestion.leader.path.round_trip < 0.02 + 0.06


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (Faults(delay=0.01, rate=1e7), 1e7),
        (Faults(delay=0.01, rate=6e7), 6e7),
        (Faults(delay=0.01, rate=2e7, loss=0.3), 2e7),
        (Faults(delay=0.15, rate=2e7), 2e7),
    ],
    ids=["narrower", "wider", "lossier", "longer"],
)
def test_the_rate_follows_a_change_in_the_path(later, expected):
    world = World(DATA, tick=0.002)
    sender = world.add_sender()
    receiver = world.add_receiver(Faults(delay=0.01, rate=2e7), payloads=False)
    world.at(1, receiver.change, later)
    rates = []
    for tenth in range(10):
        moment = (3 if later.delay < 0.1 else 7) + tenth / 10
        world.at(moment, lambda: rates.append(8 * sender.sender.rate))
    world.run(moment)
    assert sum(rates) / 10 == pytest.approx(expected, rel=0.2)
