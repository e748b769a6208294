import math
import re
from html.parser import HTMLParser

import networkx as nx
import numpy as np
import pytest

import markovsd as msd
from markovsd.rbd.structure.minimal_sets import against_demand
from markovsd.reports import answers, digits
from tests import plants
from tests.support import chain_of, close, two_states


class Page(HTMLParser):
    def __init__(self, model, *arguments, **options):
        super().__init__()
        self.tags, self.sources, self.text, self.table = set(), [], "", []
        self.feed(msd.report(model, *arguments, **options).html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]
        if tag == "tr":
            self.table.append([])

    def handle_data(self, data):
        self.text += data
        if self.lasttag == "td" and data != "\n":
            self.table[-1].append(data)

    def row(self, title):
        return next(row[1:] for row in self.table if row[:1] == [title])


@pytest.mark.parametrize(
    ("ends", "whole", "expected"),
    [
        ((575 / 3, 191.6665, 191.6669), None, ("191.67", "191.66 to 191.67")),
        ((13_534_567, 13.1e6, 13.97e6), None, ("13,500,000", "13,100,000 to 14,000,000")),
        ((2.98885e-9, 2.9e-9, 3.08e-9), None, ("2.99e-9", "2.90e-9 to 3.08e-9")),
        ((99.99981234, 99.9998, 99.99983), 100, ("99.999812", "99.999800 to 99.999830")),
        ((math.inf,) * 3, None, ("infinite", "")),
        ((0.0, 0.0, 3e-7), None, ("below 3.0e-7", "0 to 3.0e-7")),
    ],
)
def test_digits(ends, whole, expected):
    assert digits.rounded(*ends, whole) == expected


def test_a_printed_interval_holds_the_true_one():
    random = np.random.default_rng(0)
    for value, below, above in 10 ** random.uniform([-30, -12, -12], [30, 0, 1], (300, 3)):
        ends = value * (1 - below), value * (1 + above)
        low, high = digits.rounded(value, *ends)[1].replace(",", "").split(" to ")
        assert float(low) <= ends[0] < ends[1] <= float(high)


def test_sil_bands():
    bands = map(answers.sil_band, [0.1, 0.099, 1e-2, 9.9e-3, 1e-3, 9e-4, 9e-5, 1e-9])
    assert "".join(band[-1] for band in bands) == "e1122344"


def test_a_chain_in_days():
    page = Page(two_states(0.01, 0.99), time_unit="day")
    assert page.row("Availability")[:2] == ["99.0000", "%"]
    assert page.row("Down time")[:2] == ["87.600", "h a year"]
    assert page.row("Failures")[0] == "3.6135"
    assert page.row("MTTF")[:2] == ["100.00", "day"]
    assert all(source.startswith("data:image/") for source in page.sources)
    assert all(words in page.text for words in ("The two agree", "euler", "time_unit='day'"))


def test_a_plant_opens_with_its_answers(little_work):
    page = Page(msd.load(plants.equipment_list(10)))
    down = 0.0
    for _, count, _, waits, mtbf, mttr in plants.equipment_list(10).to_numpy():
        r, q = mttr / mtbf, mttr / (mtbf + mttr)
        group_down = r * r / 2 / (1 + r + r * r / 2) if waits == "yes" else q
        down += (1 - down) * (3 * q * q - 2 * q**3 if count == 3 else group_down)
    close(float(page.row("Unavailability")[0]), down, 1e-4)
    order = "Answers", "What drives", "cut sets", "Cross-check", "Diagram", "Inputs", "Rules"
    assert re.search(".*".join([*order, msd.__version__]), page.text, re.DOTALL)
    assert page.row("Compressor K-110/1, Compressor K-110/2")[0].endswith("%")
    assert page.row("Second")[-1] == "simulated, 99 %"
    assert "Left out" not in page.text
    assert not re.search(r"\d{11}", page.text)


