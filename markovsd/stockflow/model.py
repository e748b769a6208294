"""A chain as a system-dynamics model: a stock for each state and a flow for each arc."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd._common.notation import latex, latex_text
from markovsd.markov.chain import Chain
from markovsd.markov.transitions import Rate

LARGEST = 100_000  # states


class Flow(NamedTuple):
    """A flow of `rate` times the level of `source` into `target`."""

    name: str
    source: Hashable
    target: Hashable
    rate: Rate


@dataclass(frozen=True, repr=False)
class StockFlow:
    """The stocks, flows and level equations of a chain. `draw` gives its diagram.

    Attributes
    ----------
    chain : Chain
    stocks : dict
        The initial level of each state.
    flows : tuple
        Each has a ``name``, a ``source``, a ``target`` and a ``rate``.

    Examples
    --------
    >>> msd.stock_flow(msd.example("standby-generator")).flows[0]
    Flow(name='R12', source='S1', target='S2', rate='lam1')
    """

    chain: Chain
    stocks: dict[Hashable, float]
    flows: tuple[Flow, ...]

    @property
    def text(self) -> str:
        """The level equations, then the flow equations."""

        def stock(state: Hashable) -> str:
            return str(state) if str(state).isidentifier() else f"[{state}]"

        lines = [
            f"{stock(state)}(t) = {stock(state)}(t - dt)" + (f" + ({net}) * dt" if net else "")
            for state, net in self._net_flows(lambda name: name).items()
        ]
        for flow in self.flows:
            rate = "f(t)" if callable(flow.rate) else values.grouped(flow.rate)
            lines.append(f"{flow.name} = {rate} * {stock(flow.source)}")
        return "\n".join(lines)

    @property
    def latex(self) -> str:
        """The same equations, as an ``aligned`` environment."""

        def symbol(name: str) -> str:
            return f"R_{{{name[1:].replace('_', ',')}}}"

        lines = [
            f"{latex_text(state)}(t) &= {latex_text(state)}(t - dt)"
            + (rf" + ({net})\,dt" if net else "")
            for state, net in self._net_flows(symbol).items()
        ]
        for flow in self.flows:
            rate = "f(t)" if callable(flow.rate) else latex(flow.rate)
            if not callable(flow.rate) and values.grouped(flow.rate) != values.text(flow.rate):
                rate = f"({rate})"
            lines.append(rf"{symbol(flow.name)} &= {rate} \cdot {latex_text(flow.source)}")
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _net_flows(self, write: Callable[[str], str]) -> dict[Hashable, str]:
        net = dict.fromkeys(self.stocks, "")
        for flow in self.flows:
            net[flow.target] += (" + " if net[flow.target] else "") + write(flow.name)
        for flow in self.flows:
            net[flow.source] += (" - " if net[flow.source] else "-") + write(flow.name)
        return net

    def __repr__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex}\n$$"


def stock_flow(chain: Chain) -> StockFlow:
    """Return the stocks, flows and level equations that the Euler method steps.

    Parameters
    ----------
    chain : Chain

    Returns
    -------
    StockFlow

    Examples
    --------
    >>> print(msd.stock_flow(msd.example("standby-generator")).text.splitlines()[0])
    S1(t) = S1(t - dt) + (R21 - R12 - R13) * dt
    """
    if not isinstance(chain, Chain):
        raise ModelError("stock_flow takes one Chain: convert with to_markov, or pick a phase")
    if len(chain.core.space) > LARGEST:
        raise ModelError(f"a stock-flow model is written out for at most {LARGEST:,} states")
    states, joint = chain.states, "_" if len(chain.states) > 9 else ""
    flows = tuple(
        Flow(f"R{source + 1}{joint}{target + 1}", states[source], states[target], rate)
        for (source, target), rate in sorted(
            chain.core.transitions.summed(chain.parameters).items()
        )
    )
    return StockFlow(chain, dict(zip(states, chain.initial.tolist(), strict=True)), flows)
