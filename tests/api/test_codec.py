import random
from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fountainnet import Decoder, Encoder, Symbol, SymbolBatch, UsageError


@given(st.binary(max_size=3000), st.integers(1, 200), st.integers(0, 1000))
def test_any_data_comes_back_from_any_half_of_the_symbols(data, symbol_size, seed):
    encoder, decoder = Encoder(data, symbol_size, seed=seed), Decoder(len(data), symbol_size)
    symbols = random.Random(seed).sample(encoder.take(2 * encoder.k + 200), encoder.k + 100)
    assert decoder.add(symbols)
    assert decoder.data() == data
    assert decoder.needed == 0


def test_symbols_of_several_encoders_combine_and_repeats_are_ignored():
    data = random.Random(0).randbytes(64_000)
    decoder = Decoder(len(data), 64)
    first = Encoder(data, 64, seed=1).take(600)
    assert not decoder.add(first + first)
    assert decoder.symbols_used == 600
    assert decoder.needed >= 400
    assert decoder.add(Encoder(data, 64, seed=2).take(600))
    assert decoder.data() == data


def test_an_encoder_moves_to_a_fresh_seed_after_a_bounded_run():
    symbols = Encoder(bytes(100), 10, seed=0).take(600)
    assert len({symbol.seed for symbol in symbols}) == 3
    assert max(symbol.position for symbol in symbols) == 255


@pytest.mark.parametrize(
    "symbol",
    [Symbol(1 << 30, 0, b"short"), Symbol(1 << 30, 10**9, bytes(10)), Symbol(-1, 0, bytes(10))],
)
def test_an_impossible_symbol_is_refused(symbol):
    with pytest.raises(UsageError):
        Decoder(100, 10).add([symbol])


def test_data_is_not_given_before_the_block_is_solved():
    with pytest.raises(UsageError, match="10 more"):
        Decoder(100, 10).data()


@pytest.mark.parametrize("systematic", [False, True])
@given(st.binary(max_size=3000), st.integers(1, 200), st.integers(0, 1000))
def test_batches_hold_the_same_symbols_as_objects(systematic, data, size, seed):
    one, other = (Encoder(data, size, seed=seed, systematic=systematic) for _ in range(2))
    for count in (3, 0, 400):
        assert one.take(count) == [
            Symbol(batch.seed, position, bytes(batch.payloads[n * size : (n + 1) * size]))
            for batch in other.take_batches(count)
            for n, position in enumerate(batch.positions)
        ]


@pytest.mark.parametrize("loss", [0, 0.1, 0.5])
def test_a_systematic_encoder_gives_the_data_and_then_fills_its_holes(loss):
    generator = random.Random(0)
    data = generator.randbytes(64_000)
    encoder, decoder = Encoder(data, 64, seed=0, systematic=True), Decoder(len(data), 64)
    symbols = encoder.take(1000)
    assert b"".join(symbol.payload for symbol in symbols) == data
    while not decoder.add(symbol for symbol in symbols if generator.random() >= loss):
        symbols = encoder.take(decoder.needed)
    assert decoder.view() == decoder.data() == data
    assert decoder.symbols_used <= 1015


def test_a_batch_may_repeat_itself_and_its_buffer_may_be_used_again():
    data = bytearray(random.Random(0).randbytes(640))
    encoder, decoder = Encoder(data, 64, seed=0, systematic=True), Decoder(640, 64)
    original, data[:] = bytes(data), bytes(640)
    source, patches = encoder.take_batches(30)
    buffer = bytearray(source.payloads[:128]) * 2
    assert not decoder.add_batches([SymbolBatch(source.seed, [0, 1, 0, 1], buffer)] * 2)
    assert decoder.symbols_used == 2
    buffer[:] = bytes(256)
    rows = np.frombuffer(patches.payloads, np.uint8).reshape(20, 64)
    assert not decoder.add_batches([SymbolBatch(patches.seed, [0], rows[0])] * 2)
    assert not decoder.add_batches([SymbolBatch(source.seed, [0, 1, 2], source.payloads[:192])] * 2)
    assert decoder.symbols_used == 4
    assert decoder.add_batches([SymbolBatch(patches.seed, np.arange(20), rows)])
    assert decoder.view() == original
    assert decoder.view().readonly


@pytest.mark.parametrize(
    "batch",
    [
        SymbolBatch(0, [0, 1], bytes(19)),
        SymbolBatch(0, [-1], bytes(10)),
        SymbolBatch(0, array("I", [10]), bytes(10)),
        SymbolBatch(0, [1 << 40], bytes(10)),
        SymbolBatch(0, [0], memoryview(bytes(20))[::2]),
        SymbolBatch(1 << 32, [0], bytes(10)),
    ],
)
def test_an_impossible_batch_is_refused(batch):
    with pytest.raises(UsageError):
        Decoder(100, 10).add_batches([batch])
