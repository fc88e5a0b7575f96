"""The receiving end of a transfer.

It is fed packets and the time, and gives back reports, solved blocks and a deadline. Whoever drives
it stores the blocks, and says when the copy is verified and durable.
"""

from dataclasses import dataclass
from itertools import chain
from math import ceil, inf, sqrt
from random import Random

from fountainnet._text import printable
from fountainnet.codes.method import Method
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.receiving.assembly import Assembly, Shelf
from fountainnet.protocol.receiving.leases import is_alive, renew_lease
from fountainnet.protocol.receiving.link import Link
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.batch import Address, Batch
from fountainnet.protocol.wire.headers import SEQUENCE_MASK
from fountainnet.protocol.wire.messages import Close, Offer, Poll, Report, State, clip
from fountainnet.protocol.wire.packets import Control, Packet, Symbols, Writer
from fountainnet.protocol.wire.terms import Terms

_LINGER = 3.0  # seconds of silence after which the sender is taken to have heard the outcome
_STRAGGLERS = 0.3  # seconds to wait for datagrams that a one-way close overtook


@dataclass(frozen=True)
class ReceiverSettings:
    name: str = ""
    station: int = 0
    method: Method = Method.INACTIVATION
    timeout: float = 30.0
    memory: int = limits.DEFAULT_MEMORY


def refusal(writer: Writer, settings: ReceiverSettings, reason: str) -> Batch:
    """The answer to an offer that is not taken. It needs no state, as offers are repeated."""
    name, station = clip(settings.name, limits.MAX_NAME), settings.station
    report = Report(station, State.FAILED, name=name, station=station, error=clip(reason))
    return writer.control(report)


