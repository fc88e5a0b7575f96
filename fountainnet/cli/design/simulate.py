"""`fnet design simulate` and `fnet design awgn`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from fountainnet.cli.design import options
from fountainnet.cli.design.output import Output, note, progress_bar

if TYPE_CHECKING:
    from fountainnet.design._studies import Simulator


@contextmanager
def _simulator(
    settings: int, runs: int, seed: int, workers: int | None, quiet: bool
) -> Iterator["Simulator"]:
    from fountainnet.design import all_cores
    from fountainnet.design._studies import Simulator

    with all_cores(workers) as executor, progress_bar("simulating", settings * runs, quiet) as bar:
        yield Simulator(runs, seed, executor, lambda done: bar(advance=done))


def simulate(
    code: options.Codes = None,
    k: options.K = 1000,
    tournament: options.Tournament = None,
    loss: options.Losses = None,
    decoder: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="peel, pattern, subset or inactivation. Repeat it to compare.",
            show_default="inactivation",
        ),
    ] = None,
    overhead: options.Overheads = None,
    runs: options.Runs = 1000,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    plot: options.Plot = None,
    quiet: options.Quiet = False,
) -> None:
    """Measure overhead and XORs over a lossy channel, with 95% confidence intervals.

    With --overhead, also the success rate and the unrecovered share at that many symbols.
    """
    output, codes = Output(as_json, as_csv, plot), options.load_codes(code, tournament)
    losses, overheads = options.losses(loss), options.overheads(overhead)
    decoders = decoder or ["inactivation"]
    settings = len(codes) * len(losses) * len(decoders)
    with _simulator(settings, runs, seed, workers, quiet) as simulator:
        report = simulator.erasure(codes, k, losses, decoders, overheads)
    if any(report.column("unfinished")):
        note("some runs were given up unfinished, so their mean overhead is a lower bound")
    output.show(report)


def awgn(
    code: options.Codes = None,
    k: options.K = 1000,
    tournament: options.Tournament = None,
    overhead: options.Overheads = None,
    snr: options.Snrs = None,
    iterations: Annotated[int, typer.Option(help="The most rounds of messages.")] = 100,
    runs: options.Runs = 100,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    plot: options.Plot = None,
    quiet: options.Quiet = False,
) -> None:
    """Measure the bit error rate of soft belief propagation, for BPSK in Gaussian noise.

    The overhead is 1.5 unless it is given.
    """
    output, codes = Output(as_json, as_csv, plot), options.load_codes(code, tournament)
    overheads, snrs = options.overheads(overhead) or [1.5], options.snrs(snr)
    settings = len(codes) * len(overheads) * len(snrs)
    with _simulator(settings, runs, seed, workers, quiet) as simulator:
        report = simulator.awgn(codes, k, overheads, snrs, iterations)
    output.show(report)
