"""The real sender and receiver, on a simulated link and clock. Files are bytes in memory."""

import heapq
from dataclasses import dataclass, field, replace
from itertools import count
from math import ceil, inf
from random import Random

from blake3 import blake3

from fountainnet.codes.catalog import load_code
from fountainnet.protocol.receiving.receiver import Receiver, ReceiverSettings
from fountainnet.protocol.sending.sender import Phase, Sender, SenderSettings
from fountainnet.protocol.wire import blocks, limits
from fountainnet.protocol.wire.envelope import PlainEnvelope
from fountainnet.protocol.wire.messages import Offer, State
from fountainnet.protocol.wire.packets import Control, Reader, Writer, symbol_room
from fountainnet.protocol.wire.terms import Terms
from fountainnet.proxy.channel import Channel, Faults

LISTING = b"a manifest, as far as the protocol cares"


class MemoryShelf(dict):
    puts = 0

    def put(self, block, data):
        self.puts += 1
        self[block] = data

    def take(self, block):
        return self.pop(block)


class Host:
    """Something that is woken at its own deadline, in whole ticks as an event loop would."""

    alive = True
    _wake_at = inf

    def wake_by(self, when):
        now, tick = self.world.now, self.world.tick
        when = now if when <= now else ceil(min(when, 1e9) / tick) * tick
        if when < self._wake_at:
            self._wake_at = when
            self.world.at(when + 1e-9, self._wake, when)

    def _wake(self, when):
        if self.alive and when == self._wake_at:
            self._wake_at = inf
            self.turn(self.world.now)


