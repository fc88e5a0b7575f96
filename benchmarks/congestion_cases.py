"""Who gets what on a shared or difficult path, with no rate given."""

import json
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from subprocess import DEVNULL, PIPE
from typing import NamedTuple

from benchmarks.measure import FNET, MB, Watched, sample
from benchmarks.peers import PORT, fnet, tcp
from benchmarks.races import Link, attempt
from fountainnet.protocol.congestion.controller import State
from fountainnet.proxy.channel import Faults
from testbed.network import Network
from testbed.paths.sweep import Case, run_seed, set_up

_APART, _SETTLING, _MEASURED = 2, 8, 14  # seconds
_SPIN = "import time\nend = time.monotonic() + 60\nwhile time.monotonic() < end: pass"
_QUIET = {"stdout": DEVNULL, "stderr": DEVNULL}


class Path(NamedTuple):
    mbit: float
    round_trip_ms: float
    queue_ms: float

    def __str__(self):
        return f"{self.mbit:g} Mbit/s, {self.round_trip_ms:g} ms, {self.queue_ms:g} ms"

    def lay(self, net, both_ways=False):
        for host in (0, 1) if both_ways else (1,):
            net.bottleneck(host, self.mbit, self.queue_ms)
        if self.round_trip_ms:
            net.delay(0, self.round_trip_ms / 2000)


def _start_flow(net, kind, port):
    there = f"{net.ipv4(1)}:{port}"
    if kind == "fnet":
        noise = net.start(0, "cat", "/dev/urandom", stdout=PIPE)
        with noise.stdout:
            net.start(0, FNET, "send", "-", "--to", there, stdin=noise.stdout, **_QUIET)
    else:
        flow = f"TCP:{there},setsockopt-string=6:13:{kind}"
        net.start(0, "socat", "-u", "-b", 1 << 16, "OPEN:/dev/zero", flow, **_QUIET)


def _counts(net):
    """The time, the bottleneck's packets passed and dropped, and each flow's bytes."""
    listed = json.loads(net.run(1, "nft", "-j", "list", "table", "ip", "flows"))["nftables"]
    arrived = [each["rule"]["expr"][-1]["counter"]["bytes"] for each in listed if "rule" in each]
    return time.monotonic(), *net.queue_counts(1), *arrived


def _share(path, kinds, busy=False):
    with Network(2) as net, ExitStack() as stack:
        path.lay(net)
        ports = range(PORT, PORT + len(kinds))
        rules = "".join(f"th dport {port} counter\n" for port in ports)
        table = (
            f"table ip flows {{\nchain in {{\ntype filter hook input priority 0\n{rules}}}\n}}\n"
        )
        net.run(1, "nft", "-f", "-", script=table)
        for port, kind in zip(ports, kinds, strict=True):
            taking = "socat", "-u", f"TCP-LISTEN:{port}", "OPEN:/dev/null"
            if kind == "fnet":
                taking = FNET, "recv", "--listen", f":{port}", "--out", "-"
            net.start(1, *taking, **_QUIET)
        time.sleep(1)
        for _ in range(4 * busy):
            stack.callback(Watched([sys.executable, "-c", _SPIN]).stop)
        for port, kind in zip(ports, kinds, strict=True):
            time.sleep(_APART * (port > PORT))
            _start_flow(net, kind, port)
        time.sleep(_SETTLING)
        before = _counts(net)
        time.sleep(_MEASURED)
        seconds, passed, dropped, *arrived = (
            b - a for a, b in zip(before, _counts(net), strict=True)
        )
    capacity = path.mbit * 125_000 * seconds * 1500 / 1514
    shares = " and ".join(f"{each / capacity:.0%}" for each in arrived)
    return f"{shares}; {dropped / (passed + dropped):.1%} dropped"


def sharing(report):
    """Each row is run again with CUBIC in the place of fnet."""
    short, deep = Path(20, 40, 8), Path(20, 40, 1000)
    cases = [(short, ["fnet"]), (short, ["fnet"], True), (short, ["fnet", "fnet"])]
    for path, other in ((Path(10, 20, 20), "cubic"), (deep, "cubic"), (Path(20, 40, 40), "bbr")):
        cases += [(path, [other, "fnet"]), (path, ["fnet", other])]
    cases.append((Path(20, 40, 40), ["bbr", "fnet"], True))
    rows, known = [], {}
    for path, kinds, *busy in cases:
        instead = tuple(kind.replace("fnet", "cubic") for kind in kinds)
        with ThreadPoolExecutor() as threads:  # the kernel's flows cost the host little
            if (path, instead, *busy) not in known:
                known[path, instead, *busy] = threads.submit(_share, path, instead)
            ours = _share(path, kinds, *busy)
        flows = ", then ".join(kinds) + ", on a busy host" * bool(busy)
        rows.append([path, flows, ours, known[path, instead, *busy].result()])
    header = ["Rate, round trip, queue", "Flows", "Shares of the link", "With CUBIC for fnet"]
    report.table("Sharing a link", header, rows)


