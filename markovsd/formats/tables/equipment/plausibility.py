"""Doubt numbers in an equipment list that are valid, but are probably not what was meant."""

import re
from dataclasses import dataclass, field

from markovsd._common import values
from markovsd._common.errors import quote
from markovsd.formats.tables.amounts import unit_remedy
from markovsd.formats.tables.equipment import layout, titles
from markovsd.formats.tables.equipment.entries import Entry
from markovsd.formats.tables.headers import Rank, columns_entry
from markovsd.formats.tables.reading import Account

MOST_DOWN = 0.2  # the share of its time that a unit is down, above which its data are doubted
MOST_DOWN_IF_UNCLEAR = 0.02  # the same, where only one of the two columns states its unit
ROUNDING = 0.005  # relative, of a total that is shown with three digits
LARGEST_BETA = 0.5  # of a common cause; a larger one on a single unit is Weibull's shape
# Under a title with %, a share below this is more likely a fraction than a percentage.
LEAST_SHARES = {"beta": 0.005} | dict.fromkeys(
    ("coverage", "partial_coverage", "diagnostic_coverage", "start_probability"), 0.0101
)

_TOTAL = re.compile(r"\b(totals?|sum|average|mean|overall|all)\b", re.IGNORECASE)
_UNIT = re.compile(
    r"(million|billion|10\^?[69⁶⁹]|1e[-+]?0?[69]|1[,. ]?000)\W*\w*\W*h(ours?|rs?)?\b|"
    r"\b(FITs?|fpmh)\b|"
    r"(\bin|\bper|/|[:=(\[]) ?(years?|yrs?|annum|months?|weeks?|days?|minutes?|mins?)\b",
    re.IGNORECASE,
)
_NOT_IN_USE = re.compile(
    r"decommissioned|mothballed|out of (service|scope)|not (installed|in use|in service|in scope)|"
    r"\b(deleted|scrapped|excluded?|abandoned|cancelled)\b|(^|\| |\()(removed|future)\b",
    re.IGNORECASE,
)


def check(entries: list[Entry], account: Account) -> None:
    """Note each doubt about the data of the rows."""
    some_are_repaired = any(entry.stated.keys() & titles.REPAIRS for entry in entries)
    some_are_tested = any("test" in entry.stated for entry in entries)
    for entry in entries:
        _check_down_time(entry, account)
        _check_shares(entry, account)
        fails = any(
            entry.stated.get(meaning) for meaning in ("failure", "undetected", "mttf", "scale")
        )
        name = quote(entry.name)
        if fails and some_are_repaired and not entry.stated.keys() & titles.REPAIRS:
            outcome = "repaired in no time" if "test" in entry.stated else "never repaired"
            problem = f"{name} has no MTTR, though other rows have, and so is {outcome}"
            account.doubt(entry.number, problem, "fill in its repair time")
        if entry.stated.get("undetected") and "test" not in entry.stated:
            problem = f"{name} has no test interval, so its undetected failures are found at once"
            remedy = "say which column it is with columns={TITLE: 'test interval'}"
            account.doubt(entry.number, problem, "fill it in" if some_are_tested else remedy)
        if match := _NOT_IN_USE.search(entry.notes):
            problem = f"a text says {quote(match[0].strip('|( '))}, but {name} is read all the same"
            account.doubt(entry.number, problem, "if it does not count, give it a quantity of 0")
    _check_units_in_notes(entries[0], account)


def _number(entry: Entry, *meanings: str) -> tuple[str, float] | None:
    """Return the first of some meanings for which a row has a positive number, and that number."""
    for meaning in meanings:
        if isinstance(value := entry.stated.get(meaning), float) and value > 0:
            return meaning, value
    return None


def _mean_time(meaning: str, value: float) -> float:
    return 1 / value if meaning in titles.RATES else value


def _check_down_time(entry: Entry, account: Account) -> None:
    """Doubt a unit that is down for much of the time, as it is if a unit of time is misread."""
    failure = _number(entry, "mttf", "scale", "failure", "undetected")
    repair = _number(entry, "mttr", "repair", "test")
    if failure is None or repair is None:
        return
    up, down = _mean_time(*failure), _mean_time(*repair) / (2 if repair[0] == "test" else 1)
    column, other = entry.columns[failure[0]], entry.columns[repair[0]]
    is_unclear = not column.unit and bool(other.unit)
    if (share := down / (up + down)) > (MOST_DOWN_IF_UNCLEAR if is_unclear else MOST_DOWN):
        doubted = other if column.unit and not other.unit else column
        remedy = (
            f"check {quote(column.title)} and {quote(other.title)}; if the unit of one is misread, "
            f"{unit_remedy(doubted)}, with time_unit='h'"
        )
        problem = f"{quote(entry.name)} is down {100 * share:.0f} % of the time"
        account.doubt(entry.number, problem, remedy)


