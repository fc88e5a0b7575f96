"""Which transfers a listener takes, on the simulated link."""

from fountainnet.protocol.receiving.causes import Cause
from fountainnet.protocol.receiving.settings import ReceiverSettings
from fountainnet.protocol.wire.limits import MAX_OPEN_TRANSFERS
from fountainnet.proxy.channel import Faults
from testbed.simulation import World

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
