"""Drives one Receiver: the clock, the sink and the sockets. receive() and pull() use it."""

import asyncio
import os
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from random import Random

from blake3 import blake3

from fountainnet._errors import TransferError
from fountainnet._text import printable
from fountainnet.codes.block import BlockDecoder
from fountainnet.files.manifest import FILE, Manifest
from fountainnet.files.sink import Folder, PipeSink, Sink, TreeSink
from fountainnet.files.spill import SpillFile
from fountainnet.net.addresses import Peer
from fountainnet.net.endpoint import Alarm
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.receiving.receiver import Receiver
from fountainnet.protocol.wire.batch import Address, Batch
from fountainnet.protocol.wire.blocks import Block, DamagedBlock, Ending, unpack
from fountainnet.protocol.wire.limits import NO_END
from fountainnet.protocol.wire.messages import State
from fountainnet.protocol.wire.packets import Packet, Writer
from fountainnet.protocol.wire.terms import Terms
from fountainnet.transfer.disk_thread import DiskThread
from fountainnet.transfer.inbox import Inbox
from fountainnet.transfer.port import Port, new_envelope
from fountainnet.transfer.results import PROGRESS_PERIOD, Progress, ReceiveResult

_BLOCKS_PER_JOB = 4
_NAPS = 0.004, 0.07


