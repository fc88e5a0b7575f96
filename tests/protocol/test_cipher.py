"""The cipher's loops in C against those through `cryptography`."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fountainnet.protocol.wire import cipher, cipher_twin
from fountainnet.protocol.wire.batch import Batch
from fountainnet.protocol.wire.headers import SYMBOL_HEADER
from fountainnet.protocol.wire.sealed import SealedEnvelope

KEY, HEADER = bytes(range(32)), SYMBOL_HEADER.pack(0, 5, 2**32 - 3, 6, 7, 8, 9)
HEAD = bytes(range(16)) + (70).to_bytes(4)
in_c = pytest.mark.skipif(not cipher.NATIVE, reason="the twin is in use")


def intact(kernels, datagrams, size, threads=1):
    opened, damaged = kernels.unseal(memoryview(datagrams), size, KEY, threads)
    return damaged, Batch(memoryview(opened), size).without(damaged)


def test_the_c_finds_a_library_wherever_python_has_one():
    pytest.importorskip("_hashlib", reason="this Python has no OpenSSL of its own")
    assert (cipher.native("protocol.wire") is not None) == cipher.NATIVE


@in_c
@given(st.sampled_from([b"", HEADER]), st.integers(1, 200), st.integers(1, 9), st.randoms())
def test_sealing_and_opening_match_the_twin(header, size, count, generator):
    payloads = memoryview(random.Random(size).randbytes(size * count))
    sealed = bytearray(cipher.seal(header, payloads, size, KEY, HEAD, 1))
    assert sealed == cipher_twin.seal(header, payloads, size, KEY, HEAD, 1)
    sealed[generator.randrange(len(sealed))] ^= 1
    size = len(sealed) // count
    assert intact(cipher, sealed, size) == intact(cipher_twin, sealed, size)


@in_c
@pytest.mark.parametrize("threads", [2, 7, 100])
def test_threads_share_a_batch(threads):
    payloads = memoryview(random.Random(0).randbytes(1411 * 1001))
    sealed = bytearray(cipher.seal(HEADER, payloads, 1411, KEY, HEAD, threads))
    assert sealed == cipher_twin.seal(HEADER, payloads, 1411, KEY, HEAD, 1)
    for position in (0, 500, 1000):
        sealed[position * 1472 + 99] ^= 1
    damaged, opened = intact(cipher, sealed, 1472, threads)
    assert (damaged, opened) == ([0, 500, 1000], intact(cipher_twin, sealed, 1472)[1])


def test_one_batch_may_hold_several_senders_and_noise():
    first, second, stranger = (
        SealedEnvelope(secret).seal(Batch(memoryview(text), 1))
        for secret, text in ((KEY, b"abc"), (KEY, b"de"), (bytes(32), b"x"))
    )
    noise = bytes(first.size)
    mixed = [first.part(0, 2).data, second.data, noise, stranger.data, first.part(2, 3).data]
    opened = SealedEnvelope(KEY).open(Batch(memoryview(b"".join(mixed)), first.size))
    assert bytes(each[SealedEnvelope.head] for each in opened.each()) == b"abdec"


@in_c
@pytest.mark.parametrize(
    "misuse",
    [
        lambda: cipher.seal(b"", b"abc", 2, KEY, HEAD, 1),
        lambda: cipher.seal(b"short", b"ab", 2, KEY, HEAD, 1),
        lambda: cipher.seal(b"", b"ab", 2, KEY[1:], HEAD, 1),
        lambda: cipher.seal(b"", b"ab", 2, KEY, HEAD[1:], 1),
        lambda: cipher.seal(b"", b"abcd", 2, KEY, HEAD[:16] + b"\xff" * 4, 1),
        lambda: cipher.unseal(bytes(36), 36, KEY, 1),
        lambda: cipher.unseal(bytes(41), 40, KEY, 1),
        lambda: cipher.unseal(bytes(40), 40, KEY[1:], 1),
    ],
)
def test_the_c_checks_every_length_and_lets_no_nonce_repeat(misuse):
    with pytest.raises(ValueError, match=r"\w"):
        misuse()
