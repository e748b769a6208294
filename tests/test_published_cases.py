"""Worked examples from the literature, against values recomputed outside this package."""

import numpy as np
import pytest
from scipy import linalg

import markovsd as msd
from tests import tables
from tests.support import bridge, chain_of, close


def weibull(name, shape, scale, **settings):
    return msd.Unit(name, failure=msd.Weibull(shape=shape, scale=scale), **settings)


@pytest.mark.parametrize("name", ["standby-generator", "standby-blocks"])
@pytest.mark.parametrize("method", ["auto", "ode", "expm", "uniformization", "krylov"])
def test_rao_naikan(name, method):
    expected = [0.9908437730061653, 0.9721088376487187, 0.9502498120759497, 0.9275785042580749]
    expected += [0.904921161478763, 0.8825711872388583, 0.048290956402982976]
    close(
        msd.reliability(msd.example(name), [5, 10, 15, 20, 25, 30, 554.25], method=method), expected
    )
    close(msd.mttf(msd.example(name)), 191.66666666666666)


def test_rao_naikan_by_euler_and_without_repair():
    chain = msd.example("standby-generator")
    stepped = [msd.reliability(chain, 30, method="euler", dt=dt) for dt in (5, 1, 0.25)]
    close(stepped, [0.8812050876639063, 0.882316254562785, 0.8825086169843581])
    close(
        msd.reliability(chain.replace(parameters={"mu": 0}), [5, 30]),
        [0.98942656, 0.81600212],
        1e-8,
    )


def test_heimann_trivedi_duplex():
    chain = msd.example("duplex")
    expected = [0.99839164430857, 2.9951749329257e-06, 6.6559442953905e-06]
    close(
        msd.steady_state(chain).probabilities, [*expected, 0.0015974266308937, 1.277941304715e-06]
    )
    close(msd.availability(chain), 0.99998907093947)
    close(msd.mttf(chain.replace(down=["rebooting", "none"])), 24857.217321429)


def test_norris_hitting_time():
    rates = {"ab": 0.5, "ac": 0.5, "ba": 0.25, "bd": 0.25, "ca": 1 / 6, "cd": 1 / 6}
    chain = chain_of(*((*ends, rate) for ends, rate in rates.items()))
    close([msd.mttf(chain.replace(initial=state)) for state in "abc"], [7, 5.5, 6.5])


def test_sure_quad_coverage():
    arcs = (1, 2, "4*L"), (2, 3, "3*L*(1 - C)"), (2, 4, "3*L*C"), (4, 5, "2*L")
    found = [
        msd.unreliability(chain_of(*arcs, parameters={"L": 1e-5, "C": coverage}), 10)
        for coverage in (1e-9, 0.01, 0.1, 1)
    ]
    close(
        found, [5.9986001789843e-08, 5.9386181822328e-08, 5.3987801574854e-08, 3.9991001099905e-12]
    )


@pytest.mark.parametrize(
    ("n", "failure", "repair", "t", "expected"),
    [
        (3, 1e-7, 60, 1e5, [2.7777777638888884e-26, 6.000000040000001e23, 1.6666661000000045e-19]),
        (
            4,
            1e-6,
            3600,
            87600,
            [1.4288980322486408e-37, 1.9440000027000004e33, 4.506172790380658e-29],
        ),
        (
            3,
            1e-9,
            3.6e6,
            1e6,
            [1.2860082304526741e-46, 2.1600000000000018e39, 4.629629629627053e-34],
        ),
    ],
)
def test_rare_events(n, failure, repair, t, expected):
    arcs = [(i, i + 1, (n - i) * failure) for i in range(n)] + [
        (i + 1, i, repair) for i in range(n)
    ]
    blocks = msd.System(
        msd.Parallel(msd.Unit("u", failure=failure, repair=repair).copies(n)), crews=1
    )
    for model in chain_of(*arcs, down=n), blocks:
        close([msd.unavailability(model), msd.mttf(model), msd.unreliability(model, t)], expected)


