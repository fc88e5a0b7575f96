"""Puts files together in a staging folder, and moves them into place once they are verified."""

import fcntl
import logging
import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

from blake3 import blake3

from fountainnet._errors import TransferError
from fountainnet.files import skeleton
from fountainnet.files.beneath import LIST, Beneath
from fountainnet.files.faults import DigestMismatch, Stopped, explained, if_supported, shown
from fountainnet.files.ledger import Ledger
from fountainnet.files.manifest import FILE, Manifest
from fountainnet.files.placement import (
    Place,
    check_movable,
    exists_error,
    find_places,
    move_in,
    sync_entries,
)
from fountainnet.files.room import check_room
from fountainnet.files.staging import Staging
from fountainnet.files.tree import TreeWriter, block_hash
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.wire.blocks import Block, Ending
from fountainnet.protocol.wire.terms import Terms

log = logging.getLogger("fountainnet")
_UNKNOWN_SIZE = 1 << 62


class Folder(NamedTuple):
    """An output folder, and the rules for writing to it."""

    path: str
    overwrite: bool = False
    ledger: Ledger | None = None  # for keyed transfers


class TreeSink:
    def __init__(
        self, folder: Folder, manifest: Manifest, terms: Terms, stopped: Callable[[], bool] = bool
    ) -> None:
        self._folder, self._manifest, self._terms, self._stopped = folder, manifest, terms, stopped
        self.names = manifest.top
        self._layout = terms.layout
        self._piped = self._layout.end is None
        self._data = range(self._layout.first_data, self._layout.end or 0)
        self._found = Ranges()  # taken from disk, and not vouched for until the digest matches
        self._present: bytes | None = None  # the digest of files that already have the final names
        self._stored = self._stored_bytes = 0
        self._resources = ExitStack()
        self._staging: Staging | None = None
        self._may_stop = False  # not while something would be left half done

    def survey(self) -> Ranges:
        with explained("write to", self._folder.path):
            out = Beneath(os.open(self._folder.path, LIST), self._pulse)
            self._out = self._resources.enter_context(out)
            if self._piped:
                endless = self._manifest.entries[0]._replace(size=_UNKNOWN_SIZE, mode=0o666)
                self._manifest = Manifest([endless], 0)
            places = find_places(self._out, self._manifest, self._folder.overwrite)
            self._check_freshness(places)
            offer = self._terms.offer
            identity = blake3(offer.manifest_hash + offer.span.to_bytes(8)).digest()
            self._staging = Staging(self._out, self._manifest.top, identity)
            self._resources.callback(self._staging.close)
            self._may_stop = True
            if not all(map(self._looks_delivered, places)):
                return self._survey_staging(self._staging, places)
            digest = blake3()
            for number in self._data:
                digest.update(block_hash(self._out, self._manifest, self._layout, number))
            self._present = digest.digest()
            return Ranges.of(self._data)

    def store(self, block: Block) -> None:
        assert self._staging
        offset = self._stored_bytes if self._piped else self._layout.extent(block.number)[0]
        self._writer.write(offset, block)
        with explained("write to", self._folder.path):
            self._staging.record(block.number - self._layout.first_data, block.hash)
        self._stored += 1
        self._stored_bytes += block.length

    def verify(self, ending: Ending) -> Ranges:
        assert self._staging
        with explained("write to", self._folder.path):
            if self._present == ending.digest:
                return Ranges()
            if self._present:
                self._present = None
                if not self._folder.overwrite:
                    raise exists_error(self._manifest.top)
                places = find_places(self._out, self._manifest, overwrite=True)
                self._survey_staging(self._staging, places)
                self._found = Ranges.of(self._data)
            elif (
                self._staging.digest(self._stored if self._piped else len(self._data))
                == ending.digest
            ):
                self._fix_size()
                return Ranges()
        again, self._found = self._found, Ranges()
        if not again:
            raise DigestMismatch
        return again

    def commit(self) -> None:
        assert self._staging
        self._may_stop = False
        with explained("write to", self._folder.path):
            if not self._present:
                skeleton.check(self._staging.tree, self._manifest)
                self._writer.finish()
            # Other transfers into this folder must not change it between the look and the move.
            if_supported(fcntl.flock, self._out.root, fcntl.LOCK_EX)
            self._check_freshness([])
            self._record()
            if self._present:
                sync_entries(self._out, self._manifest)
            else:
                move_in(self._staging.tree, self._out, self._manifest, self._folder.overwrite)
            if_supported(fcntl.flock, self._out.root, fcntl.LOCK_UN)
        self._discard_staging()

    def close(self) -> bool:
        self._may_stop = False
        with self._resources:
            if self._staging and not self._piped and (self._stored or self._staging.resumed):
                return True
            self._discard_staging()
            return False

    def _pulse(self) -> None:
        if self._stopped() and self._may_stop:
            raise Stopped

    def _discard_staging(self) -> None:
        staging, self._staging = self._staging, None
        if staging is None:
            return
        try:
            staging.remove()
        except OSError as error:
            path = os.path.join(os.fsencode(self._folder.path), staging.name)
            log.warning("cannot remove %s, which can be deleted: %s", shown(path), error.strerror)

    def _looks_delivered(self, place: Place) -> bool:
        """Worth hashing in the hope that nothing need be sent."""
        entry, found, alike = place
        if found and alike and self._folder.overwrite and entry.kind == FILE:
            return (found.st_mtime_ns, found.st_mode & 0o777) == (entry.mtime, entry.mode)
        return alike

    def _survey_staging(self, staging: Staging, places: list[Place]) -> Ranges:
        check_movable(self._out, places, self._folder.overwrite)
        held = self._take_over(staging) if staging.resumed else 0
        if not staging.resumed:
            skeleton.build(staging, self._manifest)
        if not self._piped:
            check_room(staging, self._manifest, held, self._folder.path)
        self._writer = TreeWriter(staging.tree, self._manifest, staging.resumed)
        for number in self._found:
            self._writer.keep(*self._layout.extent(number))
        return Ranges(self._found.bounds)

    def _take_over(self, staging: Staging) -> int:
        """Finds an earlier attempt's good blocks, or starts afresh. Returns the space it holds."""
        if not self._piped and (held := skeleton.mend(staging.tree, self._manifest)) is not None:
            for position, recorded in staging.recorded(len(self._data)):
                number = self._data[position]
                if block_hash(staging.tree, self._manifest, self._layout, number) == recorded:
                    self._found.add(number, number + 1)
            if self._found:
                return max(held, len(self._found) * self._layout.span)
        staging.restart()
        return 0

    def _fix_size(self) -> None:
        if self._piped:
            assert self._staging
            entry = self._manifest.entries[0]
            mode = self._staging.tree.status(entry.path).st_mode & 0o777  # less the umask, by now
            entry = entry._replace(size=self._stored_bytes, mode=mode)
            self._manifest = self._writer.manifest = Manifest([entry], 0)

    def _check_freshness(self, places: list[Place]) -> None:
        if self._folder.ledger is None or not self._terms.one_way:
            return
        changed: dict[bytes, int] = {}
        for place in places:
            if place.found and self._folder.overwrite and not place.merged:
                top = place.entry.path.partition(b"/")[0]
                changed[top] = max(changed.get(top, 0), place.found.st_ctime_ns // 1000)
        for name in self._manifest.top:
            self._folder.ledger.check(name, self._terms.offer.started, changed.get(name))

    def _record(self) -> None:
        if self._folder.ledger is None:
            return
        try:
            self._folder.ledger.record(self._manifest.top, self._terms.offer.started)
        except TransferError as error:
            if self._terms.one_way and self._folder.overwrite:
                raise
            log.warning("%s", error)
