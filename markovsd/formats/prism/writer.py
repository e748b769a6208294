"""Write a chain as PRISM's explicit files."""

from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, ModelWarning, check_known, listing, warn
from markovsd.formats.identifiers import Identifiers
from markovsd.formats.prism.reader import companions
from markovsd.markov.chain import Chain, absorbing
from markovsd.markov.transitions import Transitions, rates_by_edge


def files_of(chain: Chain, path: Path, form: str = "prism") -> dict[Path, str]:
    """Return the .tra and its companions, with their texts."""
    core, for_storm = chain.core, form == "storm"
    check_known("form", [form], ("prism", "storm"))
    core.require_generator("PRISM's format")
    if chain.process().varying:
        raise ModelError("PRISM's files hold constant rates; save as .toml")
    if core.initial.max() < 1:
        raise ModelError("PRISM's files hold one initial state, not a distribution; save as .toml")
    rates = core.rates.at(0).columns.tocsr()
    if (paying := core.transitions.paying) is not None:  # self loops may have impulse rewards
        speeds = rates_by_edge(paying, core.space.names, core.parameters)(0.0)
        rates = rates + _by_pair(paying, speeds * (paying.sources == paying.targets), rates.shape)
    if for_storm:  # which wants a line for every state
        rates = rates + sparse.diags_array(1.0 * (rates.sum(axis=1) == 0))
    files = {
        path: _cells(["ctmc"] if for_storm else [], rates, not for_storm),
        path.with_suffix(".lab"): _labels(chain, for_storm),
        path.with_suffix(".sta"): _states(core.space.names),
    }
    for number, name in enumerate(core.reward_names, 1):
        stem = f"{path.stem}{number if len(core.reward_names) > 1 else ''}"
        if stem != path.stem and path.with_name(f"{stem}.tra").exists():
            raise ModelError(f"{stem}.srew would belong to {stem}.tra; choose another name")
        title = f'# Reward structure "{Identifiers(lambda _: False).new(name, "reward")}"'
        if name in core.rewards:
            text = _rewards(None if for_storm else title, core.rewards[name])
            files[path.with_name(f"{stem}.srew")] = text
        if paying is not None and name in core.transitions.amounts:
            earned = _by_pair(paying, speeds * core.transitions.amounts[name], rates.shape)
            means = earned.multiply(rates.power(-1.0))
            comments = [] if for_storm else [title, "# Transition rewards"]
            files[path.with_name(f"{stem}.trew")] = _cells(comments, means, not for_storm)
    if stale := listing(file.name for file in companions(path) if file not in files):
        warn(ModelWarning(f"{stale} is not of this chain, but will be read with it; remove it"))
    return files


def _text(header: list[str], lines: Iterable[str]) -> str:
    return "\n".join([*header, *lines, ""])


def _by_pair(edges: Transitions, amounts: Floats, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((amounts, (edges.sources, edges.targets)), shape)


def _cells(comments: list[str], matrix: Any, counted: bool) -> str:
    """Return a line for each entry of a matrix that is not zero, row by row."""
    rows = sparse.csr_array(matrix)
    rows.eliminate_zeros()
    cells = rows.sorted_indices().tocoo()
    entries = zip(cells.row.tolist(), cells.col.tolist(), cells.data.tolist(), strict=True)
    lines = (f"{i} {j} {amount!r}" for i, j, amount in entries)
    return _text([*comments, f"{rows.shape[0]} {rows.nnz}"] if counted else comments, lines)


def _labels(chain: Chain, for_storm: bool) -> str:
    """Return the .lab, with PRISM's own labels first."""
    core = chain.core
    labels = {"init": core.initial > 0, "deadlock": absorbing(core), "down": core.down}
    names = Identifiers(labels.copy().__contains__)
    for name, members in core.space.labels.items():
        if not (name in labels and np.array_equal(members, labels[name])):
            labels[names.new(name, "label")] = members
    table = np.array([*labels.values()]).T
    if for_storm:
        words = np.array(list(labels))
        lines = (f"{state} {' '.join(words[row])}" for state, row in enumerate(table) if row.any())
        return _text(["#DECLARATION", " ".join(labels), "#END"], lines)
    rows = (
        f"{state}: {' '.join(map(str, np.flatnonzero(table[state])))}"
        for state in np.flatnonzero(table.any(axis=1))
    )
    return _text([" ".join(f'{number}="{name}"' for number, name in enumerate(labels))], rows)


def _states(names: Sequence[Hashable]) -> str:
    """Return the .sta. States are numbered, unless their names are tuples of integers."""
    rows = [name if isinstance(name, tuple) else (name,) for name in names]
    whole = all(row and all(isinstance(value, int) for value in row) for row in rows)
    if len(set(map(len, rows))) > 1 or not whole:
        rows = [(number,) for number in range(len(names))]
    variables = ",".join(f"x{number + 1}" for number in range(len(rows[0])))
    lines = (f"{i}:({','.join(map(str, row)).lower()})" for i, row in enumerate(rows))
    return _text([f"({variables})"], lines)


def _rewards(title: str | None, rates: Floats) -> str:
    earning = np.flatnonzero(rates).tolist()
    header = [title, "# State rewards", f"{len(rates)} {len(earning)}"] if title else []
    return _text(header, (f"{state} {float(rates[state])!r}" for state in earning))