def test_a_safety_function():
    page = Page(msd.Unit("valve", failure=2e-6, test=msd.ProofTest(8760)))
    assert page.row("PFDavg")[0] == "0.0087091"
    assert page.row("SIL band")[0] == "SIL 2"
    assert "The two agree" in page.text


def test_production_cost_and_the_sets_that_miss_the_demand():
    pumps = msd.Unit("pump", failure=0.01, repair=0.09, capacity=50, repair_cost=10).copies(3)
    page = Page(msd.System(msd.Parallel(pumps), demand=100))
    assert page.row("Production availability")[0] == "98.5500"
    assert page.row("Cost")[0] == "2,365.2"
    assert page.row("pump1, pump2") == ["67.9 %"]
    uneven = msd.System(msd.Parallel(*pumps[:2], pumps[2].replace(capacity=70)), demand=110)
    assert against_demand(uneven) is None


def test_fixed_probabilities():
    a, b, c = (
        msd.Unit(name, unreliability=q) for name, q in zip("abc", [0.1, 0.2, 1e-3], strict=True)
    )
    page = Page(msd.Series(msd.Parallel(a, b), c))
    assert page.row("Probability of failure")[0] == "0.020980"
    assert page.row("a, b")[0] == "0.02"
    assert page.row("Second")[0] == "0.0210"


def test_stocks_and_flows():
    page = Page(msd.stock_flow(msd.example("standby-generator")), 30)
    assert page.row("S4")[0] == "0.11743"
    assert "Left out" not in page.text
    with pytest.raises(msd.ModelError, match="needs a last time"):
        msd.report(msd.stock_flow(msd.example("duplex")))


def test_a_mission_lists_its_phases():
    assert "Phase 2, lasting 6" in Page(msd.example("flights"), 12).text


def test_names_stay_text(tmp_path):
    name = "<script>$x_{$</script>"
    for model in chain_of((name, "&amp;", 1)), msd.Unit(name, failure=1, repair=1):
        page = Page(model, 1, title=name)
        assert "script" not in page.tags
        assert page.text.count(name) > 2


