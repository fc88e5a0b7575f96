"""One receiver, as the sender knows it."""

from enum import StrEnum
from math import ceil, sqrt

from fountainnet.protocol.congestion.pacing import SendLog
from fountainnet.protocol.congestion.path import Path, Sample
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.wire.batch import Address
from fountainnet.protocol.wire.headers import unwrap
from fountainnet.protocol.wire.messages import Feature, Report, State

_WORST_LOSS = 0.9  # assumed at most, so that one bad estimate cannot flood the link
QUIET_AFTER = 1.0
_BUSY_GRACE = 2.0  # seconds for which others wait on a receiver that is checking its disk


class Outcome(StrEnum):
    RECEIVING = "receiving"
    VERIFIED = "verified"
    FAILED = "failed"
    DROPPED = "dropped"
    ABSENT = "absent"


class Member:
    def __init__(self, report: Report, address: Address, now: float) -> None:
        self.id = report.receiver
        self.name = report.name or ""
        self.station = report.station, address[0]
        self.address = address
        self.outcome = Outcome.RECEIVING
        self.error: str | None = None
        self.joined_at = self.heard_at = self.ready_at = now
        self.reached_at = now  # when something of ours last got to it
        self.worked_at = self.progress_at = now  # the second moves too while it is owed nothing
        self.doubted_at = now  # when its MTU last was
        self.ended_at: float | None = None
        self.quiet = False  # not holding the others back, though not yet given up on
        self.set_aside = False  # for a moment, to see whether the rest go faster
        self.forget_path()
        self.report = report
        self.wanted = Ranges()
        self.needs: dict[int, int] = {}
        self.settled = -1  # datagrams up to here have arrived or never will
        self.counter = -1
        self.received = self._gaps = self._marked = self._clock = self._work = 0

    def forget_path(self) -> None:
        self.path = Path()
        self.pace = 0  # bytes a second at which offers that left together came

    def update(self, report: Report, log: SendLog, sent: int, now: float) -> Sample | None:
        """Take a newer report. `sent` is the sender's next sequence number."""
        # A block that starts again takes its work back, so going round in circles is no progress.
        if (work := unwrap(report.work, self._work)) > self._work:
            self._work, self.worked_at, self.progress_at = work, now, now
        if report.state == State.BUSY:
            self.progress_at = now
        else:
            self.ready_at = now
        self.report, self.heard_at, self.pace = report, now, max(self.pace, report.pace)
        self.reached_at = max(self.reached_at, now - report.held / 1e6)
        if now - self.reached_at < QUIET_AFTER:
            self.quiet = now - self.ready_at > _BUSY_GRACE
        self.wanted = Ranges(report.wanted)
        self.needs = dict(zip(report.needs[::2], report.needs[1::2], strict=True))
        newest = unwrap(report.newest, sent)
        self.settled = newest - report.disorder
        self.received = unwrap(report.received, self.received)
        self._gaps = unwrap(report.gaps, self._gaps)
        self._marked = unwrap(report.marked, self._marked)
        self._clock = unwrap(report.arrived, self._clock)
        departure = log.find(newest)
        if departure is None:
            return None
        counts = self.received, self._gaps, self._marked
        round_trip = max(0.0, now - departure.time - report.held / 1e6)
        return Sample(self.counter, newest, *counts, self._clock / 1e6, round_trip, departure)

    def end(self, outcome: Outcome, error: str | None, now: float) -> None:
        self.outcome, self.error, self.ended_at = outcome, error, now

    def need(self, block: int, k: int) -> int:
        """The symbols that it asks for, and can take, of a block of k."""
        if block in self.needs:
            return min(self.needs[block], k)
        return k if block < self.report.horizon and block in self.wanted else 0

    @property
    def loss(self) -> float:
        return min(
            self.path.loss.share if self.path.rounds else self.path.overall_loss, _WORST_LOSS
        )

    @property
    def takes_ecn(self) -> bool:
        return bool(self.report.features & Feature.ECN) and self.path.takes_ecn

    @property
    def link_loss(self) -> float:
        """For showing: without what its own host dropped."""
        sent = self.path.latest.sequence + 1 if self.path.latest else 1
        return max(0.0, self.path.overall_loss - self.report.overflowed / sent)

    def deviation(self, symbols: float) -> float:
        """How many of this many symbols chance may cost it, as one standard deviation."""
        return sqrt(self.path.loss.scatter * symbols * self.loss)

    def symbols_for(self, need: int, deviations: float) -> int:
        """How many to send so that `need` arrive, with a margin."""
        return ceil((need + deviations * self.deviation(need)) / (1 - self.loss))
