"""Write a chain as PRISM's explicit files."""

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, ModelWarning, listing, warn
from markovsd.formats.identifiers import Identifiers
from markovsd.formats.prism.reader import companions
from markovsd.markov.chain import Chain, absorbing


def files_of(chain: Chain, path: Path) -> dict[Path, str]:
    """Return the .tra and its companions, with their texts."""
    core = chain.core
    if chain.process().varying:
        raise ModelError("PRISM's files hold constant rates; save as .toml")
    if core.initial.max() < 1:
        raise ModelError("PRISM's files hold one initial state, not a distribution; save as .toml")
    cells = core.rates.at(0).columns.tocsr().tocoo()
    arcs = zip(cells.row.tolist(), cells.col.tolist(), cells.data.tolist(), strict=True)
    files = {
        path: _text(
            [f"{len(core.space)} {cells.nnz}"], (f"{i} {j} {rate!r}" for i, j, rate in arcs)
        ),
        path.with_suffix(".lab"): _labels(chain),
        path.with_suffix(".sta"): _states(core.space.names),
    }
    for number, (name, rates) in enumerate(core.rewards.items(), 1):
        file = path.with_name(f"{path.stem}{number if len(core.rewards) > 1 else ''}.srew")
        if file.stem != path.stem and file.with_suffix(".tra").exists():
            raise ModelError(f"{file.name} would belong to {file.stem}.tra; choose another name")
        files[file] = _rewards(name, rates)
    if stale := listing(file.name for file in companions(path) if file not in files):
        warn(ModelWarning(f"{stale} is not of this chain, but will be read with it; remove it"))
    return files


def _text(header: list[str], lines: Iterable[str]) -> str:
    return "\n".join([*header, *lines, ""])


def _labels(chain: Chain) -> str:
    """Return the .lab, with PRISM's own labels first."""
    core = chain.core
    labels = {"init": core.initial > 0, "deadlock": absorbing(core), "down": core.down}
    names = Identifiers(labels.copy().__contains__)
    for name, members in core.space.labels.items():
        if not (name in labels and np.array_equal(members, labels[name])):
            labels[names.new(name, "label")] = members
    table = np.array([*labels.values()]).T
    rows = (
        f"{state}: {' '.join(map(str, np.flatnonzero(table[state])))}"
        for state in np.flatnonzero(table.any(axis=1))
    )
    return _text([" ".join(f'{number}="{name}"' for number, name in enumerate(labels))], rows)


def _states(names: Sequence[Hashable]) -> str:
    """Write names that are values of variables; others give way to their numbers."""
    rows = [name if isinstance(name, tuple) else (name,) for name in names]
    whole = all(row and all(isinstance(value, int) for value in row) for row in rows)
    if len(set(map(len, rows))) > 1 or not whole:
        rows = [(number,) for number in range(len(names))]
    variables = ",".join(f"x{number + 1}" for number in range(len(rows[0])))
    return _text(
        [f"({variables})"],
        (f"{i}:({','.join(map(str, row)).lower()})" for i, row in enumerate(rows)),
    )


def _rewards(name: str, rates: Floats) -> str:
    earning = np.flatnonzero(rates).tolist()
    title = Identifiers(lambda _: False).new(name, "reward")
    header = [f'# Reward structure "{title}"', "# State rewards", f"{len(rates)} {len(earning)}"]
    return _text(header, (f"{state} {float(rates[state])!r}" for state in earning))