def test_reliawiki_two_components():
    first = msd.Unit("first", failure=msd.Exponential(mean=10000))
    system, aged = (msd.Series(first, weibull("second", 6, 10000, age=age)) for age in (0, 100))
    close(msd.reliable_life(system, 0.9), 1053.5914782351)
    close(msd.mttf(system), 5979.5809630457)
    close(msd.reliability(system, 1000, age=500), 0.90482712556887)
    close(msd.reliability(aged, 1000), 0.9048358150636)
    close(msd.hazard(system, 5000), 0.00011875)


def test_reliawiki_three_in_series():
    system = msd.Series(msd.Unit(str(rate), failure=rate) for rate in (2e-4, 5e-4, 1e-4))
    close(msd.reliable_life(system, 0.9), 131.70064457228)
    close(
        [msd.reliability(system, 150), msd.mttf(system), msd.hazard(system, 9)],
        [0.88692043671716, 1250, 8e-4],
    )


def test_reliawiki_bridge():
    system = bridge(weibull("unit", 1.2, 1230).copies(5))
    close(msd.mttf(system), 1008.0415914686)
    close(msd.reliable_life(system, [0.9, 0.89]), [372.72163386136, 389.78566446409])
    close(msd.reliability(system, 200, age=200), 0.90618932668988)


@pytest.mark.parametrize(("stress", "expected"), [(1, 0.97468959350813), (1.5, 0.94918745219156)])
def test_reliawiki_duty_cycles(stress, expected):
    parts = {"processor": (1.5, 5000, 1), "disk": (2.5, 3000, 1), "cd": (2, 4000, 0.3)}
    units = [
        weibull(name, *shape_and_scale, duty_cycle=duty * stress)
        for name, (*shape_and_scale, duty) in parts.items()
    ]
    close(msd.reliability(msd.Series(units), 365), expected)


def test_reliawiki_load_sharing():
    pair = msd.LoadSharing(weibull("one", 1.5, 1000), weibull("two", 2, 2000), loads=[0.25, 0.75])
    close(msd.reliability(pair, 1500), 0.85685825063145, 1e-10)


@pytest.mark.parametrize(
    ("dormant_scale", "perfect", "switched"),
    [
        (1000, 0.60042359910627, 0.57203405704121),
        (2000, 0.70566855382907, 0.6635293023716),
        (None, 0.82118567305255, 0.76404198743538),
    ],
)
def test_reliawiki_standby(dormant_scale, perfect, switched):
    dormant = dormant_scale and msd.Weibull(shape=1.5, scale=dormant_scale)
    group = msd.Standby(weibull("active", 1.5, 1000), weibull("spare", 1.5, 1000, dormant=dormant))
    switch = msd.Switch(probability=0.9, failure=msd.Weibull(shape=1.7, scale=5000))
    close(msd.reliability(group, 1000), perfect, 1e-10)
    close(msd.reliability(group.replace(switch=switch), 1000), switched, 1e-10)


def test_reliawiki_tyres():
    wear = weibull("wear", 4, 40000, dormant=msd.Weibull(shape=2, scale=120000))
    tyre = msd.Series(wear, msd.Unit("puncture", failure=1 / 50000))
    close(msd.unreliability(msd.Standby(tyre.copies(5), k=4), 1000), 0.0030370306414774, 1e-10)


def test_usace_miter_gate():
    units = []
    for row, (quantity, rate, shape) in enumerate(tables.GATE_PARTS):
        scale = f"{1.1 if shape == 3 else 1}*1e6/({rate}*K*8760)"
        units += weibull(f"row{row}_", shape, scale, duty_cycle="duty").copies(quantity)
    found = [
        msd.reliability(
            msd.System(msd.Series(units), parameters={"K": 2, "duty": cycles * 0.0667 / 8760}),
            5 * step,
        )
        for step, cycles in enumerate(tables.GATE_CYCLES)
    ]
    close(found[:4], [1.0, 0.93760507622167, 0.87344882218, 0.81268292533655])
    close(found[-3:], [0.52026836625605, 0.46236690772969, 0.40540992633534])


def test_usace_brake():
    brake = msd.Unit("brake", failure=2 * 2.1e-6 * 8760, duty_cycle=14000 * 0.0667 / 8760)
    close(msd.reliability(brake, 50), 0.82193168142636)
    close(msd.hazard(brake, 50) / brake.duty_cycle, 0.036792)


