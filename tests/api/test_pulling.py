"""pull() and serve(), on loopback sockets."""

import asyncio
import os
import socket
import time

import pytest

from fountainnet import ReceiveOptions, TransferError, pull
from fountainnet.net.addresses import resolve
from fountainnet.protocol.wire.batch import Batch
from fountainnet.protocol.wire.envelope import PlainEnvelope
from fountainnet.protocol.wire.messages import Request
from fountainnet.protocol.wire.packets import Reader, Writer
from tests.api.calls import serving, until


async def test_a_pull_takes_the_names_asked_for(make_file, out):
    paths = [make_file(100, name) for name in ("a", "b", "sub/c")]
    async with serving([paths[0], paths[1], paths[2].parent]) as (_, address):
        await pull(address, out, names=["b", "sub/c"])
        with pytest.raises(TransferError, match="not offered"):
            await pull(address, out, names=["d"])
    assert sorted(os.listdir(out)) == ["b", "c"]


async def test_a_pull_expires_abandoned_partial_copies(make_file, out):
    abandoned = out / f".fnet-{'0' * 16}-{'0' * 12}"
    abandoned.mkdir(parents=True)
    os.utime(abandoned, (0, 0))
    async with serving(make_file(500_000), rate=1e7) as (_, address):
        await pull(address, out, ReceiveOptions(expire=3600))
    assert os.listdir(out) == ["data.bin"]


async def test_a_mirror_with_other_content_is_named_and_left_out(make_file, out, caplog):
    odd, one, two = (make_file(3_000_000, f"{n}/f", seed=min(n, 1)) for n in range(3))
    os.utime(two, (1, 1))
    async with (
        serving(odd) as (_, a),
        serving(one, rate=3e7) as (_, b),
        serving(two, rate=3e7) as (_, c),
    ):
        result = await pull([a, b, c], out)
    assert (out / "f").read_bytes() == one.read_bytes()
    assert sorted(result.senders) == sorted([b, c])
    assert f"leaving out {a}: it holds different content" in caplog.text


async def test_a_server_keeps_to_its_rate_and_its_client_limit(make_file, out):
    path, results = make_file(500_000), []
    async with serving(path, served=results.append, rate=8e6, max_clients=2) as (_, address):
        began = time.monotonic()
        outcomes = await asyncio.gather(
            *(pull(address, out / str(n)) for n in range(3)), return_exceptions=True
        )
        assert time.monotonic() - began > 2 * 500_000 / 1e6, outcomes
        await until(lambda: len(results) == 2)
    assert sorted("all the clients" in str(outcome) for outcome in outcomes) == [False, False, True]
    assert all(result.confirmed for result in results)


async def test_a_server_sends_little_to_an_unproven_or_silent_client(make_file):
    loop = asyncio.get_running_loop()

    async def ask(sock, token):
        request = Writer(PlainEnvelope(), 1).control(Request(token, (), 1472, 1 << 20, False))
        sock.send(request.data)
        answers = []
        while len(answers) < 200:
            try:
                answers.append(await asyncio.wait_for(loop.sock_recv(sock, 2000), 0.5))
            except TimeoutError:
                break
        return request.size, answers

    async with serving(make_file(5_000_000), timeout=0.5) as (_, address):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            sock.connect((await resolve(address))[:2])
            sock.setblocking(False)
            size, (retry,) = await ask(sock, b"a guess")
            assert len(retry) <= 3 * size
            (packet,) = Reader(PlainEnvelope()).read(Batch.single(retry))
            _, answers = await ask(sock, packet.message.token)
            assert 0 < len(answers) < 60
