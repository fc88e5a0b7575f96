"""Plays many seeds on all cores, or one seed aloud."""

import argparse
import logging
import pprint
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from itertools import repeat

from testbed.soak.checks import Violation
from testbed.soak.plants import PLANTS
from testbed.soak.run import play
from testbed.soak.scenario import Scenario


def trouble_with(seed, plant):
    try:
        with PLANTS[plant] if plant else nullcontext():
            play(seed)
    except (Violation, Exception) as error:
        return f"seed {seed}: {error!r}"
    return None


def main():
    parser = argparse.ArgumentParser(prog="python -m testbed.soak", description=__doc__)
    parser.add_argument("seeds", type=int, nargs="?", default=1000, help="how many")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--replay", type=int, metavar="SEED", help="print all that one seed does")
    parser.add_argument("--plant", choices=PLANTS, help="a fault to plant, to see it caught")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if arguments.replay is not None:
        pprint.pp(Scenario.of(arguments.replay))
        print("digest", play(arguments.replay, print))
        return 0
    began, failures = time.monotonic(), 0
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    with ProcessPoolExecutor() as pool:
        for trouble in filter(
            None, pool.map(trouble_with, seeds, repeat(arguments.plant), chunksize=20)
        ):
            failures += 1
            print(trouble, flush=True)
    print(f"{len(seeds)} seeds in {time.monotonic() - began:.0f} s: {failures} failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
