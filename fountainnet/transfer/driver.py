"""Joins one end of the protocol to the event loop's clock, real sockets and disk threads.

It decides nothing: it feeds the end, and carries out what is in its outbox.
"""

import asyncio
import logging
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Generic, Self, TypeVar, cast

from fountainnet._errors import TransferError
from fountainnet.net.addresses import Peer
from fountainnet.net.alarm import Alarm
from fountainnet.net.endpoint import Endpoint
from fountainnet.net.interfaces import Interface
from fountainnet.net.portable import Arrival
from fountainnet.protocol.end import End
from fountainnet.protocol.outbox import Finished, Job, Lane, Notice, Route
from fountainnet.transfer.disk_thread import DiskThread

log = logging.getLogger("fountainnet")
Result = TypeVar("Result")
_PARTING = 3.0  # seconds; an interrupted end is done sooner, unless it is what crashed


class Driver(Generic[Result]):
    """Leaving its `async with` interrupts the end, and closes the sockets."""

    def __init__(self, offload: bool, watch_period: float) -> None:
        self._offload, self._watch_period = offload, watch_period
        self.endpoints: list[Endpoint] = []
        self._end: End | None = None
        self._threads: dict[Lane, DiskThread] = {}
        self._results: deque[Result] = deque()
        self._crash: Exception | None = None
        self._changed = asyncio.Event()
        self._turn_alarm = Alarm(partial(self._guarded, self._turn))
        self._watch_alarm = Alarm(partial(self._guarded, self._look))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            if self._end and not self._end.ended:
                await self._part(self._end)
        finally:
            self._end = None
            self._turn_alarm.cancel()
            self._watch_alarm.cancel()
            for thread in self._threads.values():
                thread.retire()
            for endpoint in self.endpoints:
                endpoint.close()

    def adopt(
        self, sock: socket.socket, interface: Interface | None = None, deep: bool = False
    ) -> Endpoint:
        """`deep` is for a socket that symbols come to."""
        position = len(self.endpoints)
        hear, too_large = partial(self._hear, position), partial(self._too_large, position)
        self.endpoints.append(Endpoint(sock, hear, self._offload, deep, interface, too_large))
        return self.endpoints[position]

    def start(
        self, end: End, watch: Callable[[], None], result_of: Callable[[Any], Result]
    ) -> None:
        """`watch` is called now and then while anything happens, to show progress."""
        self._end, self._watch, self._result_of = end, watch, result_of
        self._turn_alarm.set(0.0)

    async def next_result(self) -> Result | None:
        """That of the next transfer to finish; None once the end has ended."""
        while self._end and not (self._results or self._crash or self._end.ended):
            self._changed.clear()
            await self._changed.wait()
        if self._results:
            return self._results.popleft()
        if self._crash:
            raise self._crash
        return None

    async def _part(self, end: End) -> None:
        self._watch_alarm.cancel()
        self._watch = lambda: None
        end.interrupt(time.monotonic())
        self._carry_out(end)
        self._turn_alarm.set(0.0)
        cancelled, give_up_at = None, time.monotonic() + _PARTING
        while not end.ended and time.monotonic() < give_up_at:
            self._changed.clear()
            try:
                async with asyncio.timeout(give_up_at - time.monotonic()):
                    await self._changed.wait()
            except TimeoutError:
                break
            except asyncio.CancelledError as error:  # cleaning up is what that caller wants too
                cancelled = error
        if cancelled:
            raise cancelled

    def _guarded(self, step: Callable[..., None], *arguments: object) -> None:
        try:
            if self._end:
                step(self._end, *arguments)
        except Exception as error:  # a callback's exception would only be logged
            self._crash = self._crash or error
            self._changed.set()

    def _hear(self, position: int, arrivals: list[Arrival]) -> None:
        if self._end:
            self._turn_alarm.set(0.0)
            for batch, peer, when in arrivals:
                self._end.hear(batch, Route(self.endpoints[position], peer), when)

    def _too_large(self, position: int, peer: Peer) -> None:
        endpoint = self.endpoints[position]
        with suppress(TransferError):
            if self._end:
                self._end.too_large(Route(endpoint, peer), endpoint.largest_datagram(peer))

    def _finish(self, end: End, job: Job, outcome: object) -> None:
        self._turn_alarm.set(0.0)
        end.finish(job, outcome, time.monotonic())
        self._carry_out(end)

    def _turn(self, end: End) -> None:
        began = time.monotonic()
        end.advance(began)
        self._carry_out(end)
        end.delivered(began, time.monotonic())
        self._turn_alarm.set(end.deadline)
        self._watch_alarm.set(began + self._watch_period)

    def _look(self, end: End) -> None:
        for lane in [lane for lane in self._threads if lane.is_closed() and not lane.busy]:
            self._threads.pop(lane).retire()
        if self._threads:
            self._watch_alarm.set(time.monotonic() + self._watch_period)
        self._watch()

    def _carry_out(self, end: End) -> None:
        outbox = end.outbox.take()
        for batch, (endpoint, peer) in outbox.datagrams:
            cast(Endpoint, endpoint).send(batch, cast(Peer, peer))
        for job in outbox.jobs:
            if job.lane not in self._threads:
                self._threads[job.lane] = DiskThread()
            self._threads[job.lane].submit(job.work, partial(self._guarded, self._finish, job))
        for event in outbox.events:
            if isinstance(event, Finished):
                self._results.append(self._result_of(event.transfer))
            else:
                _log(event)
        if outbox.events or end.ended:
            self._changed.set()


def _log(notice: Notice) -> None:
    refusal = {"event": "refused", "details": {"peer": str(notice.refused)}}
    log.warning("%s", notice.text, extra=refusal if notice.refused else None)
