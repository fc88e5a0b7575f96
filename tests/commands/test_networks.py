"""Multicast, one-way links and odd paths, on private network namespaces."""

import pytest

GROUP = "239.201.0.1:9000"


def on(net, host):
    return {"prefix": net.wrap(host)}


def join(fnet, net, host, out, *more, group=GROUP):
    arguments = "--listen", group, "--out", out / str(host), "--name", f"pc{host}", *more
    return fnet("recv", *arguments, **on(net, host))


def copies(out):
    return {path.parent.name: path.read_bytes() for path in out.glob("*/data.bin")}


@pytest.mark.parametrize("group", [GROUP, "[ff15::201]:9000"])
def test_a_group_with_unequal_loss_gets_one_stream(fnet, hosts, make_file, out, group):
    net, path = hosts(3), make_file(3_000_000)
    net.lose(1, 0.05)
    net.lose(2, 0.3)
    receivers = [
        join(fnet, net, 1, out, group=group),
        join(fnet, net, 2, out, "--interface", net.ipv4(2), group=group),
    ]
    options = "--interface", "eth0", "--receivers", 2, "--rate", "50M", "--ttl", 3, "--json"
    sender = fnet("send", path, "--to", group, *options, **on(net, 0)).succeeds()
    assert all("on eth0" in each.succeeds().stderr for each in [sender, *receivers])
    assert copies(out) == dict.fromkeys("12", path.read_bytes())
    losses = {each["name"]: each["loss"] for each in sender.json["receivers"]}
    assert losses == pytest.approx({"pc1": 0.05, "pc2": 0.3}, abs=0.06)
    assert sender.json["wire_bytes"] < 1.7 * 3_000_000


def test_late_dead_and_absent_receivers_are_each_accounted_for(
    fnet, hosts, make_file, out, eventually
):
    net, path = hosts(4), make_file(4_000_000)
    net.lose(3, 1)
    first, doomed, late = (join(fnet, net, host, out) for host in (1, 2, 3))
    assert first.address == doomed.address == late.address
    options = "--expect", "pc1,pc2,pc3,pc9", "--wait", 0.5, "--timeout", 3, "--block-size", "100k"
    sender = fnet("send", path, "--to", GROUP, "--rate", "15M", "--json", *options, **on(net, 0))
    eventually(lambda: list(out.glob("2/.fnet-*/tree/data.bin")))
    doomed.kill()
    net.lose(3, 0)
    late.succeeds()
    assert sender.wait() == 3
    outcomes = {each["name"]: each["outcome"] for each in sender.json["receivers"]}
    assert outcomes == {"pc1": "verified", "pc2": "dropped", "pc3": "verified", "pc9": "absent"}
    assert "pc2" in sender.stderr.splitlines()[-1]
    assert copies(out) == dict.fromkeys("13", path.read_bytes())


@pytest.mark.parametrize("group", ["232.201.0.1:9000", "[ff35::201]:9000"])
def test_a_one_way_carousel_reaches_only_those_joined_to_its_source(
    fnet, hosts, make_file, out, group
):
    net, path = hosts(3), make_file(500_000)
    address = net.ipv6 if "[" in group else net.ipv4
    net.lose(1, 0.5)
    net.filter(0, "meta l4proto udp counter")
    options = "--repeat", "--rounds", 200, "--rate", "20M", "--redundancy", "0"
    sender = fnet("send", path, "--to", group, *options, **on(net, 0))
    sender.await_line("unconfirmed")
    wrong = join(fnet, net, 2, out, "--source", address(1), "--timeout", 1, group=group)
    join(fnet, net, 1, out, "--source", address(0), group=group).succeeds()
    assert wrong.wait() == 1
    assert "IGMP" in wrong.stderr
    assert copies(out) == {"1": path.read_bytes()}
    assert "packets 0 " in net.run(0, "nft", "list", "ruleset")
    assert sender.stop() == 0


def test_a_proxy_relays_a_group(fnet, hosts, make_file, out):
    net, path = hosts(2), make_file(500_000)
    receiver = join(fnet, net, 1, out, group="127.0.0.1:9001")
    fnet("proxy", "--listen", GROUP, "--to", "127.0.0.1:9001", "--loss", "20%", **on(net, 1))
    sent = fnet("send", path, "--to", GROUP, "--receivers", 1, "--json", **on(net, 0)).succeeds()
    receiver.succeeds()
    assert sent.json["receivers"][0]["loss"] == pytest.approx(0.2, abs=0.1)


@pytest.mark.parametrize("known", [True, False], ids=["route", "black hole"])
def test_nothing_is_fragmented_at_an_mtu_of_1280(fnet, hosts, make_file, out, known):
    net, path = hosts(2, mtu=1280 if known else 1500), make_file(500_000)
    net.filter(1, "meta length > 1280 drop\nexthdr frag exists counter drop")
    receiver = join(fnet, net, 1, out, group=":9000")
    fnet("send", path, "--to", f"[{net.ipv6(1)}]:9000", **on(net, 0)).succeeds()
    receiver.succeeds()
    assert "packets 0 " in net.run(1, "nft", "list", "ruleset")


def test_a_server_answers_from_the_address_that_was_asked(fnet, hosts, make_file, out):
    net, path = hosts(2), make_file(100_000)
    net.ip(0, "address add 10.201.0.77/24 dev eth0")
    net.filter(1, "meta l4proto udp ip saddr != 10.201.0.77 drop")  # as a NAT would
    fnet("serve", path, "--no-key", **on(net, 0))
    fnet("recv", "--from", "10.201.0.77", "--out", out / "1", **on(net, 1)).succeeds()
    assert copies(out) == {"1": path.read_bytes()}
