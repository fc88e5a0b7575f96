import random
import zlib

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fountainnet._errors import UsageError
from fountainnet.codes.block import BlockEncoder
from fountainnet.codes.recipe import Recipe
from fountainnet.protocol.outbox import Route
from fountainnet.protocol.ranges import Ranges
from fountainnet.protocol.receiving.link import Link
from fountainnet.protocol.wire import blocks, framing, framing_twin, limits, messages
from fountainnet.protocol.wire.batch import Batch
from fountainnet.protocol.wire.envelope import PlainEnvelope
from fountainnet.protocol.wire.headers import SYMBOL_HEADER, unwrap
from fountainnet.protocol.wire.messages import Offer, Poll, Report, Request, Retry
from fountainnet.protocol.wire.packets import Reader, Writer
from fountainnet.protocol.wire.sealed import SealedEnvelope
from fountainnet.protocol.wire.terms import Terms
from testbed.simulation.driver import Socket

OFFER = Offer(b"a", 10, bytes(32), 5000, 4096, (1, 2), (1, 9), 3, False, 0)
ENVELOPES = pytest.mark.parametrize("envelope", [PlainEnvelope(), SealedEnvelope(bytes(32))])
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-5, 2**64 - 1)
    | st.binary(max_size=33)
    | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=22),
    max_leaves=30,
)


def symbols(writer, count, seed=1 << 30):
    encoder = BlockEncoder(bytearray(b"secret contents " * 100), 80, Recipe((1, 2), (1, 1)))
    encoder.begin(seed)
    return writer.symbols(7, encoder, count)


def test_the_checksum_is_zlibs_at_every_length():
    for size in range(1, 400):
        datagram = framing.frame(b"", memoryview(random.Random(size).randbytes(size)), size, 0xF1)
        assert datagram[-4:] == zlib.crc32(datagram[:-4]).to_bytes(4)


@given(
    st.integers(0, 2**32 - 1), st.integers(0, 2**16 - 1), st.sets(st.integers(0, 699)), st.randoms()
)
def test_framing_matches_the_twin(sequence, index, lost, generator):
    header = SYMBOL_HEADER.pack(0, 5, sequence, 6, 7, 8, index)
    payloads = memoryview(random.Random(index).randbytes(2100 * 10))
    framed = framing.frame(header, payloads, 10, 0xF1)
    assert framed == framing_twin.frame(header, payloads, 10, 0xF1)
    data = memoryview(bytearray(Batch(memoryview(framed), 40).without(sorted(lost)).data))
    for _ in range(5 if data else 0):
        data[generator.randrange(len(data))] ^= 1
    assert framing.find_damaged(data, 40, 0xF1) == framing_twin.find_damaged(data, 40, 0xF1)
    assert framing.find_runs(data, 40, 1) == framing_twin.find_runs(data, 40, 1)