def _check_shares(entry: Entry, account: Account) -> None:
    for meaning in LEAST_SHARES.keys() & entry.stated.keys():
        share, column = entry.stated[meaning], entry.columns.get(meaning)
        if column is None or not values.is_number(share):
            continue
        title = column.title
        if "%" in column.unit and column.rank != Rank.STATED and 0 < share < LEAST_SHARES[meaning]:
            problem = f"{quote(title)} is read as only {100 * share:g} %"
            fractions = columns_entry(title, f"{titles.WORDS.labels[meaning]} (fraction)")
            remedy = f"if it holds fractions, give {fractions}"
            account.doubt(entry.number, problem, remedy)
        if meaning == "beta" and share > LARGEST_BETA:
            problem = f"{quote(title)} is read as a common cause's share of {share:g}"
            remedy = f"if it is Weibull's shape, give {columns_entry(title, 'shape')}"
            account.doubt(entry.number, problem, remedy)


def _check_units_in_notes(entry: Entry, account: Account) -> None:
    """Doubt a column with no unit, where a title or a footnote names one other than hours."""
    amounts = (column for column in entry.columns.values() if column.meaning in titles.AMOUNTS)
    bare = next((column for column in amounts if not column.unit), None)
    for number, text in account.texts.items():
        if bare and (match := _UNIT.search(text)):
            problem = (
                f"this text names a unit ({quote(match[0])}), but {quote(bare.title)} has none"
            )
            account.doubt(number, problem, f"{unit_remedy(bare)}, with time_unit='h'")


@dataclass
class _Sums:
    """The sums of a column over some rows, from which its possible totals follow."""

    numbers: set[float] = field(default_factory=set)
    count: int = 0
    plain: float = 0.0
    reciprocal: float = 0.0
    weighted: float = 0.0  # by the quantities
    weighted_reciprocal: float = 0.0

    def add(self, number: float, quantity: int) -> None:
        if not number:
            return
        self.numbers.add(number)
        self.count += 1
        self.plain += number
        self.reciprocal += 1 / number
        self.weighted += quantity * number
        self.weighted_reciprocal += max(quantity, 1) / number

    def summary_equal_to(self, number: float) -> str | None:
        """Return "sum" or "mean", if a number is that. The sum of MTBFs is that of their rates."""
        if self.count < 2:
            return None
        totals = self.plain, self.weighted, 1 / self.reciprocal, 1 / self.weighted_reciprocal
        means = [self.plain / self.count] if len(self.numbers) > 1 else []
        for kind, candidates in ("sum", totals), ("mean", means):
            if any(abs(number - candidate) <= ROUNDING * number for candidate in candidates):
                return kind
        return None


def without_totals(entries: list[Entry], account: Account) -> list[Entry]:
    """Skip a row that is a sum or a mean and says so. Doubt one that only is, or only says so."""
    kept: list[Entry] = []
    whole, section, last_style = _ColumnSums(), _ColumnSums(), None
    for entry in entries:
        if kept and entry.number > kept[-1].number + 1:
            section = _ColumnSums()
        is_labelled, style = bool(_TOTAL.search(entry.name)), layout.style(entry.name)
        stands_out, is_last = last_style not in (None, style), entry is entries[-1]
        failure, repair = _amounts(entry)
        kind = None
        if is_labelled or stands_out or is_last or not repair:
            row = failure, repair, is_labelled or stands_out, is_last
            kind = section.summary(*row) or whole.summary(*row)
        if kind and is_labelled and (stands_out or not repair):
            account.skip(entry.number, [entry.name], f"the {kind} of the rows above")
            continue
        if kind or (is_labelled and stands_out):
            looks = f"equals the {kind} of the rows above" if kind else "may be a total"
            problem = f"{quote(entry.name)} {looks}, and is read as equipment"
            account.doubt(entry.number, problem, "if it is a total, name it 'Total'")
        for sums in whole, section:
            sums.failures.add(failure, entry.stated.get("count", 1))
            sums.repairs.add(repair, entry.stated.get("count", 1))
        kept.append(entry)
        last_style = style
    return kept


@dataclass
class _ColumnSums:
    """The sums of the failure data and of the repair data of some rows."""

    failures: _Sums = field(default_factory=_Sums)
    repairs: _Sums = field(default_factory=_Sums)

    def summary(self, failure: float, repair: float, is_suspect: bool, is_last: bool) -> str | None:
        """Return "sum" or "mean" if a row is that. One number alone may be so by chance."""
        kind = self.failures.summary_equal_to(failure)
        if kind is None or is_suspect or (is_last and kind == "sum" and self.failures.count > 2):
            return kind
        is_confirmed = self.repairs.summary_equal_to(repair) if repair else self.repairs.count
        return kind if is_confirmed else None


def _amounts(entry: Entry) -> tuple[float, float]:
    """Return a row's number for its failures and that for its repairs, or 0 for none."""
    failure, repair = (
        _number(entry, "failure", "undetected", "mttf"),
        _number(entry, "mttr", "repair"),
    )
    return failure[1] if failure else 0.0, repair[1] if repair else 0.0
