"""Compares a manifest with what the output folder already holds, and moves a staged tree in."""

import os
import stat
from collections.abc import Iterator
from typing import NamedTuple

from fountainnet._errors import TransferError
from fountainnet._text import printable
from fountainnet.files.faults import explained
from fountainnet.files.manifest import FILE, FOLDER, SYMLINK, Entry, Manifest
from fountainnet.files.scan import OPEN_FOLDER
from fountainnet.files.tree import set_metadata, sync

_COMPARE_CHUNK = 1 << 20


class Place(NamedTuple):
    """An entry whose parent is in the output folder already, as a real folder."""

    entry: Entry
    found: os.stat_result | None
    alike: bool  # in kind, size and target; a file's bytes may still differ

    @property
    def merged(self) -> bool:
        return self.alike and self.entry.kind == FOLDER


def exists_error(suspects: list[bytes]) -> TransferError:
    which = printable(suspects[0]) + (" or another path" if len(suspects) > 1 else "")
    return TransferError(f"{which} exists and differs: --overwrite would replace it")


def find_places(out: int, manifest: Manifest, overwrite: bool) -> list[Place]:
    """Raises if something is in the way. No symlink that is already there is followed."""
    places = list(_look(out, manifest))
    for entry, found, alike in places:
        if found and stat.S_ISDIR(found.st_mode) and not alike:
            raise TransferError(f"{printable(entry.path)} is a folder here, and is never replaced")
        if found and not alike and not overwrite:
            raise exists_error([entry.path])
    return places


def _look(out: int, manifest: Manifest) -> Iterator[Place]:
    folders = {b""}
    for entry in manifest.entries:
        if entry.path.rpartition(b"/")[0] not in folders:
            continue
        try:
            found = os.lstat(entry.path, dir_fd=out)
        except FileNotFoundError:
            yield Place(entry, None, False)
            continue
        if entry.kind == FILE:
            alike = stat.S_ISREG(found.st_mode) and found.st_size == entry.size
        elif entry.kind == SYMLINK:
            alike = (
                stat.S_ISLNK(found.st_mode) and os.readlink(entry.path, dir_fd=out) == entry.target
            )
        elif alike := stat.S_ISDIR(found.st_mode):
            folders.add(entry.path)
        yield Place(entry, found, alike)


def move_in(tree: int, out: int, manifest: Manifest, overwrite: bool) -> None:
    """Nothing is moved unless everything can be. Each rename is atomic."""
    places = find_places(out, manifest, overwrite)
    if not overwrite:
        for entry, _, alike in places:
            if alike and entry.kind == FILE and not _same_bytes(entry.path, tree, out):
                raise exists_error([entry.path])
    for entry, found, alike in places:
        with explained("replace" if found else "create", entry.path):
            if found and entry.kind == FOLDER and overwrite:
                if not alike:
                    os.unlink(entry.path, dir_fd=out)
                elif found.st_uid == os.geteuid() and ~found.st_mode & 0o700:
                    os.chmod(entry.path, stat.S_IMODE(found.st_mode) | 0o700, dir_fd=out)
            if not alike or (overwrite and entry.kind != FOLDER):
                os.rename(entry.path, entry.path, src_dir_fd=tree, dst_dir_fd=out)
    merged = {place.entry.path for place in places if place.merged}
    changed = [
        entry
        for entry in reversed(manifest.entries)
        if entry.kind == FOLDER and (overwrite if entry.path in merged else ~entry.mode & 0o700)
    ]
    for entry in changed:
        folder = os.open(entry.path, OPEN_FOLDER, dir_fd=out)
        try:
            set_metadata(entry, folder)
        finally:
            os.close(folder)
    kept = {place.entry.path for place in places if place.alike and not overwrite}
    sync_entries(out, manifest, merged | kept | {entry.path for entry in changed})


def sync_entries(out: int, manifest: Manifest, paths: set[bytes] | None = None) -> None:
    """What was found in place needs this too: whoever put it there may not have synced it."""
    entries = (entry for entry in manifest.entries if entry.kind != SYMLINK)
    sync(out, [entry.path for entry in entries if paths is None or entry.path in paths])


def _same_bytes(path: bytes, one: int, other: int) -> bool:
    def opener(folder: int) -> int:
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW, dir_fd=folder)

    with explained("compare", path), open(opener(one), "rb") as a, open(opener(other), "rb") as b:
        while (chunk := a.read(_COMPARE_CHUNK)) == b.read(_COMPARE_CHUNK):
            if not chunk:
                return True
        return False
