"""The framing kernels in Python: their specification, test oracle and fallback.

Each takes a batch of datagrams of `size` bytes, whose bodies start `head` bytes in.
"""

from array import array
from zlib import crc32

from fountainnet.protocol.wire.headers import SEQUENCE_MASK, SYMBOL_HEADER, SYMBOL_KIND

RUN_SPAN = 512


def add_checksums(batch: memoryview, size: int, mark: int) -> None:
    """Start each datagram with `mark`, and end it with the CRC-32 of the rest."""
    for at in range(0, len(batch), size):
        batch[at] = mark
        batch[at + size - 4 : at + size] = crc32(batch[at : at + size - 4]).to_bytes(4)


def find_damaged(batch: memoryview, size: int, mark: int) -> list[int]:
    """The positions of the datagrams that add_checksums() did not leave so."""
    return [
        at // size
        for at in range(0, len(batch), size)
        if batch[at] != mark
        or batch[at + size - 4 : at + size] != crc32(batch[at : at + size - 4]).to_bytes(4)
    ]


def stamp(batch: memoryview, size: int, head: int, header: bytes) -> None:
    """Give each datagram this symbol header, counting up its sequence and index."""
    kind, session, sequence, block, k, seed, index = SYMBOL_HEADER.unpack(header)
    for n in range(len(batch) // size):
        fields = kind, session, (sequence + n) & SEQUENCE_MASK, block, k, seed, (index + n) & 0xFFFF
        SYMBOL_HEADER.pack_into(batch, n * size + head, *fields)


def find_runs(batch: memoryview, size: int, head: int) -> list[tuple[int, bytes, bytes]]:
    """Split a batch into what one stamp() made, less losses; any other datagram stands alone.

    A run is its first datagram's position, its indices as 32-bit words, and a little-endian bit
    mask of their distances from the first.
    """
    runs: list[tuple[int, list[int]]] = []
    series = None
    for n in range(len(batch) // size):
        kind, session, sequence, *block, index = SYMBOL_HEADER.unpack_from(batch, n * size + head)
        previous, series = series, (kind, session, (sequence - index) & SEQUENCE_MASK, block)
        if (
            kind == SYMBOL_KIND
            and series == previous
            and runs[-1][1][-1] < index < runs[-1][1][0] + RUN_SPAN
        ):
            runs[-1][1].append(index)
        else:
            runs.append((n, [index]))
    return [(n, array("I", indices).tobytes(), _mask(indices)) for n, indices in runs]


def _mask(indices: list[int]) -> bytes:
    bits = sum(1 << index - indices[0] for index in indices)
    return bits.to_bytes((bits.bit_length() + 7) // 8, "little")
