"""Translate a function, with all that it calls, into the text of an LLVM module."""

import ast
import inspect
import textwrap
from collections.abc import Callable
from importlib import resources
from types import NoneType
from typing import Any, get_type_hints

from markovsd.simulation.translator.datatypes import UnsupportedError, type_of
from markovsd.simulation.translator.expressions import C_FUNCTIONS, C_PREFIX, Expressions, Signature
from markovsd.simulation.translator.instructions import Instructions, Value, constant

ENTRY = "entry"  # the symbol of the function that Python calls
RESULT = "return"  # which counts as unassigned wherever the function may not have returned
PURE = "nounwind willreturn memory(none)"  # so a call does not make LLVM read fields again


def translate(entry: Callable[..., None]) -> str:
    """Return the module. Raise SyntaxError at the line of anything that is outside the subset."""
    signatures: dict[Any, Signature] = {}
    pending: list[Any] = []

    def declare(function: Any) -> Signature:
        if function not in signatures:
            hints, names = get_type_hints(function), [*inspect.signature(function).parameters]
            if hints.keys() != {*names, "return"} or hasattr(function, "__wrapped__"):
                raise UnsupportedError(f"{function.__name__} needs annotations and no decorator")
            symbol = f"{function.__name__}.{len(signatures)}" if signatures else ENTRY
            parameters = [type_of(hints[name]) for name in names]
            signatures[function] = Signature(f"@{symbol}", parameters, type_of(hints["return"]))
            pending.append(function)
        return signatures[function]

    declare(entry)
    lines = [resources.files(__package__).joinpath("builtins.ll").read_text()]
    alias_sets: dict[str, int] = {}
    for function in pending:  # which grows meanwhile
        lines += _Function(function, Instructions(alias_sets), declare).definition()
    for name, count in C_FUNCTIONS.values():
        parameters = ", ".join(["double"] * count)
        lines.append(f"declare double @{C_PREFIX}{name}({parameters}) {PURE}")
    lines.append('!0 = !{!"alias sets"}')
    for name, number in alias_sets.items():
        kind = f'!{{!"{name}", !0, i64 0}}'
        lines.append(f"!{number} = !{{{kind}, {kind}, i64 0}}")
    return "\n".join(lines)


