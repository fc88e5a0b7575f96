"""The rate that is not given up to flows that fill the queue, however often they raise an alarm."""

from fountainnet.protocol.congestion.tally import Tally

_ALONE, _CONTESTED = 0.5, 1.2  # of the highest bandwidth; a climb starts 15% below its own
_ROOMY = (
    0.3  # of the bandwidth: beside a flow that fills the queue, this much would have added to it
)
_BEARABLE_LOSS = 0.06  # beyond the random
_PATIENCE = 5  # windows' worth of unbearable loss would end the claim


class Claim:
    """What was won against others is ours. Of a path that we have had to ourselves, half is."""

    def __init__(self) -> None:
        self._highest, self._part = 0.0, _CONTESTED
        self._room = 0.0
        self._cycle = Tally()  # since the last alarm

    @property
    def rate(self) -> float:
        return self._part * self._highest

    def note_round(self, tally: Tally) -> None:
        self._cycle = self._cycle.plus(tally)

    def note_room(self, carried: float) -> None:
        """STARTUP sent this much and found no queue."""
        self._room = carried

    def note_alone(self) -> None:
        """A drain has emptied the queue, so no other flow was keeping it."""
        self._part = _ALONE

    def note_bandwidth(self, bandwidth: float) -> None:
        """Only STARTUP's counts in full, or each gain would be the floor for the next."""
        if not self._highest and self._room > _ROOMY * bandwidth:
            self.note_alone()
        self._highest = max(
            self._highest, bandwidth * (_ALONE / self._part if self._highest else 1)
        )

    def wear(self, random_loss: float, window: float) -> None:
        """At each alarm. Claims that add up to more than the path show as lasting loss."""
        cycle, self._cycle = self._cycle, Tally()
        harm = max(0.0, cycle.lost - (random_loss + _BEARABLE_LOSS) * cycle.datagrams)
        self._highest *= max(0.5, 1 - harm / (_PATIENCE * (window + 4)))

    def limit(self, bandwidth: float) -> None:
        """The path itself has narrowed."""
        self._highest = min(self._highest, 2 * bandwidth)
