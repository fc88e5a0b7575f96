"""The hosts and groups that one send() goes to."""

import logging
import os
import time
from dataclasses import dataclass
from functools import partial

from fountainnet._errors import TransferError, UsageError
from fountainnet.net.addresses import Peer, resolve
from fountainnet.net.interfaces import Interface, choose_interface
from fountainnet.net.sockets import largest_datagram, open_towards, usual_datagram
from fountainnet.protocol.sending.sender import Outgoing, Sender
from fountainnet.protocol.wire import limits
from fountainnet.protocol.wire.batch import Address
from fountainnet.protocol.wire.packets import Control, Packet
from fountainnet.transfer.options import SendOptions, is_one_way
from fountainnet.transfer.port import Port
from fountainnet.transfer.transmission import Transmission

log = logging.getLogger("fountainnet")


@dataclass
class Destination:
    """Each has its own socket, so that a dead host's queue cannot hold up the others."""

    label: str
    peer: Peer
    interface: Interface | None
    port: Port
    listening: bool = True  # whether anyone there wants symbols
    answered: bool = False


class Destinations:
    def __init__(self, options: SendOptions) -> None:
        self._options = options
        self.all: list[Destination] = []
        self.transmission: Transmission | None = None
        self.session = int.from_bytes(os.urandom(8))
        self._via: dict[Address, Destination] = {}
        self._sent_at = time.monotonic()

    async def add(self, label: str) -> None:
        peer = await resolve(label)
        if any(peer == each.peer for each in self.all):
            return
        interface = choose_interface(self._options.interface, peer)
        if interface:
            log.info("sending to %s on %s", peer, interface)
            peer = peer._replace(scope=interface.number if ":" in peer.host else 0)
        sock = open_towards(peer, interface, self._options.ttl)
        port = Port(
            sock, self._options.key, partial(self._hear, len(self.all)), self._options.offload
        )
        self.all.append(Destination(label, peer, interface, port, is_one_way(self._options)))

    def close(self) -> None:
        for each in self.all:
            each.port.close()

    def datagram_size(self) -> int:
        asked = self._options.datagram_size
        if asked is None:
            return min(usual_datagram(each.peer, each.interface) for each in self.all)
        if asked > (most := self._largest()):
            raise UsageError(f"the route carries datagrams of at most {most} bytes, not {asked}")
        return asked

    @property
    def backlogged(self) -> bool:
        return any(each.listening and each.port.backlogged for each in self.all)

    def deliver(self, outgoing: list[Outgoing]) -> None:
        for batch, symbols in outgoing:
            for each in self.all:
                if each.listening or not symbols:
                    each.port.send(batch, each.peer)

    def review(self, sender: Sender) -> None:
        now = time.monotonic()
        if not sender.terms.one_way:
            wanted = {id(self._via.get(member.address)) for member in sender.group.active}
            for each in self.all:
                each.listening = id(each) in wanted
        self._share_rate(sender)
        if any(each.port.too_large for each in self.all):
            for each in self.all:
                each.port.too_large = False
            sender.shrink(self._largest())
        if not all(each.port.error for each in self.all):
            self._sent_at = now
        elif now - self._sent_at > sender.settings.timeout or not self.wire_bytes:
            error = self.all[0].port.error
            raise TransferError(f"cannot send to {self.all[0].peer}: {error and error.strerror}")
        if not any(each.answered or each.peer.is_group for each in self.all) and all(
            each.port.key_is_hopeless for each in self.all
        ):
            raise TransferError(self.all[0].port.key_trouble)

    @property
    def wire_bytes(self) -> int:
        return sum(each.port.sent_bytes for each in self.all)

    def _share_rate(self, sender: Sender) -> None:
        if self._options.rate:
            sender.limit = self._options.rate / 8 / max(1, sum(each.listening for each in self.all))

    def _largest(self) -> int:
        return min(largest_datagram(each.peer, each.interface) for each in self.all)

    def _hear(self, position: int, packet: Packet, peer: Peer, now: float) -> None:
        if self.transmission and isinstance(packet, Control) and packet.session == self.session:
            self.transmission.handle(packet, peer, now)
            destination = self.all[position]
            if len(self._via) < 2 * limits.MAX_MEMBERS:
                self._via[peer] = destination
            destination.answered = True
            if not destination.listening:
                destination.listening = True
                self._share_rate(self.transmission.sender)
