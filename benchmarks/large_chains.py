"""The plant of 2**n states, compared with Storm."""

from collections.abc import Iterator

import markovsd as msd
from benchmarks import k_out_of_n, storm
from benchmarks.timing import Row, run, versus


def rows() -> Iterator[Row]:
    for t in 1000, None:  # compiles the kernels, which the suite "costs" times
        msd.unavailability(k_out_of_n.chain(14), t)
    for n in 18, 20:
        yield from _plant(n)


def _plant(n: int) -> Iterator[Row]:
    built, expected = {}, k_out_of_n.UNAVAILABILITY[n]
    ours = run(lambda: built.update(ours=k_out_of_n.chain(n)))
    peer = run(lambda: built.update(peer=storm.from_program(k_out_of_n.prism_program(n))))
    yield versus(f"n = {n}: build the chain", ours, peer, 5)

    ours = run(lambda: msd.unavailability(built["ours"], 1000), expected)
    peer = storm.fastest(built["peer"], 'P=? [F[1000,1000] "down"]', expected, ["plain"])
    yield versus(f"n = {n}: unavailability at t = 1000", ours, peer, 5)

    ours = run(lambda: msd.unavailability(built["ours"]), expected)
    peer = storm.fastest(built["peer"], 'S=? ["down"]', expected, ["gauss-seidel"])
    yield versus(f"n = {n}: long-run unavailability", ours, peer, 3)