class Intake:
    def __init__(self, terms: Terms, inbox: Inbox) -> None:
        self._inbox = inbox
        folder = inbox.out if isinstance(inbox.out, Folder) else None
        self._shelf = SpillFile(folder and folder.path)
        self.receiver = Receiver(
            terms, inbox.settings, Random(), self._shelf if terms.one_way else None
        )
        self._assembly = self.receiver.assembly
        self._assembly.ordered = folder is None or terms.layout.end is None
        self._assembly.eager = not (folder and folder.may_hold(terms.offer.title))
        self._ports: dict[Peer, Port] = {}
        self._rejected_before: dict[Port, int] = {}
        self._alarm = Alarm(self._turn)
        self._changed = asyncio.Event()
        self._awaited: Callable[[], bool] = bool
        self._crash: Exception | None = None
        self._sink: Sink | None = None
        self._manifest_parts: dict[int, bytes] = {}
        self._top: list[bytes] = []
        self._ending: Ending | None = None
        self._began = time.monotonic()
        self._stored_bytes = self._resumed_bytes = self._activity = 0
        self.started = False  # a live sender was given this receiver's attention
        self.superseded = False  # its sender has restarted, and a new intake takes over

    @property
    def title(self) -> bytes:
        return self.receiver.terms.offer.title

    @property
    def assembling(self) -> bool:
        return self.receiver.state < State.DONE and bool(self._assembly.unstored)

    @property
    def is_replaceable(self) -> bool:
        """Bytes that have gone down a pipe cannot be taken back."""
        untouched = isinstance(self._inbox.out, Folder) or self._sink is None
        return untouched and self.assembling

    def connect(self, terms: Terms, session: int, port: Port, peer: Peer, now: float) -> None:
        self.receiver.connect(
            terms, Writer(new_envelope(self._inbox.options.key), session), peer, now
        )
        self._ports[peer] = port
        self._rejected_before.setdefault(port, port.reader.rejected)

    def handle(self, packet: Packet, now: float) -> None:
        if self.receiver.ended:
            return
        try:
            self.receiver.handle(packet, now)
        except TransferError as error:
            self.fail(str(error))
        self._alarm.set(0.0)

    def fail(self, reason: str, linger: bool = True) -> None:
        self.receiver.set_state(State.FAILED, time.monotonic(), reason)
        self.receiver.cut_off |= not linger
        self._alarm.set(0.0)

    async def run(
        self, take_turn: Callable[["Intake"], Awaitable[None]] | None = None
    ) -> ReceiveResult:
        """`take_turn` is awaited before anything is written, and may raise TransferError."""
        worker, watcher = DiskThread(), asyncio.create_task(self._watch())
        try:
            try:
                await self._until(lambda: self.receiver.established)
                if take_turn:
                    await take_turn(self)
                self.started = True
                await self._receive(worker)
                self._set_state(State.DONE)
            except TransferError as error:
                self.fail(str(error))
            finally:
                seconds = time.monotonic() - self._began
                kept = bool(await worker.finish(lambda: self._sink and self._sink.close()))
            await self._until(lambda: self.receiver.ended, failing=False)
            self._report_progress()
        finally:
            watcher.cancel()
            self._alarm.cancel()
            self._shelf.close()
            self._send(self.receiver.last_words("interrupted", time.monotonic()))
        return self._result(seconds, kept)

    async def _receive(self, worker: DiskThread) -> None:
        assembly = self._assembly
        while assembly.base < assembly.layout.first_data:
            await self._store_some(worker)
        self._set_state(State.BUSY)
        found = await worker.run(self._open_sink, worker, self.receiver.terms)
        assert self._sink
        for start, stop in found.pairs():
            assembly.have(start, stop)
        self._resumed_bytes = self._stored_bytes = self._bytes_in(found)
        assembly.storable_below = NO_END
        while True:
            self._set_state(State.RECEIVING)
            while assembly.unstored:
                await self._store_some(worker)
            self._set_state(State.BUSY)
            assert self._ending
            again = await worker.run(self._sink.verify, self._ending)
            if not again:
                break
            for start, stop in again.pairs():
                assembly.want_again(start, stop)
            self._resumed_bytes, self._stored_bytes = 0, self._stored_bytes - self._bytes_in(again)
        await worker.run(self._sink.commit)

    def _bytes_in(self, blocks: Ranges) -> int:
        return sum(self._assembly.layout.extent(number)[1] for number in blocks)

    def _open_sink(self, worker: DiskThread, terms: Terms) -> Ranges:
        listing = b"".join(part for _, part in sorted(self._manifest_parts.items()))
        self._manifest_parts.clear()
        if blake3(listing).digest() != terms.offer.manifest_hash:
            raise TransferError("the list of files is not the one that was offered")
        manifest = Manifest.unpack(listing)
        del listing
        piped = terms.layout.data_size is None
        if manifest.size != (terms.layout.data_size or 0) or (
            piped and [entry.kind for entry in manifest.entries] != [FILE]
        ):
            raise TransferError("the list of files does not match the offer")
        out = self._inbox.out
        if isinstance(out, Folder):
            self._sink, self._top = TreeSink(out, manifest, terms, worker.stop), manifest.top
        else:
            self._sink = PipeSink(out, manifest)
        return self._sink.survey()

    async def _store_some(self, worker: DiskThread) -> None:
        assembly = self._assembly
        await self._until(lambda: assembly.undrained)
        solved: list[tuple[int, BlockDecoder]] = []
        while len(solved) < _BLOCKS_PER_JOB and (each := assembly.take_solved()):
            solved.append(each)
        numbers = [number for number, _ in solved]
        was_full = assembly.room <= 1
        stored = await worker.run(self._store, solved)
        for position, number in enumerate(numbers):
            assembly.settle(number, position < stored)
        if self._ending and assembly.layout.end is None:
            assembly.forget(numbers[stored - 1] + 1, NO_END)
        self.receiver.nudge(urgent=was_full)
        self._alarm.set(0.0)

    def _store(self, solved: list[tuple[int, BlockDecoder]]) -> int:
        """On the worker. Returns how many were stored before the first that was damaged."""
        for position, (number, decoder) in enumerate(solved):
            try:
                block = unpack(decoder.solve(), number, self._assembly.layout)
            except DamagedBlock:
                return position
            self._store_block(block)
            if block.end and self._assembly.layout.end is None:
                return position + 1
        return len(solved)

    def _store_block(self, block: Block) -> None:
        if block.end:
            self._ending = block.ending()
        elif self._sink is None:
            self._manifest_parts[block.number] = bytes(block.contents())
        else:
            self._inbox.check_size(self._stored_bytes + block.length)
            self._sink.store(block)
            self._stored_bytes += block.length

    def _set_state(self, state: State) -> None:
        self.receiver.set_state(state, time.monotonic())
        self._alarm.set(0.0)

    async def _until(self, condition: Callable[[], bool], failing: bool = True) -> None:
        def failed() -> bool:
            return failing and self.receiver.state == State.FAILED

        self._awaited = lambda: bool(self._crash) or failed() or condition()
        while not self._awaited():
            self._changed.clear()
            await self._changed.wait()
        if self._crash:
            raise self._crash
        if failed():
            raise TransferError(self.receiver.error)

    def _send(self, datagrams: list[tuple[Batch, Address]]) -> None:
        for batch, address in datagrams:
            peer = Peer(*address)
            self._ports[peer].send(batch, peer)

    def _turn(self) -> None:
        try:
            self._send(self.receiver.transmit(time.monotonic()))
            self._alarm.set(self.receiver.deadline)
        except Exception as error:  # a callback's exception would only be logged
            self._crash = error
        if self._awaited():
            self._changed.set()

    async def _watch(self) -> None:
        try:
            while True:
                await asyncio.sleep(2 * PROGRESS_PERIOD)
                if self._sink and self._sink.activity != self._activity:
                    self._activity = self._sink.activity
                    self._assembly.work += 1
                self._adjust_naps()
                self._report_progress()
        except Exception as error:
            self._crash = error
            self._changed.set()

    def _adjust_naps(self) -> None:
        """A receiver that is seldom asked to report need not wake often either."""
        interval = min(link.interval for link in self.receiver.links.values())
        least, most = _NAPS
        for port in self._ports.values():
            port.longest_nap = min(max(0.7 * interval, least), most)

    def _report_progress(self) -> None:
        if self._inbox.progress and self.started:
            total = self._assembly.layout.data_size
            done = self._stored_bytes + self._assembly.bytes_in_hand
            progress = Progress(
                transfer=id(self),
                name=printable(self.title),
                bytes=done if total is None else min(done, total),
                total=total,
                seconds=time.monotonic() - self._began,
                loss=self.receiver.loss,
            )
            self._inbox.progress(progress)

    def _result(self, seconds: float, kept: bool) -> ReceiveResult:
        receiver, out = self.receiver, self._inbox.out
        error = receiver.error
        if error and kept:
            error += " (what arrived is kept, and the same commands resume from it)"
        folder = os.path.abspath(out.path) if isinstance(out, Folder) and not error else None
        return ReceiveResult(
            bytes=self._stored_bytes,
            seconds=seconds,
            source_symbols=self._assembly.source_symbols,
            symbols_used=self._assembly.symbols_used,
            resumed_bytes=self._resumed_bytes,
            loss=receiver.loss,
            duplicates=sum(link.duplicates for link in receiver.links.values()),
            rejected=sum(port.reader.rejected - n for port, n in self._rejected_before.items()),
            senders=tuple(str(link.address) for link in receiver.links.values()),
            paths=tuple(Path(folder, os.fsdecode(name)) for name in self._top) if folder else (),
            error=error,
        )
