"""Real processes on private networks whose addresses, adapters and MTUs change under them."""

import shutil
import signal
import sys

import pytest

GROUP = "239.201.0.1:9000"
SIZE = 2_500_000
RATE = "--rate", "12M"
SOCKETS = pytest.mark.parametrize("portable", ["0", "1"], ids=["batched", "portable"])


class Scene:
    """Host 0 sends, and host 1 receives."""

    def __init__(self, fnet, net, path, out, eventually):
        self._fnet, self.net, self.path, self.out = fnet, net, path, out
        self.eventually, self.portable = eventually, "0"

    def start(self, host, *arguments):
        environment = {"FNET_PORTABLE_SOCKETS": self.portable}
        return self._fnet(*arguments, prefix=self.net.wrap(host), env=environment)

    def receive(self, *more):
        receiver = self.start(1, "recv", "--out", self.out, "--no-key", *more)
        receiver.await_line("listening")
        return receiver

    def begin(self, mode):
        """Returns the processes that must succeed, once data is flowing."""
        if mode == "pull":
            self.start(0, "serve", self.path, "--no-key", *RATE).await_line("serving")
            ends = [self.start(1, "recv", "--out", self.out, "--from", self.net.ipv4(0))]
        else:
            to = GROUP if mode == "group" else self.net.ipv4(1)
            more = (
                ("--one-way", "--redundancy", "100%") if mode == "one-way" else ("--receivers", 1)
            )
            ends = [self.receive("--listen", GROUP if mode == "group" else ":9000")]
            ends.append(self.start(0, "send", self.path, "--to", to, *RATE, *more))
        self.eventually(lambda: self.net.sent_bytes(0) > SIZE / 5)
        return ends

    def finish(self, ends):
        for each in ends:
            each.succeeds()
        assert (self.out / self.path.name).read_bytes() == self.path.read_bytes()


@pytest.fixture
def scene(fnet, hosts, make_file, out, eventually):
    def make(count=2, size=SIZE, portable="0"):
        made = Scene(fnet, hosts(count), make_file(size), out, eventually)
        made.portable = portable
        return made

    return make


@SOCKETS
@pytest.mark.parametrize("mode", ["push", "pull", "one-way"])
def test_a_nat_that_rebinds(scene, mode, portable):
    if not shutil.which("conntrack"):
        pytest.skip("this needs conntrack")
    here, behind = scene(portable=portable), int(mode == "pull")

    def translate(port):
        rule = f"udp dport 9000 snat to {here.net.ipv4(behind)}:{port}"
        table = (
            f"table ip nat {{\nchain out {{\ntype nat hook postrouting priority 100\n{rule}\n}}\n}}"
        )
        here.net.run(behind, "nft", "-f", "-", script=f"flush ruleset\n{table}\n")
        here.net.run(behind, "conntrack", "--flush")

    translate(20_001)
    ends = here.begin(mode)
    translate(20_002)
    here.finish(ends)


@SOCKETS
@pytest.mark.parametrize(
    ("mode", "mover"), [("push", 0), ("push", 1), ("pull", 1), ("pull", 0), ("group", 0)]
)
def test_an_address_that_changes(scene, mode, mover, portable):
    here = scene(portable=portable)
    ends = here.begin(mode)
    here.net.run(mover, "sysctl", "net.ipv4.conf.eth0.promote_secondaries=1")
    old = f"{here.net.ipv4(mover)}/24 dev eth0"
    here.net.ip(mover, "address add 10.201.0.99/24 dev eth0", f"address del {old}")
    here.finish(ends)


@SOCKETS
@pytest.mark.parametrize(
    ("mode", "how"),
    [
        ("push", "link"),
        ("push", "black hole"),
        ("pull", "link"),
        ("pull", "black hole"),
        ("group", "black hole"),
        ("one-way", "link"),
    ],
)
def test_an_mtu_that_falls_to_576(scene, mode, how, portable):
    here = scene(portable=portable)
    ends = here.begin(mode)
    if how == "link":
        here.net.ip(0, "link set eth0 mtu 576")
    for host in (0, 1):
        here.net.filter(host, "meta length > 576 drop")
    here.finish(ends)