def test_usace_scale_from_the_mean():
    ratios = [msd.Weibull(shape=shape, mean=1).scale for shape in (1, 2, 2.5, 3, 4)]
    close(ratios, [1.0, 1.1283791670955, 1.127060497986, 1.1198465217222, 1.1032626513208])


def test_tung_cold_standby_pumps():
    pumps = msd.Standby(msd.Unit("pump", failure=0.0005).copies(2))
    close([msd.reliability(pumps, 1000), msd.mttf(pumps)], [0.90979598956895, 4000])


def test_tiny_rates():
    units = [msd.Unit("a", failure=1e-9), msd.Unit("b", failure=5e-9)]
    close([msd.mttf(msd.Standby(units)), msd.mttf(msd.Standby(units[::-1]))], 1.2e9)
    close(
        msd.unreliability(msd.Standby(weibull("u", 1.5, 1000).copies(2)), 1),
        2.9451949260994093e-10,
        1e-10,
    )


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"crews": 1}, 0.0037543108308986674),
        ({"crews": 1, "policy": "fifo"}, 0.003584028644138609),
        ({"crews": 1, "policy": "shared"}, 0.002188626636785417),
        ({"crews": 1, "suspend_when_down": True}, 0.003680981595092024),
        ({}, 0.0010842690938286704),
    ],
)
def test_two_of_three(settings, expected):
    rates = {"a": (1e-3, 0.1), "b": (2e-3, 0.05), "c": (3e-3, 0.2)}
    units = [
        msd.Unit(name, failure=failure, repair=repair) for name, (failure, repair) in rates.items()
    ]
    system = msd.System(msd.KOutOfN(2, units), **settings)
    close(msd.unavailability(system), expected)
    close(
        [msd.mttf(system), msd.unreliability(system, 1000)],
        [4420.364741641338, 0.20056809062126216],
    )


def test_warm_spares():
    units = msd.Unit("unit", failure=1e-3, dormant=1e-4, repair=0.05).copies(5)
    system = msd.System(msd.Standby(units, k=3), crews=2)
    found = [msd.unavailability(system), msd.mttf(system), msd.unreliability(system, 8760)]
    close(found, [5.696037204589625e-05, 184772.17741935485, 0.04616095031474998])
    assert len(msd.to_markov(system).states) == 6


def test_common_cause_pair():
    units = msd.Unit("unit", failure=1e-4, repair=0.1).copies(2)
    system = msd.System(msd.Parallel(units), common_causes=[msd.CommonCause(units, 0.05)])
    found = [msd.unavailability(system), msd.mttf(system), msd.unreliability(system, 8760)]
    close(found, [2.592377526816449e-05, 193051.01058710297, 0.044360849202087986])


def test_imperfect_switch():
    units = msd.Unit("primary", failure=1e-3, repair=0.1), msd.Unit("spare", failure=1e-3)
    system = msd.Standby(*units, switch=msd.Switch(probability=0.95))
    close(
        [msd.mttf(system), msd.unreliability(system, 1000)],
        [16991.666666666668, 0.05707690901701855],
    )


@pytest.mark.parametrize(
    ("failure", "repair", "expected", "allowed"),
    [
        (0.002, msd.Lognormal(mean=24, sd=12), 11230.724673656101, 1e-3),
        (msd.Weibull(shape=2, scale=1000), 0.01, 47762.421320280984, 1e-2),
    ],
)
def test_fitted_times_are_within_their_reported_error(failure, repair, expected, allowed):
    units = msd.Unit("unit", failure=failure, repair=repair).copies(2)
    pair = msd.System(msd.Standby(units, switch_back=False), crews=1)
    close(msd.mttf(pair), expected, 1e-9)  # with clocks; a named method needs phases
    with pytest.warns(msd.AccuracyWarning, match="phases") as caught:
        found = msd.mttf(pair, method="expm")
    assert abs(found / expected - 1) <= caught[0].message.error <= allowed