@ENVELOPES
def test_a_change_to_any_bit_drops_that_datagram_alone(envelope):
    batch = symbols(Writer(envelope, 1), 3)
    for bit in range(8 * batch.size):
        data = bytearray(batch.data)
        data[batch.size + bit // 8] ^= 1 << bit % 8
        reader = Reader(envelope)
        (packet,) = reader.read(Batch(memoryview(data), batch.size))
        assert (list(packet.chunk.indices), packet.mask, reader.rejected) == ([0, 2], 0b101, 1)


@ENVELOPES
@given(st.binary(min_size=1, max_size=90), st.integers(0, 7), ANYTHING)
def test_well_sealed_nonsense_is_counted_and_never_raises(envelope, body, kind, fields):
    packed = msgpack.packb(fields)
    for each in (body, bytes([kind]) + bytes(12) + len(packed).to_bytes(2) + packed):
        reader = Reader(envelope)
        assert len(reader.read(envelope.seal(Batch.single(each)))) + reader.rejected == 1


@given(st.integers(0, len(Report._fields) - 1), ANYTHING)
def test_a_report_with_any_one_field_replaced_is_refused_or_well_typed(position, value):
    fields = list(Report(1, 0, name="a", error="b"))
    original, fields[position] = fields[position], value
    try:
        report = messages.decode(4, memoryview(msgpack.packb(fields)))
    except messages.Malformed:
        return
    assert report[position] is None or isinstance(
        report[position], int if type(original) is int else type(original)
    )


def test_fields_from_a_later_release_are_ignored():
    assert messages.decode(6, memoryview(msgpack.packb([b"t", False, "new"]))) == Retry(b"t")


def test_an_index_past_the_replay_limit_is_dropped():
    body = SYMBOL_HEADER.pack(0, 1, 0, 0, 10, 1 << 30, 256) + bytes(8)
    reader = Reader(PlainEnvelope())
    assert reader.read(PlainEnvelope().seal(Batch.single(body))) == []


def test_the_largest_control_messages_fit_the_smallest_path():
    big, ids = 2**32 - 1, (2**64 - 1,) * limits.MAX_NAMED
    table = tuple(range(4000, 4000 + limits.MAX_TABLE_ENTRIES))
    text, name, weights = "x" * limits.MAX_TEXT, "x" * limits.MAX_NAME, (big,) * len(table)
    offer = Offer(b"x" * 255, big, bytes(32), 2**60, big, table, weights, 64, True, 2**60)
    lists = (big,) * 2 * limits.MAX_RANGES, (big, 4096) * limits.MAX_NEEDS
    largest = [
        offer._replace(redundancy=big, interval=big),
        offer._replace(content=bytes(32), interval=big),
        Poll(big, ids[0], big, big, ids, (), (), text),
        Report(ids[0], 3, *[big] * 11, *lists, True, name, ids[0], text),
    ]
    writer = Writer(SealedEnvelope(bytes(32)), 1)
    assert [writer.control(each).size <= limits.SAFE_DATAGRAM for each in largest] == [True] * 4


@ENVELOPES
def test_a_retry_is_under_three_times_the_smallest_request(envelope):
    request = Writer(envelope, 1).control(Request(b"", (), 0, 0, False))
    assert Writer(envelope, 1).control(Retry(bytes(16))).size <= 3 * request.size


def test_sealing_hides_the_body_and_never_repeats_a_nonce():
    heads = set()
    for _ in range(20):
        writer = Writer(SealedEnvelope(bytes(32)), 1)
        for batch in (symbols(writer, 20, seed=0), writer.control(OFFER._replace(title=b"secret"))):
            assert b"secret" not in bytes(batch.data)
            heads.update(bytes(datagram[:20]) for datagram in batch.each())
    assert len(heads) == 20 * 21
    assert Reader(SealedEnvelope(b"x" * 32)).read(batch) == []


@pytest.mark.parametrize(
    "change",
    [
        {"span": 1},
        {"span": 1 << 30},
        {"manifest_size": 0},
        {"manifest_size": 1 << 40},
        {"data_size": 1 << 63},
        {"degrees": (2, 1)},
        {"degrees": (1, 4000)},
        {"degrees": (1, 100), "tournament": 64},
        {"weights": (0, 1)},
        {"weights": (2**32 - 1, 1)},
        {"tournament": 0},
        {"degrees": tuple(range(1, 99)), "weights": (1,) * 98},
    ],
)
def test_an_offer_past_a_limit_is_refused(change):
    assert Terms.of(OFFER).layout.blocks == 4
    with pytest.raises(UsageError):
        Terms.of(OFFER._replace(**change))


def test_sequence_numbers_wrap_and_duplicates_are_seen():
    assert unwrap(2, 2**32 - 3) == 2**32 + 2
    link = Link(Terms.of(OFFER), None, Route(Socket(), ("peer",)), random.Random(0), 0)
    assert link.arrive(2**32 - 2, 0b1011, 0) == 0b1011
    assert link.arrive(2**32 - 1, 0b111, 0) == 0b010
    assert (link.received, link.duplicates, link.loss) == (4, 2, 0)
    assert link.arrive(50_000, 1, 0) == 1
    assert link.arrive(5, 1, 0) == 0


@given(
    st.lists(st.tuples(st.booleans(), st.integers(0, 30), st.integers(0, 30))), st.integers(0, 31)
)
def test_ranges_behave_as_a_set(steps, probe):
    ranges, model = Ranges(), set()
    for adding, start, stop in steps:
        (ranges.add if adding else ranges.remove)(start, stop)
        (model.update if adding else model.difference_update)(range(start, stop))
    assert (list(ranges), len(ranges), probe in ranges) == (
        sorted(model),
        len(model),
        probe in model,
    )
    assert ranges.first(probe) == min((n for n in model if n >= probe), default=None)
    assert ranges.bounds == sorted(set(ranges.bounds))


@given(
    st.lists(st.tuples(st.integers(1, 9000), st.sampled_from([0, 0, 7])), min_size=1, max_size=9)
)
def test_a_block_comes_back_and_its_pages_of_zeros_are_left_out(stretches):
    data = b"".join(bytes([value]) * length for length, value in stretches)
    layout = blocks.Layout(1, len(data), 1 << 20)
    packed = blocks.pack(1, data)
    assert blocks.unpack(packed + bytes(9), 1, layout).contents() == data
    pages = [data[at : at + 4096] for at in range(0, len(data), 4096)]
    assert len(packed) == blocks.packed_size(len(data)) - sum(len(p) for p in pages if not any(p))


def test_a_damaged_or_misplaced_block_is_refused():
    layout, packed = blocks.Layout(1, 200, 100), blocks.pack(1, b"x" * 100)
    damaged = [packed[:n] + bytes([packed[n] ^ 1]) + packed[n + 1 :] for n in range(len(packed))]
    for block, number in [
        (packed, 2),
        (packed[:-1], 1),
        (b"", 1),
        *((each, 1) for each in damaged),
    ]:
        with pytest.raises(blocks.DamagedBlock):
            blocks.unpack(block, number, layout)
