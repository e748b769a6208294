"""Where the stocks, clouds, valves and auxiliaries go, for the picture and for XMILE's view."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.plots.drawing.layout import Size, lay_out
from markovsd.stockflow.equations import parse
from markovsd.stockflow.model import StockFlow
from markovsd.stockflow.parts import Flow

CLOUD = 26.0, 20.0
PITCH = 14.0  # of the places that are tried for an auxiliary
_AROUND = PITCH * np.indices((61, 61)).reshape(2, -1).T - 30 * PITCH


@dataclass(frozen=True)
class Arrangement:
    """The centre of each variable by its name, and the pipes in the order of the flows."""

    centres: dict[str, Floats]
    clouds: list[Floats]
    pipes: list[Floats]
    valves: list[int]  # on each pipe
    ends: list[tuple[Floats, Floats]]  # the centres of what each pipe joins


def connectors(model: StockFlow) -> list[tuple[str, str]]:
    """Return each variable that an equation uses, with its user."""
    known = {*map(str, model.stocks), *model.parameters, *model.auxiliaries}
    known |= {flow.name for flow in model.flows}
    links = [(str(flow.source), flow.name) for flow in model.flows if isinstance(flow, Flow)]
    for name, equation in [
        *((str(stock), level) for stock, level in model.stocks.items()),
        *((flow.name, flow[3]) for flow in model.flows),
        *model.auxiliaries.items(),
    ]:
        used = parse(equation).names & known if isinstance(equation, str) else set()
        links += [(source, name) for source in sorted(used - {name})]
    return list(dict.fromkeys(links))


def arranged(model: StockFlow, size: Callable[[str], Size]) -> Arrangement:
    """Lay out the stocks and their pipes, and then put each other variable near its users."""
    numbers = {stock: number for number, stock in enumerate(model.stocks)}
    sizes = [size(str(stock)) for stock in model.stocks]

    def node(end: Hashable) -> int:
        if end is not None:
            return numbers[end]
        sizes.append(CLOUD)
        return len(sizes) - 1

    edges = [(node(flow.source), node(flow.target), size(flow.name)) for flow in model.flows]
    sources = [tail for tail, _, _ in edges if tail >= len(numbers)]
    first = int(model.chain.core.initial.argmax()) if model.chain else [*sources, 0][0]
    placed = {numbers[stock]: point for stock, point in model.positions.items()}
    layout = lay_out(sizes or [CLOUD], edges, placed, first, follow_edges=model.chain is None)
    centres = dict(zip(map(str, model.stocks), layout.centres, strict=False))
    for flow, arc, mark in zip(model.flows, layout.arcs, layout.marks, strict=True):
        centres[flow.name] = arc[mark]
    clouds = list(layout.centres[len(numbers) : len(sizes)])
    taken = [(*centres[name], *size(name)) for name in centres]
    taken += [(*point, *CLOUD) for point in clouds]
    taken += [(*point, 10.0, 10.0) for arc in layout.arcs for point in arc[:: 1 + len(arc) // 12]]
    _place_the_others(model, centres, np.reshape(taken, (-1, 4)), size)
    ends = [(layout.centres[tail], layout.centres[head]) for tail, head, _ in edges]
    return Arrangement(centres, clouds, layout.arcs, layout.marks, ends)


def _place_the_others(
    model: StockFlow, centres: dict[str, Floats], taken: Floats, size: Callable[[str], Size]
) -> None:
    """Add the auxiliaries and parameters, each at the free place nearest to its neighbours."""
    neighbours: dict[str, list[str]] = {key: [] for key in (*model.auxiliaries, *model.parameters)}
    for link in connectors(model):
        for name, other in link, link[::-1]:
            neighbours.get(name, []).append(other)
    while neighbours:
        next_to_placed = (key for key in neighbours if centres.keys() & neighbours[key])
        name = next(next_to_placed, next(iter(neighbours)))
        near = [centres[other] for other in neighbours.pop(name) if other in centres]
        target = np.mean(near, axis=0) if near else np.zeros(2)
        close = taken[(np.abs(taken[:, :2] - target) < 40 * PITCH).all(axis=1)]
        gaps = np.abs((target + _AROUND)[:, None] - close[:, :2]) - (close[:, 2:] + size(name)) / 2
        free = (gaps.max(axis=2) > 18).all(axis=1)
        if free.any():
            centres[name] = target + _AROUND[free][np.hypot(*_AROUND[free].T).argmin()]
        else:
            centres[name] = np.array([target[0], taken[:, 1].min() - 4 * PITCH])
        taken = np.vstack([taken, [*centres[name], *size(name)]])
