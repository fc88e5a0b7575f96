"""A TCP flow as RFC 9438 has it, with every segment acknowledged and HyStart's test of delay."""

from math import inf

from fountainnet.protocol.wire.limits import ETHERNET_DATAGRAM
from testbed.paths.hollow import HollowBatch

_BETA, _SCALE, _RENO_STEP = 0.7, 0.4, 0.53


class Cubic:
    def __init__(self, clock, bottleneck, round_trip, start=0.0):
        self.clock, self._bottleneck, self._round_trip = clock, bottleneck, round_trip
        self.passed = self._next = self._recovery = self._on_the_way = 0
        self._acknowledged, self._window, self._least = -1, 10.0, inf
        self._epoch = None  # when it began, the window to regain, and how long that takes
        clock.at(start, self._fill)

    def _fill(self):
        while self._next - self._acknowledged <= self._window:
            self._send()
        self.clock.at(self.clock.now + 1 + 4 * self._round_trip, self._time_out, self._next)

    def _send(self):
        now, segment = self.clock.now, HollowBatch([self._next], ETHERNET_DATAGRAM, 0)
        for leaves, _ in self._bottleneck.carry(segment, now):
            self.passed += ETHERNET_DATAGRAM
            self._on_the_way += 1
            self.clock.at(leaves + self._round_trip, self._acknowledge, self._next, now)
        self._next += 1

    def _time_out(self, sequence):
        if sequence == self._next and not self._on_the_way:
            self._send()
            self._fill()

    def _acknowledge(self, sequence, sent_at):
        delay = self.clock.now - sent_at
        self._on_the_way -= 1
        self._least = min(self._least, delay)
        if sequence > self._acknowledged + 1 and sequence >= self._recovery:
            self._begin_epoch(max(2, _BETA * self._window))
        elif self._epoch:
            began, top, regained = self._epoch
            cubic = top + _SCALE * (self.clock.now + delay - began - regained) ** 3
            self._reno += _RENO_STEP / self._window
            step = min(max(cubic - self._window, 0) / self._window, 0.5)
            self._window = max(self._window + step, self._reno)
        elif self._window >= 16 and delay - self._least > min(max(self._least / 8, 0.004), 0.016):
            self._begin_epoch(self._window)
        else:
            self._window += 1
        self._acknowledged = sequence
        self._fill()

    def _begin_epoch(self, window):
        self._epoch = self.clock.now, self._window, ((self._window - window) / _SCALE) ** (1 / 3)
        self._window = self._reno = window
        self._recovery = self._next
