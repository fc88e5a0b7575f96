"""Which transfers a receiver takes. Every such decision is made here, and carried out by its end.

A transfer is judged by its offer, and again once its sender has proved to be live. An offer alone
could be a recording, so it never takes the place of a transfer that has started.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from fountainnet._errors import FountainError, TransferError
from fountainnet.codes.method import Method
from fountainnet.protocol.receiving.receiver import Receiver, Stage
from fountainnet.protocol.receiving.settings import ReceiverSettings
from fountainnet.protocol.wire.limits import MAX_OPEN_TRANSFERS
from fountainnet.protocol.wire.messages import Offer
from fountainnet.protocol.wire.terms import Terms

BUSY = "the receiver is busy with another transfer"
_MOST_HELD = 16 * MAX_OPEN_TRANSFERS  # counting those that only repeat their outcome
_RESTART_SILENCE = 1.0  # seconds after which a sender of the same name is taken to have restarted
_LIVE_AFTER, _LONGEST_QUEUE = 0.1, 5.0  # seconds from when a newcomer was queued


class Answer(Enum):
    TAKE = auto()
    WAIT = auto()  # say nothing, and judge it again later
    REFUSE = auto()


class Decision(NamedTuple):
    answer: Answer
    reason: str = ""  # of a refusal
    ousts: Receiver | None = None  # which ends to make way


def check_offer(offer: Offer, settings: ReceiverSettings) -> str | None:
    """Why a receiver with these settings can never take the offer, if so."""
    try:
        settings.check_size(offer.data_size or 0)
        if Terms.of(offer).recipe.degrees[0] != 1 and settings.method is not Method.INACTIVATION:
            raise TransferError(
                "the sender's code has no degree 1, so it needs --decoder inactivation"
            )
    except FountainError as error:
        return str(error)
    return None


@dataclass(frozen=True)
class Admission:
    settings: ReceiverSettings
    keep: bool = False  # transfer after transfer, several at once; otherwise just one
    allows: Callable[[str], bool] = bool  # by host

    def judge_offer(self, offer: Offer, host: str, held: Collection[Receiver]) -> Decision:
        rivals = [] if self.keep else [each for each in held if each.started]
        if any(each.title == offer.title and not each.lacks_blocks for each in rivals):
            # A sender that restarted just too late goes on offering, for our own rerun.
            return Decision(Answer.WAIT)
        if not self.allows(host):
            reason = "the sender's address is not among those that --allow lets in"
            return Decision(Answer.REFUSE, reason)
        if flaw := check_offer(offer, self.settings):
            return Decision(Answer.REFUSE, flaw)
        # A carousel comes round again.
        busy = Decision(Answer.REFUSE, BUSY) if offer.redundancy is None else Decision(Answer.WAIT)
        if any(each.title != offer.title and each.cause is None for each in rivals):
            return busy
        if sum(each.cause is None for each in held) < MAX_OPEN_TRANSFERS:
            return Decision(Answer.TAKE) if len(held) <= _MOST_HELD else busy
        # Recordings must not lock live senders out.
        unproven = next((each for each in held if each.stage is Stage.PROVING), None)
        return Decision(Answer.TAKE, ousts=unproven) if unproven else busy

    def judge_turn(self, newcomer: Receiver, held: Collection[Receiver], now: float) -> Decision:
        """A sender that went silent gives way to a new one with the same name, which resumes."""
        rivals = [
            each
            for each in held
            if each.started and (each.title == newcomer.title or not self.keep)
        ]
        for rival in rivals:
            if rival.feedback.heard_at >= newcomer.queued_at + _LIVE_AFTER:
                continue
            silent = now - rival.feedback.heard_at > _RESTART_SILENCE
            if silent and rival.title == newcomer.title and rival.is_replaceable:
                return Decision(Answer.WAIT, ousts=rival)
            if now - newcomer.queued_at <= _LONGEST_QUEUE:
                return Decision(Answer.WAIT)
        return Decision(Answer.REFUSE, BUSY) if rivals and not self.keep else Decision(Answer.TAKE)
