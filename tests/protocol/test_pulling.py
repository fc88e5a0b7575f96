"""Servers and their clients, on the simulated link."""

from fountainnet.protocol.receiving.settings import ReceiverSettings
from testbed.simulation import World


def test_the_content_that_most_servers_hold_is_taken():
    world = World(100_000)
    servers = [world.add_server(bytes(100_000)), world.add_server(), world.add_server()]
    client = world.add_client(servers)
    assert world.run().data == client.copy
    assert client.notices == ["leaving out s0: it holds different content"]


def test_a_client_gives_up_on_silent_servers_at_its_timeout():
    world = World(1000)
    server = world.add_server()
    server.alive = False
    client = world.add_client([server], settings=ReceiverSettings(timeout=4))
    world.run()
    assert client.end.error.startswith("s0: no answer in 4 s")
    assert 4 <= client.ended_at < 4.5


def test_a_server_shares_its_rate_and_turns_away_one_client_too_many():
    world = World(2_000_000, tick=0.004)
    server = world.add_server(rate=2e6, max_clients=2)
    *served, refused = (world.add_client([server]) for _ in range(3))
    world.run()
    assert [each.copy for each in served] == [world.data] * 2
    assert all(1.9 < each.done_at < 2.4 for each in served)
    assert "all the clients" in refused.end.error


def test_an_interrupted_server_tells_its_client():
    world = World(2_000_000, tick=0.004)
    server = world.add_server(rate=1e6)
    client = world.add_client([server])
    world.at(0.5, server.interrupt)
    world.run()
    assert client.receiver.error == "the sender stopped: interrupted"
    assert client.ended_at < 0.6
