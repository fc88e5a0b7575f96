"""`fnet design`. `fnet --help` imports this, so a command loads the design layer only to run."""

import typer

from fountainnet.cli.design import analyze, optimize, reproduce, simulate

command = typer.Typer(help="Analyse, simulate and optimise codes.")
command.command()(analyze.codes)
command.command()(simulate.simulate)
command.command()(simulate.awgn)
command.command()(analyze.evaluate)
command.add_typer(analyze.analyses, name="analyze")
command.command()(optimize.optimize)
command.command()(reproduce.reproduce)
