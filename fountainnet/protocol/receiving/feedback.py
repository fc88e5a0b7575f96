"""A receiver's talk with its senders: what it hears from each, and the reports that it makes."""

from itertools import chain
from random import Random

from fountainnet._text import printable
from fountainnet.codes.method import Method
from fountainnet.protocol.outbox import Route
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.receiving.assembly import Assembly
from fountainnet.protocol.receiving.link import Link
from fountainnet.protocol.receiving.mirrors import is_alive, renew_lease
from fountainnet.protocol.receiving.settings import ReceiverSettings
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.batch import Batch
from fountainnet.protocol.wire.headers import SEQUENCE_MASK
from fountainnet.protocol.wire.messages import Close, Offer, Poll, Report, State, clip
from fountainnet.protocol.wire.packets import Control, Packet, Symbols, Writer
from fountainnet.protocol.wire.terms import Terms

_LAST_WORDS = 4  # copies


def refusal(writer: Writer, settings: ReceiverSettings, reason: str) -> Batch:
    """The answer to an offer that is not taken. It needs no state, as offers are repeated."""
    name, station = clip(settings.name, limits.MAX_NAME), settings.station
    report = Report(station, State.FAILED, name=name, station=station, error=clip(reason))
    return writer.control(report)


class Feedback:
    def __init__(
        self, terms: Terms, assembly: Assembly, settings: ReceiverSettings, random: Random
    ) -> None:
        self.terms = terms  # of the sender whose manifest is used
        self._assembly, self._settings, self._random = assembly, settings, random
        self.id = random.getrandbits(63) + 1
        self.links: dict[int, Link] = {}
        self.state = State.RECEIVING
        self.error: str | None = None
        self.heard_at = 0.0

    @property
    def deadline(self) -> float:
        return min(link.report_at for link in self.links.values())

    @property
    def loss(self) -> float:
        return max(link.loss for link in self.links.values())

    @property
    def welcomed(self) -> bool:
        """A sender that echoes our random number is live, and no recording."""
        return any(link.welcomed for link in self.links.values())

    @property
    def all_ended(self) -> bool:
        return all(link.ended for link in self.links.values())

    def connect(
        self, terms: Terms, writer: Writer, route: Route, now: float, replaces: int | None = None
    ) -> None:
        """Add a sender of the same content, maybe in place of its own earlier session."""
        self.links[writer.session] = Link(terms, writer, route, self._random, now)
        self.heard_at = now
        if replaces is not None:
            del self.links[replaces]

    def handle(self, packet: Packet, now: float) -> None:
        link = self.links[packet.session]
        if isinstance(packet, Symbols):
            self._handle_symbols(link, packet, now)
        elif link.arrive(packet.sequence, 1, now):
            self._handle_control(link, packet)
        self.heard_at = max(self.heard_at, link.heard_at)

    def announce(self, state: State, error: str | None = None) -> None:
        self.state, self.error = state, error
        for link in self.links.values():
            link.insistent |= state >= State.DONE
        self.nudge(urgent=state is not State.BUSY)

    def nudge(self, urgent: bool = False) -> None:
        """The assembly has changed in a way that senders should hear of."""
        for link in self.links.values():
            link.nudge(urgent)

    def due_reports(self, activity: int, now: float) -> list[tuple[Batch, Route]]:
        """`activity` is the sink's, which counts as work although no block is done."""
        due = [link for link in self.links.values() if now >= link.report_at]
        if due:
            self._keep_a_primary(now)
        return [self._report(link, activity, now) for link in due]

    def last_words(self, now: float) -> list[tuple[Batch, Route]]:
        """A few copies of the outcome, instead of waiting to be heard."""
        listening = [link for link in self.links.values() if not (link.ended or link.terms.one_way)]
        return [self._report(link, 0, now) for link in listening * _LAST_WORDS]

    def _handle_symbols(self, link: Link, symbols: Symbols, now: float) -> None:
        fresh = link.arrive(symbols.sequence, symbols.mask, now)
        link.symbols_at, link.symbol_size = now, max(link.symbol_size, symbols.symbol_size)
        link.received_bytes += fresh.bit_count() * symbols.stride
        foreign = symbols.block < self.terms.layout.first_data and not self._has_our_manifest(link)
        if self.state >= State.DONE or foreign or not fresh:
            return
        if fresh == symbols.mask:
            self._assembly.add(symbols, link.terms.recipe)
            return
        for single in symbols.singly():
            if fresh >> ((single.sequence - symbols.sequence) & SEQUENCE_MASK) & 1:
                self._assembly.add(single, link.terms.recipe)

    def _handle_control(self, link: Link, packet: Control) -> None:
        message = packet.message
        if isinstance(message, Offer):
            link.largest = max(link.largest, packet.size)
        elif isinstance(message, Poll):
            link.follow(message, self.id)
            if self.id in message.dropped:
                link.ended, link.error = True, f"dropped by the sender: {printable(message.reason)}"
            link.ended |= self.id in message.released
        elif isinstance(message, Close):
            link.ended = True
            if message.error:
                link.error = f"the sender stopped: {printable(message.error)}"

    def _has_our_manifest(self, link: Link) -> bool:
        return link.terms.offer.manifest_hash == self.terms.offer.manifest_hash

    def _keep_a_primary(self, now: float) -> None:
        alive = [link for link in self.links.values() if is_alive(link, now)]
        if alive and not any(map(self._has_our_manifest, alive)):
            self.terms = alive[0].terms
            if self._assembly.base < self.terms.layout.first_data:
                self._assembly.want_again(0, self.terms.layout.first_data)

    def _report(self, link: Link, activity: int, now: float) -> tuple[Batch, Route]:
        assembly, settings = self._assembly, self._settings
        wanted, needs = assembly.wanted.bounds, assembly.needs()
        if len(self.links) > 1:
            primary = self._has_our_manifest(link)
            lease = renew_lease(link, list(self.links.values()), primary, assembly, now)
            needs = [(number, need) for number, need in needs if number in lease]
            wanted = Ranges.of(number for number in lease if number in assembly.wanted).bounds
        report = Report(
            self.id,
            self.state,
            work=(assembly.work + activity) & SEQUENCE_MASK,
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
        return link.writer.control(link.stamp(report, now)), link.route
