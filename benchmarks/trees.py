"""The coherent Aralia fault trees, loaded and solved, compared with SCRAM's process."""

import json
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import markovsd as msd
from benchmarks.timing import Row, run, versus

FOLDER = Path(__file__).parents[2] / "shared" / "reference" / "fault-trees"
TREES = ("chinese", "das9204", "baobab1", "baobab2", "baobab3", "jbd9601", "edf9202", "edf9203")


def rows() -> Iterator[Row]:
    if not FOLDER.exists() or not shutil.which("scram"):
        print("Skipped: the folder of third-party reference files, or SCRAM, is absent.")
        return
    expected = json.loads((FOLDER / "expected.json").read_text())["models"]
    for name in TREES:
        file = FOLDER / "aralia" / f"{name}.xml"
        command = ["scram", "--bdd", "--probability", "true", "-l", "1", str(file)]
        peer = run(partial(subprocess.run, command, check=True, capture_output=True))
        yield versus(name, run(partial(_probability, file), expected[name]["probability"]), peer, 1)


def _probability(file: Path) -> float:
    return msd.unreliability(msd.load(file))
