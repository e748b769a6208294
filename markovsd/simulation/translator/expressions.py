"""Translate expressions, and the calls in them."""

import ast
import builtins
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from types import FunctionType, NoneType
from typing import Any, NamedTuple

from markovsd.simulation.translator import runtime
from markovsd.simulation.translator.datatypes import (
    NUMBERS,
    SequenceOf,
    Type,
    UnsupportedError,
    common_type,
    fields_of,
    is_record,
    name_of,
    tag_of,
    with_subclasses,
)
from markovsd.simulation.translator.instructions import Instructions, Place, Value, constant

ON_INTEGERS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.FloorDiv: "udiv",
    ast.Mod: "urem",
    ast.BitAnd: "and",
    ast.BitOr: "or",
    ast.BitXor: "xor",
    ast.LShift: "shl",
    ast.RShift: "lshr",
}
ON_FLOATS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
COMPARISONS = {  # of integers, and of floats
    ast.Eq: ("eq", "oeq"),
    ast.NotEq: ("ne", "une"),
    ast.Lt: ("slt", "olt"),
    ast.LtE: ("sle", "ole"),
    ast.Gt: ("sgt", "ogt"),
    ast.GtE: ("sge", "oge"),
}
# The functions of the C library that Python itself calls, each with its number of arguments.
C_FUNCTIONS: dict[Any, tuple[str, int]] = {
    math.log: ("log", 1),
    math.log1p: ("log1p", 1),
    math.expm1: ("expm1", 1),
    runtime.exp: ("exp", 1),
    runtime.power: ("pow", 2),
}
C_PREFIX = "markovsd_"  # under other names, LLVM can neither rewrite them nor find another library


class Signature(NamedTuple):
    """A translated function's symbol, and its types."""

    symbol: str
    parameters: list[Type]
    result: Type


