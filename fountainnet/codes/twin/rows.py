"""Packed rows, and the XOR of the payloads that they name.

A row lists the source symbols that one coded symbol sums. Rows are packed as native 32-bit words:
a count, that many members, the next count, and so on.
"""

from array import array
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


def words(buffer: "ReadableBuffer") -> list[int]:
    return array("I", bytes(buffer)).tolist()


def pack_rows(rows: Iterable[Sequence[int]]) -> bytes:
    return array("I", [word for row in rows for word in (len(row), *row)]).tobytes()


def unpack_rows(packed: "ReadableBuffer", k: int) -> list[list[int]]:
    flat, at, rows = words(packed), 0, []
    while at < len(flat):
        row = flat[at + 1 : at + 1 + flat[at]]
        if not row or len(set(row)) != flat[at] or max(row) >= k:
            raise ValueError("malformed rows")
        rows.append(row)
        at += 1 + len(row)
    return rows


def allocate(size: int) -> bytearray:
    """A buffer of which the caller must write every byte: in C it is not cleared."""
    return bytearray(size)


def place(
    payloads: memoryview, stride: int, size: int, positions: "ReadableBuffer", out: bytearray
) -> None:
    """Copy payloads that are `stride` bytes apart to these positions among the symbols of `out`."""
    for number, position in enumerate(words(positions)):
        out[position * size : (position + 1) * size] = payloads[number * stride :][:size]


def encode(rows: "ReadableBuffer", source: bytes | bytearray, size: int, threads: int) -> bytes:
    """The sum of each row's source symbols, back to back."""
    k = len(source) // size
    symbols = np.frombuffer(source, np.uint8, k * size).reshape(k, size)
    return b"".join([np.bitwise_xor.reduce(symbols[row]) for row in unpack_rows(rows, k)])
