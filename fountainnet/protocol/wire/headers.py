"""The fixed headers at the start of a datagram's body. c/module.c has the same offsets."""

from struct import Struct

SYMBOL_KIND = 0
SYMBOL_HEADER = Struct(">BQIIHIH")  # kind, session, sequence, block, k, seed, index
CONTROL_HEADER = Struct(">BQIH")  # kind, session, sequence, length of the msgpack that follows
SEQUENCE_MASK = (1 << 32) - 1


def unwrap(low_bits: int, near: int) -> int:
    """The number nearest to `near` that ends in these 32 bits."""
    return near + ((low_bits - near + (1 << 31)) & SEQUENCE_MASK) - (1 << 31)
