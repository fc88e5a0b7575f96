"""What the proxy does to a transfer beyond steady faults, and ECN on real sockets."""

import asyncio

import pytest

from fountainnet.net.addresses import Peer
from fountainnet.net.endpoint import Endpoint
from fountainnet.net.sockets import LINUX, open_listener, open_towards
from fountainnet.protocol.wire.batch import ECN_CAPABLE, ECN_MARKED, Batch

ANY_PORT = "127.0.0.1:0"


def test_a_trace_is_replayed_from_the_first_datagram(fnet, make_file, out, tmp_path):
    (tmp_path / "trace.csv").write_text("time,rate,delay\n0,0,\n0.5,20M,5ms\n60,1M,\n")
    path, receiver = make_file(500_000), fnet("recv", "--listen", ANY_PORT, "--out", out)
    relaying = "--to", receiver.address, "--trace", tmp_path / "trace.csv", "--idle-exit", 1
    proxy = fnet("proxy", "--listen", ANY_PORT, *relaying, "--json")
    fnet("send", path, "--to", proxy.address).succeeds()
    assert (out / path.name).read_bytes() == path.read_bytes()
    counts = proxy.succeeds().json["forward"]
    assert 0 < counts["lost"] < 20 < counts["delivered"]


@pytest.mark.skipif(not LINUX, reason="only Linux is asked to set the bits")
@pytest.mark.parametrize("portable", ["0", "1"])
@pytest.mark.parametrize(("listen", "to"), [("127.0.0.1",) * 2, ("::1",) * 2, ("", "127.0.0.1")])
async def test_the_ecn_bits_of_each_datagram_arrive(monkeypatch, portable, listen, to):
    monkeypatch.setenv("FNET_PORTABLE_SOCKETS", portable)
    came, bits = [], [0, ECN_CAPABLE, ECN_MARKED, 0]
    receiving = Endpoint(open_listener(Peer(listen, 0)), came.extend, deep=True)
    peer = Peer(to, receiving.address.port)
    sending = Endpoint(open_towards(peer), print)
    try:
        for ecn in bits:
            sending.send(Batch(memoryview(bytes(300)), 100, ecn), peer)
        async with asyncio.timeout(10):
            while sum(each.batch.datagrams for each in came) < 12:
                await asyncio.sleep(0.01)
    finally:
        sending.close()
        receiving.close()
    seen = [each.batch.ecn for each in came for _ in range(each.batch.datagrams)]
    assert seen == [ecn for ecn in bits for _ in range(3)]
