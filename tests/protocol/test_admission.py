"""Which transfers a listener takes, on the simulated link."""

import pytest

from fountainnet.net.addresses import Peer
from fountainnet.protocol.receiving.causes import Cause
from fountainnet.protocol.receiving.settings import ReceiverSettings
from fountainnet.protocol.wire.limits import MAX_OPEN_TRANSFERS
from fountainnet.proxy.channel import Faults
from testbed.simulation import World

STRANGER = Peer("stranger", 1)
SLOW = {"rate": 1e5, "span": 20_000}  # two seconds for the whole


def causes(host):
    return [receiver.cause for receiver in host.finished]


def test_a_second_live_sender_is_told_that_the_receiver_is_busy():
    world = World(200_000)
    first, receiver = world.add_sender(**SLOW), world.add_receiver()
    world.at(0.5, world.add_sender)
    (member,) = world.run().senders[1].sender.group.members
    assert "busy" in member.error
    assert first.outcomes == {"r0": "verified"}
    assert causes(receiver) == [Cause.DELIVERED]


def test_a_restarted_sender_takes_over_without_waiting_for_the_timeout():
    world = World(200_000)
    first, receiver = world.add_sender(**SLOW), world.add_receiver()
    world.at(0.5, setattr, first, "alive", False)
    world.at(0.6, world.add_sender)
    world.run()
    assert receiver.receiver.cause is Cause.SUPERSEDED
    assert causes(receiver) == [Cause.DELIVERED]
    assert receiver.done_at < 2.5


def test_a_stream_that_has_begun_is_not_taken_over():
    world = World(200_000)
    first, receiver = world.add_sender(**SLOW), world.add_receiver(ordered=True)
    world.at(0.5, setattr, first, "alive", False)
    world.at(0.6, world.add_sender)
    (member,) = world.run().senders[1].sender.group.members
    assert "busy" in member.error
    assert causes(receiver) == [Cause.CUT_OFF]


def test_senders_that_never_prove_to_be_live_cannot_lock_one_out():
    world = World(1000, tick=0.01)
    receiver = world.add_receiver(keep=True)
    for _ in range(MAX_OPEN_TRANSFERS):
        receiver.link_to(world.add_sender())[1].configure(Faults(loss=1))
    world.at(1, world.add_sender)
    assert world.run(3).senders[-1].outcomes == {"r0": "verified"}


def test_a_refusal_is_logged_once_and_repeated_to_the_sender():
    world = World(1000)
    sender = world.add_sender()
    receiver = world.add_receiver(back=Faults(loss=0.7), settings=ReceiverSettings(max_size=999))
    (member,) = world.run(20).senders[0].sender.group.members
    assert sender.outcomes == {"r0": "failed"}
    assert "--max-size" in member.error
    assert receiver.notices == [f"refused file from s0:9000: {member.error}"]
    assert receiver.alive


def test_a_transfer_is_not_taken_again_while_its_carousel_goes_on():
    world = World(10_000)
    world.add_sender(redundancy=0.5, rate=1e6, rounds=20)
    receiver = world.add_receiver(keep=True)
    world.run(20)
    assert causes(receiver) == [Cause.DELIVERED]


def recorded(**settings):
    """The datagrams of a transfer that nobody answered."""
    world, batches = World(50_000), []
    world.add_sender(rate=1e6, timeout=0.1, **settings).send = lambda batch, _: batches.append(
        batch
    )
    world.run()
    return batches


@pytest.mark.parametrize("redundancy", [None, 0.5], ids=["two-way", "one-way"])
@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("pause", [0, 100])
def test_a_few_recorded_datagrams_neither_lock_a_live_sender_out_nor_end_the_wait(
    redundancy, count, pause
):
    if (count, redundancy, pause) == (4, 0.5, 100):
        pause = 10  # that is a transfer that began, and so fails at its timeout
    world = World(1000, seed=1, tick=0.01)
    receiver = world.add_receiver()
    for batch in recorded(redundancy=redundancy)[:count]:
        receiver.hear(batch, STRANGER, [])
    world.at(pause, world.add_sender)
    assert world.run().senders[0].outcomes == {"r0": "verified"}
    assert causes(receiver) == [Cause.DELIVERED]


def test_an_offer_and_one_symbol_that_solves_a_block_are_given_up_on():
    world = World(0, tick=0.01)
    receiver, (offer, symbols, *_) = world.add_receiver(), recorded(redundancy=0.5)
    for batch in (offer, symbols.part(0, 1)):
        receiver.hear(batch, STRANGER, [])
    world.run()
    assert receiver.receiver.assembly.undrained
    assert not receiver.end.receivers


def test_a_copy_of_an_offer_from_a_barred_address_does_not_bar_its_sender():
    world = World(1000)
    sender, receiver = world.add_sender(), world.add_receiver()
    vars(receiver.end._admission)["allows"] = lambda host: host == "s0"
    send = sender.send
    sender.send = lambda batch, peer: (receiver.hear(batch, STRANGER, []), send(batch, peer))
    world.run()
    assert sender.outcomes == {"r0": "verified"}


def test_a_receiver_can_insist_on_live_senders():
    world = World(1000)
    world.add_sender(redundancy=0.5, rate=1e6)
    receiver = world.add_receiver(settings=ReceiverSettings(two_way_only=True))
    assert not world.run().receivers[0].stored
    (notice,) = receiver.notices
    assert "--two-way-only" in notice


def test_many_small_one_way_transfers_at_once_are_all_taken():
    world = World(3000, tick=0.02)
    receiver = world.add_receiver(keep=True)
    for number in range(60):
        sender = world.add_sender(redundancy=0.5, rate=2e4)
        offers = sender.sender._offers
        offers._terms = offers._terms._replace(
            offer=offers._terms.offer._replace(title=b"%d" % number)
        )
    world.run()
    assert causes(receiver) == [Cause.DELIVERED] * 60


def test_a_one_way_transfer_that_finds_no_room_or_has_no_offer_is_logged():
    world = World(100_000, tick=0.02)
    receiver = world.add_receiver(keep=True, settings=ReceiverSettings(memory=1 << 20))
    for _ in range(MAX_OPEN_TRANSFERS):
        world.add_sender(redundancy=0, rate=5e4)
    world.at(0.5, lambda: world.add_sender(redundancy=0, rate=1e6))
    for batch in recorded(redundancy=0.5)[1:3]:
        receiver.hear(batch, STRANGER, [])
    world.run()
    busy, orphan = (notice for notice in receiver.notices if notice.startswith("refused"))
    assert f"s{MAX_OPEN_TRANSFERS}:9000, for now: the receiver is busy" in busy
    assert "its offer never came" in orphan


def test_a_receiver_that_refused_stays_out_of_the_group_and_takes_the_next_transfer():
    world = World(1_000_000, tick=0.01)
    world.add_sender(receivers=2, rate=1e5)
    world.add_receiver()
    picky = world.add_receiver(keep=True, settings=ReceiverSettings(max_size=1000))
    world.run()
    times = [when for when, _ in picky.events]
    assert [event.joined for _, event in picky.events] == [False, True] * (len(times) // 2)
    assert sum(times[1::2]) - sum(times[::2]) > 0.8 * world.senders[0].ended_at
    world.data, world.receivers[0].alive = bytes(10), False
    sender = world.add_sender()
    world.run()
    assert sender.outcomes == {"r1": "verified"}
