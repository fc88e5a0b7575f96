"""Addresses and MTUs that change in mid-transfer, on the simulated link."""

import pytest

from fountainnet.net.addresses import Peer
from fountainnet.protocol.receiving.feedback import fitted
from fountainnet.protocol.sending.group import Group
from fountainnet.protocol.sending.member import Outcome
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.messages import Poll, Report
from fountainnet.protocol.wire.packets import Reader, Writer
from fountainnet.protocol.wire.sealed import SealedEnvelope
from fountainnet.proxy.channel import Faults
from testbed.simulation import World
from testbed.simulation.hosts import ReceivingHost

MODES = pytest.mark.parametrize("mode", ["push", "group", "pull"])
ELSEWHERE = Peer("elsewhere", 7)


def begin(mode, loss=0.02, size=1_500_000):
    """About a second and a half of sending."""
    world, link = World(size, tick=0.004), Faults(loss=loss, delay=0.01)
    if mode == "pull":
        sender = world.add_server(rate=1e6)
        return world, sender, world.add_client([sender], link)
    receiver = world.add_receiver(link)
    to = receiver if mode == "push" else None
    return world, world.add_sender(rate=1e6, span=300_000, to=to), receiver


def assert_confirmed(world, sender, receiver, within):
    world.run()
    assert receiver.copy == world.data
    (finished,) = sender.finished
    (member,) = getattr(finished, "sender", finished).group.members
    assert member.outcome == "verified"
    assert member.ended_at < within


@MODES
@pytest.mark.parametrize("mover", ["sender", "receiver"])
def test_a_transfer_follows_either_end_to_a_new_address(mode, mover):
    world, sender, receiver = begin(mode)
    moved = sender if mover == "sender" else receiver
    world.at(0.5, setattr, moved, "address", ELSEWHERE)
    assert_confirmed(world, sender, receiver, within=4)


class Bystander(ReceivingHost):
    """It is named as the source of copied datagrams, and only counts what it is then sent."""

    def __init__(self, world):
        super().__init__(world, ELSEWHERE.host, None, None)
        self.address, self.got, self.forged = ELSEWHERE, 0, 0

    def carry_from(self, sender, batch):
        self.got += len(batch.data)


@pytest.mark.parametrize("mode", ["push", "pull"])
def test_a_sender_does_not_move_to_an_address_that_only_copies_reports(mode):
    world, sender, receiver = begin(mode)
    victim, send = Bystander(world), receiver.send

    def copy_first(batch, peer):
        if world.now > 0.3:
            victim.forged += batch.size
            sender.hear(batch, ELSEWHERE, [receiver.home])
        send(batch, peer)

    receiver.send = copy_first
    assert_confirmed(world, sender, receiver, within=2.5)
    assert 0 < victim.got <= limits.AMPLIFICATION * victim.forged


@pytest.mark.parametrize("max_size", [None, 1], ids=["taken", "refused"])
def test_a_forged_offer_draws_at_most_three_times_its_size(max_size):
    recording, offers = World(1000), []
    recording.add_sender(datagram_size=256).send = lambda batch, peer: offers.append(batch)
    recording.run(0.01)
    (packet,) = Reader(recording.senders[0].end.envelope).read(offers[0])
    unpadded = recording.senders[0].sender._out._writer.control(packet.message)

    world = World(0)
    receiver = world.add_receiver(name="n" * 64)
    vars(receiver.end._admission.settings)["max_size"] = max_size
    receiver.hear(unpadded, ELSEWHERE, [])
    world.run()
    assert 0 < receiver.sent_bytes <= limits.AMPLIFICATION * unpadded.size
    assert receiver.alive


@MODES
@pytest.mark.parametrize(("carried", "chosen"), [(1400, 1372), (1192, 972), (548, 548)])
@pytest.mark.parametrize("when", [0, 0.5])
def test_a_path_that_silently_narrows_is_followed(mode, carried, chosen, when):
    world, sender, receiver = begin(mode)
    world.at(when, setattr, receiver, "mtu", carried)
    assert_confirmed(world, sender, receiver, within=6.5)
    assert getattr(sender.finished[0], "sender", sender.finished[0]).datagram_size == chosen


def test_a_late_joiner_behind_a_tunnel_is_served():
    world, sender, _ = begin("group", size=3_000_000)
    world.at(0.5, lambda: world.add_receiver(mtu=1232))
    world.run()
    assert sender.outcomes == {"r0": "verified", "r1": "verified"}


@pytest.mark.parametrize("trouble", [Faults(loss=0.9, delay=0.01), Faults(loss=1)])
def test_heavy_loss_and_outages_are_not_taken_for_a_narrow_path(trouble):
    world, sender, receiver = begin("push")
    world.at(0.5, receiver.change, trouble)
    world.at(5, receiver.change, Faults(delay=0.01))
    assert_confirmed(world, sender, receiver, within=12)
    assert sender.sender.datagram_size == 1472


def test_reports_and_polls_fit_the_narrowest_path():
    sealed, most = Writer(SealedEnvelope(bytes(32)), 1), 2**32 - 1
    wanted = tuple(range(most - 2 * limits.MAX_RANGES, most))
    report = Report(2**63, 0, wanted=wanted, needs=(most, 4096) * limits.MAX_NEEDS)
    report = report._replace(work=most, stored=most, base=most, room=most, horizon=most)
    stamps = dict.fromkeys(["newest", "arrived", "held", "received", "overflowed"], most)
    stamps |= {"disorder": 8192, "largest": 9000, "name": "n" * 64, "station": 2**63}
    group = Group()
    for number in range(100):
        member = group.hear(Report(2**63 + number, 0, name="n", station=number), 0, ELSEWHERE, 0)
        group.end(member, Outcome.DROPPED, "x" * 90, 0)
    largest = [
        fitted(report)._replace(**stamps),
        fitted(report._replace(error="x" * limits.MAX_TEXT))._replace(**stamps),
        group.answer(Poll(most, 2**63, most, most, features=1)),
    ]
    assert all(400 < sealed.control(each).size <= limits.SMALLEST_PATH for each in largest)


def test_a_path_too_narrow_for_the_blocks_fails_with_the_remedy():
    world = World(5_000_000)
    sender, _ = world.add_sender(span=4 << 20, rate=1e6), world.add_receiver()
    world.at(0.1, sender.sender.shrink, 548)
    world.run()
    assert "--block-size" in sender.sender.error


def test_a_receiver_that_can_be_heard_but_not_reached_holds_nobody_up():
    world = World(3_000_000, tick=0.004)
    sender = world.add_sender(receivers=2, rate=2e6, span=100_000, memory=400_000, timeout=10)
    live, deaf = world.add_receiver(), world.add_receiver()
    world.at(0.3, deaf.change, Faults(loss=1))
    world.run()
    assert live.done_at < 3.5
    assert "nothing has reached it" in list(sender.sender.group.members)[1].error
    assert "lost touch with r1" in sender.hints[0]
    assert "nothing from the sender" in deaf.hints[0]