class SendingHost(Host):
    def __init__(self, world, settings, code, tournament, redundancy, span, piped, envelope):
        self.world, self.number = world, len(world.senders)
        symbol_size = symbol_room(envelope, settings.datagram_size)
        span = span or blocks.usual_span(symbol_size)
        recipe = load_code(code, tournament).recipe(min(1000, span // symbol_size + 1))
        recipe = recipe.compact(limits.MAX_TABLE_ENTRIES)
        offer = Offer(
            b"file",
            len(LISTING),
            blake3(LISTING).digest(),
            None if piped else len(world.data),
            span,
            recipe.degrees,
            recipe.weights,
            recipe.tournament,
            recipe.memory,
            started=0,
            redundancy=None if redundancy is None else round(1000 * redundancy),
        )
        self.layout = blocks.Layout(len(LISTING), len(world.data), span)
        writer = Writer(envelope, world.random.getrandbits(64))
        random = Random(world.random.random())
        self.sender = Sender(Terms.of(offer), writer, settings, random, world.now)
        self.reader = Reader(envelope)
        self.wire_bytes = self.datagrams = self.feedback_datagrams = 0
        self.feedback_times = []
        self.ended_at = None
        self.wake_by(world.now)

    @property
    def outcomes(self):
        return {member.name: member.outcome.value for member in self.sender.group.members}

    def read(self, number):
        if number > self.layout.end:
            return None
        if number == self.layout.end:
            return blocks.Ending(len(self.world.data), bytes(32)).pack(number)
        offset, length = self.layout.extent(number)
        whole = LISTING if number < self.layout.first_data else self.world.data
        return blocks.pack(number, memoryview(whole)[offset : offset + length])

    def turn(self, now):
        while (number := self.sender.to_load()) is not None and (block := self.read(number)):
            self.sender.supply(number, block)
        for batch, _ in self.sender.transmit(now):
            self.wire_bytes += len(batch.data)
            self.datagrams += batch.datagrams
            for host in self.world.receivers:
                host.carry_from(self, batch, now)
        if self.sender.phase is Phase.ENDED:
            self.ended_at, self.alive = now, False
        number = self.sender.to_load()
        loadable = number is not None and number <= self.layout.end
        self.wake_by(now if loadable else self.sender.deadline)

    def hear(self, batch, host):
        self.feedback_datagrams += batch.datagrams
        self.feedback_times.append(self.world.now)
        for packet in self.reader.read(batch) if self.alive else ():
            self.sender.handle(packet, (host.name, 9000), self.world.now)
            self.wake_by(self.world.now)


@dataclass(eq=False)
class ReceivingHost(Host):
    world: "World"
    name: str
    forward: Faults
    back: Faults
    settings: ReceiverSettings
    envelope: object = field(default_factory=PlainEnvelope)
    ordered: bool = False
    disk_rate: float = inf  # bytes a second
    mtu: int = 65535
    payloads: bool = True  # whether to decode them, and not only solve their structure
    censor: object = None  # says which datagrams, in either direction, to lose besides
    receiver: Receiver | None = None
    done_at: float | None = None

    def __post_init__(self):
        self.reader = Reader(self.envelope)
        self.shelf = MemoryShelf()
        self.channels = {}
        self.stored = {}
        self.most_held = self.sent_datagrams = self.sent_bytes = 0
        self._storing = False

    @property
    def copy(self):
        return b"".join(self.stored[number] for number in sorted(self.stored) if number)

    @property
    def overhead(self):
        assembly = self.receiver.assembly
        return assembly.symbols_used / assembly.source_symbols - 1

    def link_to(self, sender):
        if sender not in self.channels:
            seed = f"{self.world.seed} {self.name} {sender.number}"
            self.channels[sender] = Channel(self.forward, seed), Channel(self.back, seed + " back")
        return self.channels[sender]

    def change(self, forward, back=None):
        self.forward, self.back = forward, back or self.back
        for there, back_again in self.channels.values():
            there.configure(self.forward)
            back_again.configure(self.back)

    def carry_from(self, sender, batch, now):
        if self.alive and batch.size <= self.mtu:
            for due, part in self.link_to(sender)[0].carry(self._censored(batch), now):
                self.world.at(due, self.hear, part, sender)

    def _censored(self, batch):
        if self.censor is None:
            return batch
        singles = (batch.part(n, n + 1) for n in range(batch.datagrams))
        packets = (Reader(self.envelope).read(single)[0] for single in singles)
        return batch.without([n for n, packet in enumerate(packets) if self.censor(packet)])

    def hear(self, batch, sender):
        now = self.world.now
        for packet in self.reader.read(batch) if self.alive else ():
            if isinstance(packet, Control) and isinstance(packet.message, Offer):
                self._connect(packet, sender, now)
            if self.receiver and packet.session in self.receiver.links:
                self.receiver.handle(packet, now)
                self.wake_by(now)

    def _connect(self, packet, sender, now):
        if self.receiver and packet.session in self.receiver.links:
            return
        terms = Terms.of(packet.message)
        if self.receiver is None:
            random, shelf = Random(self.world.random.random()), self.shelf
            self.receiver = Receiver(terms, self.settings, random, shelf if terms.one_way else None)
            self.receiver.assembly.ordered = self.ordered or terms.layout.end is None
        self.receiver.connect(terms, Writer(self.envelope, packet.session), (sender.number,), now)

    def turn(self, now):
        receiver = self.receiver
        if not self._storing and receiver.established and (job := receiver.assembly.take_solved()):
            self._storing = True
            self.world.at(now + job[1].k * job[1].symbol_size / self.disk_rate, self._store, *job)
        for batch, (number,) in receiver.transmit(now):
            self.sent_datagrams += 1
            self.sent_bytes += batch.size
            sender = self.world.senders[number]
            for due, part in self.link_to(sender)[1].carry(self._censored(batch), now):
                self.world.at(due, sender.hear, part, self)
        self.alive = not receiver.ended
        self.wake_by(receiver.deadline)

    def _store(self, number, decoder):
        assembly = self.receiver.assembly
        self.most_held = max(self.most_held, assembly.bytes_in_hand)
        end = number == assembly.layout.end
        if self.payloads:
            block = blocks.unpack(decoder.solve(), number, assembly.layout)
            end = block.end
            if not end:
                self.stored[number] = bytes(block.contents())
        assembly.settle(number, True)
        if end:
            assembly.forget(number + 1, limits.NO_END)
        if assembly.base >= assembly.layout.first_data:
            assembly.storable_below = limits.NO_END
        if not assembly.unstored:
            self.done_at = self.world.now
            self.receiver.set_state(State.DONE, self.world.now)
        self.receiver.nudge()
        self._storing = False
        self.wake_by(self.world.now)


class World:
    def __init__(self, data, seed=0, tick=0.001):
        self.tick = tick
        self.seed, self.random = seed, Random(seed)
        self.data = self.random.randbytes(data) if isinstance(data, int) else data
        self.now = 0.0
        self.senders, self.receivers = [], []
        self._events, self._order = [], count()

    def at(self, when, action, *arguments):
        heapq.heappush(self._events, (when, next(self._order), action, arguments))

    def add_sender(
        self,
        code="default",
        tournament=None,
        redundancy=None,
        span=None,
        piped=False,
        envelope=None,
        **settings,
    ):
        settings = SenderSettings(**{"plain": code == "default" and not tournament, **settings})
        envelope = envelope or PlainEnvelope()
        host = SendingHost(self, settings, code, tournament, redundancy, span, piped, envelope)
        self.senders.append(host)
        return host

    def add_receiver(self, forward=None, back=None, name=None, settings=None, **details):
        """The way back has the same faults unless given its own."""
        forward = forward or Faults(delay=0.001)
        name = name or f"r{len(self.receivers)}"
        settings = replace(settings or ReceiverSettings(), name=name, station=1)
        host = ReceivingHost(self, name, forward, back or forward, settings, **details)
        self.receivers.append(host)
        return host

    def run(self, limit=300.0):
        """Until nothing more can happen, or the clock reaches the limit."""
        while self._events and self._events[0][0] <= limit:
            when, _, action, arguments = heapq.heappop(self._events)
            self.now = max(self.now, when)
            action(*arguments)
        return self
