"""The queries on the PRISM Benchmark Suite that take Storm over 0.1 s."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import markovsd as msd
from benchmarks import storm
from benchmarks.race import Row, run, versus

FOLDER = Path(__file__).parents[2] / "shared" / "reference" / "chains"
QUERIES: dict[str, tuple[str, Callable[..., Any], str]] = {
    "reach_by_time": ("unreliability", msd.unreliability, 'P=? [F<={t} "{label}"]'),
    "probability_at_time": ("unavailability", msd.unavailability, 'P=? [F[{t},{t}] "{label}"]'),
    "steady_state": ("long run", msd.unavailability, 'S=? ["{label}"]'),
    "mean_time_to": ("MTTF", lambda chain, t: msd.mttf(chain), 'T=? [F "{label}"]'),
    "cumulative_reward": ("reward", partial(msd.accumulated_reward, name="reward"), "R=? [C<={t}]"),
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
        (title, measure, question), t = QUERIES[query["kind"]], query["t"]
        settings = ["plain"] if t else storm.SETTINGS  # the others solve linear equations
        peer = storm.fastest(model, question.format(**query), query["value"], settings)
        if peer.seconds > 0.1:
            ours = run(partial(measure, chain.replace(down=query["label"]), t=t), query["value"])
            task = f"{name}: {title}" + (f" at t = {t:,}" if t else f" of {query['label']}")
            yield versus(task, ours, peer, 50 if (name, t) == ("cluster_16", 8760) else 1, 1e-8)
