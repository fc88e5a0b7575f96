"""The per-datagram loops of the wire format: in C where it was built, else the twin."""

from typing import TYPE_CHECKING

from fountainnet._accelerate import native

__all__ = ["add_checksums", "find_damaged", "find_runs", "stamp"]

if TYPE_CHECKING or native("protocol.wire"):
    from fountainnet.protocol.wire._native import add_checksums, find_damaged, find_runs, stamp
else:
    from fountainnet.protocol.wire.framing_twin import add_checksums, find_damaged, find_runs, stamp
