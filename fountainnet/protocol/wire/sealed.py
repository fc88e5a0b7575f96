"""The envelope of a keyed transfer: AES-256-GCM over every body.

Each envelope draws a random salt, derives its own key from that, and counts its datagrams. So no
nonce repeats, whoever else holds the key and however often a process restarts.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import repeat
from secrets import token_bytes
from struct import Struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from fountainnet.protocol.recent import Recent
from fountainnet.protocol.wire.batch import Batch
from fountainnet.protocol.wire.envelope import SEALED_MARK, SEALED_ONE_WAY_MARK
from fountainnet.protocol.wire.limits import MAX_MEMBERS

_PREFIX = 16  # the mark and the salt
_NONCE_AT = 8  # a nonce is the salt's last 8 bytes and the counter
# Within the limit that RFC 9001 gives for AES-GCM with datagrams of up to 64 KiB.
_DATAGRAMS_PER_KEY = 1 << 23


@lru_cache(maxsize=256)
def _splitter(datagram: str, count: int) -> Struct:
    return Struct(datagram * count)


class SealedEnvelope:
    head, tail = _PREFIX + 4, 16

    def __init__(
        self, secret: bytes, one_way: bool = False, random: Callable[[int], bytes] = token_bytes
    ) -> None:
        self._secret, self._random = secret, random
        self._mark = bytes([SEALED_ONE_WAY_MARK if one_way else SEALED_MARK])
        self._counter = _DATAGRAMS_PER_KEY
        self._proven: Recent[bytes, AESGCM] = Recent(2 * MAX_MEMBERS)

    def seal(self, batch: Batch) -> Batch:
        count = batch.datagrams
        if self._counter + count > _DATAGRAMS_PER_KEY:
            self._prefix = self._mark + self._random(_PREFIX - 1)
            self._cipher, self._counter = self._derive(self._prefix), 0
        first = int.from_bytes(self._prefix[_NONCE_AT:]) << 32 | self._counter
        self._counter += count
        nonces = list(map(int.to_bytes, range(first, first + count), repeat(12)))
        layout = f"{self.head}x{batch.size - self.head - self.tail}s{self.tail}x"
        bodies = _splitter(layout, count).unpack(batch.data)
        parts = [self._prefix[:_NONCE_AT]] * (3 * count)
        parts[1::3] = nonces
        parts[2::3] = map(self._cipher.encrypt, nonces, bodies, repeat(None))
        return Batch(memoryview(b"".join(parts)), batch.size)

    def open(self, batch: Batch) -> Batch:
        if batch.size <= self.head + self.tail:
            return batch.part(0, 0)
        layout = f"{_NONCE_AT}s12s{batch.size - self.head}s"
        fields = _splitter(layout, batch.datagrams).unpack(batch.data)
        starts, nonces, sealed = fields[0::3], fields[1::3], fields[2::3]
        bodies = self._open_alike(starts, nonces, sealed)
        if bodies is None:
            opened = map(self._open_one, starts, nonces, sealed)
            bodies = [body for body in opened if body is not None]
        if not bodies:
            return batch.part(0, 0)
        bodies[0] = bytes(self.head) + bodies[0]
        bodies[-1] += bytes(self.tail)
        return Batch(memoryview(bytes(self.tail + self.head).join(bodies)), batch.size)

    def _open_alike(
        self, starts: tuple[bytes, ...], nonces: tuple[bytes, ...], sealed: tuple[bytes, ...]
    ) -> list[bytes] | None:
        """The usual case, with no Python per datagram: one known sender, and nothing damaged."""
        cipher = self._proven.get((starts[0] + nonces[0])[:_PREFIX])
        if cipher is None or starts.count(starts[0]) != len(starts):
            return None
        try:
            return list(map(cipher.decrypt, nonces, sealed, repeat(None)))
        except InvalidTag:
            return None

    def _open_one(self, start: bytes, nonce: bytes, sealed: bytes) -> bytes | None:
        if start[0] not in (SEALED_MARK, SEALED_ONE_WAY_MARK):
            return None
        prefix = (start + nonce)[:_PREFIX]
        cipher = self._proven.get(prefix) or self._derive(prefix)
        try:
            body = cipher.decrypt(nonce, sealed, None)
        except InvalidTag:
            return None
        self._proven[prefix] = cipher
        return body

    def _derive(self, prefix: bytes) -> AESGCM:
        return AESGCM(HKDF(SHA256(), 32, prefix, b"fountainnet 1 datagram").derive(self._secret))