@pytest.mark.parametrize("icmp", [True, False], ids=["with ICMP", "without"])
def test_a_one_way_transfer_crosses_a_narrow_router(scene, icmp):
    here = scene(3)
    net, there = here.net, here.net.ipv4(1)
    quiet = (f"net.ipv4.conf.{each}.send_redirects=0" for each in ("all", "eth0"))
    net.run(2, "sysctl", "net.ipv4.ip_forward=1", *quiet)
    net.ip(2, f"route add {there}/32 dev eth0 mtu lock 1000")
    net.ip(0, f"route add {there}/32 via {net.ipv4(2)}")
    if not icmp:
        net.filter(0, "meta l4proto icmp drop")
    here.finish(here.begin("one-way"))
    fragmented = int(net.run(2, "nstat", "-asz", "IpFragOKs").split()[2])
    assert (fragmented < 500) == icmp


@pytest.mark.parametrize("group", [GROUP, "[ff12::201]:9000"])
def test_a_service_waits_for_its_adapter_and_rejoins_when_it_comes_back(scene, group):
    here = scene(size=1000)
    here.net.unplug(1)
    options = "--keep", "--no-key", "--overwrite", "--listen", group, "--interface", "eth0"
    service = here.start(1, "recv", "--out", here.out, *options)
    service.await_line("waiting, as no interface is 'eth0'")
    for _ in range(2):
        here.net.plug(1)
        options = "--to", group, "--receivers", 1, "--interface", "eth0", "--timeout", 10
        here.finish([here.start(0, "send", here.path, *options)])
        here.net.unplug(1)
        service.await_line("eth0 has gone")
    assert service.stop() == 0


def test_a_server_waits_for_its_address(scene):
    here = scene(size=1000)
    server = here.start(0, "serve", here.path, "--no-key", "--listen", "10.201.0.77")
    server.await_line("waiting, as cannot listen")
    here.net.ip(0, "address add 10.201.0.77/24 dev eth0")
    here.finish([here.start(1, "recv", "--out", here.out, "--from", "10.201.0.77")])


@SOCKETS
@pytest.mark.parametrize("mode", ["push", "pull", "group"])
def test_hosts_that_have_only_link_local_ipv6(scene, mode, portable):
    here = scene(size=100_000, portable=portable)
    for host in (0, 1):
        here.net.ip(
            host, "address flush dev eth0", f"address add fe80::{host + 1}/64 dev eth0 nodad"
        )
    if mode == "pull":
        here.start(0, "serve", here.path, "--no-key", "--listen", "[fe80::1%eth0]")
        here.finish([here.start(1, "recv", "--out", here.out, "--from", "[fe80::1%eth0]")])
    else:
        to = "[ff02::201%eth0]:9000" if mode == "group" else "[fe80::2%eth0]:9000"
        receiver = here.receive("--listen", to if mode == "group" else ":9000")
        here.finish([here.start(0, "send", here.path, "--to", to, "--receivers", 1), receiver])


def test_a_name_with_both_kinds_of_address_works_where_only_ipv6_is_routed(scene, fnet, tmp_path):
    here = scene(size=1000)
    here.net.ip(0, f"address del {here.net.ipv4(0)}/24 dev eth0")
    (tmp_path / "hosts").write_text(f"{here.net.ipv4(1)} there\n{here.net.ipv6(1)} there\n")
    named = "unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"'
    prefix = here.net.wrap(0, *named, tmp_path / "hosts")
    here.finish([here.receive(), fnet("send", here.path, "--to", "there", prefix=prefix)])


@SOCKETS
def test_both_ends_use_their_second_addresses(scene, portable):
    here = scene(size=100_000, portable=portable)
    for host in (0, 1):
        here.net.ip(host, f"address add 10.201.0.7{host}/24 dev eth0")
        here.net.filter(1 - host, f"meta l4proto udp ip saddr != 10.201.0.7{host} drop")
    options = "--to", "10.201.0.71", "--interface", "10.201.0.70"
    here.finish([here.receive(), here.start(0, "send", here.path, *options)])


def test_a_receiver_in_a_group_answers_from_the_address_that_it_was_given(scene):
    here = scene(size=1000)
    here.net.ip(1, "address add 10.201.0.71/24 dev eth0")
    receiver = here.receive("--listen", GROUP, "--interface", "10.201.0.71")
    options = "--to", GROUP, "--expect", "10.201.0.71", "--timeout", 5
    here.finish([here.start(0, "send", here.path, *options), receiver])


