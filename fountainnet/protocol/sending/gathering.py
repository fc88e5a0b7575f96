"""Whom a sender waits for, and for how long."""

from math import inf

from fountainnet.protocol.sending.group import Group, answers_to
from fountainnet.protocol.sending.settings import SenderSettings

_DEFAULT_WAIT_COUNTED, _DEFAULT_WAIT_OPEN = 10.0, 1.0  # seconds after the first receiver joins
_UNCOUNTED_GROUP = 200  # the size to spread first reports for, when nobody said


class Gathering:
    def __init__(self, group: Group, settings: SenderSettings, now: float) -> None:
        self._group, self._settings, self._began = group, settings, now
        self._awaited = max(settings.receivers or 0, len(settings.expected)) or None

    @property
    def likely_size(self) -> int:
        return self._awaited or _UNCOUNTED_GROUP

    @property
    def count_is_reached(self) -> bool:
        return len(self._group.members) >= (self._awaited or inf)

    def absent(self) -> list[str]:
        """The expected receivers that have not joined."""
        members = self._group.members
        return [x for x in self._settings.expected if not any(answers_to(m, x) for m in members)]

    def is_hopeless(self, now: float) -> bool:
        patience = max(self._settings.timeout, self._settings.wait or 0)
        return not self._group.members and now - self._began > patience

    def may_start(self, now: float) -> bool:
        return bool(self._group.members) and (now >= self._start_at() or self._all_joined())

    def awaits_latecomers(self, now: float) -> bool:
        """Whether to stay on, although everyone who came has finished."""
        patient = self._settings.wait is None and now < self._began + self._settings.timeout
        return patient and self._awaited is not None and not self._all_joined()

    def _all_joined(self) -> bool:
        return self.count_is_reached and not self.absent()

    def _start_at(self) -> float:
        if self._settings.wait is not None:
            return self._began + self._settings.wait
        wait = _DEFAULT_WAIT_COUNTED if self._awaited else _DEFAULT_WAIT_OPEN
        first = min(member.joined_at for member in self._group.members)
        return first + min(wait, self._settings.timeout / 2)
