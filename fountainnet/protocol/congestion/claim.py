"""The rate that is not given up to flows that fill the queue, however often they raise an alarm."""

from fountainnet.protocol.congestion.tally import Tally

_ALONE, _CONTESTED = 0.5, 1.2  # of the highest bandwidth; a climb starts 15% below its own
_ROOMY = 0.3  # of the bandwidth: beside a flow that fills the queue, this would have added to it
_BEGUN_BEHIND, _YOUTH = 1.0, 15.0  # BBR empties its queue every 10 s
_BEARABLE_LOSS = 0.06  # beyond the random
_PATIENCE = 5  # windows' worth of unbearable loss would end the claim


class Claim:
    """What was won against others is ours. Of a path that we have had to ourselves, half is."""

    def __init__(self) -> None:
        self._highest, self._part = 0.0, _CONTESTED
        self._least_part = 0.0  # above 0 once we are known to have begun behind a queue
        self._room = self._age = self._first_base = 0.0
        self._cycle = Tally()  # since the last alarm

    @property
    def rate(self) -> float:
        return max(self._part, self._least_part) * self._highest

    def note_round(self, tally: Tally, base: float, noise: float) -> None:
        """`base` is the least delay. If it soon falls, we began behind another flow's queue."""
        self._cycle, self._age = self._cycle.plus(tally), self._age + tally.seconds
        if not self._highest:
            self._first_base = base
        elif self._age < _YOUTH and self._first_base - base > 2 * noise:
            self._least_part = _BEGUN_BEHIND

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
        weight = _ALONE / max(self._part, self._least_part) if self._highest else 1
        self._highest = max(self._highest, weight * bandwidth)

    def replace_bandwidth(self, bandwidth: float) -> None:
        self._highest = bandwidth

    def wear(self, random_loss: float, window: float) -> None:
        """At each alarm. Claims that add up to more than the path show as lasting loss."""
        cycle, self._cycle = self._cycle, Tally()
        harm = max(0.0, cycle.lost - (random_loss + _BEARABLE_LOSS) * cycle.datagrams)
        self._highest *= max(0.5, 1 - harm / (_PATIENCE * (window + 4)))

    def limit(self, bandwidth: float) -> None:
        """The path itself has narrowed."""
        self._highest = min(self._highest, 2 * bandwidth)
