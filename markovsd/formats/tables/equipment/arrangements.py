"""Read a statement of redundancy: 2oo3, 3 x 50 %, N+1, 2N, 3+1, duty/standby and their like."""

import math
import re
from typing import Any

from markovsd._common.errors import ModelError, quote

FULL_LOAD = 99  # per cent, so that 3 x 33 % counts as enough
FORMS = "2oo3, 3 x 50 %, N+1, 2N, 3+1 or duty/standby"

_WHOLE = r"(\d{1,5})"
_DUTY = "(?:duty|d|working|w|operating|op|running|run|active|service)"
_STANDBY = "(?:standby|stby|sb|s|spare|backup)"
_NO_REDUNDANCY = re.compile("none|no|nil|single|simplex|series|nonredundant|notredundant|n")
# Words beside a statement, or alone, and whether they say that the other units wait
_KINDS = {
    "hotstandby|hotspare|hot|activeparallel|parallel|loadshar(?:e|ing)": False,
    "(?:cold|warm)(?:standby|spare)?|duty[/,+&-]?standby|standby|stby|d/s": True,
    "(?:both|all)?(?:active|running)": False,
}


def read(cell: str, slash_adds: bool = False) -> dict[str, Any]:
    """Return what a cell states. With `slash_adds`, 2/1 is two on duty and one on standby.

    The keys are `installed` and `needed`; `usual_count`, if no other is given; `formula`, (a, b)
    for a*N + b installed; `part_load`; `standby`; and `role`, "duty" or "spare", for one row.
    """
    text = "".join(cell.casefold().split()).replace("\N{MULTIPLICATION SIGN}", "x")
    text = re.sub("stand-by|s/by?", "standby", text)
    if (found := _roles(text) or _counts(text, slash_adds)) is not None:
        return found
    for words, waits in _KINDS.items():
        rest, count = re.subn(rf"^(?:{words})[,:]?|[,;(-]?(?:{words})\)?$", "", text, count=1)
        if count and (found := _counts(rest.strip("()"), slash_adds) or _roles(rest)) is not None:
            return found | {"standby": waits}
    raise ModelError(f"{quote(cell)} is not of the form {FORMS}")


def _counts(text: str, slash_adds: bool) -> dict[str, Any] | None:
    """Read a statement of how many are installed and needed."""
    if _NO_REDUNDANCY.fullmatch(text):
        return {"formula": (1, 0)}
    if match := re.fullmatch(rf"{_WHOLE}{'[+/]' if slash_adds else '[+]'}{_WHOLE}", text):
        waits = {"standby": True} if slash_adds and int(match[2]) else {}
        return {"needed": int(match[1]), "installed": int(match[1]) + int(match[2])} | waits
    if match := re.fullmatch(rf"{_WHOLE}(?:oo|-?(?:out-?)?of-?|/){_WHOLE}", text):
        return {"needed": int(match[1]), "installed": int(match[2])}
    if match := re.fullmatch(rf"{_WHOLE}[x*]([1-9]\d{{0,2}}(?:[.,]\d+)?)%", text):
        needed = math.ceil(FULL_LOAD / float(match[2].replace(",", ".")))
        return {"needed": needed, "installed": int(match[1]), "part_load": True}
    if match := re.fullmatch(rf"([1-9])?n(?:\+{_WHOLE})?", text):
        return {"formula": (int(match[1] or 1), int(match[2] or 0))}
    if match := re.fullmatch(rf"([1-9])x?\(n\+{_WHOLE}\)", text):
        return {"formula": (int(match[1]), int(match[1]) * int(match[2]))}
    return None


def _roles(text: str) -> dict[str, Any] | None:
    """Read the words for duty and standby: for one row, or for all units of a group."""
    if re.fullmatch("duty|d|working|main|primary|continuous", text):
        return {"role": "duty"}
    if re.fullmatch("active|running|operating", text):
        return {"standby": False}
    if re.fullmatch("hotstandby|hotspare|hot|(active)?parallel|active/active", text):
        return {"role": "spare", "standby": False}
    if re.fullmatch(f"(cold|warm)?{_STANDBY}|cold|warm", text):
        return {"role": "spare", "standby": True}
    if re.fullmatch(f"{_DUTY}[/,+&-]?(?:cold|warm)?{_STANDBY}", text):
        return {"usual_count": 2, "standby": True}
    counted = rf"{_WHOLE}x?{_DUTY}[/,+&]?{_WHOLE}x?(hot|cold|warm)?{_STANDBY}"
    if match := re.fullmatch(counted, text):
        duty, spares = int(match[1]), int(match[2])
        waits = match[3] != "hot" and spares > 0
        return {"needed": duty, "installed": duty + spares, "standby": waits}
    if match := re.fullmatch(f"((?:{_DUTY}/)+)((?:{_STANDBY}/)*)", f"{text}/"):
        duty, spares = match[1].count("/"), match[2].count("/")
        return {"needed": duty, "installed": duty + spares, "standby": spares > 0}
    return None
