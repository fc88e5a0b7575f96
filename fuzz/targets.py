"""Fuzz targets for all that reads bytes from a peer or from disk. The first byte picks one."""

import os
import random
import sys
import tempfile
from array import array
from contextlib import suppress
from pathlib import Path
from threading import Event

import atheris

with atheris.instrument_imports(include=["fountainnet"]):
    from fountainnet._errors import FountainError
    from fountainnet.codes import _native as kernels
    from fountainnet.codes.method import Method
    from fountainnet.files.keys import Key
    from fountainnet.files.manifest import FILE, FOLDER, SYMLINK, Entry, Manifest
    from fountainnet.files.sink import Folder, TreeSink
    from fountainnet.protocol.receiving.receiver import Receiver, ReceiverSettings
    from fountainnet.protocol.sending.sender import Sender, SenderSettings
    from fountainnet.protocol.wire import _native as framing
    from fountainnet.protocol.wire import blocks, framing_twin, messages
    from fountainnet.protocol.wire.batch import Batch
    from fountainnet.protocol.wire.envelope import PlainEnvelope
    from fountainnet.protocol.wire.headers import CONTROL_HEADER, SYMBOL_HEADER
    from fountainnet.protocol.wire.packets import Control, Reader, Writer
    from fountainnet.protocol.wire.terms import Terms

ENVELOPE = PlainEnvelope()
OFFER = messages.Offer(b"f", 40, bytes(32), 3000, 1024, (1, 2, 5), (1, 5, 2), 3, False, 0)
LISTING = Manifest(
    [
        Entry(FOLDER, b"d", 0, 0),
        Entry(FILE, b"d/f", 0, 0, 3000),
        Entry(SYMLINK, b"d/l", 0, 0, 0, b"x"),
    ],
    0,
)
SCRATCH = tempfile.TemporaryDirectory()


def rest(data):
    return data.ConsumeBytes(data.remaining_bytes())


def mutated(original, data):
    """A valid input with a few bytes changed, which gets past the first checks."""
    changed = bytearray(original)
    for _ in range(data.ConsumeIntInRange(0, 6)):
        changed[data.ConsumeIntInRange(0, len(changed) - 1)] = data.ConsumeUInt(1)
    return bytes(changed[: data.ConsumeIntInRange(0, 2 * len(changed))])


def read(body):
    return Reader(ENVELOPE).read(ENVELOPE.seal(Batch.single(bytearray(1) + body + bytes(4))))


def number(data):
    return data.ConsumeUInt(data.PickValueInList([1, 1, 1, 2, 4])) >> data.ConsumeIntInRange(0, 6)


def control(message, sequence):
    kind, packed = messages.encode(message)
    return CONTROL_HEADER.pack(kind, 1, sequence, len(packed)) + packed


