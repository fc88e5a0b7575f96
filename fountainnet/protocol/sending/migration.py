"""Follows a unicast receiver to a new address, once it has shown that it hears us there."""

from random import Random

from fountainnet.protocol.outbox import Route
from fountainnet.protocol.wire.messages import Report


class Migration:
    def __init__(self, route: Route, entropy: Random) -> None:
        self.route, self._entropy = route, entropy
        self._receiver: int | None = None  # who last reported from there
        self._on_trial: Route | None = None
        self._challenge = 0

    def hear(self, report: Report, route: Route) -> int | None:
        """A challenge to send back along the route. With one a report, none is amplified."""
        if route.same_peer(self.route):
            self._receiver = report.receiver
        elif report.receiver != self._receiver:
            pass  # such as another host that hears a broadcast
        elif not (self._on_trial and route.same_peer(self._on_trial)):
            self._on_trial, self._challenge = route, self._entropy.getrandbits(63) + 1
            return self._challenge
        elif report.echo != self._challenge:
            return self._challenge
        else:
            self.route, self._on_trial = route, None
        return None
