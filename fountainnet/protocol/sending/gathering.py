"""Whom a sender waits for, and for how long."""

from math import inf

from fountainnet.protocol.sending.group import Group, expected_among
from fountainnet.protocol.sending.settings import SenderSettings

_DEFAULT_WAIT_COUNTED, _DEFAULT_WAIT_OPEN = 10.0, 1.0  # seconds after the first receiver joins
_UNCOUNTED_GROUP = 200  # the size to spread first reports for, when nobody said


class Gathering:
    def __init__(self, group: Group, settings: SenderSettings, now: float) -> None:
        self._group, self._settings, self._began = group, settings, now
        self.awaited = max(settings.receivers or 0, len(settings.expected)) or None
        self._latest_start = inf

    @property
    def likely_size(self) -> int:
        return self.awaited or _UNCOUNTED_GROUP

    @property
    def count_is_reached(self) -> bool:
        return len(self._group.members) >= (self.awaited or inf)

    @property
    def start_at(self) -> float:
        """With whoever has joined by then."""
        if self._settings.wait is not None:
            return min(self._began + self._settings.wait, self._latest_start)
        wait = _DEFAULT_WAIT_COUNTED if self.awaited else _DEFAULT_WAIT_OPEN
        first = min((member.joined_at for member in self._group.members), default=inf)
        return min(first + min(wait, self._settings.timeout / 2), self._latest_start)

    def absent(self) -> list[str]:
        """The expected receivers that have not joined."""
        expected = expected_among(self._group.members, self._settings.expected)
        return [label.partition("=")[0] for label, members in expected.items() if not members]

    def is_hopeless(self, now: float) -> bool:
        patience = max(self._settings.timeout, self._settings.wait or 0)
        return not self._group.members and now - self._began > patience

    def may_start(self, now: float) -> bool:
        return bool(self._group.members) and (now >= self.start_at or self._all_joined())

    def stop_waiting(self, now: float) -> None:
        """Start with those who have joined, or with the first who does, and await no others."""
        self._latest_start = min(self._latest_start, now)

    def awaits_latecomers(self, now: float) -> bool:
        """Whether to stay on, although everyone who came has finished."""
        patient = self._settings.wait is None and self._latest_start == inf
        patient &= now < self._began + self._settings.timeout
        return patient and self.awaited is not None and not self._all_joined()

    def _all_joined(self) -> bool:
        return self.count_is_reached and not self.absent()
