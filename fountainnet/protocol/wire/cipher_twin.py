"""The cipher's loops through `cryptography`: their specification, test oracle and fallback.

A sealed datagram is a prefix, a counter, the encrypted body and a tag. Its nonce is the last 8
bytes of the prefix, and the counter.
"""

from functools import lru_cache
from itertools import repeat, takewhile
from struct import Struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from fountainnet.protocol.wire.framing_twin import bodies_of
from fountainnet.protocol.wire.headers import SEALED_HEAD, SEALED_PREFIX, SEALED_TAG

_NONCE_AT = 8
_cipher = lru_cache(maxsize=256)(AESGCM)


def seal(
    header: bytes, payloads: memoryview, size: int, key: bytes, head: bytes, threads: int
) -> bytes:
    """A datagram for each payload of `size` bytes. The counter in `head` counts up."""
    bodies, first = bodies_of(header, payloads, size), int.from_bytes(head[_NONCE_AT:])
    nonces = list(map(int.to_bytes, range(first, first + len(bodies)), repeat(12)))
    parts = [head[:_NONCE_AT]] * (3 * len(bodies))
    parts[1::3] = nonces
    parts[2::3] = map(_cipher(key).encrypt, nonces, bodies, repeat(None))
    return b"".join(parts)


def unseal(batch: memoryview, size: int, key: bytes, threads: int) -> tuple[bytes, list[int]]:
    """The leading datagrams that share a prefix, with readable bodies; and which are not intact.

    The bodies of those are not to be read.
    """
    layout = Struct(f"{SEALED_PREFIX}s{SEALED_HEAD - SEALED_PREFIX}s{size - SEALED_HEAD}s")
    first, decrypt = bytes(batch[:SEALED_PREFIX]), _cipher(key).decrypt
    parts: list[bytes] = []
    damaged: list[int] = []
    alike = takewhile(lambda fields: fields[0] == first, layout.iter_unpack(batch))
    for position, (prefix, counter, sealed) in enumerate(alike):
        try:
            body = decrypt(prefix[_NONCE_AT:] + counter, sealed, None)
        except InvalidTag:
            body = sealed[:-SEALED_TAG]
            damaged.append(position)
        parts += prefix, counter, body, sealed[-SEALED_TAG:]
    return b"".join(parts), damaged
