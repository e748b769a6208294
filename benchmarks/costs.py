"""Start-up, compilation and peak memory, each in a new process."""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.timing import Row, Run, error_of, standalone


def rows() -> Iterator[Row]:
    yield standalone("import, and solve a small chain", _in_new_process(_small_chain)[0])
    with tempfile.TemporaryDirectory() as cache:
        first = partial(_first_large_chain, cache)
        yield standalone("the first large chain ever: numba compiles", _in_new_process(first)[0])
        yield standalone("the first in a later process: numba loads", _in_new_process(first)[0])
        first = partial(_first_simulation, cache)
        ours = _in_new_process(first)[0]
        task = "the first simulated answer ever: the simulator is translated"
        yield standalone(task, ours, "", "8 s", ours.seconds < 8)
        yield standalone("the first in a later process", _in_new_process(first)[0])
    for n, limit in (20, 1.0), (23, None):
        ours, peak = _in_new_process(partial(_plant, n))
        task = f"plant, n = {n}: build, t = 1000 and the long run"
        target = f"{limit:g} GB" if limit else ""
        yield standalone(task, ours, f"{peak:.2f} GB", target, not limit or peak < limit)
    ours, peak = _in_new_process(_many_trains)
    yield standalone(
        "simulate 750 units for twenty years", ours, f"{peak:.2f} GB", "1 GB", peak < 1
    )
    with tempfile.TemporaryDirectory() as folder:
        _in_new_process(partial(_write_table, Path(folder, "chain.csv")))
        ours, peak = _in_new_process(partial(_read_table, Path(folder, "chain.csv")))
    yield standalone(
        "load a CSV of a million transitions", ours, f"{peak:.2f} GB", "0.5 GB", peak < 0.5
    )


def _in_new_process(task: Callable[[], Any]) -> tuple[Run, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measured, task).result()


def _measured(task: Callable[[], Any]) -> tuple[Run, float]:
    start = time.perf_counter()
    error = task()
    return Run(time.perf_counter() - start, error), _peak_bytes() / 1e9


def _peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with open("/proc/self/status") as status:  # on Linux, ru_maxrss includes the parent's peak
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def _small_chain() -> float:
    import markovsd as msd

    return error_of(msd.reliability(msd.example("standby-generator"), 30), 0.8825711872388583)


def _first_large_chain(cache: str) -> float:
    os.environ["NUMBA_CACHE_DIR"] = cache
    return _plant(14)


def _first_simulation(cache: str) -> None:
    import markovsd as msd
    from markovsd.simulation.translator import machine_code

    machine_code.CACHE_FOLDER = Path(cache)
    msd.unavailability(msd.example("pump-station"), method="simulation", tolerance=0.05)


def _plant(n: int) -> float:
    """Return the error; where there is no reference, the difference between the two answers."""
    import markovsd as msd
    from benchmarks import k_out_of_n

    chain = k_out_of_n.chain(n)
    answers = [msd.unavailability(chain, 1000), msd.unavailability(chain)]
    return error_of(answers, k_out_of_n.UNAVAILABILITY.get(n, answers[1]))


def _many_trains() -> None:
    import markovsd as msd
    from tests import plants

    msd.mean_unavailability(plants.trains(250, 20), plants.TWENTY_YEARS, tolerance=0.02)


def _write_table(file: Path) -> None:
    from benchmarks import everyday

    everyday.write_long_table(file, named=True)


def _read_table(file: Path) -> None:
    import markovsd as msd

    msd.load(file)
