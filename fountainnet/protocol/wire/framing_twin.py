"""The framing kernels in Python: their specification, test oracle and fallback."""

from array import array
from zlib import crc32

from fountainnet.protocol.wire.headers import SEQUENCE_MASK, SYMBOL_HEADER, SYMBOL_KIND

RUN_SPAN = 2048


def bodies_of(header: bytes, payloads: memoryview, size: int) -> list[bytes]:
    """Each payload after the symbol header, if there is one, whose sequence and index count up."""
    pieces = [bytes(payloads[at : at + size]) for at in range(0, len(payloads), size)]
    if not header:
        return pieces
    kind, session, sequence, *series, index = SYMBOL_HEADER.unpack(header)
    pack = SYMBOL_HEADER.pack
    return [
        pack(kind, session, (sequence + n) & SEQUENCE_MASK, *series, (index + n) & 0xFFFF) + piece
        for n, piece in enumerate(pieces)
    ]


def frame(header: bytes, payloads: memoryview, size: int, mark: int) -> bytes:
    """A datagram for each payload of `size` bytes: `mark`, the body, and the CRC-32 of those."""
    marked = (bytes([mark]) + body for body in bodies_of(header, payloads, size))
    return b"".join([each + crc32(each).to_bytes(4) for each in marked])


def find_damaged(batch: memoryview, size: int, mark: int) -> list[int]:
    """The positions of the datagrams that frame() did not leave so."""
    return [
        at // size
        for at in range(0, len(batch), size)
        if batch[at] != mark
        or batch[at + size - 4 : at + size] != crc32(batch[at : at + size - 4]).to_bytes(4)
    ]


def find_runs(batch: memoryview, size: int, head: int) -> list[tuple[int, bytes, bytes]]:
    """Split a batch into what one frame() made, less losses; any other datagram stands alone.

    Bodies start `head` bytes in. A run is its first datagram's position, its indices as 32-bit
    words, and a little-endian bit mask of their distances from the first.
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
