"""The meanings that a column of an equipment list can have, and their usual titles."""

from markovsd._common.fields import declared
from markovsd.formats.tables import headers
from markovsd.rbd.model.units import Unit


def _unit_fields(column: str) -> dict[str, str]:
    """Return the fields of a unit that have this kind of column, each with its name as title."""
    fields = (name for name, field in declared(Unit).items() if field.kind.column == column)
    return {name: name.replace("_", " ") for name in fields}


# The first of these that a list has names its units.
NAMES = {
    "tag": "tag, tag no, tag number, tag id, equipment tag",
    "name": "name, equipment name, unit name, component name, item name, asset name",
    "equipment": "equipment, component, asset, equipment id, device",
    "unit": "unit",
    "item": "item",
    "id": "id",
    "description": "description, equipment description, tag description",
}
TEXTS = {
    "group": "group, group name, redundancy group",
    "crew": "crew, trade, repair crew, craft",
}
WHOLE_NUMBERS = _unit_fields("whole number") | {
    "count": "count, qty, quantity, n, installed, number installed, number of units, no of units, "
    "units",
    "count_in_series": "count in series",
    "needed": "needed, required, need, k, number required, number needed, min required, "
    "minimum required, units required, units needed, qty required",
    "running": "running, duty, number running, operating, in service",
    "waiting": "number on standby",
    "stock": "stock, spare parts, spares in stock, parts in stock, spares held",
}
RATES = _unit_fields("rate") | {
    "failure": headers.FAILURE_RATE,
    "undetected": "lambda du, λdu",
    "detected": "lambda dd, λdd",
    "safe": "safe failure rate",
    "repair": headers.REPAIR_RATE,
    "dormant": "dormant rate, dormant, dormant failure rate, standby failure rate",
}
TIMES = _unit_fields("time") | {
    "mttf": headers.MTTF,
    "mttr": headers.MTTR,
    "scale": "weibull scale, scale, eta, η, weibull eta, characteristic life",
    "test": "test interval, test, proof test, proof test interval",
    "partial_test": "partial test interval",
    "overhaul_every": "overhaul interval, overhaul, overhaul every, pm interval, turnaround, "
    "turnaround interval",
    "overhaul_age": "overhaul age",
    "overhaul_duration": "overhaul duration, pm duration, turnaround duration",
    "delay": "switch delay, delay, changeover time, switchover time",
    "lead_time": "lead time",
}
SHARES = _unit_fields("share") | {
    "start_probability": "start probability, probability of starting, start reliability",
    "fail_to_start": "fail to start, failure to start, fts, probability of failure to start",
    "switch_probability": "switch probability",
    "coverage": "test coverage, coverage, proof test coverage",
    "partial_coverage": "partial test coverage",
    "diagnostic_coverage": "diagnostic coverage, dc",
    "beta": "beta factor, beta, β, ccf, ccf beta, common cause, common cause beta",
}
NUMBERS = _unit_fields("number") | {
    "shape": "weibull shape, shape, weibull beta, weibull β",
    "capacity": "capacity, unit capacity, capacity each",
    "cost": "cost, unit cost",
    "repair_cost": "repair cost, cost per repair, cost per failure",
    "overhaul_cost": "overhaul cost, pm cost",
}
WORDED = {
    "standby": "standby, standby type",
    "role": "duty or standby, duty/standby",
    "switch_back": "switch back",
    "voting": "voting, redundancy, configuration, architecture",
}


def _joined(firsts: str, seconds: str) -> str:
    return ", ".join(f"{a} {b}" for a in firsts.split(", ") for b in seconds.split(", "))


_NUMBER_OF, _LAMBDA = "qty, quantity, no, no of, number, number of, units", "λ, lambda"
_PARTIAL = "pst, pvst, partial stroke, partial stroke test, partial valve stroke test"
# These are read only if no title above has their meaning, and their cells can be read.
FALLBACKS = {
    "equipment": "equipment no, equipment number, asset id, asset no, asset number, asset tag, "
    "functional location, instrument tag, equipment item, plant item, part, part name",
    "description": "service, asset description, item description, service description",
    "count": f"no off, qty off, total qty, installed qty, installed quantity, "
    f"{_joined(_NUMBER_OF, 'installed, total')}",
    "needed": f"reqd, req, min req, required qty, {_joined(_NUMBER_OF, 'required, needed, reqd')}",
    "running": f"duty units, duty qty, {_joined(_NUMBER_OF, 'duty, running')}",
    "waiting": f"standby units, standby qty, installed spares, {_joined(_NUMBER_OF, 'standby')}",
    "failure": f"unit failure rate, mean failure rate, critical failure rate, "
    f"dangerous failure rate, {_joined(_LAMBDA, 'd')}",
    "undetected": "du, dangerous undetected, dangerous undetected failure rate, du failure rate, "
    "failure rate du",
    "detected": "dd, dangerous detected, dangerous detected failure rate, dd failure rate, "
    "failure rate dd",
    "safe": f"sd, su, safe detected, safe undetected, {_joined(_LAMBDA, 's, sd, su, safe')}",
    "mttr": "active repair, active repair time, mean active repair time, active rep, mart",
    "test": "ti, t1, pti, proof interval, test period",
    "partial_test": f"{_PARTIAL}, {_joined(_PARTIAL, 'interval')}",
    "partial_coverage": f"psc, {_joined(_PARTIAL, 'coverage')}",
    "coverage": "ptc, cpt",
    "beta": "β factor, β du, beta du, ccf β, ccf factor, common cause factor",
    "role": "d/s, role, duty arrangement, duty/spare, duty/stby, operating mode",
    "voting": "sparing, sparing philosophy, arrangement, config, voting logic, moon, koon, "
    "redundancy type, redundancy level",
}
WORDS = headers.Vocabulary.of(
    NAMES | TEXTS | WHOLE_NUMBERS | RATES | TIMES | SHARES | NUMBERS | WORDED, FALLBACKS
)
AMOUNTS = RATES.keys() | TIMES.keys()
NUMERIC = AMOUNTS | WHOLE_NUMBERS.keys() | SHARES.keys() | NUMBERS.keys()
FAILURES = {"failure", "undetected", "detected", "mttf", "scale", "reliability", "unreliability"}
REPAIRS = {"repair", "mttr"}
