"""Sets the rate and the window, for a whole group. docs/congestion.md explains it.

    STARTUP -> DRAIN -> CRUISE -> PROBE
                 ^---------'--------'      on an alarm
    TRIAL, from any of them and back       on loss that is new, or that cuts do not cure

The model and the cycle are BBRv3's. Any receiver may raise an alarm, and then leads the group.
"""

from dataclasses import replace
from enum import Enum, auto
from math import inf
from typing import Generic, Protocol, TypeVar

from fountainnet.protocol.congestion import startup
from fountainnet.protocol.congestion.alarms import Alarm, Cause, Gauge
from fountainnet.protocol.congestion.claim import Claim
from fountainnet.protocol.congestion.climb import Climb, plan
from fountainnet.protocol.congestion.drain import Drain
from fountainnet.protocol.congestion.path import SHORTEST_ROUND, Path, Round, Sample
from fountainnet.protocol.congestion.reporting import Reporting
from fountainnet.protocol.congestion.trial import Trial, Verdict
from fountainnet.protocol.congestion.window import window

_DATAGRAMS_PER_TIMEOUT = 6  # the slowest rate
_IN_USE = 0.7  # of the rate: one that the sender does not reach is not raised
_QUEUEING_GAIN = 1.1  # nor one that is this far above what a queue lets through
_FIRST_CUTS = 0.85, 0.7  # the least that an alarm leaves of the bandwidth, in PROBE and otherwise
_CUTS_BEFORE_TRIAL = 2
_MOSTLY_LOST = 0.8
_LONGEST_ROUNDS = 5  # times the shortest
_INSISTENT = 4  # alarms in a row, from a receiver whose every round has had a cut in it


class State(Enum):
    STARTUP = auto()  # tripling the rate each round trip
    DRAIN = auto()  # below the bandwidth, for as long as it takes to empty our queue
    CRUISE = auto()  # climbing back to the bandwidth
    PROBE = auto()  # beyond it
    TRIAL = auto()  # well below it, to learn the random loss


class _Receiver(Protocol):
    path: Path


Member = TypeVar("Member", bound=_Receiver)


