"""Expressions and users' names, written as LaTeX."""

import re
import unicodedata

from markovsd._common.expressions import ATOM, PRECEDENCE, bracketed, parse
from markovsd._common.values import Value


def greek_name(letter: str) -> str:
    """Return the name of a Greek letter, as LaTeX and engineers spell it."""
    return unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")


_GREEK = {letter: greek_name(letter) for letter in "αβγδεηθκλμνρστφω"} | {"\N{MICRO SIGN}": "mu"}
_SYMBOLS = {**_GREEK, **{name: name for name in _GREEK.values()}, "lam": "lambda", "pi": "pi"}
# Written in mathematics, where both LaTeX and MathJax know them.
_SPECIAL = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\backslash ",
    "^": r"\hat{}",
    "~": r"\sim ",
    "<": "<",
    ">": ">",
    "|": "|",
}


def latex_text(text: object) -> str:
    """Return mathematics that shows the text as it is."""
    pieces = re.split(f"([{re.escape(''.join(_SPECIAL))}])", " ".join(str(text).split()))
    return "".join(_SPECIAL.get(piece) or rf"\text{{{piece}}}" for piece in pieces if piece)


def latex_name(name: str) -> str:
    """Return ``lam2_standby`` as a lambda with a subscript."""
    match = re.fullmatch(r"([^\W\d_]+)(.*)", name)
    if not match or not (match[1] in _SYMBOLS or len(match[1]) == 1):
        return latex_text(name)
    letter = rf"\{_SYMBOLS[match[1]]} " if match[1] in _SYMBOLS else match[1]
    index = ",".join(filter(None, match[2].split("_")))
    return f"{letter}_{{{latex_text(index)}}}" if index else letter


def latex(value: Value) -> str:
    """Return a number or an expression as LaTeX, with no more brackets than it needs."""

    def leaf(item: float | str) -> tuple[str, int]:
        if isinstance(item, str):
            return latex_name(item), ATOM
        digits, _, exponent = f"{item:.12g}".partition("e")
        if not exponent:
            return digits, ATOM
        return (rf"{digits} \times " if digits != "1" else "") + f"10^{{{int(exponent)}}}", 2

    def apply(operation: str, arguments: list[tuple[str, int]]) -> tuple[str, int]:
        binding = PRECEDENCE.get(operation, ATOM)
        if binding == ATOM:
            inner = ", ".join(text for text, _ in arguments)
            return rf"\operatorname{{{operation}}}({inner})", binding
        if operation == "negate":
            return f"-{bracketed(arguments[0], binding)}", 1
        if operation == "^":
            return f"{{{bracketed(arguments[0], ATOM)}}}^{{{arguments[1][0]}}}", binding
        right = bracketed(arguments[1], binding + (operation in "-/"))
        times = r" \cdot " if right[0].isdigit() else r"\,"
        sign = {"*": times, "/": "/"}.get(operation, f" {operation} ")
        return bracketed(arguments[0], binding) + sign + right, binding

    return parse(value).fold(leaf, apply)[0] if isinstance(value, str) else leaf(value)[0]
