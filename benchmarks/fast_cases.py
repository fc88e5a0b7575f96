"""The cases on unshaped links, where the processor is the limit."""

from functools import partial

from benchmarks.peers import ceiling, fnet, keyed_fnet, scp, tcp, udpcast, uftp
from benchmarks.races import Link, compare
from benchmarks.report import speed_ratio

_RIVALS = {"fnet": fnet, "udpcast": udpcast, "UFTP": uftp, "TCP": tcp}


def offload(report):
    tools = {"fnet": fnet, "the ceiling": ceiling}
    runs = compare(report, "2 GB, with offload", 2000, Link(offload=True), tools)
    report.line("\n" + speed_ratio(runs, "fnet", ["the ceiling"]))


def keyed(report):
    tools = {"fnet": keyed_fnet, "scp": scp}
    runs = compare(report, "1 GB, encrypted, with offload", 1000, Link(offload=True), tools)
    report.line("\n" + speed_ratio(runs, "fnet", ["scp"]))


def clean(report):
    runs = compare(report, "400 MB, no loss", 400, Link(), _RIVALS, limit=15)
    report.line("\n" + speed_ratio(runs, "fnet", ["udpcast", "UFTP"]))


def lossy(report):
    runs = compare(report, "400 MB, 10% loss", 400, Link(0.1), _RIVALS, limit=15)
    report.line("\n" + speed_ratio(runs, "fnet", ["udpcast", "UFTP"]))
    report.line(speed_ratio(runs, "fnet", ["TCP"]))


def hindered(report):
    tools = {
        "fnet": fnet,
        "with a key": keyed_fnet,
        "with a 212,992-byte buffer": partial(fnet, receive=["--socket-buffer", 212_992]),
    }
    for loss in (0, 0.1):
        compare(report, f"Keys and small buffers: 400 MB, {loss:.0%} loss", 400, Link(loss), tools)


def larger(report):
    """The ceiling runs beside, to show how much of the growth is the machine's."""
    tools, link = {"fnet": fnet, "the ceiling": ceiling}, Link(offload=True)
    small, large = (
        compare(report, f"Ten times the size: {megabytes} MB", megabytes, link, tools, limit=90)
        for megabytes in (500, 5000)
    )
    report.line()
    for name in tools:
        report.line(f"{name} takes {large[name].seconds / small[name].seconds:.1f} times as long")