class _Function(Expressions):
    """The statements of one function. One that returns None returns a null pointer."""

    def __init__(self, function: Any, code: Instructions, declare: Callable[[Any], Signature]):
        super().__init__(function, code, declare)
        self.unassigned |= {RESULT}
        self._function, self._signature = function, declare(function)
        self._source, self._first_line = inspect.getsourcelines(function)
        self._loops: list[tuple[str, str]] = []  # where `continue` and `break` go

    def definition(self) -> list[str]:
        """Return the lines that define the function."""
        tree = ast.parse(textwrap.dedent("".join(self._source))).body[0]
        assert isinstance(tree, ast.FunctionDef)
        symbol, types, result = self._signature
        names = inspect.signature(self._function).parameters
        parameters = [Value(f"%argument{number}", kind) for number, kind in enumerate(types)]
        for name, value in zip(names, parameters, strict=True):
            self._assign(ast.Name(name), value)
        self._block(tree.body)
        if RESULT in self.unassigned and result is not NoneType:
            raise self._rejection(tree, "the function may end with no return")
        linkage = "" if symbol == f"@{ENTRY}" else "internal"
        header = f"define {linkage} {Value(symbol, result)}({', '.join(map(str, parameters))})"
        last = "ret ptr null" if result is NoneType else "unreachable"
        return [f"{header} nounwind {{", *self.code.allocations, *self.code.lines, last, "}"]

    def _block(self, body: list[ast.stmt]) -> None:
        for number, node in enumerate(body, 1):
            try:
                if isinstance(node, ast.Assert):  # which only plain Python checks
                    with self.assuming(node.test, body[number:]):
                        self._block(body[number:])
                    return
                self._statement(node)
            except UnsupportedError as error:
                raise self._rejection(node, str(error)) from None
            if isinstance(node, ast.Return | ast.Continue | ast.Break):
                self.unassigned = frozenset()  # no path goes on from here

    def _rejection(self, node: ast.stmt, reason: str) -> SyntaxError:
        file, line = self._function.__code__.co_filename, self._first_line + node.lineno - 1
        place = file, line, None, self._source[node.lineno - 1]
        return SyntaxError(f"cannot be translated: {reason}", place)

    def _statement(self, node: ast.stmt) -> None:
        code = self.code
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(ast.Call() as call):
                self.value(call)
            case ast.Assign([ast.Tuple(left)], ast.Tuple(right)) if len(left) == len(right):
                for target, value in zip(left, [*map(self.value, right)], strict=True):
                    self._assign(target, value)
            case ast.Assign(targets, source):
                value = self.value(source)
                for target in targets:
                    self._assign(target, value)
            case ast.AnnAssign(ast.Name(name) as target, annotation, source) if source:
                kind = type_of(eval(ast.unparse(annotation), self._function.__globals__))
                self.variables.setdefault(name, code.variable(kind))
                self._assign(target, self.value(source))
            case ast.AugAssign(ast.Name() as target, operator, source):
                self._assign(target, self.value(ast.BinOp(target, operator, source)))
            case ast.AugAssign(target, operator, source):
                place = self.place(target)
                code.store(place, self.arithmetic(operator, code.load(place), self.value(source)))
            case ast.Return(source):
                value = self.value(source) if source else constant(None)
                code.end_block(f"ret {code.convert(value, self._signature.result)}")
            case ast.If(test, body, otherwise):
                other, end = code.new_name(), code.new_name()
                code.jump_unless(self.condition(test), other)
                before = self.unassigned
                with self.assuming(test, body):
                    self._block(body)
                code.jump(end, other)
                after_body, self.unassigned = self.unassigned, before
                self._block(otherwise)
                self.unassigned |= after_body
                code.jump(end, end)
            case ast.While(test, body, []):
                self._loop(lambda end: code.jump_unless(self.condition(test), end), body)
            case ast.For(ast.Name() as target, items, body, []):
                self._for(target, items, body)
            case ast.Continue():
                code.jump(self._loops[-1][0])
            case ast.Break():
                code.jump(self._loops[-1][1])
            case _:
                raise UnsupportedError(f"this {type(node).__name__} statement is not supported")

    def _assign(self, target: ast.expr, value: Value) -> None:
        """Store a value. A variable keeps the type of its first value."""
        if not isinstance(target, ast.Name):
            self.code.store(self.place(target), value)
            return
        if target.id not in self.variables:
            self.variables[target.id] = self.code.variable(value.type)
        self.code.store(self.variables[target.id], value)
        self.unassigned -= {target.id}

    def _loop(self, begin_turn: Callable[[str], None], body: list[ast.stmt]) -> None:
        """Repeat a body. `begin_turn` gets the label by which to leave."""
        top, end, before = self.code.new_name(), self.code.new_name(), self.unassigned
        self._loops.append((top, end))
        self.code.jump(top, top)
        begin_turn(end)
        self._block(body)
        self.code.jump(top, end)
        self._loops.pop()
        self.unassigned = before  # the body may not have run

    def _for(self, target: ast.Name, items: ast.expr, body: list[ast.stmt]) -> None:
        """Loop over a list or an array, forwards or `reversed`, or over a range with no step."""
        step, sequence = 1, None
        match items:
            case ast.Call(ast.Name("range"), [_] | [_, _] as ends, []):
                start, stop = [constant(0), *map(self.value, ends)][-2:]
            case ast.Call(ast.Name("reversed"), [inner], []):
                step, sequence, stop = -1, self.value(inner), constant(-1)
                start = self.arithmetic(ast.Add(), self.length(sequence), constant(step))
            case _:
                sequence = self.value(items)
                start, stop = constant(0), self.length(sequence)
        counter, stop = self.code.variable(int), self.code.convert(stop, int)
        self.code.store(counter, start)

        def begin_turn(end: str) -> None:
            index = self.code.load(counter)
            is_inside = self.compare(ast.Lt() if step > 0 else ast.Gt(), index, stop)
            self.code.jump_unless(is_inside, end)
            self.code.store(counter, self.arithmetic(ast.Add(), index, constant(step)))
            self._assign(target, self.code.load(self.item(sequence, index)) if sequence else index)

        self._loop(begin_turn, body)
