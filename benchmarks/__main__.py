"""Print the tables of docs/benchmarks.md. Fail if a target is missed."""

import argparse
import sys
from importlib import import_module

from benchmarks.timing import HEADER

SUITES = (
    "small_chains",
    "large_chains",
    "public_chains",
    "clocks",
    "diagrams",
    "trees",
    "everyday",
    "repairable",
    "plants",
    "stock_flows",
    "costs",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    names, missed = parser.parse_args().suites or SUITES, 0
    for name in set(names) - set(SUITES):
        parser.error(f"there is no suite {name!r}")
    for name in names:
        suite = import_module(f"benchmarks.{name}")
        print(f"\n{suite.__doc__}\n\n| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
        for cells, met in suite.rows():
            print(f"| {' | '.join(cells)}{'' if met else ' **missed**'} |", flush=True)
            missed += not met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