def test_proof_tested_pair():
    first, second = msd.Unit("valve", failure=2e-6, test=msd.ProofTest(8760)).copies(2)
    staggered = msd.Parallel(first, second.replace(test=msd.ProofTest(8760, first=4380)))
    expected = [0.00870906489092436, 0.00010098328098659015, 6.328012463889857e-05]
    for model, value in zip([first, msd.Parallel(first, second), staggered], expected, strict=True):
        close([msd.unavailability(model), msd.unavailability(msd.to_markov(model))], value, 1e-10)


@pytest.mark.parametrize(
    ("k", "n", "rate", "diagnostics", "beta", "formula"),
    [
        (1, 1, 5e-7, 0.9, 0, 0.000223),
        (1, 1, 5e-7, 0, 0, 0.002194),
        (1, 1, 2.5e-5, 0.99, 0, 0.01115),
        (1, 2, 5e-7, 0.9, 0.02, 4.4894362949e-06),
        (1, 2, 5e-7, 0.9, 0.1, 2.21797433725e-05),
        (1, 2, 5e-6, 0.6, 0.02, 0.000276370619648),
        (1, 2, 5e-6, 0, 0.02, 0.00105576403328),
        (2, 3, 5e-7, 0.9, 0.02, 4.6203088847e-06),
        (2, 3, 2.5e-6, 0.9, 0.02, 2.70277221175e-05),
    ],
)
def test_iec_61508_formulas_are_near(k, n, rate, diagnostics, beta, formula):
    test = msd.ProofTest(87600 if rate == 2.5e-5 else 8760, diagnostic_coverage=diagnostics)
    units = msd.Unit("channel", failure=rate, repair=1 / 8, test=test).copies(n)
    system = msd.System(msd.KOutOfN(k, units), common_causes=[msd.CommonCause(units, beta)])
    close(msd.unavailability(system), formula, 0.03)