class RateController(Generic[Member]):
    def __init__(self, cap: float | None, datagram_size: int, timeout: float) -> None:
        self._cap, self._size = cap or inf, datagram_size
        self._slowest = min(self._cap, _DATAGRAMS_PER_TIMEOUT * datagram_size / timeout)
        self._reporting = Reporting(timeout)
        self.rate = cap or startup.FASTEST_START * datagram_size  # bytes a second
        self.leader: Member | None = None
        self._first_window = 0.0  # until the start
        self._confirmed_before = self._sequence = 0
        self._now = 0.0
        self._forget()

    def _forget(self) -> None:
        self.state = State.STARTUP
        self._climb: Climb | None = None
        self._drain: Drain | None = None
        self._trial: Trial | None = None
        self._claim = Claim()
        self._tried_loss = 0.0  # about as much has been found to be random, for some receiver
        self._cut_at: float = 0  # the first sequence number since the last alarm
        self._futile_cuts = 0  # in a row, after which loss went on
        self._before_cuts: tuple[float, Climb | None] = self.rate, None

    def start(self, members: list[Member], size: int) -> None:
        self._forget()
        self.choose_leader(members)
        for member in members:
            member.path.begin_round()
        self._size, self._first_window = size, startup.FIRST_DATAGRAMS * size
        self._confirmed_before = self._confirmed
        self.rate = min(startup.timid_rate(self._first_trip, size), self._cap)
        if self._cap < inf:
            self._start_at(self._cap)

    def note_pace(self, pace: float) -> None:
        """The paths have carried a few datagrams at this rate, so STARTUP need not begin lower."""
        if pace and self._first_window and self.state is State.STARTUP:
            self._start_at(startup.bold_rate(pace, self._first_trip, self._size))

    def pause(self) -> None:
        """Datagrams may be too large for the path. That is no congestion, so undo any trial."""
        if self._trial:
            self._undo_cuts(inf)
        self._cut_at = inf

    def resume(self, sequence: int) -> None:
        self._cut_at = sequence

    @property
    def depth(self) -> float:
        """Seconds of datagrams that the leader's queue takes at once."""
        return self.leader.path.depth if self.leader else inf

    @property
    def leader_interval(self) -> float:
        path = self.leader.path if self.leader else None
        return self._reporting.leader_interval(self._size / self.rate, path)

    def interval(self, receivers: int) -> float:
        others = self._reporting.interval(self._size / self.rate, receivers)
        return max(self.leader_interval, others)

    def choose_leader(self, active: list[Member]) -> None:
        if not active or self.leader in active:
            return
        self.leader = max(active, key=lambda member: member.path.round_trip)
        self._drain = self._trial = None
        if self._climb:  # the rest may take far more
            self._climb = plan(Cause.QUEUE, self._climb.bandwidth, self.leader.path, self._size)
            self._climb.age = self._climb.regained_at
            self._follow_climb()

    def room(self, sent: int) -> float:
        """How many more bytes may be in flight."""
        if not (self.leader and self.leader.path.latest and self._first_window):
            return startup.FIRST_DATAGRAMS * self._size
        bound = window(self._gauge(self.leader.path), self.leader_interval)
        if self.state is State.STARTUP:
            grown = (startup.GAIN - 1) * max(0, self._confirmed - self._confirmed_before)
            bound = min(bound, self._first_window + grown)
        return bound - (sent - self._confirmed)

    def observe(
        self, member: Member, sample: Sample, receivers: int, sequence: int, now: float
    ) -> None:
        """`sequence` is the sender's next."""
        self._sequence, self._now = sequence, now
        interval = self.leader_interval if member is self.leader else self.interval(receivers)
        path, spacing = member.path, max(interval, self._size / self.rate)
        took_ecn, patience = path.takes_ecn, 0.3 + (12 + 3 * path.missed_reports) * spacing
        # Judging a round takes time, so those of a group's other receivers are made longer.
        rounds = 1 if member is self.leader else min(receivers, _LONGEST_ROUNDS)
        round = path.observe(sample, self._size, rounds * SHORTEST_ROUND, patience)
        if took_ecn and not path.takes_ecn:
            self._forget()  # the cuts that its marks caused were for nothing
        if self.state is State.DRAIN and self._drain and now >= self._drain.ends_at:
            self._drain.last = sequence - 1
            self._follow_climb()
        if round and self._first_window and member is self.leader:
            self._lead(member, round, receivers)
        elif round and self._first_window:
            self._consider_objection(member, round, receivers)

    @property
    def _confirmed(self) -> int:
        latest = self.leader.path.latest if self.leader else None
        return latest.departure.sent if latest else 0

    @property
    def _first_trip(self) -> float:
        return (self.leader.path.base if self.leader and self.leader.path.latest else 0) + 1e-4

    def _start_at(self, rate: float) -> None:
        self._set(max(self.rate, rate))
        self._first_window = max(self._first_window, startup.first_window(rate, self._first_trip))

    def _gauge(self, path: Path) -> Gauge:
        return Gauge(path, max(self.rate, self._climb.rate if self._climb else 0), self._size)

    def _examine(self, path: Path, round: Round, receivers: int) -> Alarm | None:
        return self._gauge(path).examine(round, self._climb is None, receivers)

    def _lead(self, leader: Member, round: Round, receivers: int) -> None:
        path, drain = leader.path, self._drain
        self._reporting.observe(path)
        self._claim.note_round(round.tally, path.base, self._gauge(path).noise)
        if drain:
            drain.peak = max(drain.peak, round.delay)
        if round.first < self._cut_at:
            return  # it was sent before the last cut, and so is answered already
        if self._trial:
            self._continue_trial(self._trial, path, round)
            return
        alarm = self._examine(path, round, receivers)
        if drain and alarm and alarm.cause is Cause.MARKS:
            alarm = None  # the queue that is being drained is still marking
        if drain and (alarm is None or alarm.cause is Cause.QUEUE):
            alarm = drain.judge(self._gauge(path), round, alarm, self.rate, self._claim)
            self._drain = None if drain.judged else drain
        if alarm:
            self._back_off(leader, alarm, round)
        elif self._climb is None:
            self._speed_up(path, round)
        elif not self._drain and self.rate < min(self._worth_sending(path, round), self._cap):
            self._climb.age += round.tally.seconds
            self._follow_climb()

    def _speed_up(self, path: Path, round: Round) -> None:
        gauge = self._gauge(path)
        if round.peak - path.base < gauge.noise:
            self._claim.note_room(round.carried)
        self._set(max(self.rate, startup.next_rate(gauge, round)))

    def _worth_sending(self, path: Path, round: Round) -> float:
        if round.delay - path.resting > self._gauge(path).allowed_queue / 2:
            return _QUEUEING_GAIN * path.usually_carried
        return round.offered / _IN_USE

    def _consider_objection(self, member: Member, round: Round, receivers: int) -> None:
        """Many may report the same queue, and one cut is to answer them all."""
        alarm, bar = self._examine(member.path, round, receivers), 1.02 * self.rate
        member.path.alarms_in_a_row = member.path.alarms_in_a_row + 1 if alarm else 0
        if alarm is None:
            return
        loss, suspects = member.path.loss, alarm.suspects
        if loss.random.datagrams < suspects.datagrams / 4 and suspects.share < self._tried_loss:
            loss.trust(suspects)  # or each of a lossy group would have a trial of its own
            return
        if round.first < self._cut_at and member.path.alarms_in_a_row < _INSISTENT:
            unsaturated = alarm.cause is Cause.QUEUE and round.carried > 0.9 * round.offered
            if unsaturated or self._trial:
                return
            bar = min(self.rate, 0.9 * self._gauge(member.path).rate)
        if alarm.bandwidth(member.path) < bar:
            self._back_off(member, alarm, round)

    def _back_off(self, member: Member, alarm: Alarm, round: Round) -> None:
        path, suspects, earlier = member.path, alarm.suspects, self._drain
        since_cut = suspects.datagrams > 0.6 * (round.last - self._cut_at)
        early = alarm.cause is Cause.LOSS and self.state is not State.PROBE
        persists = member is self.leader and self._climb is not None and (since_cut or early)
        self._futile_cuts = self._futile_cuts + 1 if persists else 0
        if not persists:
            self._before_cuts = self.rate, self._climb
        bandwidth = self._settle_on(alarm, path, round, persists, member is self.leader)
        self.leader, self._cut_at, self._drain, self._trial = member, self._sequence, None, None
        climb = self._climb = plan(alarm.cause, bandwidth, path, self._size, self._climb is None)
        if suspects.datagrams:
            path.overflowed_at = max(0.0, round.peak - path.base)
        if suspects.datagrams and self._needs_trial(alarm, path):
            self.state = State.TRIAL
            # Where most is lost, the window stalls the sender, and what was carried is too low.
            sent = self.rate if suspects.share > _MOSTLY_LOST else min(alarm.carried, self.rate)
            self._trial = Trial(alarm, path.loss, max(sent, bandwidth))
            self._set(self._trial.rate)
            return
        futile = earlier.futile if earlier else 0
        self._drain = drain = Drain(climb, path, round, self._size, self._now, futile)
        self._set(drain.rate)
        self.state, drain.rate = State.DRAIN, self.rate

    def _settle_on(
        self, alarm: Alarm, path: Path, round: Round, persists: bool, leading: bool
    ) -> float:
        """The bandwidth after an alarm. One alarm may be chance, or another flow's doing."""
        bandwidth = max(alarm.bandwidth(path), self._slowest)
        if self._climb:
            known = self._climb.bandwidth
            self._claim.wear(path.loss.random.share, known * path.reaction_time / self._size)
            narrowed = alarm.cause is Cause.QUEUE and (
                alarm.carried < 0.7 * round.offered or self._drain is not None
            )
            if alarm.cause is Cause.QUEUE and alarm.carried < 0.5 * known:
                self._claim.limit(max(bandwidth, known / 4))
            if not (persists or narrowed):
                gentlest = _FIRST_CUTS[not (leading and self.state is State.PROBE)]
                bandwidth = max(bandwidth, gentlest * known)
            contested = alarm.cause is Cause.QUEUE and self._gauge(path).is_contested
            if leading and (contested or alarm.cause is Cause.OVERFLOW):
                bandwidth = max(bandwidth, self._claim.rate)
        self._claim.note_bandwidth(bandwidth)
        return bandwidth

    def _needs_trial(self, alarm: Alarm, path: Path) -> bool:
        loss, suspects = path.loss, alarm.suspects
        telling = loss.random.datagrams_to_see(0.15, min(suspects.share, 0.3))
        unknown = loss.random.datagrams < max(telling, min(suspects.datagrams / 4, 300))
        return (
            unknown
            or loss.is_due_a_check
            or alarm.cause is Cause.BREAKER
            or self._futile_cuts >= _CUTS_BEFORE_TRIAL
        )

    def _continue_trial(self, trial: Trial, path: Path, round: Round) -> None:
        verdict = trial.hear(round.tally, may_go_slower=self.rate > self._slowest)
        if verdict is Verdict.PENDING:
            return
        self._cut_at, self._futile_cuts = self._sequence, 0
        if verdict is Verdict.SLOWER:
            self._set(trial.rate)
            return
        self._trial = None
        path.carried.clear()
        if verdict is Verdict.RANDOM:
            self._undo_cuts(startup.GAIN * trial.alarm.carried)
            path.overflowed_at = inf
            self._tried_loss = max(self._tried_loss, 1.3 * path.loss.random.share + 0.02)
        else:
            cause = trial.alarm.cause
            first = self._before_cuts[1] is None
            if first or trial.alarm.suspects.share > startup.CREDIBLE_LOSS:  # it was misjudged
                self._claim.replace_bandwidth(trial.bandwidth(path))
            claimed = self._claim.rate if cause is Cause.OVERFLOW else 0
            bandwidth = max(trial.bandwidth(path), claimed)
            self._climb = plan(cause, bandwidth, path, self._size, first)
        self._follow_climb()

    def _undo_cuts(self, most: float) -> None:
        self.state, self._trial, (rate, self._climb) = State.STARTUP, None, self._before_cuts
        self._set(min(rate, most))
        if self._climb and self._climb.rate > self.rate:
            self._climb = replace(self._climb, bandwidth=self.rate, age=0)
        self._follow_climb()

    def _follow_climb(self) -> None:
        if climb := self._climb:
            self.state = State.CRUISE if climb.age < climb.regained_at else State.PROBE
            self._set(climb.rate)

    def _set(self, rate: float) -> None:
        self.rate = min(max(rate, self._slowest), self._cap)
