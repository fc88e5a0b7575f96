"""One file across a private network, by each tool in turn."""

from contextlib import contextmanager
from typing import NamedTuple

from benchmarks.measure import FNET, MB, folder, identical, median_of, race, sample
from testbed.network import Network

PORT, GROUP = 9000, "239.201.0.1:9000"
BUFFER = 4 << 20


class Link(NamedTuple):
    """Loss is in both directions, and independent at each host."""

    loss: float = 0.0
    mbit: int = 0  # 0 leaves it unshaped
    round_trip: float = 0.0
    receivers: int = 1
    told: bool = True  # whether the tools are given the link's rate

    @property
    def rate(self):
        """In Mbit/s of UDP payload, a little under the link's."""
        return self.mbit * 96 // 100 if self.told else 0


def fnet(net, link, source, outs, send=(), receive=()):
    to = GROUP if len(outs) > 1 else f"{net.ipv4(1)}:{PORT}"
    rate = ["--rate", f"{link.rate}M"] if link.rate else []
    sending = [FNET, "send", source, "--to", to, "--receivers", len(outs), *rate, *send]
    return sending, [[FNET, "recv", "--listen", to, "--out", out, *receive] for out in outs]


def udpcast(net, link, source, outs):
    both = ["--nokbd", "--no-progress", "--interface", "eth0"]
    sending = ["udp-sender", "--file", source, "--min-receivers", len(outs), "--full-duplex", *both]
    sending += ["--rexmit-hello-interval", 100] + ["--max-bitrate", f"{link.rate}m"] * bool(
        link.rate
    )
    return sending, [
        ["udp-receiver", "--file", out / source.name, "--nosync", *both] for out in outs
    ]


def uftp(net, link, source, outs):
    """By default it has no congestion control, so it is always told a shaped link's rate."""
    names = [f"0x{number:08x}" for number in range(1, len(outs) + 1)]
    both = ["-I", "eth0", "-B", BUFFER]
    timing = f"{max(0.01, link.round_trip)}:0.01:15"
    sending = ["uftp", *both, "-R", link.mbit * 960 or -1, "-b", 1400, "-r", timing]
    receiving = [
        ["uftpd", "-d", *both, "-U", n, "-D", out] for n, out in zip(names, outs, strict=True)
    ]
    return [*sending, "-H", ",".join(names), source], receiving


def tcp(net, link, source, outs):
    """BBR where the kernel has it, and windows large enough for a long lossy path."""
    for host in (0, 1):
        for name in ("tcp_rmem", "tcp_wmem"):
            net.run(host, "tee", f"/proc/sys/net/ipv4/{name}", script="4096 131072 67108864")
        net.run(host, "sh", "-c", "echo bbr > /proc/sys/net/ipv4/tcp_congestion_control || true")
    socat = ["socat", "-b", 1 << 18]
    # The sender waits for the receiver to close, so that its time covers delivery.
    sending = [*socat, "-t", 300, f"OPEN:{source},rdonly!!STDOUT", f"TCP:{net.ipv4(1)}:{PORT}"]
    return sending, [[*socat, "-u", f"TCP-LISTEN:{PORT}", f"CREATE:{outs[0] / source.name}"]]


PEERS = {"fnet": fnet, "udpcast": udpcast, "UFTP": uftp, "TCP": tcp}
MULTICAST = {name: tool for name, tool in PEERS.items() if tool is not tcp}


@contextmanager
def network(link):
    with Network(1 + link.receivers) as net:
        for host in range(net.hosts):
            net.lose(host, link.loss)
            if host and link.mbit:
                net.limit(host, link.mbit)
        if link.round_trip:
            net.delay(1, link.round_trip / 2)
        yield net


def attempt(tool, link, source, limit, prepare=None):
    with network(link) as net, folder() as top:
        if prepare:
            prepare(net)
        outs = [top / str(host) for host in range(1, net.hosts)]
        for out in outs:
            out.mkdir()
        send, receive = tool(net, link, source, outs)
        receive = [net.wrap(host, *command) for host, command in enumerate(receive, 1)]
        run = race(net.wrap(0, *send), receive, limit)
        if run and all(identical(source, out / source.name) for out in outs):
            return run._replace(wire=net.sent_bytes(0) / source.stat().st_size)
        return None


def compare(report, title, megabytes, link, tools=PEERS, limit=40):
    with sample(megabytes * MB) as source:
        runs = {
            name: median_of(lambda tool=tool: attempt(tool, link, source, limit))
            for name, tool in tools.items()
        }
    report.runs(title, megabytes, runs, limit)
    return runs
