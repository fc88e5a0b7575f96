"""Drivers with addresses. Each receiving host has a link to each sending one.

Setting `address` moves a host. What is then sent to its old one is lost.
"""

from fountainnet.net.addresses import Peer
from fountainnet.protocol.wire.packets import Reader
from fountainnet.proxy.channel import Channel
from testbed.simulation.driver import Driver

GROUP = Peer("everyone", 9000)


class SendingHost(Driver):
    def __init__(self, world):
        super().__init__(world)
        self.number = len(world.senders)
        self.address = self.home = Peer(f"s{self.number}", 9000)
        self.wire_bytes = self.datagrams = self.feedback_datagrams = 0
        self.feedback_times = []
        world.senders.append(self)

    def send(self, batch, peer):
        self.wire_bytes += len(batch.data)
        self.datagrams += batch.datagrams
        for host in self.clock.receivers:
            if peer in (GROUP, host.address):
                host.carry_from(self, batch)

    def hear(self, batch, peer, known_as):
        self.feedback_datagrams += batch.datagrams
        self.feedback_times.append(self.clock.now)
        super().hear(batch, peer, (*known_as, GROUP))


class ReceivingHost(Driver):
    mtu = 65535
    censor = None  # says which packets, in either direction, to lose besides

    def __init__(self, world, name, forward, back):
        super().__init__(world)
        self.name = name
        self.address = self.home = Peer(name, 9000)
        self.forward, self.back = forward, back
        self.sent_datagrams = self.sent_bytes = 0
        self._channels = {}
        world.receivers.append(self)

    def link_to(self, sender):
        """The channel from it, and the one back."""
        if sender not in self._channels:
            seed = f"{self.clock.seed} {self.name} {sender.number}"
            self._channels[sender] = Channel(self.forward, seed), Channel(self.back, seed + " back")
        return self._channels[sender]

    def change(self, forward, back=None):
        self.forward, self.back = forward, back or self.back
        for there, back_again in self._channels.values():
            there.configure(self.forward)
            back_again.configure(self.back)

    def carry_from(self, sender, batch):
        if self.alive and batch.size <= self.mtu:
            self._carry(self.link_to(sender)[0], batch, sender, self)

    def send(self, batch, peer):
        self.sent_datagrams += 1
        self.sent_bytes += batch.size
        for sender in self.clock.senders:
            if sender.address == peer:
                self._carry(self.link_to(sender)[1], batch, self, sender)

    def _carry(self, channel, batch, origin, target):
        if self.censor:
            singles = (batch.part(n, n + 1) for n in range(batch.datagrams))
            packets = (Reader(self.end.envelope).read(single)[0] for single in singles)
            batch = batch.without([n for n, packet in enumerate(packets) if self.censor(packet)])
        for due, part in channel.carry(batch, self.clock.now):
            self.clock.at(due, target.hear, part, origin.address, [origin.home])
