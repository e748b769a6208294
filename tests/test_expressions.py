"""The parser by itself, against Python's own reading of the same text."""

from random import Random

import pytest

import markovsd as msd
from markovsd._common.expressions import parse
from tests.support import close

VALUES = {"x": 1.5, "e": -0.25, "gamma": 3.0}


def random_text(random, depth):
    if not depth:
        return random.choice(["x", "e", "gamma", "2", "1e-1", ".5"])
    first, second = random_text(random, depth - 1), random_text(random, random.randrange(depth))
    forms = [
        "{} + {}",
        "{} - {}",
        "{}*{}",
        "{}/(9 + abs({}))",
        "-{} - -{}",
        "({})*({})",
        "max({}, {})",
    ]
    return random.choice([*forms, "abs({})**2**-1 + {}", "-x**2*{} - ({})"]).format(first, second)


@pytest.mark.parametrize("seed", range(40))
def test_precedence_and_putting_values_in(seed):
    text = random_text(Random(seed), 3)
    expected = eval(text, dict(VALUES))
    close(parse(text).evaluate(VALUES), expected, 1e-14)
    filled = parse(parse(text).with_values(VALUES))
    assert not filled.names
    close(filled.evaluate({}), expected, 1e-14)


def test_a_function_is_not_a_name():
    assert parse("gamma(x) * gamma + 1e3*e").names == {"x", "gamma", "e"}


def test_the_times_of_steps():
    assert parse("step(t - 2*x) + step(7 - t/2) + step(x)").steps(VALUES) == [3, 14]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 x", "expected an operator such as \\*, found 'x'"),
        ("(1 + 2", "expected '\\)', found the end"),
        ("ex(1)", "did you mean 'exp'"),
        ("exp(1, 2)", "found ','"),
        ("x.real", "found '.'"),
        ("(" * 60 + "1" + ")" * 60, "nests deeper"),
    ],
)
def test_an_error_says_what_was_expected(text, message):
    with pytest.raises(msd.ModelError, match=message):
        parse(text)
