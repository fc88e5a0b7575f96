"""Where reports to one sender go. Anyone can put any address on a datagram, so none is trusted.

A report that has our name is answered with a welcome. Named reports go only to the address on
trial, so a welcome shows that the sender hears what is sent there.
"""

from fountainnet.protocol.outbox import Route
from fountainnet.protocol.wire.limits import AMPLIFICATION


class ReturnPath:
    def __init__(self, route: Route) -> None:
        self.route = route  # the best that is known
        self.proven = False
        self.on_trial: Route | None = route
        self._credit = 0  # bytes that may go to the address on trial
        self._asked = False

    def hear(self, route: Route, size: int, newest: bool) -> None:
        """A datagram that was not seen before. A straggler says nothing of where the sender is."""
        if self.proven and route.same_peer(self.route):
            if newest:
                self.route, self.on_trial = route, None
        elif self.on_trial and route.same_peer(self.on_trial):
            self.on_trial, self._credit = route, self._credit + AMPLIFICATION * size
        elif newest:
            self.on_trial, self._credit, self._asked = route, AMPLIFICATION * size, False

    def afford(self, size: int) -> bool:
        """Whether a named report of this size may go to the address on trial."""
        if size > self._credit:
            return False
        self._credit, self._asked = self._credit - size, True
        return True

    def welcome(self, route: Route) -> None:
        if self.on_trial and self._asked and route.same_peer(self.on_trial):
            self.route, self.proven, self.on_trial = route, True, None