class Expressions:
    """The expressions of one function. `declare` arranges for a called function's translation."""

    def __init__(self, function: Any, code: Instructions, declare: Callable[[Any], Signature]):
        self.code, self._declare = code, declare
        self._globals = vars(builtins) | function.__globals__
        self._locals = frozenset(function.__code__.co_varnames)
        self.unassigned = self._locals  # the variables that may have no value at this point
        self.variables: dict[str, Place] = {}
        self._narrowed: dict[str, Type] = {}

    def value(self, node: ast.expr) -> Value:
        """Evaluate any expression."""
        match node:
            case ast.Constant(literal):
                return constant(literal)
            case ast.Name(name) if name in self.unassigned:
                raise UnsupportedError(f"{name} may have no value here")
            case ast.Name(name) if name in self.variables:
                value = self.code.load(self.variables[name])
                return Value(value.name, self._narrowed.get(name, value.type))
            case ast.Name() | ast.Attribute() if self._is_global(node):
                return constant(self.global_value(node))
            case ast.Attribute() | ast.Subscript():
                return self.code.load(self.place(node))
            case ast.BinOp(left, operator, right):
                return self.arithmetic(operator, self.value(left), self.value(right))
            case ast.UnaryOp(ast.Not(), operand):
                return self.code.compute(bool, f"xor {self.condition(operand)}, true")
            case ast.UnaryOp(ast.USub(), operand):
                return self.arithmetic(ast.Mult(), self.value(operand), constant(-1))
            case ast.UnaryOp(ast.Invert(), operand):
                return self.arithmetic(ast.BitXor(), self.value(operand), constant(-1))
            case ast.BoolOp(operator, operands):  # whose value, in Python, is one of its operands
                return self._logical(operator, operands, self.value)
            case ast.Compare(left, [operator], [right]):
                return self.compare(operator, self.value(left), self.value(right))
            case ast.IfExp(test, if_true, if_false):
                return self._conditional(test, if_true, if_false)
            case ast.Call(function, arguments, []):
                return self._call(function, arguments)
        raise UnsupportedError(f"`{ast.unparse(node)}` is not supported")

    def condition(self, node: ast.expr) -> Value:
        """Evaluate an expression for its truth."""
        if isinstance(node, ast.BoolOp):
            return self._logical(node.op, node.values, self.condition)
        value = self.value(node)
        if is_record(value.type):
            return self.compare(ast.IsNot(), value, constant(None))
        return value if value.type is bool else self.compare(ast.NotEq(), value, constant(0))

    def place(self, node: ast.expr) -> Place:
        """Find a field of a record, or an item of a list or an array."""
        if isinstance(node, ast.Subscript):
            return self.item(self.value(node.value), self.value(node.slice))
        if not isinstance(node, ast.Attribute):
            raise UnsupportedError(f"`{ast.unparse(node)}` cannot be assigned to")
        record = self.value(node.value)
        field = fields_of(record.type).get(node.attr) if is_record(record.type) else None
        if field is None:
            raise UnsupportedError(f"{name_of(record.type)} has no field {node.attr}")
        return self.code.word(record, field.word, field.type, f"{field.owner.__name__}.{node.attr}")

    def item(self, sequence: Value, index: Value) -> Place:
        """Find an item, with no check of the index."""
        kind = _sequence_type(sequence)
        items = self.code.word(sequence, 1, object, "address")
        first = self.code.load(items) if kind.is_array else Value(items.address, object)
        alias_set = name_of(kind) if kind.item in NUMBERS else "references"
        return self.code.word(first, self.code.convert(index, int), kind.item, alias_set)

    def length(self, sequence: Value) -> Value:
        """Return the length of a list or an array."""
        _sequence_type(sequence)
        return self.code.load(Place(sequence.name, int, "length"))

    def arithmetic(self, operator: ast.operator, left: Value, right: Value) -> Value:
        """Apply a binary operator."""
        kind = common_type(left.type, right.type)
        if kind is not bool or not isinstance(operator, ast.BitAnd | ast.BitOr):
            kind = common_type(kind, float if isinstance(operator, ast.Div) else int)
        instruction = (ON_FLOATS if kind is float else ON_INTEGERS).get(type(operator))
        if instruction is None:
            raise UnsupportedError(f"{type(operator).__name__} is not supported on {name_of(kind)}")
        left, right = self.code.convert(left, kind), self.code.convert(right, kind)
        return self.code.compute(kind, f"{instruction} {left}, {right.name}")

    def compare(self, operator: ast.cmpop, left: Value, right: Value) -> Value:
        """Compare two numbers, or tell whether two records are the same one."""
        kind = common_type(left.type, right.type)
        if is_record(kind) and isinstance(operator, ast.Is | ast.IsNot):
            instruction = "icmp eq" if isinstance(operator, ast.Is) else "icmp ne"
        elif kind in NUMBERS and type(operator) in COMPARISONS:
            kind, (of_integers, of_floats) = common_type(kind, int), COMPARISONS[type(operator)]
            instruction = f"fcmp {of_floats}" if kind is float else f"icmp {of_integers}"
        else:
            raise UnsupportedError(f"{type(operator).__name__} is not supported on {name_of(kind)}")
        left, right = self.code.convert(left, kind), self.code.convert(right, kind)
        return self.code.compute(bool, f"{instruction} {left}, {right.name}")

    @contextmanager
    def assuming(self, test: ast.expr, region: Sequence[ast.AST]) -> Iterator[None]:
        """Give variables the classes that a test shows, in a region that does not assign them."""
        outside = self._narrowed.copy()
        is_conjunction = isinstance(test, ast.BoolOp) and isinstance(test.op, ast.And)
        for part in test.values if is_conjunction else [test]:  # type: ignore[attr-defined]
            match part:
                case ast.Call(ast.Name("isinstance"), [ast.Name(name), record_class]):
                    if not any(_assigns(node, name) for node in region):
                        self._narrowed[name] = self.global_value(record_class)
        yield
        self._narrowed = outside

    def global_value(self, node: ast.expr) -> Any:
        """Look up a name of the module, or an attribute of one."""
        if isinstance(node, ast.Attribute):
            with suppress(AttributeError):
                return getattr(self.global_value(node.value), node.attr)
        if isinstance(node, ast.Name) and self._is_global(node):
            return self._globals[node.id]
        raise UnsupportedError(f"`{ast.unparse(node)}` is not a name of the module")

    def _is_global(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Attribute):
            return self._is_global(node.value)
        name = node.id if isinstance(node, ast.Name) else None
        return name in self._globals and name not in self._locals

    def _logical(
        self, operator: ast.boolop, operands: Sequence[ast.expr], evaluate: Callable[..., Value]
    ) -> Value:
        """Evaluate the operands of `and` or `or` in turn, until one decides."""
        first, *rest = operands
        value = self.code.convert(evaluate(first), bool)
        if not rest:
            return value
        is_and = isinstance(operator, ast.And)
        result, end = self.code.variable(bool), self.code.new_name()
        self.code.store(result, value)
        self.code.jump_unless(self.compare(ast.Eq(), value, constant(is_and)), end)
        with self.assuming(first if is_and else ast.Constant(True), rest):
            self.code.store(result, self._logical(operator, rest, evaluate))
        self.code.jump(end, end)
        return self.code.load(result)

    def _conditional(self, test: ast.expr, if_true: ast.expr, if_false: ast.expr) -> Value:
        """Evaluate one of two sides. The first is stored last, when the common type is known."""
        code = self.code
        otherwise, store_first, end = code.new_name(), code.new_name(), code.new_name()
        code.jump_unless(self.condition(test), otherwise)
        with self.assuming(test, [if_true]):
            first = self.value(if_true)
        code.jump(store_first, otherwise)
        second = self.value(if_false)
        result = code.variable(common_type(first.type, second.type))
        code.store(result, second)
        code.jump(end, store_first)
        code.store(result, first)
        code.jump(end, end)
        return code.load(result)

    def _call(self, callee: ast.expr, arguments: list[ast.expr]) -> Value:
        if isinstance(callee, ast.Attribute) and not self._is_global(callee):
            return self._method(self.value(callee.value), callee.attr, arguments)
        function, code = self.global_value(callee), self.code
        match arguments:
            case [record, record_class] if function is isinstance:
                return self._is_instance(self.value(record), self.global_value(record_class))
            case [operand] if function is bool:
                return self.condition(operand)
        match values := [self.value(argument) for argument in arguments]:
            case [sequence] if function is len:
                return self.length(sequence)
            case [number] if function is int and number.type is float:
                return code.compute(int, f"fptosi {number} to i64")
            case [number] if function in (int, float):
                return code.convert(number, function)
            case [number] if function is abs and number.type is float:
                return code.compute(float, f"call double @llvm.fabs.f64({number})")
            case [first, second] if function in (min, max):
                wins = self.compare(ast.Lt() if function is min else ast.Gt(), second, first)
                kind = common_type(first.type, second.type)
                first, second = code.convert(first, kind), code.convert(second, kind)
                return code.compute(kind, f"select {wins}, {second}, {first}")
            case [numerator, denominator] if function is runtime.divide:
                return self.arithmetic(ast.Div(), numerator, denominator)
        if function in C_FUNCTIONS:
            name, count = C_FUNCTIONS[function]
            return self._invoke(Signature(f"@{C_PREFIX}{name}", [float] * count, float), values)
        if not isinstance(function, FunctionType):
            raise UnsupportedError(f"this call of {ast.unparse(callee)} is not supported")
        return self._invoke(self._declare(function), values)

    def _method(self, owner: Value, name: str, arguments: list[ast.expr]) -> Value:
        if (owner.type, name) not in METHODS:
            raise UnsupportedError(f"the method {name} of {name_of(owner.type)} is not supported")
        return self._invoke(METHODS[owner.type, name], [owner, *map(self.value, arguments)])

    def _invoke(self, signature: Signature, values: list[Value]) -> Value:
        if len(values) != len(signature.parameters):
            raise UnsupportedError(f"the call needs {len(signature.parameters)} arguments")
        operands = ", ".join(map(str, map(self.code.convert, values, signature.parameters)))
        callee = Value(signature.symbol, signature.result)
        return self.code.compute(signature.result, f"call {callee}({operands})")

    def _is_instance(self, record: Value, record_class: type) -> Value:
        exists = self.compare(ast.IsNot(), record, constant(None))
        start = self.code.compute(object, f"select {exists}, {record}, ptr @no_record")
        tag = self.code.load(Place(start.name, int, "tag"))
        tags = (constant(tag_of(member)) for member in with_subclasses(record_class))
        tests = [self.compare(ast.Eq(), tag, other) for other in tags]
        return reduce(lambda a, b: self.arithmetic(ast.BitOr(), a, b), tests)


METHODS: dict[tuple[Type, str], Signature] = {  # which builtins.ll defines
    (int, "bit_length"): Signature("@bit_length", [int], int),
    (runtime.RecordStack, "push"): Signature(
        "@push", [runtime.RecordStack, runtime.Record], NoneType
    ),
    (runtime.RecordStack, "restore"): Signature("@restore", [runtime.RecordStack], runtime.Record),
}


def _assigns(node: ast.AST, variable: str) -> bool:
    names = (inner for inner in ast.walk(node) if isinstance(inner, ast.Name))
    return any(name.id == variable and isinstance(name.ctx, ast.Store) for name in names)


def _sequence_type(sequence: Value) -> SequenceOf:
    if not isinstance(sequence.type, SequenceOf):
        raise UnsupportedError(f"expected a list or an array, not {name_of(sequence.type)}")
    return sequence.type
