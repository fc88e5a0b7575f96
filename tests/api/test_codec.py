import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fountainnet import Decoder, Encoder, Symbol, UsageError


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
