"""What a block holds, and how a transfer is cut into blocks.

Manifest blocks come first, then data blocks, then one end block with the digest of the data.
A block carries its own hash and leaves out pages of zeros, so nothing else need describe it.
"""

from collections.abc import Iterable
from struct import Struct
from typing import NamedTuple

from blake3 import blake3

from fountainnet.codes.kernels import allocate
from fountainnet.protocol.wire.limits import MIN_SPAN, NO_END

PAGE = 4096
HASH_SIZE = 32
_FIELDS = Struct(">IIB")  # number, length, 1 for the end block
_BITMAP_AT = HASH_SIZE + _FIELDS.size
_ENDING = Struct(">Q32s")  # bytes of data, digest
_ZERO_PAGE = bytes(PAGE)
# Past this a block of large symbols leaves the cache and too few fit in memory.
_LARGEST_USUAL_SPAN = 4 << 20
USUAL_K = 1000


class DamagedBlock(Exception):
    """The decoded bytes are not the block that was sent."""


class Layout(NamedTuple):
    manifest_size: int
    data_size: int | None  # None for a pipe, whose blocks vary in length
    span: int

    @property
    def first_data(self) -> int:
        return -(-self.manifest_size // self.span)

    @property
    def end(self) -> int | None:
        """The number of the end block."""
        if self.data_size is None:
            return None
        return self.first_data + -(-self.data_size // self.span)

    @property
    def blocks(self) -> int:
        return NO_END if self.end is None else self.end + 1

    def extent(self, number: int) -> tuple[int, int]:
        """A block's offset and length, within the manifest or within data of known size."""
        if number < self.first_data:
            offset, size = number * self.span, self.manifest_size
        else:
            offset, size = (number - self.first_data) * self.span, self.data_size or 0
        return offset, min(self.span, size - offset)


def _header_size(length: int) -> int:
    return _BITMAP_AT + -(-length // (8 * PAGE))


def packed_size(length: int) -> int:
    """The most bytes that a block of this length packs to."""
    return _header_size(length) + length


def usual_span(symbol_size: int) -> int:
    """Whole pages that pack into at most USUAL_K symbols."""
    room = USUAL_K * symbol_size
    span = (room - _header_size(room)) // PAGE * PAGE
    return max(MIN_SPAN, min(span, _LARGEST_USUAL_SPAN))


class Draft:
    """Room for a block's bytes, not cleared, to be filled in place and packed without a copy."""

    def __init__(self, length: int) -> None:
        # Spare capacity, so that padding it to whole symbols does not move it.
        self._buffer = allocate(packed_size(length) + PAGE)
        del self._buffer[-PAGE:]
        self.payload = memoryview(self._buffer)[_header_size(length) :]

    def pack(self, number: int, end: bool = False) -> bytearray:
        buffer, length = self._buffer, len(self.payload)
        self.payload.release()
        start = _header_size(length)
        firsts, absent, page = buffer[start::PAGE], 0, -1
        while (page := firsts.find(0, page + 1)) >= 0:
            zeros = _ZERO_PAGE[: length - page * PAGE]
            absent |= buffer.startswith(zeros, start + page * PAGE) << page
        _FIELDS.pack_into(buffer, HASH_SIZE, number, length, end)
        buffer[_BITMAP_AT:start] = absent.to_bytes(start - _BITMAP_AT, "little")
        if absent:
            view = memoryview(buffer)
            kept = [view[start + a : start + b] for a, b in _present(absent, length)]
            buffer = bytearray().join([view[:start], *kept])
        buffer[:HASH_SIZE] = blake3(memoryview(buffer)[HASH_SIZE:]).digest()
        return buffer


def pack(number: int, payload: bytes | bytearray | memoryview, end: bool = False) -> bytearray:
    draft = Draft(len(payload))
    draft.payload[:] = payload
    return draft.pack(number, end)


def hash_of(packed: bytearray) -> bytes:
    return bytes(packed[:HASH_SIZE])


def is_end(packed: bytearray) -> bool:
    return bool(_FIELDS.unpack_from(packed, HASH_SIZE)[2])


def _present(absent: int, length: int) -> Iterable[tuple[int, int]]:
    """The byte ranges of the pages whose bits are clear."""
    present = ~absent & (1 << -(-length // PAGE)) - 1
    while present:
        lowest = present & -present
        after = present + lowest
        start, stop = lowest.bit_length() - 1, (after & -after).bit_length() - 1
        yield start * PAGE, min(length, stop * PAGE)
        present &= after


class Ending(NamedTuple):
    """The end block's contents."""

    data_size: int
    digest: bytes  # BLAKE3 of the data blocks' hashes, in order

    def pack(self, number: int) -> bytearray:
        return pack(number, _ENDING.pack(*self), end=True)


class Block(NamedTuple):
    """A verified block."""

    number: int
    hash: bytes
    length: int
    pieces: list[tuple[int, memoryview]]  # (offset, bytes); the rest is zeros
    end: bool

    def contents(self) -> memoryview:
        if len(self.pieces) == 1 and len(self.pieces[0][1]) == self.length:
            return self.pieces[0][1]
        whole = memoryview(bytearray(self.length))
        for offset, piece in self.pieces:
            whole[offset : offset + len(piece)] = piece
        return whole

    def ending(self) -> Ending:
        return Ending(*_ENDING.unpack(self.contents()))


def unpack(decoded: bytes | bytearray, number: int, layout: Layout) -> Block:
    """Check that this is block `number` of the layout, whole."""
    if len(decoded) < _BITMAP_AT:
        raise DamagedBlock
    claimed, length, end = _FIELDS.unpack_from(decoded, HASH_SIZE)
    if claimed != number or end > 1 or not _belongs(number, length, bool(end), layout):
        raise DamagedBlock
    view, at = memoryview(decoded), _header_size(length)
    pieces = []
    for start, stop in _present(int.from_bytes(view[_BITMAP_AT:at], "little"), length):
        pieces.append((start, view[at : at + stop - start]))
        at += stop - start
    if at > len(view) or blake3(view[HASH_SIZE:at]).digest() != view[:HASH_SIZE]:
        raise DamagedBlock
    return Block(number, bytes(view[:HASH_SIZE]), length, pieces, bool(end))


def _belongs(number: int, length: int, end: bool, layout: Layout) -> bool:
    if number >= layout.first_data and layout.end is None:
        return length == _ENDING.size if end else 0 < length <= layout.span
    if number == layout.end:
        return end and length == _ENDING.size
    return not end and length == layout.extent(number)[1]
