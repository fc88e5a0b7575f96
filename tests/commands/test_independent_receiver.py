"""A receiver written from docs/protocol.md, which shares no code with the package."""

import socket
import struct
import zlib

import msgpack
from blake3 import blake3

MASK = (1 << 64) - 1


def series(k, seed, degrees, weights, tournament):
    state, counters = seed, [0] * k

    def draw(n):
        nonlocal state
        z = state = state + 0x9E3779B97F4A7C15 & MASK
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
        z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
        return ((z ^ z >> 31) >> 32) * n >> 32

    while True:
        ticket = draw(sum(weights))
        degree = next(d for n, d in enumerate(degrees) if sum(weights[: n + 1]) > ticket)
        neighbours = 0
        for _ in range(degree if degree <= k else 1 + draw(k)):
            for _ in range(8):
                winner = min([draw(k) for _ in range(tournament)], key=counters.__getitem__)
                if not neighbours >> winner & 1:
                    break
            while neighbours >> winner & 1:
                winner = (winner + 1) % k
            counters[winner] += 1
            neighbours |= 1 << winner
        yield neighbours


def eliminate(basis, row, value):
    while row and (lead := row.bit_length() - 1) in basis:
        row, value = row ^ basis[lead][0], value ^ basis[lead][1]
    if row:
        basis[lead] = row, value


def open_block(basis, size):
    """Its hash and contents."""
    sources = []
    for n in range(len(basis)):
        row, value = basis[n]
        for lower in (lower for lower in range(n) if row >> lower & 1):
            value ^= sources[lower]
        sources.append(value)
    block = b"".join(value.to_bytes(size) for value in sources)
    length = int.from_bytes(block[36:40])
    at, contents = 41 + -(-length // 32768), b""
    absent = int.from_bytes(block[41:at], "little")
    while len(contents) < length:
        page, zeros = min(4096, length - len(contents)), absent >> len(contents) // 4096 & 1
        contents += bytes(page) if zeros else block[at : at + page]
        at += 0 if zeros else page
    assert blake3(block[32:at]).digest() == block[:32]
    return block[:32], contents


def receive(sock):
    offer, bases, replayed, stored, seen, largest = None, {}, {}, {}, set(), 0
    for counter in range(100_000):
        datagram, sender = sock.recvfrom(9000)
        assert (datagram[0], datagram[-4:]) == (0xF1, zlib.crc32(datagram[:-4]).to_bytes(4))
        kind, session, sequence = struct.unpack_from(">BQI", datagram, 1)
        if sequence % 5 == 4:
            continue  # lost
        seen.add(sequence)
        if kind == 3:
            return stored
        if kind == 1:
            offer = msgpack.unpackb(datagram[16 : 16 + int.from_bytes(datagram[14:16])])
            largest = max(largest, len(datagram))
        if kind == 0:
            number, k, seed, index = struct.unpack_from(">IHIH", datagram, 14)
            symbols, rows = replayed.setdefault((k, seed), (series(k, seed, *offer[5:8]), []))
            rows += [next(symbols) for _ in range(len(rows), index + 1)]
            basis = bases.setdefault(number, (k, {}))[1]
            eliminate(basis, rows[index], int.from_bytes(datagram[26:-4]))
            if len(basis) == k and number not in stored:
                stored[number] = open_block(basis, len(datagram) - 30)
            continue
        count = -(-offer[1] // offer[4]) + -(-offer[3] // offer[4]) + 1
        unbegun = [n for n in range(count) if n not in bases]
        wanted = [unbegun[0], unbegun[-1] + 1] if unbegun else []
        needs = [
            x for n, (k, basis) in bases.items() if n not in stored for x in (n, k - len(basis))
        ]
        base = min(set(range(count + 1)) - stored.keys())
        work = sum(len(basis) for _, basis in bases.values())
        measures = [
            max(seen),
            counter * 1000,
            0,
            len(seen),
            0,
            largest,
            work,
            len(stored),
            base,
            9,
            2**32 - 1,
        ]
        packed = msgpack.packb(
            [7, 2 * (base == count), *measures, wanted, needs, False, "mine", 1, None]
        )
        report = struct.pack(">BBQIH", 0xF1, 4, session, counter, len(packed)) + packed
        sock.sendto(report + zlib.crc32(report).to_bytes(4), sender)
    raise AssertionError("the transfer never closed")


def test_the_protocol_page_is_enough_to_write_a_receiver(fnet, make_file):
    path = make_file(100_000)
    path.write_bytes(path.read_bytes() + bytes(20_000) + b"end")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(30)
        to = "{}:{}".format(*sock.getsockname())
        sender = fnet("send", path, "--to", to, "--block-size", "64Ki", "--rate", "5M", "--json")
        (_, manifest), *data, (_, end) = (block for _, block in sorted(receive(sock).items()))
    assert manifest.endswith(b"\x08data.bin")
    assert b"".join(contents for _, contents in data) == path.read_bytes()
    assert end == (120_003).to_bytes(8) + blake3(b"".join(digest for digest, _ in data)).digest()
    assert [each["name"] for each in sender.succeeds().json["receivers"]] == ["mine"]
