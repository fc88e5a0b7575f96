"""Keeps a socket on its interface. An adapter that is unplugged comes back as a new one."""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable
from typing import TypeVar

from fountainnet._errors import FountainError
from fountainnet.net.addresses import NotThere, Peer
from fountainnet.net.interfaces import Interface, choose_interface

log = logging.getLogger("fountainnet")
T = TypeVar("T")
CHECK_PERIOD = 0.5


class Attachment:
    def __init__(
        self, peer: Peer, asked: str | None, open_on: Callable[[Interface | None], socket.socket]
    ) -> None:
        self.peer, self._asked, self._open_on = peer, asked, open_on
        self.interface = choose_interface(asked, peer)
        self._first_name = self.interface.name if self.interface else None
        self._gone = False

    def open(self) -> socket.socket:
        return self._open_on(self.interface)

    def renew(self, interfaces: list[Interface]) -> socket.socket | None:
        """A socket to use from now on, if the old one's interface is no longer the right one."""
        assert self.interface
        if not self._gone and self.interface.number not in (each.number for each in interfaces):
            self._gone = True
            log.warning("%s has gone: waiting for it to come back", self.interface.name)
        try:
            found = choose_interface(self._asked, self.peer, interfaces, self._first_name)
            if found is None or (found.number == self.interface.number and not self._gone):
                return None
            sock = self._open_on(found)
        except FountainError:
            return None
        self.interface, self._gone = found, False
        log.info("using %s for %s", found, self.peer)
        return sock


async def once_there(attempt: Callable[[], Awaitable[T]]) -> T:
    """For a service, which may start before its adapter or its address does."""
    said = None
    while True:
        try:
            return await attempt()
        except NotThere as error:
            if str(error) != said:
                log.warning("waiting, as %s", said := str(error))
        await asyncio.sleep(CHECK_PERIOD)
