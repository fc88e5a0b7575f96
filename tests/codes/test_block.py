import random
from array import array

import pytest

from fountainnet.codes.block import BlockDecoder, BlockEncoder, Chunk
from fountainnet.codes.catalog import load_code
from fountainnet.codes.method import Method
from fountainnet.codes.series import SOURCE_SEED

K, SIZE = 50, 7
RECIPE, DATA = load_code().recipe(K), random.Random(0).randbytes(K * SIZE)
PATCH_SEED = 1 << 24


def chunk(seed, indices):
    encoder = BlockEncoder(DATA, SIZE, RECIPE)
    encoder.begin(seed)
    payloads = encoder.take(encoder.left)
    spaced = b"gap".join(payloads[n * SIZE : (n + 1) * SIZE] for n in indices)
    return Chunk(seed, array("I", indices), memoryview(spaced), SIZE + 3)


@pytest.mark.parametrize(
    "arrivals",
    [
        [(SOURCE_SEED, range(0, 50, 2)), (SOURCE_SEED, [0, 1, 1])],
        [(SOURCE_SEED, range(30)), (PATCH_SEED, range(5)), (SOURCE_SEED, range(28, 35))],
        [(PATCH_SEED, range(5)), (SOURCE_SEED, range(30))],
    ],
)
def test_a_decoder_made_from_anothers_chunks_goes_on_where_that_left_off(arrivals):
    first, second = (BlockDecoder(K, SIZE, Method.INACTIVATION) for _ in range(2))
    for seed, indices in arrivals:
        first.add(RECIPE, chunk(seed, indices))
    for each in first.chunks():
        second.add(RECIPE, each)
    assert (second.received, second.needed) == (first.received, first.needed)
    second.add(RECIPE, chunk(PATCH_SEED + 1, range(60)))
    assert second.solve() == second.solve() == DATA


def test_one_source_symbol_counts_as_the_whole_block_that_it_takes():
    decoder = BlockDecoder(K, SIZE, Method.INACTIVATION)
    empty = decoder.footprint
    decoder.add(RECIPE, chunk(SOURCE_SEED, [3]))
    assert decoder.footprint >= empty + K * SIZE
