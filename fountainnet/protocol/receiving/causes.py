"""Why a receiver has ended, and the words for one that ran out of datagrams."""

from enum import Enum, auto
from math import ceil, sqrt

from fountainnet.protocol.receiving.assembly import Assembly
from fountainnet.protocol.receiving.feedback import Feedback
from fountainnet.protocol.wire.limits import NO_END


class Cause(Enum):
    DELIVERED = auto()
    FAILED = auto()
    INTERRUPTED = auto()
    CUT_OFF = auto()  # nothing came for a whole timeout
    DISPLACED = auto()  # before it had started, to make way for another
    SUPERSEDED = auto()  # its sender has restarted, and another receiver takes over

    @property
    def is_final(self) -> bool:
        """If not, the sender is not told, and its next offer is judged afresh."""
        return self in (Cause.DELIVERED, Cause.FAILED, Cause.INTERRUPTED)


def explain_starvation(feedback: Feedback, assembly: Assembly, timeout: float) -> tuple[Cause, str]:
    one_way = feedback.terms.one_way
    told = [link.error for link in feedback.links.values() if link.error]
    advice = _redundancy_advice(feedback, assembly) if one_way and not told else ""
    if feedback.all_ended:
        ended = f"the sender ended before the copy was complete{advice}"
        return Cause.FAILED, told[0] if told else ended
    if one_way or feedback.welcomed:
        return Cause.CUT_OFF, f"nothing from the sender for {timeout:g} s{advice}"
    deaf = "the sender does not hear this receiver: is the way back blocked? See --one-way"
    return Cause.CUT_OFF, deaf


def _redundancy_advice(feedback: Feedback, assembly: Assembly) -> str:
    received, k = assembly.worst_fill()
    redundancy = (feedback.terms.offer.redundancy or 0) / 1000
    told = f": {feedback.loss:.0%} was lost, with {redundancy:.0%} redundancy"
    unheard = [stop for _, stop in assembly.wanted.pairs() if stop != NO_END]
    if not received or unheard:
        return f"{told}, and some blocks never came at all: try --repeat"
    enough = (1 + redundancy) * (max(k, received) + 8 + sqrt(k)) / received - 1
    return f"{told}; --redundancy {5 * ceil(20 * enough)}% would have been enough"
