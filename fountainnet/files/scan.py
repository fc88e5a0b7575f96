"""Walks the paths to send. A symlink is followed only if the user named it."""

import logging
import os
import stat
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from fountainnet._errors import TransferError, UsageError
from fountainnet._text import printable
from fountainnet.files.beneath import Beneath
from fountainnet.files.faults import disk_error, explained, shown, stop_if
from fountainnet.files.manifest import FILE, FOLDER, SYMLINK, Entry, Manifest
from fountainnet.files.names import join_name, split_path
from fountainnet.protocol.wire.limits import MAX_ENTRIES

log = logging.getLogger("fountainnet")
PathLike = str | bytes | os.PathLike[str]
_PAGE = 4096  # some files in /proc give nothing to a smaller read


class Root(NamedTuple):
    """Something that is sent under a top-level name."""

    name: bytes
    path: bytes  # absolute, and through no symlink
    status: os.stat_result


class Scan(NamedTuple):
    manifest: Manifest
    roots: dict[bytes, bytes]  # top-level name -> where it is
    stamps: "array[int]"

    def locate(self, entry: Entry) -> bytes:
        top, slash, rest = entry.path.partition(b"/")
        return self.roots[top] + slash + rest


def stamp(status: os.stat_result, size: int | None = None) -> int:
    """Changes when the file does. FAT, FUSE and SMB may renumber a file that has not."""
    if stat.S_ISBLK(status.st_mode):
        return status.st_rdev
    size = status.st_size if size is None else size
    return hash((stat.S_IFMT(status.st_mode), size, status.st_mtime_ns, status.st_ctime_ns))


def false_size_error(path: bytes) -> TransferError:
    return TransferError(
        f"{shown(path)} does not hold as many bytes as its size says, as in /proc:"
        " pipe it, with `cat FILE | fnet send - --name NAME`"
    )


def find_roots(paths: Sequence[PathLike]) -> list[Root]:
    roots: dict[bytes, Root] = {}
    for path in map(os.fsencode, paths):
        with explained("read", path):
            status = os.stat(path)
            if not any(test(status.st_mode) for test in (stat.S_ISREG, stat.S_ISDIR, stat.S_ISBLK)):
                raise UsageError(f"{printable(path)} is not a file, a folder or a block device")
            os.close(os.open(path, os.O_RDONLY))
        name = os.path.basename(os.path.abspath(path))
        if not name:
            raise UsageError("/ has no name to arrive under: list the folders in it instead")
        root = Root(join_name(b"", name), os.path.realpath(path), status)
        if roots.setdefault(name, root).path != root.path:
            raise UsageError(f"two paths would both arrive as {printable(name)}")
    if not roots:
        raise UsageError("there is nothing to send")
    return list(roots.values())


def select_roots(offered: list[Root], asked: Sequence[bytes]) -> list[Root]:
    """What a client asks for: paths from an offered name, or inside an offered folder."""
    chosen: dict[bytes, Root] = {}
    for path in asked:
        names = split_path(path)
        starts = [(root, names[1:]) for root in offered if root.name == names[0]]
        starts += [(root, names) for root in offered]
        found = next((r for root, rest in starts if (r := _descend(root, rest))), None)
        if found is None:
            raise TransferError(f"{printable(path)} is not offered here")
        if chosen.setdefault(join_name(b"", found.name), found).path != found.path:
            raise TransferError(f"two of the paths would both arrive as {printable(found.name)}")
    return list(chosen.values()) if asked else offered


def _descend(root: Root, names: list[bytes]) -> Root | None:
    if not names:
        return root
    path = b"/".join([root.path, *names])
    try:
        with Beneath.everything() as disk:
            status = disk.status(path)
    except OSError:
        return None
    return None if _kind(status) is None else Root(names[-1], path, status)


def _kind(status: os.stat_result) -> int | None:
    return _KINDS.get(stat.S_IFMT(status.st_mode))


_KINDS = {stat.S_IFREG: FILE, stat.S_IFDIR: FOLDER, stat.S_IFLNK: SYMLINK}


class _Walk:
    def __init__(self, disk: Beneath) -> None:
        self._disk = disk
        self.entries: list[Entry] = []
        self.stamps = array("q")
        self.allocated = 0
        self.folders: deque[tuple[bytes, bytes]] = deque()

    def add(self, path: bytes, place: bytes) -> None:
        try:
            status = self._disk.status(place)
            target = self._disk.target(place) if stat.S_ISLNK(status.st_mode) else b""
            if stat.S_ISREG(status.st_mode):
                status = self._try_file(place)
        except OSError as error:
            raise disk_error("read", place, error) from None
        kind = _kind(status)
        if kind is None:
            log.warning("skipping %s: not a file, folder or symlink", printable(place))
            return
        size = status.st_size if kind == FILE else 0
        self.append(
            Entry(kind, path, status.st_mode & 0o1777, status.st_mtime_ns, size, target), status
        )
        self.allocated += min(size, 512 * status.st_blocks)
        if kind == FOLDER:
            self.folders.append((path, place))

    def add_device(self, root: Root) -> None:
        with explained("read", root.path), self._disk.opened(root.path) as device:
            size = os.lseek(device, 0, os.SEEK_END)
        # How much of it is zeros is unknown, so nothing is claimed for the free-space check.
        self.append(Entry(FILE, root.name, 0o600, root.status.st_mtime_ns, size), root.status)

    def append(self, entry: Entry, status: os.stat_result) -> None:
        if len(self.entries) == MAX_ENTRIES:
            raise TransferError(f"a transfer holds at most {MAX_ENTRIES} files and folders")
        self.entries.append(entry)
        self.stamps.append(stamp(status))

    def list_next_folder(self) -> None:
        path, place = self.folders.popleft()
        with explained("read", place):
            names = sorted(self._disk.names(place))
        for name in names:
            self.add(join_name(path, name), place + b"/" + name)

    def _try_file(self, place: bytes) -> os.stat_result:
        """Opens it, so that an unreadable file is named before any data is sent."""
        descriptor = self._disk.open(place)
        try:
            status = os.fstat(descriptor)
            size = status.st_size
            # Made-up files take up no space. Reading the end of any other would cost a seek.
            if stat.S_ISREG(status.st_mode) and not (size and status.st_blocks):
                last = os.pread(descriptor, _PAGE, max(size - 1, 0))
                if len(last) != min(size, 1) and stamp(os.fstat(descriptor), size) == stamp(status):
                    raise false_size_error(place)
            return status
        finally:
            os.close(descriptor)


def scan(roots: list[Root], stopped: Callable[[], bool] = bool) -> Scan:
    with explained("read", "/"), Beneath.everything(partial(stop_if, stopped)) as disk:
        walk = _Walk(disk)
        for root in sorted(roots, key=lambda root: root.name):
            if stat.S_ISBLK(root.status.st_mode):
                walk.add_device(root)
            else:
                walk.add(root.name, root.path)
        while walk.folders:
            walk.list_next_folder()
    manifest = Manifest(walk.entries, walk.allocated)
    return Scan(manifest, {root.name: root.path for root in roots}, walk.stamps)
