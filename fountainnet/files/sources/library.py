"""The paths that a server offers, and what it remembers of their contents."""

from collections.abc import Callable, Sequence
from threading import Lock

from blake3 import blake3

from fountainnet.files.scan import PathLike, Scan, find_roots, scan, select_roots
from fountainnet.files.sources.tree import TreeSource
from fountainnet.protocol.recent import Recent


class PathLibrary:
    def __init__(self, paths: Sequence[PathLike]) -> None:
        find_roots(paths)  # so that a wrong path is named at once
        self._paths = paths
        self._digests: Recent[bytes, bytes] = Recent()
        self._lock = Lock()  # each client has a thread

    def open(self, names: Sequence[bytes], span: int, stopped: Callable[[], bool]) -> "_Served":
        return _Served(scan(select_roots(find_roots(self._paths), names), stopped), span, self)

    def recall(self, identity: bytes) -> bytes | None:
        return self._digests.get(identity)

    def remember(self, identity: bytes, digest: bytes) -> None:
        with self._lock:
            self._digests[identity] = digest


class _Served(TreeSource):
    def __init__(self, scan: Scan, span: int, library: PathLibrary) -> None:
        super().__init__(scan, span)
        self._library = library
        # The same for as long as no file changes. Files in two places can have the same stamp.
        places = b"\0".join(place for _, place in sorted(scan.roots.items()))
        facts = b"%s %d %s %s" % (self.manifest_hash, span, scan.stamps, places)
        self._identity = blake3(facts).digest()

    def content(self) -> bytes | None:
        """Reads every file, the first time that they are asked for and after any change."""
        self._digest = self._library.recall(self._identity) or self.digest()
        if self._digest is None:
            return None
        self._library.remember(self._identity, self._digest)
        return blake3(self._scan.manifest.shape() + self._digest).digest()
