"""The cases that need no network: the codec, and a simulated thousand receivers."""

import os
import random
import statistics
import time
from array import array
from collections import Counter
from functools import partial

from benchmarks.measure import MB
from fountainnet import Decoder, Encoder, SymbolBatch
from fountainnet.cli.runtime import keep_freed_memory
from fountainnet.codes.block import BlockDecoder, BlockEncoder, Chunk
from fountainnet.codes.catalog import load_code
from fountainnet.codes.method import Method
from fountainnet.codes.series import SOURCE_SEED, coded_seed, patch_seed
from fountainnet.proxy.channel import Faults
from testbed.simulation import World

K, SIZE, SENT, KEPT = 1000, 1280, 1135, 1021  # 10% loss, and enough to spare for any decoder
RECIPE = load_code().recipe(K)


def _arriving(batches, kept):
    """Each batch's seed, positions and payloads, less the symbols that are lost."""
    first, arrived = 0, []
    for seed, payloads in batches:
        count = len(payloads) // SIZE
        positions = [n - first for n in kept if first <= n < first + count]
        joined = b"".join(payloads[n * SIZE : (n + 1) * SIZE] for n in positions)
        arrived.append((seed, array("I", positions), memoryview(joined)))
        first += count
    return arrived


def _transfers(data, kept, generator, systematic=True):
    plan = [(SOURCE_SEED, K), (patch_seed(generator, SENT - K), SENT - K)]
    yield
    encoder, batches = BlockEncoder(data, SIZE, RECIPE), []
    for seed, count in plan if systematic else [(coded_seed(generator), SENT)]:
        encoder.begin(seed)
        batches.append((seed, encoder.take(count)))
    yield
    arrived = _arriving(batches, kept)
    yield
    decoder = BlockDecoder(K, SIZE, Method.INACTIVATION)
    for each in arrived:
        decoder.add(RECIPE, Chunk(*each, SIZE))
    yield decoder.solve() if decoder.solved else None


def _batches(data, kept, generator, systematic=True):
    seed = generator.getrandbits(32)
    yield
    batches = Encoder(data, SIZE, seed=seed, systematic=systematic).take_batches(SENT)
    yield
    arrived = _arriving([(each.seed, each.payloads) for each in batches], kept)
    yield
    decoder = Decoder(len(data), SIZE)
    yield decoder.view() if decoder.add_batches(map(SymbolBatch._make, arrived)) else None


def _objects(data, kept, generator):
    seed = generator.getrandbits(32)
    yield
    symbols = Encoder(data, SIZE, seed=seed, systematic=True).take(SENT)
    yield
    arrived = [symbols[n] for n in kept]
    yield
    decoder = Decoder(len(data), SIZE)
    yield decoder.data() if decoder.add(arrived) else None


def _raptorq(data, kept, generator):
    import raptorq

    yield
    packets = raptorq.Encoder.with_defaults(data, SIZE).get_encoded_packets(SENT - K)
    yield
    arrived = [packets[n] for n in kept]
    yield
    decoder = raptorq.Decoder.with_defaults(len(data), SIZE)
    yield next(filter(None, map(decoder.decode, arrived)), None)


def _codec_speeds(codecs, blocks=40):
    """A codec yields before and after encoding, then before and after decoding."""
    generator, spans = random.Random(0), {name: [] for name in codecs}
    for _ in range(blocks):
        data, kept = generator.randbytes(K * SIZE), sorted(generator.sample(range(SENT), KEPT))
        for name in generator.sample(list(codecs), len(codecs)):
            times = []
            for decoded in codecs[name](data, kept, generator):  # noqa: B007
                times.append(time.perf_counter())
            if decoded is not None:
                if bytes(decoded) != data:
                    raise AssertionError("a block was decoded wrongly")
                spans[name].append((times[1] - times[0], times[3] - times[2]))
    return {
        name: [K * SIZE / MB / statistics.mean(half) for half in zip(*each, strict=True)]
        for name, each in spans.items()
    }


def codec(report):
    keep_freed_memory()  # as the commands do, and for every codec alike
    codecs = {
        "Source symbols first, as transfers do it": _transfers,
        "Source symbols first, in public batches": _batches,
        "Source symbols first, an object a symbol": _objects,
        "The code's own, as transfers do it": partial(_transfers, systematic=False),
        "The code's own, in public batches": partial(_batches, systematic=False),
        "raptorq": _raptorq,
    }
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    rounds = [_codec_speeds(codecs) for _ in range(report.repeats)]
    os.sched_setaffinity(0, cores)
    speeds = {
        name: [statistics.median(r[name][n] for r in rounds) for n in (0, 1)] for name in codecs
    }
    rows = [
        [name, *(f"{speed[n]:.0f} ({speed[n] / speeds['raptorq'][n]:.1f}x)" for n in (0, 1))]
        for name, speed in speeds.items()
    ]
    report.table(
        "The codec on one core, k = 1000, 10% loss", ["", "Encode, MB/s", "Decode, MB/s"], rows
    )


def thousand(report):
    """Symbols are cut to 32 bytes and counted as full ones, so a block still has a thousand.

    The coarse tick saves time, but holds the sender well under its rate. Reports follow the rate
    that it intends, so feedback is a larger share here than on a real link.
    """
    datagrams, size, headers = 100 * MB // 1442, 62, 42
    world = World(datagrams * 32, tick=0.02)
    sender = world.add_sender(
        datagram_size=size,
        span=31_900,
        rate=96e6 / 8 * size / 1472,
        receivers=1000,
        memory=46 * 31_900,
    )
    for _ in range(1000):
        world.add_receiver(Faults(loss=0.1, delay=0.005), payloads=False)
    world.run()
    sent = sender.datagrams * (1472 + headers)
    feedback = sum(host.sent_bytes + headers * host.sent_datagrams for host in world.receivers)
    busiest = max(Counter(int(10 * when) for when in sender.feedback_times).values())
    verified = Counter(sender.outcomes.values())["verified"]
    row = [
        verified,
        f"{sender.ended_at:.1f}",
        f"{sent / 100 / MB:.3f}",
        f"{feedback / sent:.2%}",
        busiest,
    ]
    header = ["Verified", "Simulated s", "Wire bytes per byte", "Feedback", "Most reports in 0.1 s"]
    report.table("100 MB to 1,000 simulated receivers, 10% loss", header, [row])
