"""What an end asks of its driver: datagrams to send, disk jobs to run, and events to pass on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

from fountainnet._errors import FountainError
from fountainnet.protocol.wire.batch import Address, Batch

T = TypeVar("T")


class Socket(Protocol):
    """What an end may know of a socket. Only the driver sends or receives on it."""

    sent_bytes: int
    error: OSError | None  # why the last send failed, if it did

    @property
    def backlogged(self) -> bool: ...

    def largest_datagram(self, peer: Any, /) -> int:
        """Asks the system, so it is for a job to call."""


class Route(NamedTuple):
    socket: Socket
    peer: Address


class Notice(NamedTuple):
    """A warning for the log."""

    text: str
    refused: Address | None = None  # the peer, if this is about turning one away


class Finished(NamedTuple):
    """A transfer is over, and the caller should hear how it went."""

    transfer: Any


class Job(NamedTuple):
    """The driver runs `work` where it may block, and gives the end what it returns or raises."""

    lane: "Lane"
    work: Callable[[], Any]
    then: Callable[[Any, float], None]
    last: bool = False


@dataclass
class Outbox:
    datagrams: list[tuple[Batch, Route]] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    events: list[Notice | Finished] = field(default_factory=list)

    def take(self) -> "Outbox":
        taken = Outbox(self.datagrams, self.jobs, self.events)
        self.datagrams, self.jobs, self.events = [], [], []
        return taken


class Lane:
    """Disk jobs that run one after another. Lanes run side by side, so none holds up the rest."""

    def __init__(self, outbox: Outbox, failed: Callable[[str, float], None]) -> None:
        self._outbox, self._failed = outbox, failed
        self._pending = 0
        self._closed = False

    @property
    def busy(self) -> bool:
        return self._pending > 0

    def is_closed(self) -> bool:
        """Long jobs watch this, to stop early."""
        return self._closed

    def ask(self, work: Callable[[], T], then: Callable[[T, float], None]) -> None:
        if not self._closed:
            self._pending += 1
            self._outbox.jobs.append(Job(self, work, then, last=False))

    def close(self) -> None:
        """Take no more jobs, and ignore how the pending ones turn out."""
        self._closed = True

    def close_with(self, work: Callable[[], T], then: Callable[[T, float], None]) -> None:
        """Close, with one last job that lets go of what the others held."""
        self._closed = True
        self._pending += 1
        self._outbox.jobs.append(Job(self, work, then, last=True))

    def finish(self, job: Job, outcome: object, now: float) -> None:
        self._pending -= 1
        if self._closed and not job.last:
            return
        if isinstance(outcome, FountainError):
            self._failed(str(outcome), now)
        elif isinstance(outcome, Exception):
            raise outcome
        else:
            job.then(outcome, now)
