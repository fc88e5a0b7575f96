"""An endpoint that speaks the protocol: opens datagrams, counts bad ones, spots key trouble."""

import logging
import socket
import time
from collections.abc import Callable

from fountainnet._errors import UsageError
from fountainnet.files.keys import Key
from fountainnet.net.addresses import Peer
from fountainnet.net.endpoint import Endpoint
from fountainnet.net.portable import Arrival
from fountainnet.protocol.wire.envelope import Envelope, PlainEnvelope
from fountainnet.protocol.wire.key_mismatch import KeyMismatchDetector
from fountainnet.protocol.wire.packets import Packet, Reader

log = logging.getLogger("fountainnet")
_WARNING_PERIOD = 1.0
KEY_PATIENCE = 1.5  # seconds after a key hint in which the real peer may still be heard


def new_envelope(key: Key | None, one_way: bool = False) -> Envelope:
    if key is None:
        return PlainEnvelope()
    from fountainnet.protocol.wire.sealed import SealedEnvelope

    return SealedEnvelope(key.secret, one_way)


def require_key(place: Peer, key: Key | None, waived: bool) -> None:
    """A service that runs unattended must not be open to everyone by accident."""
    if key is None and not waived and not place.is_loopback:
        raise UsageError(
            f"anyone who can reach {place} could use it: give --key-file (see `fnet keygen`),"
            " or --no-key on a network that you trust"
        )


class Port(Endpoint):
    def __init__(
        self,
        sock: socket.socket,
        key: Key | None,
        on_packet: Callable[[Packet, Peer, float], None],
        offload: bool = True,
        deep: bool = False,
    ) -> None:
        super().__init__(sock, self._open, offload, deep)
        self._on_packet = on_packet
        self.envelope = new_envelope(key)  # for answers that belong to no transfer
        self.reader = Reader(self.envelope)
        self._detector = KeyMismatchDetector(key is not None)
        self.key_trouble: str | None = None
        self.key_trouble_at = float("-inf")

    @property
    def key_is_hopeless(self) -> bool:
        return bool(self.key_trouble) and time.monotonic() - self.key_trouble_at > KEY_PATIENCE

    def _open(self, arrivals: list[Arrival]) -> None:
        for batch, peer, when in arrivals:
            packets = self.reader.read(batch)
            if packets:
                self._detector.understood(peer)
            else:
                trouble, hint = self._detector.examine(batch, peer, when)
                if hint:
                    self.send(hint, peer)
                if trouble and when - self.key_trouble_at > _WARNING_PERIOD:
                    self.key_trouble, self.key_trouble_at = f"{peer} {trouble}", when
                    log.warning("%s", self.key_trouble)
            for packet in packets:
                self._on_packet(packet, peer, when)