def test_iec_61508_imperfect_test():
    units = msd.Unit(
        "channel", failure=5e-6, repair=1 / 8, test=msd.ProofTest(8760, coverage=0.9)
    ).copies(2)
    system = msd.System(msd.Parallel(units), common_causes=[msd.CommonCause(units, 0.1)])
    # A channel's states: working, failed within the test's coverage, failed outside it, in repair.
    fails = np.array([[0, 0.9, 0.1, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    independent = 4.5e-6 * (fails - np.eye(4))
    independent[3] = 1 / 8, 0, 0, -1 / 8
    after_common_cause = [np.eye(4)[[kind, 1, 2, 3]] for kind in (1, 2)]
    common = (
        0.9 * np.kron(after_common_cause[0], after_common_cause[0])
        + 0.1 * np.kron(after_common_cause[1], after_common_cause[1])
        - np.eye(16)
    )
    rates = np.zeros((17, 17))  # the last column adds up the time down
    rates[:16, :16] = (
        np.kron(independent, np.eye(4)) + np.kron(np.eye(4), independent) + 5e-7 * common
    )
    rates[:16, 16] = np.kron([0, 1, 1, 1], [0, 1, 1, 1])
    test = linalg.block_diag(np.kron(*[np.eye(4)[[0, 3, 2, 3]]] * 2), 1)
    years = np.linalg.matrix_power(linalg.expm(8760 * rates) @ test, 10)
    close(msd.mean_unavailability(system, 87600), years[0, 16] / 87600, 1e-9)


def test_lisnianski_three_pipes():
    def pipe(name, *arcs):
        levels = {state: state for state, _, _ in arcs}
        return msd.Subsystem(name, chain_of(*arcs, rewards={"capacity": levels}))

    first, second = pipe("1", (1500, 0, 7), (0, 1500, 100)), pipe("2", (2000, 0, 10), (0, 2000, 80))
    third = pipe("3", (4000, 1800, 10), (1800, 4000, 110), (1800, 0, 7), (0, 1800, 120))
    flow = msd.capacity(msd.Series(msd.Parallel(first, second), third))
    assert flow.levels.tolist() == [0, 1500, 1800, 2000, 3500]
    expected = [0.012071381976245, 0.10333981360081, 0.073715733701912, 0.05304777098175]
    close([*flow.probabilities, flow.mean], [*expected, 0.75782529973928, 3046.1821321156])


def test_ieee_reliability_test_system():
    generators = msd.Parallel(
        unit
        for count, power, up in tables.RTS_UNITS
        for unit in msd.Unit(f"{power} MW #", reliability=up, capacity=power).copies(count)
    )
    loads = []
    for week, weekly in enumerate(tables.RTS_WEEKS, 1):
        season = "winter" if not 8 < week < 44 else "summer" if 18 <= week <= 30 else "spring_fall"
        for day, daily in enumerate(tables.RTS_DAYS):
            hours = tables.RTS_HOURS[season, "weekday" if day < 5 else "weekend"]
            loads.append([2850 * weekly / 100 * daily / 100 * hourly / 100 for hourly in hours])
    hourly = msd.System(generators, demand=msd.Demand(np.ravel(loads)))
    close(364 * msd.unavailability(hourly.replace(demand=np.max(loads, axis=1))), 1.3688629055237)
    close(8736 * msd.unavailability(hourly), 9.3941754894548)
    close(8736 * msd.unserved_demand(hourly) / 1000, 1.1762984600448)


@pytest.mark.parametrize(
    ("row", "nominal", "worst"),
    [
        (0, 0.9774384788921079, [0.9751608717450951, 0.9705924034782313, 0.9660067592130681]),
        (1, 0.9807596039827507, [0.9795539132207708, 0.9770788293744608, 0.9745200891981058]),
        (2, 0.9937355716837799, [0.9923491344306034, 0.9895461985481488, 0.986703727486623]),
    ],
)
def test_five_subsystems_designs(row, nominal, worst):
    design = zip(tables.FIVE_CATALOG, tables.FIVE_DESIGNS[row], strict=True)
    system = msd.System(
        msd.Series(msd.Parallel(types[t - 1].copies(n)) for types, (t, n) in design),
        demand=tables.FIVE_DEMAND,
    )
    close(msd.reliability(system), nominal)
    for error, expected in zip((0.001, 0.003, 0.005), worst, strict=True):
        result = msd.uncertainty(system, msd.reliability, relative_error=error, samples=32, seed=1)
        close(result.bounds[0], expected)
        close(result.mean, nominal, 3e-4)


@pytest.mark.parametrize(
    ("target", "mixing", "cost", "reliability"),
    [
        (0.975, False, 16.45, 0.9774384788921079),
        (0.98, False, 16.52, 0.9807596039827507),
        (0.99, False, 17.05, 0.9937355716837799),
        (0.975, True, 12.855, 0.9761539023140379),
        (0.98, True, 14.77, 0.9800902906849813),
        (0.99, True, 15.87, 0.9921141163801599),
    ],
)
def test_five_subsystems_search(target, mixing, cost, reliability):
    design = msd.allocate(
        tables.FIVE_CATALOG, demand=tables.FIVE_DEMAND, target=target, mixing=mixing
    )
    assert design.optimal
    close(
        [design.cost, design.reliability, msd.reliability(design.system)],
        [cost, reliability, reliability],
    )


def test_fyffe():
    design = msd.allocate(tables.FYFFE_CATALOG, limits={"cost": 130, "weight": 170})
    close(design.reliability, 0.97001500232711)
    assert design.cost == {"cost": 119, "weight": 170}
    assert design.counts[:3] == [{"type 3": 3}, {"type 1": 2}, {"type 4": 3}]


@pytest.mark.parametrize("weight", [159, 170, 191])
def test_fyffe_with_mixing_against_a_dynamic_programme(weight):
    best = np.ones((131, weight + 1))  # by the cost and the weight left
    for types in tables.FYFFE:
        mixes = {(0, 0, 0): 1.0}
        for r, c, w in types:
            for (n, cost, load), down in list(mixes.items()):
                for more in range(1, 9 - n):
                    key = n + more, cost + more * c, load + more * w
                    mixes[key] = min(mixes.get(key, 1), down * (1 - r) ** more)
        before, best = best, np.zeros_like(best)
        for (_, cost, load), down in mixes.items():
            gain = (1 - down) * before[: 131 - cost, : weight + 1 - load]
            best[cost:, load:] = np.maximum(best[cost:, load:], gain)
    design = msd.allocate(tables.FYFFE_CATALOG, limits={"cost": 130, "weight": weight}, mixing=True)
    assert design.optimal
    close(design.reliability, best[-1, -1])