def test_a_section_that_fails_gives_its_reason_and_the_others_are_kept(monkeypatch, tmp_path):
    def refuse(*_):
        raise msd.SolverError("no room")

    monkeypatch.setattr("markovsd.reports.drivers.section", refuse)
    msd.report(msd.example("duplex"), 1e7).save(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(words in text for words in ("Left out: no room", "Euler is left out", "Down time"))


def test_a_common_cause_of_units_that_are_not_repaired():
    units = msd.Unit("u", failure=1e-3).copies(2)
    page = Page(msd.System(msd.Parallel(units), common_causes=[msd.CommonCause(units, 0.1)]), 100)
    independent, common = math.expm1(-0.09) ** 2, -math.expm1(-0.01)
    assert (
        page.row("common cause 1")[0]
        == f"{100 * (1 - independent / (independent + common - independent * common)):.1f} %"
    )
    assert "at most" not in page.text


def test_permanent_failures_are_reported_over_a_year(little_work):
    lost = msd.Subsystem("set", chain_of(("up", "down", 1e-4)))
    page = Page(msd.Series(lost, msd.Unit("bus", failure=1e-12, repair=1)))
    close(float(page.row("Availability")[0]), -100 * math.expm1(-0.876) / 0.876, 1e-4)


def test_rewards_with_no_down_state():
    chain = chain_of(("a", "b", 1), ("b", "a", 3), rewards={"power": {"a": 8}})
    assert Page(chain).row("The reward power, in the long run")[0] == "6.0000"


def test_the_shares_of_single_units_and_of_pairs_add_up():
    pair, valve = msd.Unit("pump", mttf=99, mttr=1).copies(2), msd.Unit("valve", mttf=3333, mttr=1)
    page = Page(msd.Series(msd.Parallel(pair), valve))
    assert [page.row(name)[0] for name in ("valve", "pump1, pump2")] == ["75.0 %", "25.0 %"]


def criticalities(page):
    rows = (row for row in page.table if len(row) == 4 and row[1].endswith(" %"))
    return {row[0]: float(row[1][:-2]) / 100 for row in rows}


def test_a_failed_switch_counts_under_the_unit_that_calls_on_it():
    main, spare = msd.Unit("main", mttf=1000, mttr=10), msd.Unit("spare", failure=0)
    pair = msd.Standby(main, spare, switch=msd.Switch(probability=0.7))
    found = criticalities(Page(msd.Series(pair, msd.Unit("valve", mttf=5000, mttr=10))))
    first, second = 0.3 * 10 / 1010, 10 / 5010
    whole = first + second - first * second
    assert list(found) == ["main", "valve"]
    close(list(found.values()), [1 - second / whole, 1 - first / whole], 2e-3)


def test_a_common_cause_counts_in_full():
    pumps = msd.Unit("pump", mttf=1e4, mttr=2).copies(4)
    line = msd.Series(msd.Parallel(pumps), msd.Unit("valve", mttf=3e5, mttr=2))
    found = criticalities(Page(msd.System(line, common_causes=[msd.CommonCause(pumps, 0.2)])))
    assert list(found) == ["pump1 … pump4", "valve"]
    close(list(found.values()), [0.6, 0.4], 5e-3)  # 2e-5 x 2 / 4, against 2 / 3e5


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_subsystem_that_only_degrades(method):
    levels = {"capacity": {"full": 100, "half": 50}}
    boiler = msd.Subsystem(
        "boiler", chain_of(("full", "half", 1), ("half", "full", 9), rewards=levels)
    )
    plant = msd.System(
        msd.Series(boiler, msd.Unit("fan", failure=1, repair=99, capacity=100)), demand=100
    )
    table = msd.contributions(plant, method=method, tolerance=0.02)
    close(table["while_down"]["boiler"], 0.1 / 0.109, 0.02)
    if method == "auto":
        close(criticalities(Page(plant))["boiler"], 1 - 0.01 / 0.109, 1e-3)


def test_twelve_identical_fans_are_one_row():
    page = Page(msd.Series(msd.Unit("fan", mttf=1e4, mttr=5).copies(12)))
    assert criticalities(page) == {"fan1 … fan12": 1}
    assert sum(row[:1] == ["fan1 … fan12"] for row in page.table) == 2  # and among the inputs


def test_no_sil_band_before_the_longest_test():
    valve = msd.Unit(
        "v", failure=2e-6, test=[msd.ProofTest(730, coverage=0.6), msd.ProofTest(26280)]
    )
    assert Page(valve, 26280).row("SIL band")[0] == "SIL 1"
    short = Page(valve, 8760)
    assert "does not cover the longest test interval of 26,280 h" in short.text
    assert all(row[:1] != ["SIL band"] for row in short.table)


def test_a_reliability_of_which_only_the_upper_end_is_known(little_work):
    page = Page(plants.trains(4, needed=1).replace(demand=150), 87600)
    assert page.row("Reliability over 87,600 h")[0].startswith("below ")


def test_a_chain_with_clocks():
    graph = nx.DiGraph([("up", "down", {"rate": 0.01})])
    repair = msd.Lognormal(mean="mttr", sd=5)
    graph.add_edge("down", "up", time=repair, clock="<i>crew", rewards={"cost": 11})
    page = Page(msd.Chain(graph, down="down", parameters={"mttr": 10}), tolerance=0.01)
    assert page.row("Unavailability")[0] == "0.0909"
    assert page.row("The reward cost, in the long run")[0] == "0.1000"
    assert ["down", "up", "<i>crew", "Lognormal(mean mttr, sd 5)", "1", "11"] in page.table
    assert page.row("Second")[-1] == "simulated, 99 %"
    for words in "The two agree.", "Laplace", "A named clock keeps running":
        assert words in page.text
    for words in "eft out", "only on the present state", "solve_ivp":
        assert words not in page.text