def _cross(tool, path, size, loss=0.0, limit=60):
    with sample(size) as source:
        lay = partial(path.lay, both_ways=path.mbit < 0.01)
        run = attempt(tool, Link(loss, told=False), source, limit, lay)
    if run is None:
        return f"no copy in {limit} s"
    use = 8 * size / (1 - loss) / path.mbit / 1e6 / run.seconds
    return f"{run.seconds:.1f} s, {use:.0%} of the link, {run.wire:.2f} wire bytes per byte"


def hard_links(report):
    """They need next to no CPU, so they run side by side."""
    cases = [
        (Path(0.256, 600, 1000), 800_000),
        (Path(0.064, 0, 2000), 200_000),
        (Path(0.0096, 0, 2000), 30_000),
        *[(Path(100, 0, 20), 5 * MB, 0.9)] * 5,
    ]
    with ThreadPoolExecutor(2 * len(cases)) as threads:
        runs = []
        for case in cases:
            runs.append([threads.submit(_cross, tool, *case) for tool in (fnet, tcp)])
            time.sleep(2)
    rows = [
        [path, size, f"{sum(loss):.0%}", *(each.result() for each in pair)]
        for (path, size, *loss), pair in zip(cases, runs, strict=True)
    ]
    report.table("Hard links", ["Rate, round trip, queue", "Bytes", "Loss", "fnet", "TCP"], rows)


def sweep(report):
    with ProcessPoolExecutor() as processes:
        results = list(processes.map(run_seed, range(500)))
    uses, drops = [each.use for each in results], [each.dropped for each in results]
    fairness = [each.fairness for each in results if len(each.shares) > 1]
    rows = [
        [
            name,
            f"{statistics.median(values):.1%}",
            f"{statistics.quantiles(values, n=20)[worst]:.1%}",
        ]
        for name, values, worst in (
            ("Use", uses, 0),
            ("Dropped", drops, -1),
            ("Fairness", fairness, 0),
        )
    ]
    report.table("500 simulated paths", ["", "Median", "Worst twentieth"], rows)
    report.line(f"\n{sum(each < 0.8 for each in uses)} use under 80% of the link")
    report.line(
        f"{sum(each > 0.1 for each in drops)} drop over 10%, and the worst {max(drops):.0%}"
    )


def one_run(report):
    """The plot in docs/congestion.md."""
    from matplotlib.figure import Figure

    clock, link, (flow,) = set_up(Case(Faults(rate=2e7, queue=0.1), Faults(delay=0.02)))
    (listener,) = flow.listeners
    clock.at(3, link.configure, replace(link.faults, rate=8e6))
    clock.at(5, link.configure, replace(link.faults, rate=2e7))
    clock.at(8, listener.forward.configure, Faults(loss=0.2, delay=0.02))
    times, looks = [step / 100 for step in range(5, 1200)], []
    for now in times:
        clock.run(now)
        control = flow.sender.congestion
        looks.append(
            (8e-6 * control.rate, link.faults.rate / 1e6, 1e3 * link.backlog(now), control.state)
        )
    rates, links, queues, states = zip(*looks, strict=True)
    figure = Figure(figsize=(7.2, 4.6), layout="constrained")
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 1.5, 1.5])
    top.plot(times, links, "k:", label="The link")
    top.plot(times, rates, label="The sender")
    top.annotate("20% random loss from here", (8, 24))
    top.set(ylabel="Mbit/s", ylim=(0, 40))
    top.legend(loc="upper center", ncols=2)
    middle.plot(times, queues)
    middle.set(ylabel="Queue, ms")
    bottom.plot(times, [state.value for state in states], "|", markersize=5)
    bottom.set_yticks([state.value for state in State], [state.name for state in State])
    bottom.set(xlabel="Seconds")
    figure.savefig(report.folder / "congestion.png", dpi=100)
