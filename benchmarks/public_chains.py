"""The queries on the PRISM Benchmark Suite that take Storm over 0.1 s."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import markovsd as msd
from benchmarks import storm
from benchmarks.timing import Row, run, versus
from tests.support import QUERIES

FOLDER = Path(__file__).parents[2] / "shared" / "reference" / "chains"
FOR_STORM = {  # for each kind of query, its title and its formula
    "reach_by_time": ("unreliability", 'P=? [F<={t} "{label}"]'),
    "probability_at_time": ("unavailability", 'P=? [F[{t},{t}] "{label}"]'),
    "steady_state": ("long run", 'S=? ["{label}"]'),
    "mean_time_to": ("MTTF", 'T=? [F "{label}"]'),
    "cumulative_reward": ("reward", "R=? [C<={t}]"),
}


def rows() -> Iterator[Row]:
    if not FOLDER.exists():
        print("Skipped: the folder of third-party reference files is absent.")
        return
    for name, facts in json.loads((FOLDER / "expected.json").read_text())["chains"].items():
        if "queries" in facts:
            yield from _chain(name, facts["queries"])


def _chain(name: str, queries: list[dict[str, Any]]) -> Iterator[Row]:
    chain = msd.load(FOLDER / f"{name}.tra")
    model = storm.from_chain(chain)
    for query in queries:
        (title, question), t = FOR_STORM[query["kind"]], query["t"]
        measure = QUERIES[query["kind"]]
        settings = ["plain"] if t else storm.SETTINGS  # the others solve linear equations
        peer = storm.fastest(model, question.format(**query), query["value"], settings)
        if peer.seconds > 0.1:
            ours = run(partial(measure, chain.replace(down=query["label"]), t), query["value"])
            task = f"{name}: {title}" + (f" at t = {t:,}" if t else f" of {query['label']}")
            yield versus(task, ours, peer, 50 if (name, t) == ("cluster_16", 8760) else 1, 1e-8)
