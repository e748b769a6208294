"""A distribution as a table of its name and its arguments."""

from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, unknown
from markovsd.distributions import lifetimes
from markovsd.distributions.standard_form import ScipyLifetime
from markovsd.formats.toml.keys import built, table, text

LIFETIMES: dict[str, Any] = {
    "exponential": lifetimes.Exponential,
    "weibull": lifetimes.Weibull,
    "normal": lifetimes.Normal,
    "lognormal": lifetimes.Lognormal,
    "gamma": lifetimes.Gamma,
    "fixed": lifetimes.Fixed,
    "phase_type": lifetimes.PhaseType,
}
SCIPY = "scipy."  # before the name of any other distribution


def read(given: object) -> Any:
    """Build one of our distributions, or one of scipy's."""
    keys = table(given, required=["distribution"])
    kind = text(keys.pop("distribution"), "distribution")
    if kind.casefold() in LIFETIMES:
        return built(LIFETIMES[kind.casefold()], keys)
    if not kind.startswith(SCIPY):
        raise unknown("distribution", kind, LIFETIMES)
    from scipy import stats

    exported = vars(stats).items()
    families = {key: item for key, item in exported if isinstance(item, stats.rv_continuous)}
    if (family := families.get(kind.removeprefix(SCIPY))) is None:
        raise unknown("distribution", kind, (SCIPY + key for key in families))
    shapes = (family.shapes or "").replace(",", " ").split()
    settings = table(keys, (*shapes, "loc", "scale"), shapes)
    return family(**{key: values.number(item, key, "finite") for key, item in settings.items()})


def written(item: lifetimes.Lifetime) -> dict[str, Any]:
    """Return the table of a distribution."""
    if isinstance(item, ScipyLifetime):
        if not isinstance(item.family, str):
            raise ModelError(f"{item!r} cannot be saved, as it is not one of scipy.stats' own")
        return {"distribution": SCIPY + item.family, **dict(item.settings)}
    words = [word for word, family in LIFETIMES.items() if isinstance(item, family)]
    if not words:
        raise ModelError(f"{item!r} cannot be saved; give its parameters to one of markovsd's own")
    return {"distribution": words[0], **item.given_arguments()}