def fuzz_datagrams(data):
    size = data.ConsumeIntInRange(30, 90)
    raw = memoryview(mutated(control(OFFER, 0), data) + rest(data))
    batch = raw[: len(raw) // size * size]
    assert framing.find_runs(batch, size, 1) == framing_twin.find_runs(batch, size, 1)
    assert framing.find_damaged(batch, size, 0) == framing_twin.find_damaged(batch, size, 0)
    for packet in read(bytes(raw)):
        if isinstance(packet, Control) and isinstance(packet.message, messages.Offer):
            with suppress(FountainError):
                Terms.of(packet.message).recipe.graph(50, 1).rows(array("I", [3]))


def fuzz_receiver(data):
    offer = OFFER._replace(
        data_size=data.PickValueInList([0, 3000, None]), redundancy=data.PickValueInList([None, 0])
    )
    terms, shelved = Terms.of(offer), {}
    shelf = type("Shelf", (), {"put": shelved.__setitem__, "take": shelved.pop})()
    settings = ReceiverSettings(method=Method(data.ConsumeIntInRange(0, 3)), memory=30_000)
    receiver = Receiver(terms, settings, random.Random(0), shelf if terms.one_way else None)
    receiver.connect(terms, Writer(ENVELOPE, 1), ("peer",), 0)
    for step in range(min(200, data.remaining_bytes() // 8)):
        if data.ConsumeIntInRange(0, 9):
            seed = data.PickValueInList([0, 1 << 24, 3 << 24, 1 << 30]) + data.ConsumeIntInRange(
                0, 7
            )
            shape = number(data), number(data) & 0xFFFF, seed, number(data) & 0xFFFF
            body = SYMBOL_HEADER.pack(0, 1, step, *shape) + bytes(data.PickValueInList([1, 70]))
        else:
            body = mutated(control(messages.Poll(9, 0, 9, 9, (receiver.id,)), step), data)
        for packet in read(body):
            if packet.session == 1:
                receiver.handle(packet, step)
        receiver.transmit(step)
        if solved := receiver.assembly.take_solved():
            with suppress(blocks.DamagedBlock):
                blocks.unpack(solved[1].solve(), solved[0], terms.layout)
            receiver.assembly.settle(solved[0], data.ConsumeBool())


def fuzz_sender(data):
    terms = Terms.of(OFFER._replace(data_size=data.PickValueInList([3000, None])))
    settings = SenderSettings(
        rate=data.PickValueInList([None, 1e5]), min_rate=data.PickValueInList([None, 1e4])
    )
    sender = Sender(terms, Writer(ENVELOPE, 1), settings, random.Random(0), 0)
    for step in range(min(60, data.remaining_bytes() // 16)):
        now = step / data.PickValueInList([10, 10.1])
        wanted = tuple(sorted({number(data) for _ in range(data.PickValueInList([0, 2, 4]))}))
        needs = tuple(number(data) for _ in range(data.PickValueInList([0, 2, 4])))
        counts = (number(data) for _ in range(11))
        state = data.PickValueInList([0] * 12 + [1, 2, 3])
        who = data.ConsumeIntInRange(1, 3)
        report = messages.Report(
            who, state, *counts, wanted, needs, data.ConsumeBool(), "name", who
        )
        for packet in read(control(report, step)):
            sender.handle(packet, ("peer",), now)
        if (block := sender.to_load()) is not None:
            sender.supply(block, blocks.pack(block, b"x" * 1024))
        sender.transmit(now)


def fuzz_manifest(data):
    with suppress(FountainError):
        for entry in Manifest.unpack(mutated(LISTING.pack(), data) + rest(data)).entries:
            assert os.path.normpath(b"/out/" + entry.path) == b"/out/" + entry.path


def fuzz_block(data):
    packed = blocks.pack(1, bytes(5000) + b"x" * 4000)
    with suppress(blocks.DamagedBlock):
        block = blocks.unpack(
            mutated(packed[:60], data) + packed[60:], 1, blocks.Layout(1, None, 9000)
        )
        assert block.contents() == bytes(5000) + b"x" * 4000


def fuzz_journal(data):
    def survey():
        sink = TreeSink(Folder(SCRATCH.name), LISTING, Terms.of(OFFER), Event())
        try:
            found = sink.survey()
            sink.store(blocks.unpack(blocks.pack(1, b"x" * 1024), 1, Terms.of(OFFER).layout))
            return found
        finally:
            sink.close()

    survey()
    (journal,) = Path(SCRATCH.name).glob("*/journal")
    journal.write_bytes(mutated(journal.read_bytes(), data) + rest(data))
    with suppress(FountainError):
        assert set(survey()) <= {1}
    journal.unlink()


def fuzz_key(data):
    with suppress(FountainError):
        Key.parse(mutated(b"# a\nfnet-key-1-" + b"ab" * 32, data).decode(errors="replace"))


def fuzz_kernels(data):
    k, size = data.ConsumeIntInRange(1, 150), data.ConsumeIntInRange(1, 700)
    stride = size + data.ConsumeIntInRange(0, 9)
    degrees = array("I", [data.ConsumeIntInRange(0, 20) for _ in range(3)])
    bounds = array("I", [data.ConsumeUInt(1) for _ in range(3)])
    solver = kernels.Solver(k, data.ConsumeIntInRange(0, 3))
    source = random.Random(k).randbytes(k * size)
    with suppress(ValueError):
        graph = kernels.Graph(
            k,
            degrees,
            bounds,
            data.ConsumeIntInRange(0, 9),
            data.ConsumeBool(),
            data.ConsumeUInt(8),
        )
        width, chunks = data.PickValueInList([1, 16, 32, 64]), []
        raw = array("I", data.ConsumeBytes(data.ConsumeIntInRange(0, 30))).tobytes()
        for rows, count in ((raw, 30), (graph.rows(array("I", range(3 * k))), 3 * k)):
            payloads = bytearray((count - 1) * stride + size)
            kernels.encode(rows, source, size, payloads, stride, width)
            if taken := solver.add(rows):
                chunks.append(memoryview(bytes(payloads[: (taken - 1) * stride + size])))
        assert solver.solve(chunks, size, stride) == source
        assert solver.xors() >= 0


TARGETS = [value for name, value in sorted(globals().items()) if name.startswith("fuzz_")]


def run_one(raw):
    if raw:
        TARGETS[raw[0] % len(TARGETS)](atheris.FuzzedDataProvider(raw[1:]))


if __name__ == "__main__":
    print("fuzzing", kernels.__file__)
    atheris.Setup(sys.argv, run_one)
    atheris.Fuzz()
