"""Drives one Sender: the clock, the source and the sockets. send() and serve() both use it."""

import asyncio
import time
from typing import Protocol

from fountainnet._errors import TransferError
from fountainnet._text import printable
from fountainnet.codes.catalog import Code
from fountainnet.files.source import Source
from fountainnet.net.addresses import Peer
from fountainnet.net.endpoint import Alarm
from fountainnet.protocol.sending.member import Member, Outcome
from fountainnet.protocol.sending.sender import Outgoing, Phase, Sender
from fountainnet.protocol.wire.blocks import USUAL_K, packed_size
from fountainnet.protocol.wire.limits import MAX_TABLE_ENTRIES
from fountainnet.protocol.wire.messages import Offer
from fountainnet.protocol.wire.packets import Control
from fountainnet.protocol.wire.terms import Terms
from fountainnet.transfer.disk_thread import DiskThread
from fountainnet.transfer.results import PROGRESS_PERIOD, Progress, ProgressCallback, ReceiverStatus


class Route(Protocol):
    """Where a sender's datagrams go."""

    @property
    def backlogged(self) -> bool: ...

    def deliver(self, outgoing: list[Outgoing]) -> None: ...

    def review(self, sender: Sender) -> None:
        """Called ten times a second. May raise TransferError to end the transfer."""


def make_terms(
    source: Source,
    code: Code,
    symbol_size: int,
    redundancy: float | None = None,
    content: bytes | None = None,
) -> Terms:
    layout = source.layout
    # The table suits the longest block; shorter ones use it too.
    longest = layout.span if layout.data_size is None else min(layout.span, layout.data_size)
    k = -(-packed_size(longest) // symbol_size)
    recipe = code.recipe(USUAL_K if abs(k - USUAL_K) < 5 else k).compact(MAX_TABLE_ENTRIES)
    offer = Offer(
        source.title,
        layout.manifest_size,
        source.manifest_hash,
        layout.data_size,
        layout.span,
        recipe.degrees,
        recipe.weights,
        recipe.tournament,
        recipe.memory,
        time.time_ns() // 1000,
        None if redundancy is None else round(1000 * redundancy),
        content,
    )
    return Terms.of(offer)


class Transmission:
    def __init__(self, sender: Sender, source: Source, worker: DiskThread, route: Route) -> None:
        self.sender, self._source, self._worker, self._route = sender, source, worker, route
        self._alarm = Alarm(self._turn)
        self._wanted = asyncio.Event()
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def handle(self, packet: Control, peer: Peer, now: float) -> None:
        if not self._ended.done():
            self.sender.handle(packet, peer, now)
            self._alarm.set(0.0)

    async def run(self, progress: ProgressCallback | None) -> None:
        """Until the sender has ended; its `error` and its members say how."""
        loader = asyncio.create_task(self._load())
        self._alarm.set(0.0)
        try:
            while not self._ended.done():
                await asyncio.wait([self._ended], timeout=PROGRESS_PERIOD)
                if loader.done():
                    loader.result()
                self._review()
                if progress:
                    progress(self._progress())
            self._ended.result()
        finally:
            loader.cancel()
            self._alarm.cancel()
            self._ended.cancel()
            self.sender.close("interrupted", time.monotonic())
            while self.sender.phase is Phase.CLOSING:
                self._route.deliver(self.sender.transmit(self.sender.deadline))

    def statuses(self) -> tuple[ReceiverStatus, ...]:
        return tuple(map(self._status, self.sender.group.members))

    def _review(self) -> None:
        try:
            self._route.review(self.sender)
        except TransferError as error:
            self._fail(error)

    def _fail(self, error: TransferError) -> None:
        self.sender.close(str(error), time.monotonic())
        self._alarm.set(0.0)

    def _turn(self) -> None:
        if self._ended.done():
            return
        try:
            began = time.monotonic()
            self._route.deliver(self.sender.transmit(began, self._route.backlogged))
            self.sender.delivered(began, time.monotonic())
            if self.sender.to_load() is not None:
                self._wanted.set()
        except Exception as error:  # a callback's exception would only be logged
            self._ended.set_exception(error)
            return
        if self.sender.phase is Phase.ENDED:
            self._ended.set_result(None)
        self._alarm.set(self.sender.deadline)

    async def _load(self) -> None:
        while True:
            number = self.sender.to_load()
            if number is None:
                self._wanted.clear()
                await self._wanted.wait()
                continue
            try:
                packed = await self._worker.run(
                    self._source.read, number, self.sender.schedule.kept_from
                )
            except TransferError as error:
                self._fail(error)
                return
            self.sender.supply(number, packed)
            self._alarm.set(0.0)

    def _bytes_in(self, blocks: float) -> int:
        layout = self._source.layout
        return min(max(0, int((blocks - layout.first_data) * layout.span)), self._source.size)

    def _status(self, member: Member) -> ReceiverStatus:
        verified = member.outcome is Outcome.VERIFIED
        return ReceiverStatus(
            name=printable(member.name),
            address=str(member.address),
            outcome=member.outcome.value,
            bytes=self._source.size if verified else self._bytes_in(member.report.stored),
            loss=member.path.overall_loss,
            seconds=(member.ended_at or time.monotonic()) - member.joined_at,
            error=member.error and printable(member.error),
        )

    def _progress(self) -> Progress:
        sender, statuses = self.sender, self.statuses()
        live = [each for each in statuses if each.outcome in (Outcome.RECEIVING, Outcome.VERIFIED)]
        done = min((each.bytes for each in live), default=0)
        if sender.terms.one_way:
            done = self._bytes_in((sender.covered - 1e-6) % self._source.layout.blocks)
        return Progress(
            transfer=id(self),
            name=printable(self._source.title),
            bytes=done,
            total=self._source.layout.data_size,
            seconds=time.monotonic() - sender.began,
            loss=max((each.loss for each in live), default=None),
            receivers=statuses,
        )
