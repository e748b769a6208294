import io
import re
from functools import partial
from itertools import combinations, pairwise
from random import Random

import matplotlib
import networkx as nx
import numpy as np
import pytest
from matplotlib import colors, pyplot
from matplotlib.patches import FancyBboxPatch

import markovsd as msd
from tests import plants
from tests.rbd import diagrams
from tests.support import chain_of, close, plant

CHAIN = msd.example("standby-generator")
ODD = ["$x_{", "_hidden", "<b>&", "a\\b $1$", '"]; a -> b']


def rendered(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return ax


def texts(ax):
    return {text.get_text().replace(r"\$", "$"): text for text in ax.texts}


def boxes(ax):
    return [p for p in ax.patches if isinstance(p, FancyBboxPatch) and p.get_edgecolor()[3]]


def grid(rows, columns):
    cells = [(i, j) for i in range(rows) for j in range(columns)]
    arcs = [((i, j), (i, j + 1), 0.003) for i, j in cells if j + 1 < columns]
    arcs += [((i - 1, j), (i, j), 0.01) for i, j in cells if i]
    return chain_of(*arcs, *(((i, j), (i - 1, j), 0.1) for i, j in cells if i), down=cells[-1])


@pytest.mark.parametrize("shape", [(2, 2), (3, 4), (5, 6)])
@pytest.mark.parametrize("view", [lambda chain: chain, msd.stock_flow], ids=["states", "stocks"])
def test_no_text_overlaps_another(shape, view):
    ax = rendered(msd.draw(view(grid(*shape))))
    ax.figure.canvas.draw()
    extents = [text.get_window_extent() for text in ax.texts]
    assert len(boxes(ax)) == shape[0] * shape[1] < len(extents)
    assert not any(first.overlaps(second) for first, second in combinations(extents, 2))


def one_crew(count, *more):
    graph = nx.MultiDiGraph()
    for failed in range(count):
        graph.add_edge(failed, failed + 1, rate=0.01)
        graph.add_edge(failed + 1, failed, time=msd.Gamma(shape=2, scale=4), clock="$crew")
    graph.add_edges_from(more)
    return graph


def dotted(ax, states):
    """Return the states that have a dot on their boxes."""
    dots = [p.get_bbox() for p in boxes(ax) if colors.same_color(p.get_edgecolor(), "white")]
    frames = [p.get_bbox() for p in boxes(ax) if p.get_width() > 15]
    places = {state: texts(ax)[str(state)].get_position() for state in states}
    frame_of = {s: next(f for f in frames if f.contains(*at)) for s, at in places.items()}
    return [state for state in states if any(map(frame_of[state].overlaps, dots))]


@pytest.mark.parametrize("placed", [False, True])
def test_timed_edges_are_labelled_and_regeneration_states_marked(placed):
    more = (0, 0, {"time": 50}), (0, 1, {"time": 30}), (0, "sort", {"rate": 0.5})
    split = (("sort", to, {"time": 0, "probability": p}) for to, p in ((0, 0.9), (1, 0.1)))
    graph = one_crew(2, *more, *split)
    places = {0: (0, 0), 1: (1, 0), 2: (2, 0), "sort": (0.5, -1)}
    nx.set_node_attributes(graph, places if placed else {}, "pos")
    ax = rendered(msd.draw(msd.Chain(graph, down=2)))
    wanted = "after 50", "after 30", "at once\nprob. 0.9", "$crew:\nGamma(shape 2,\nscale 4)"
    assert {*wanted, "regeneration state", "vanishing state"} <= texts(ax).keys()
    assert dotted(ax, places) == [0, 1]  # the repair goes on into state 2
    assert sum(line.is_dashed() for line in ax.lines) == 6 + 1  # with that of the legend
    ax.figure.canvas.draw()
    extents = [text.get_window_extent() for text in ax.texts]
    assert not any(first.overlaps(second) for first, second in combinations(extents, 2))


def test_a_long_chain_that_is_not_regenerative_is_drawn():
    ax = msd.draw(msd.Chain(one_crew(21, (2, 0, {"time": 9})), down=21))
    assert sum(line.is_dashed() for line in ax.lines) == 22 + 1
    assert not dotted(ax, range(22))
    shown = " ".join(" ".join(texts(ax)).split())
    assert "Not Markov-regenerative" in shown
    assert "Gamma(shape 2, scale 4)" in shown


def test_positions_are_kept_and_opposite_arrows_are_apart():
    graph, places = CHAIN.graph, {"S1": (0, 0), "S2": (1, 1), "S3": (1, -1), "S4": (3, 0)}
    for state, place in places.items():
        graph.nodes[state]["pos"] = place
    labels = texts(msd.draw(CHAIN.replace(graph=graph)))
    drawn = np.array([labels[state].get_position() for state in places])
    drawn -= drawn[0]
    assert np.abs(drawn / drawn[1, 0] - list(places.values())).max() < 1e-9
    there, back = (labels[rate].get_position() for rate in (r"$\lambda _{\text{1}}$", r"$\mu $"))
    assert np.hypot(*np.subtract(there, back)) > 15


def test_down_states_stand_out_in_greyscale():
    *up, down = (np.mean(colors.to_rgb(box.get_facecolor())) for box in boxes(msd.draw(CHAIN)))
    assert down < min(up) - 0.5


@pytest.mark.parametrize("seed", range(6))
def test_block_diagrams_show_each_unit_in_a_box_of_its_own(seed):
    units = [msd.Unit(f"unit{n}", failure=n / 10) for n in range(6)]
    for block in diagrams.static(Random(seed), units), diagrams.nested(Random(seed), units):
        ax = msd.draw(block)
        assert block.units.keys() <= texts(ax).keys()
        assert not any(a.get_bbox().overlaps(b.get_bbox()) for a, b in combinations(boxes(ax), 2))


def test_names_stay_text():
    chain = chain_of(*((*pair, 1) for pair in pairwise(ODD)))
    block = msd.Parallel(msd.Unit(name, failure=1) for name in ODD)
    for model in chain, msd.stock_flow(chain), block:
        shown = texts(rendered(msd.draw(model)))
        assert set(ODD) <= {re.sub(r"^\(\d\)\s", "", text) for text in shown}  # a stock's number
    solution = msd.solve(chain, range(4))
    for ax in solution.plot(), solution.plot(stacked=True), msd.importance(block, [1, 2]).plot():
        labels = rendered(ax).get_legend().get_texts()
        assert {label.get_text().replace(r"\$", "$") for label in labels} == set(ODD)


def test_curves_hold_the_measures():
    close(msd.plot(CHAIN, 30).lines[0].get_ydata()[-1], 0.8825711872388583)
    ax = msd.solve(CHAIN, [30, 0, 10]).plot(["S4"], log=True)
    close(ax.lines[0].get_ydata(), [0, 1 - 0.9721088376487187, 1 - 0.8825711872388583])
    assert ax.get_yscale() == "log"


def test_the_comparison_has_an_error_panel():
    _, errors = rendered(msd.compare(CHAIN, range(31), dt=0.25).plot()).figure.axes
    euler, ode = (np.nanmax(line.get_ydata()) for line in errors.lines)
    assert ode < 1e-9 < 1e-4 < euler < 1e-3


def test_the_saw_tooth_has_its_mean_and_bands():
    ax = rendered(msd.plot_pfd(msd.Unit("valve", failure=2e-6, test=msd.ProofTest(8760)), 17520))
    close(ax.lines[0].get_ydata().max(), -np.expm1(-2e-6 * 8760), 1e-8)
    close(ax.lines[1].get_ydata()[0], 0.00870906489092436, 1e-9)
    assert {"SIL 1", "SIL 2"} <= texts(ax).keys()


CATALOG = [[msd.Unit("pump", reliability=0.9, cost=2)]]
RESULTS = {
    "steady state": lambda: msd.steady_state(msd.example("duplex")),
    "convergence": lambda: msd.convergence(CHAIN, 30),
    "simulation": lambda: msd.simulate(CHAIN, [10, 30], runs=100, seed=1),
    "capacity": lambda: msd.capacity(msd.example("pump-station")),
    "importance": lambda: msd.importance(msd.example("bridge"), 500),
    "front": lambda: msd.cost_front(CATALOG),
    "uncertainty": lambda: msd.uncertainty(CHAIN, msd.mttf, relative_error=0.1, samples=16, seed=1),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_plot_on_given_axes_and_change_no_setting(name):
    _, ax = pyplot.subplots()
    before, result = matplotlib.rcParams.copy(), RESULTS[name]()
    assert rendered(result.plot(ax=ax)) is ax
    assert ax.has_data()
    assert len(result.to_frame())
    assert matplotlib.rcParams == before


@pytest.mark.parametrize("bad", ["left", 3, [None]])
def test_what_is_not_an_axes_is_refused(bad):
    chain = msd.example("duplex")
    for show in msd.solve(chain, 1).plot, msd.compare(chain, 1).plot, partial(msd.draw, chain):
        with pytest.raises(msd.ModelError, match="ax must be one matplotlib Axes"):
            show(ax=bad)


def on_a_page(ax):
    ax.figure.draw_without_rendering()
    assert (ax.figure.get_size_inches() < [7.3, 10.5]).all()
    assert min(text.get_fontsize() for text in ax.texts) >= 6
    assert not any(a.overlaps(b) for a, b in combinations([box.get_bbox() for box in boxes(ax)], 2))
    return "\n".join(texts(ax))


@pytest.mark.parametrize(
    "build",
    [partial(plants.standby_pairs, 40), partial(msd.example, "gas-plant"), plants.generators],
)
def test_a_plant_fits_a_page_with_all_its_units(build):
    shown = on_a_page(msd.draw(build())).split()
    assert {name for name in build().units if name not in shown} <= {
        f"cooling_fan{n}" for n in range(7)
    }


def test_like_units_fold_and_then_groups_do():
    assert "80: 1 of 80" in on_a_page(msd.draw(plants.wind_farm()))
    pairs = plants.standby_pairs(300).block.members
    areas = msd.Series(msd.Series(pairs[n::10], name=f"area {n}") for n in range(10))
    assert "area 7" in on_a_page(msd.draw(areas))
    assert {"a7", "b297"} <= {*on_a_page(msd.draw(areas, group="area 7")).split()}
    assert {"a0", "b0"} == {*texts(msd.draw(areas, group="group 1"))} & areas.units.keys()


def test_sixty_states_fit_a_page_in_layers():
    on_a_page(msd.draw(grid(6, 10)))
    chain = msd.to_markov(plant(5))
    ax = msd.draw(chain)
    assert "(2) u0: repair" in on_a_page(ax)
    heights = [texts(ax)[str(number)].get_position()[1] for number in range(1, 33)]
    running = [state.count("running") for state in chain.states]
    assert (
        np.sign(np.subtract.outer(heights, heights)) == np.sign(np.subtract.outer(running, running))
    ).all()


def test_importance_is_ranked_by_criticality():
    ax = msd.importance(msd.Series(plant(12).block.members), 1).plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == [f"u{11 - n}" for n in range(8)]
    assert ax.get_xlabel() == "criticality importance"


def test_a_simulated_curve_has_its_band():
    assert not msd.plot(CHAIN, [10, 30]).collections
    (band,) = msd.plot(CHAIN, [10, 30], method="simulation", tolerance=0.1).collections
    assert band.get_paths()[0].contains_point((29.9999, 0.8825711872388583))


def test_stocks_are_numbered_as_their_flows_are():
    chain = msd.Chain.from_generator([[0, 1, 0], [0, 0, 1], [0, 0, 0]], states=["S0", "S1", "S2"])
    texts = {text.get_text() for text in msd.draw(msd.stock_flow(chain)).texts}
    assert {"S0", "S1", "S2", "R01", "R12"} <= texts