class Receiver:
    def __init__(
        self, terms: Terms, settings: ReceiverSettings, random: Random, shelf: Shelf | None = None
    ) -> None:
        self.terms, self._settings, self._random = terms, settings, random
        self.id = random.getrandbits(63) + 1
        self.assembly = Assembly(terms.layout, settings.method, settings.memory, shelf)
        self.links: dict[int, Link] = {}
        # A sender that echoes our random number is live, and no recording.
        self.established = terms.one_way
        self.state = State.RECEIVING
        self.error: str | None = None
        self.cut_off = False  # it failed for want of datagrams, so trying again may work
        self.ended = False  # nothing more will be sent
        self.heard_at = self._ended_at = self._draining_until = 0.0

    @property
    def loss(self) -> float:
        return max(link.loss for link in self.links.values())

    @property
    def deadline(self) -> float:
        return min(self._give_up_at(), *(link.report_at for link in self.links.values()))

    def connect(self, terms: Terms, writer: Writer, address: Address, now: float) -> None:
        """Add a sender. The first must have the receiver's own terms; others, the same content."""
        self.links[writer.session] = Link(terms, writer, address, self._random, now)
        self.heard_at = now

    def handle(self, packet: Packet, now: float) -> None:
        link = self.links[packet.session]
        if isinstance(packet, Symbols):
            self._handle_symbols(link, packet, now)
        elif link.arrive(packet.sequence, 1, now):
            self._handle_control(link, packet)
        self.heard_at = max(self.heard_at, link.heard_at)

    def set_state(self, state: State, now: float, error: str | None = None) -> None:
        if self.state not in (State.DONE, State.FAILED):
            self.state, self.error, self._ended_at = state, error, now
            for link in self.links.values():
                link.insistent |= state >= State.DONE
            self.nudge(urgent=state is not State.BUSY)

    def nudge(self, urgent: bool = False) -> None:
        """The assembly has changed in a way that senders should hear of."""
        for link in self.links.values():
            link.nudge(urgent)

    def transmit(self, now: float) -> list[tuple[Batch, Address]]:
        if now >= self._give_up_at():
            self._give_up(now)
        if self.ended:
            return []
        due = [link for link in self.links.values() if now >= link.report_at]
        if due:
            self._keep_a_primary(now)
        return [(link.writer.control(self._report(link, now)), link.address) for link in due]

    def last_words(self, error: str, now: float) -> list[tuple[Batch, Address]]:
        """End at once, with a few copies of the outcome instead of waiting to be heard."""
        self.set_state(State.FAILED, now, error)
        silent, self.ended = self.ended or self.terms.one_way, True
        links = [link for link in self.links.values() if not link.ended and not silent]
        return [(link.writer.control(self._report(link, now)), link.address) for link in links * 4]

    def _handle_symbols(self, link: Link, symbols: Symbols, now: float) -> None:
        fresh = link.arrive(symbols.sequence, symbols.mask, now)
        link.symbols_at, link.symbol_size = now, max(link.symbol_size, symbols.symbol_size)
        link.received_bytes += fresh.bit_count() * symbols.stride
        foreign = symbols.block < self.terms.layout.first_data and not self._has_our_manifest(link)
        if self.state in (State.DONE, State.FAILED) or foreign or not fresh:
            return
        if fresh == symbols.mask:
            self.assembly.add(symbols, link.terms.recipe)
            return
        for single in symbols.singly():
            if fresh >> ((single.sequence - symbols.sequence) & SEQUENCE_MASK) & 1:
                self.assembly.add(single, link.terms.recipe)

    def _handle_control(self, link: Link, packet: Control) -> None:
        message = packet.message
        if isinstance(message, Offer):
            link.largest = max(link.largest, packet.size)
        elif isinstance(message, Poll):
            link.follow(message, self.id)
            self.established |= link.welcomed
            if self.id in message.dropped:
                link.ended, link.error = True, f"dropped by the sender: {printable(message.reason)}"
            link.ended |= self.id in message.released
        elif isinstance(message, Close):
            link.ended = True
            if message.error:
                link.error = f"the sender stopped: {printable(message.error)}"

    def _give_up_at(self) -> float:
        if self.ended or self.state is State.BUSY:
            return inf
        links = self.links.values()
        over = all(link.ended for link in links)
        if self.state is not State.RECEIVING:
            if over or self.terms.one_way or self.cut_off:
                return 0.0
            linger = min(_LINGER, self._settings.timeout) + max(link.round_trip for link in links)
            latest = self._ended_at + self._settings.timeout
            return min(max(self.heard_at, self._ended_at) + linger, latest)
        if over:
            wait = _STRAGGLERS if self.terms.one_way else 0.0
            return max(self.heard_at + wait, self._draining_until)
        since = self.heard_at if self.established else min(link.began for link in links)
        return max(since + self._settings.timeout, self._draining_until)

    def _give_up(self, now: float) -> None:
        if self.state is not State.RECEIVING:
            self.ended = True
            return
        if self.established and (self.assembly.undrained or not self.assembly.unstored):
            self._draining_until = now + 0.02  # what has arrived may yet be enough
            return
        links = self.links.values()
        self.cut_off = not all(link.ended for link in links)
        if self.cut_off and not self.established:
            error = "the sender does not hear this receiver: is the way back blocked? See --one-way"
        elif self.cut_off:
            error = f"nothing from the sender for {self._settings.timeout:g} s"
        else:
            error = "the sender ended before the copy was complete"
        errors = [link.error for link in links if link.error]
        if self.terms.one_way and not errors:
            error += self._redundancy_advice()
        self.set_state(State.FAILED, now, errors[0] if errors and not self.cut_off else error)
        self.ended = True

    def _redundancy_advice(self) -> str:
        received, k = self.assembly.worst_fill()
        redundancy = (self.terms.offer.redundancy or 0) / 1000
        told = f": {self.loss:.0%} was lost, with {redundancy:.0%} redundancy"
        unheard = [stop for _, stop in self.assembly.wanted.pairs() if stop != limits.NO_END]
        if not received or unheard:
            return f"{told}, and some blocks never came at all: try --repeat"
        enough = (1 + redundancy) * (max(k, received) + 8 + sqrt(k)) / received - 1
        return f"{told}; --redundancy {5 * ceil(20 * enough)}% would have been enough"

    def _has_our_manifest(self, link: Link) -> bool:
        return link.terms.offer.manifest_hash == self.terms.offer.manifest_hash

    def _keep_a_primary(self, now: float) -> None:
        alive = [link for link in self.links.values() if is_alive(link, now)]
        if alive and not any(map(self._has_our_manifest, alive)):
            self.terms = alive[0].terms
            if self.assembly.base < self.terms.layout.first_data:
                self.assembly.want_again(0, self.terms.layout.first_data)

    def _report(self, link: Link, now: float) -> Report:
        assembly, settings = self.assembly, self._settings
        wanted, needs = assembly.wanted.bounds, assembly.needs()
        if len(self.links) > 1:
            primary = self._has_our_manifest(link)
            lease = renew_lease(link, list(self.links.values()), primary, assembly, now)
            needs = [(number, need) for number, need in needs if number in lease]
            wanted = Ranges.of(number for number in lease if number in assembly.wanted).bounds
        report = Report(
            self.id,
            self.state,
            work=assembly.work & SEQUENCE_MASK,
            stored=assembly.stored,
            base=assembly.base,
            room=assembly.room,
            horizon=assembly.horizon,
            wanted=tuple(wanted[: 2 * limits.MAX_RANGES]),
            needs=tuple(chain.from_iterable(needs)),
            # Two senders' source symbols for one block would be the same symbols.
            plain=settings.method is Method.INACTIVATION and len(self.links) == 1,
            name=None if link.welcomed else clip(settings.name, limits.MAX_NAME),
            station=0 if link.welcomed else settings.station,
            error=self.error and clip(self.error),
        )
        return link.stamp(report, now)