def test_a_tiny_one_way_file_that_the_firewall_stops_is_a_failure(scene):
    here = scene(size=1)
    table = "table ip wall {\nchain out {\ntype filter hook output priority 0\ndrop\n}\n}\n"
    here.net.run(0, "nft", "-f", "-", script=table)
    options = "--to", here.net.ipv4(1), "--one-way", "--rate", "100M"
    sender = here.start(0, "send", here.path, *options)
    assert sender.wait() == 1
    assert "not permitted" in sender.stderr


def test_bad_entries_among_several_are_absent_and_the_rest_go_on(scene):
    here = scene(size=1000)
    receiver, bad = here.receive("--name", "pc"), ["a..b", "10.9.9.9", "pc:port", "[fe80::9]"]
    to = ",".join([*bad[:2], here.net.ipv4(1), *bad[2:]])
    sender = here.start(0, "send", here.path, "--to", to, "--json")
    assert sender.wait() == 3
    outcomes = {each["name"]: each["outcome"] for each in sender.json["receivers"]}
    assert outcomes == {"pc": "verified"} | dict.fromkeys(bad, "absent")
    here.finish([receiver])


@pytest.mark.parametrize("size", [10, SIZE])
@pytest.mark.parametrize("version", [4, 6])
def test_a_diode_with_no_arp_fails_and_its_remedy_works(scene, size, version):
    here = scene(size=size)
    here.net.filter(0, "drop")
    to = here.net.ipv4(1) if version == 4 else f"[{here.net.ipv6(1)}]"
    command = "send", here.path, "--to", to, "--one-way", "--rate", "30M"
    sender = here.start(0, *command)
    assert sender.wait() == 1
    mac = here.net.run(1, "cat", "/sys/class/net/eth0/address").strip()
    here.net.ip(0, sender.await_line("`ip (neigh .*)`")[1].replace("ITS_MAC", mac))
    here.finish([here.receive(), here.start(0, *command)])


@SOCKETS
def test_a_receivers_own_drops_are_not_called_loss(scene, portable):
    here = scene(size=12_000_000, portable=portable)
    receiver = here.receive("--json", "--socket-buffer", "100k")
    options = "--to", here.net.ipv4(1), "--one-way", "--rate", "40M", "--redundancy", "5%"
    sender = here.start(0, "send", here.path, *options)
    here.eventually(lambda: here.net.sent_bytes(0) > 1_000_000)
    receiver.process.send_signal(signal.SIGSTOP)
    here.eventually(lambda: here.net.sent_bytes(0) > 5_000_000)
    receiver.process.send_signal(signal.SIGCONT)
    assert (sender.wait(), receiver.wait()) == (0, 1)
    assert receiver.json["loss"] < 0.01
    assert receiver.json["overflowed"] > 2000
    assert "socket buffer did not keep up" in receiver.json["error"]


def test_a_receiver_that_refused_leaves_the_group_and_comes_back(scene, make_file):
    here = scene(3)

    def joined():
        return GROUP.partition(":")[0] in here.net.run(1, "ip", "maddress")

    here.receive("--listen", GROUP, "--keep", "--max-size", 1000)
    here.start(2, "recv", "--listen", GROUP, "--out", here.out / "other").await_line("listening")
    assert joined()
    sender = here.start(0, "send", here.path, "--to", GROUP, "--receivers", 2, *RATE)
    here.eventually(lambda: not joined())
    assert sender.wait() == 3
    here.path = make_file(10, "small")
    here.finish([here.start(0, "send", here.path, "--to", GROUP, "--receivers", 1)])


def test_many_small_one_way_transfers_arrive_with_few_descriptors(scene, fnet, make_file):
    here = scene()
    limited = here.net.wrap(1, "sh", "-c", 'ulimit -n 256 && exec "$0" "$@"')
    receiver = fnet("recv", "--keep", "--no-key", "--out", here.out, prefix=limited)
    receiver.await_line("listening")
    paths = [make_file(4000, f"many/{n}", seed=n) for n in range(80)]
    script = """if True:
        import asyncio, sys, fountainnet as f
        async def main():
            options = f.SendOptions(one_way=True, rate=5e4)
            await asyncio.gather(*(f.send(path, sys.argv[1], options) for path in sys.argv[2:]))
        asyncio.run(main())"""
    here.net.run(0, sys.executable, "-c", script, here.net.ipv4(1), *paths)
    here.eventually(lambda: receiver.stderr.count("received and verified") == len(paths))
    assert all((here.out / path.name).read_bytes() == path.read_bytes() for path in paths)
