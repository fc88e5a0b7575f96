"""Finds the receivers that keep a group below the rate that it must have."""

from fountainnet._units import format_rate
from fountainnet.protocol.sending.member import Member

_WINDOW = 2.0  # seconds; a receiver must be too slow for two in a row


class MinRate:
    def __init__(self, rate: float) -> None:
        self._rate = rate  # bytes a second
        self.reason = f"too slow: below the floor of {format_rate(8 * rate)}"
        self._began: float | None = None
        self._sent = 0
        self._excused = 0.0
        self._blocker: Member | None = None
        self._suspects: set[Member] = set()

    def note_idle(self, seconds: float, blocker: Member | None) -> None:
        """Time that no receiver is to blame for does not count against any."""
        if blocker:
            self._blocker = blocker
        else:
            self._excused += seconds

    def too_slow(
        self, active: list[Member], leader: Member | None, sent: int, now: float
    ) -> set[Member]:
        if self._began is not None and now - self._began < _WINDOW:
            return set()
        suspects: set[Member] = set()
        if self._began is not None and self._excused < 0.3 * (now - self._began):
            rate = (sent - self._sent) / (now - self._began - self._excused)
            if rate < self._rate:
                suspects = {member for member in active if member is (self._blocker or leader)}
            else:
                suspects = {member for member in active if rate * (1 - member.loss) < self._rate}
        guilty, self._suspects = suspects & self._suspects, suspects
        self._began, self._sent, self._excused, self._blocker = now, sent, 0.0, None
        return guilty
