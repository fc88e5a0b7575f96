"""The end behind receive() and receive_each(): hears offers, and runs a Receiver for those taken.

    LISTENING -> LEAVING -> ENDED

Unless it is to keep going, it leaves once one transfer has finished, or when nobody has come.
"""

from collections import deque
from enum import Enum, auto
from math import inf
from random import Random

from fountainnet._text import printable
from fountainnet.protocol.end import End
from fountainnet.protocol.outbox import Finished, Notice, Route
from fountainnet.protocol.receiving.admission import BUSY, Admission, Answer
from fountainnet.protocol.receiving.causes import Cause
from fountainnet.protocol.receiving.feedback import refusal
from fountainnet.protocol.receiving.receiver import Receiver, Stage
from fountainnet.protocol.receiving.storage import Output
from fountainnet.protocol.recent import Recent
from fountainnet.protocol.wire.messages import Offer
from fountainnet.protocol.wire.packets import Control, Packet, Symbols, Writer
from fountainnet.protocol.wire.terms import Terms

_EARLY_BYTES = 8 << 20  # of symbols that came before their offer
_QUEUE_REVIEW = 0.05


class Phase(Enum):
    LISTENING = auto()
    LEAVING = auto()  # taking no offers, while its receivers let go of the disk
    ENDED = auto()


class Listener(End):
    def __init__(
        self,
        output: Output,
        admission: Admission,
        secret: bytes | None,
        entropy: Random,
        now: float,
        patience: float = inf,
    ) -> None:
        """`patience` is how long from now to wait for a sender."""
        super().__init__(secret, entropy)
        self._output, self._admission = output, admission
        self.phase = Phase.LISTENING
        self.last_refusal: str | None = None
        self._receivers: dict[int, Receiver] = {}
        self._over: Recent[int, str | None] = Recent()  # with the reason, if it was refused
        self._early: deque[tuple[Symbols, float]] = deque()
        self._early_bytes = 0
        self._leave_at, self._queue_review_at = now + patience, inf

    @property
    def receivers(self) -> list[Receiver]:
        return list(self._receivers.values())

    @property
    def deadline(self) -> float:
        if not self._receivers:
            return inf if self.ended else self._leave_at
        return min(self._queue_review_at, *(each.deadline for each in self._receivers.values()))

    @property
    def ended(self) -> bool:
        return self.phase is Phase.ENDED

    def advance(self, now: float) -> None:
        self._queue_review_at = inf
        for session, receiver in list(self._receivers.items()):
            if receiver.stage is Stage.QUEUED:
                self._consider_turn(receiver, now)
            receiver.advance(now)
            if receiver.stage is Stage.ENDED:
                self._retire(session, now)
        if not self._receivers and now >= self._leave_at:
            self.phase = Phase.ENDED

    def interrupt(self, now: float) -> None:
        self._leave()
        for receiver in self._receivers.values():
            receiver.interrupt(now)

    def _handle(self, packet: Packet, route: Route, now: float) -> None:
        if receiver := self._receivers.get(packet.session):
            receiver.handle(packet, now)
        elif self.phase is not Phase.LISTENING:
            return
        elif isinstance(packet, Symbols):
            if packet.session not in self._over and self._admission.allows(route.peer[0]):
                self._keep_for_offer(packet, now)
        elif isinstance(offer := packet.message, Offer):
            if packet.session not in self._over:
                self._consider_offer(packet, offer, route, now)
            if (reason := self._over.get(packet.session)) and offer.redundancy is None:
                writer = Writer(self.envelope, packet.session)
                self._send(refusal(writer, self._admission.settings, reason), route)

    def _keep_for_offer(self, symbols: Symbols, now: float) -> None:
        self._early.append((symbols, now))
        self._early_bytes += symbols.footprint
        while self._early_bytes > _EARLY_BYTES:
            oldest, _ = self._early.popleft()
            self._early_bytes -= oldest.footprint
            self.reader.rejected += len(oldest.chunk.indices)

    def _consider_offer(self, packet: Control, offer: Offer, route: Route, now: float) -> None:
        answer, reason, ousted = self._admission.judge_offer(offer, route.peer[0], self.receivers)
        if ousted:
            ousted.conclude(Cause.DISPLACED, BUSY, now)
        if answer is Answer.TAKE:
            self._open(packet, Terms.of(offer), route, now)
        elif answer is Answer.REFUSE:
            self._over[packet.session] = reason
            self.last_refusal = f"refused {printable(offer.title)} from {route.peer}: {reason}"
            self.outbox.events.append(Notice(self.last_refusal, refused=route.peer))

    def _consider_turn(self, newcomer: Receiver, now: float) -> None:
        answer, reason, ousted = self._admission.judge_turn(newcomer, self.receivers, now)
        if ousted:
            ousted.conclude(Cause.SUPERSEDED, "its sender has started again", now)
        if answer is Answer.TAKE:
            newcomer.start(now)
        elif answer is Answer.REFUSE:
            newcomer.fail(reason, now)
        else:
            self._queue_review_at = now + _QUEUE_REVIEW

    def _open(self, offer: Control, terms: Terms, route: Route, now: float) -> None:
        settings, random = self._admission.settings, self._new_random()
        receiver = Receiver(terms, settings, self._output, random, self.reader, self.outbox, now)
        receiver.feedback.connect(terms, Writer(self._new_envelope(), offer.session), route, now)
        self._receivers[offer.session] = receiver
        for symbols, when in self._early:
            if symbols.session == offer.session:
                receiver.handle(symbols, when)
        receiver.handle(offer, now)

    def _retire(self, session: int, now: float) -> None:
        receiver = self._receivers.pop(session)
        if receiver.cause and receiver.cause.is_final:
            self._over[session] = None
        if self.phase is not Phase.LISTENING:
            return
        if not self._is_worth_reporting(receiver):
            gave_up = f"gave up on {printable(receiver.title)}: {receiver.error}"
            self.outbox.events.append(Notice(gave_up))
            return
        self.outbox.events.append(Finished(receiver))
        if not self._admission.keep:
            self._leave()
            for other in self._receivers.values():
                # Its sender is not told, and so goes on offering: this command may be run again.
                other.conclude(Cause.DISPLACED, BUSY, now)
                other.interrupt(now)

    def _is_worth_reporting(self, receiver: Receiver) -> bool:
        if receiver.started:
            return receiver.cause is not Cause.SUPERSEDED
        # A sender that was heard for a whole timeout, and never heard us, is a failure too.
        return receiver.cause is Cause.CUT_OFF and not self._receivers

    def _leave(self) -> None:
        self.phase, self._leave_at = Phase.LEAVING, -inf
