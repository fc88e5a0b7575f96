"""The cases that need no network: the codec, and a simulated thousand receivers."""

import random
import statistics
import time
from array import array
from collections import Counter

from benchmarks.measure import MB, REPEATS
from fountainnet import Decoder, Encoder
from fountainnet.cli.runtime import keep_freed_memory
from fountainnet.codes.block import BlockDecoder, BlockEncoder, Chunk
from fountainnet.codes.catalog import load_code
from fountainnet.codes.kernels import allocate
from fountainnet.codes.method import Method
from fountainnet.codes.series import coded_seed
from fountainnet.protocol.wire.batch import Batch
from fountainnet.proxy.channel import Faults
from testbed.simulation import World

K, SIZE, SENT, KEPT = 1000, 1280, 1135, 1021  # 10% loss, and enough to spare for any decoder
RECIPE = load_code().recipe(K)


def _batches(data, kept, generator):
    """As transfers use it: symbols back to back in one buffer."""
    block = bytearray(data)
    yield
    encoder, out = BlockEncoder(block, SIZE, RECIPE), allocate(SENT * SIZE)
    encoder.begin(coded_seed(generator))
    encoder.write(SENT, out, SIZE)
    yield
    arrived = Batch(memoryview(out), SIZE).without(sorted(set(range(SENT)) - set(kept)))
    yield
    decoder = BlockDecoder(K, SIZE, SIZE, Method.INACTIVATION)
    decoder.add(RECIPE, Chunk(encoder.seed, array("I", kept), arrived.data))
    yield decoder.solve() if decoder.solved else None


def _objects(data, kept, generator):
    yield
    symbols = Encoder(data, SIZE, seed=generator.getrandbits(32)).take(SENT)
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


def _codec_speeds(codec, blocks=40):
    """A codec yields before and after encoding, then before and after decoding."""
    generator, encoding, decoding = random.Random(0), [], []
    for _ in range(blocks):
        data, times = generator.randbytes(K * SIZE), []
        for decoded in codec(data, sorted(generator.sample(range(SENT), KEPT)), generator):  # noqa: B007
            times.append(time.perf_counter())
        if decoded is not None:
            if decoded != data:
                raise AssertionError("a block was decoded wrongly")
            encoding.append(times[1] - times[0])
            decoding.append(times[3] - times[2])
    return [K * SIZE / MB / statistics.mean(each) for each in (encoding, decoding)]


def codec(report):
    keep_freed_memory()  # as the commands do, and for every codec alike
    codecs = {
        "fnet, in batches": _batches,
        "fnet, an object a symbol": _objects,
        "raptorq": _raptorq,
    }
    rounds = [{name: _codec_speeds(each) for name, each in codecs.items()} for _ in range(REPEATS)]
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
