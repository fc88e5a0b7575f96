"""The cipher's loops: in C where it was built and OpenSSL can be found, else the twin."""

from contextlib import suppress
from typing import TYPE_CHECKING

from fountainnet._accelerate import native

__all__ = ["seal", "unseal"]


def _libraries() -> list[str]:
    """Best is the OpenSSL that Python itself uses, which is reached through its hash module."""
    pythons = []
    with suppress(ImportError, AttributeError):
        import _hashlib

        pythons.append(_hashlib.__file__)
    return [*pythons, "libcrypto.so.3", "libcrypto.so.1.1"]


_extension = native("protocol.wire")
NATIVE = _extension is not None and any(map(_extension.load_cipher, _libraries()))

if TYPE_CHECKING or NATIVE:
    from fountainnet.protocol.wire._native import seal, unseal
else:
    from fountainnet.protocol.wire.cipher_twin import seal, unseal
