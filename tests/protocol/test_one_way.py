import re

import pytest

from fountainnet.protocol.receiving.settings import ReceiverSettings
from fountainnet.protocol.wire.messages import State
from fountainnet.proxy.channel import Faults
from testbed.simulation import World

BLOCK = 225_280  # a thousand symbols in 256-byte datagrams


def one_way(size, loss, redundancy, receiver=None, **settings):
    world = World(size, tick=0.004)
    sender = world.add_sender(redundancy=redundancy, rate=4e6, datagram_size=256, **settings)
    return world, sender, world.add_receiver(Faults(loss=loss), **(receiver or {}))


@pytest.mark.parametrize("size", [0, 1, 5000, BLOCK + 1, 14 * BLOCK])
@pytest.mark.parametrize("piped", [False, True])
def test_a_copy_arrives_and_nothing_goes_back(size, piped):
    world, _, receiver = one_way(size, 0.2, 0.4, piped=piped)
    assert world.run().data == receiver.copy
    assert receiver.receiver.state == State.DONE
    assert receiver.sent_datagrams == 0


def test_the_redundancy_is_what_was_asked_for():
    world, sender, _ = one_way(14 * BLOCK, 0, 0.5)
    world.run()
    assert sender.datagrams == pytest.approx(1.5 * 14 * 1000, rel=0.01)


def test_the_first_and_last_datagrams_may_be_lost():
    world, sender, _ = one_way(14 * BLOCK, 0, 0.4)
    world.run()
    kept = range(200, sender.datagrams - 200)
    world, _, receiver = one_way(14 * BLOCK, 0.2, 0.4, {"censor": lambda p: p.sequence not in kept})
    assert world.run().data == receiver.copy


@pytest.mark.parametrize("start", [0.1, 1.2, 2.6])
@pytest.mark.parametrize(("blocks_lost", "state"), [(9, State.DONE), (22, State.FAILED)])
def test_an_outage_is_spread_over_a_group_of_blocks(start, blocks_lost, state):
    # Two groups of 20 blocks, at 50% redundancy, have 10 blocks' worth each to spare.
    world, _, receiver = one_way(40 * BLOCK, 0, 0.5)
    world.at(start, receiver.change, Faults(loss=1))
    world.at(start + blocks_lost * 256_000 / 4e6, receiver.change, Faults())
    world.run()
    assert receiver.receiver.state == state


def test_too_much_loss_names_a_redundancy_that_is_then_enough():
    world, sender, receiver = one_way(6 * BLOCK, 0.4, 0.2)
    world.run()
    assert receiver.receiver.state == State.FAILED
    assert world.now < sender.ended_at + 31
    advised = int(re.search(r"--redundancy (\d+)%", receiver.receiver.error)[1])
    assert 67 <= advised <= 95
    world, _, receiver = one_way(6 * BLOCK, 0.4, advised / 100)
    assert world.run().data == receiver.copy


def test_part_filled_blocks_add_up_across_rounds_in_the_spill():
    world = World(12 * BLOCK, seed=1, tick=0.004)
    world.add_sender(redundancy=0, rate=4e6, datagram_size=256, rounds=5)
    settings = ReceiverSettings(memory=2_500_000)
    world.at(0.3, lambda: world.add_receiver(Faults(loss=0.7), settings=settings))
    (receiver,) = world.run().receivers
    assert receiver.copy == world.data
    assert receiver.spill.puts > 0
    assert not receiver.spill
    assert receiver.overhead < 0.01


def test_blocks_wait_in_the_spill_for_a_slow_stream():
    details = {"ordered": True, "disk_rate": 2e5, "settings": ReceiverSettings(memory=1 << 20)}
    world, sender, receiver = one_way(14 * BLOCK, 0.1, 0.3, details)
    assert world.run().data == receiver.copy
    assert receiver.done_at > 10 * sender.ended_at
    assert receiver.most_held < 2 << 20


def test_a_tiny_file_always_crosses_a_clean_link():
    """Some seeds give too few independent symbols, and the sender must pass them over."""
    for seed in range(150):
        world = World(4000, seed=seed, tick=0.01)
        world.add_sender(redundancy=0, rate=1e6)
        receiver = world.add_receiver()
        world.run()
        assert receiver.copy == world.data, seed
