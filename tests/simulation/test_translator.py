"""The translator, against Python itself on small programs."""

import importlib.util
import math
import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from markovsd._common.arrays import Floats
from markovsd.simulation.translator import machine_code
from markovsd.simulation.translator.image import pack
from markovsd.simulation.translator.program import PLAIN_PYTHON, Program
from markovsd.simulation.translator.runtime import Record, RecordStack, divide, exp, power
from markovsd.simulation.translator.statements import translate
from tests.support import ROOT, close


class Shape(Record):
    size: float
    following: "Shape | None" = None


class Square(Shape):
    count: int


class Data(Record):
    values: Floats
    integers: list[int]
    shapes: list[Shape]


class Job(Record):
    results: Floats
    stack: RecordStack
    total: int = 0


def numbers(data: Data, job: Job) -> None:
    for index in range(len(data.values)):
        x, out = data.values[index], job.results
        out[8 * index], out[8 * index + 1] = exp(x), power(abs(x), -1.5)
        out[8 * index + 2] = math.log(x) if x > 0 else math.expm1(x)
        out[8 * index + 3] = math.log1p(abs(x))
        out[8 * index + 4] = divide(-1, x)
        out[8 * index + 5] = x * 0.1 + 0.3  # which a fused instruction would round differently
        out[8 * index + 6] = min(x, 2) - max(-x, 0.5)
        out[8 * index + 7] = int(x) + (x > 1 and not x > 5) + 7 / 2


def integers(data: Data, job: Job) -> None:
    for number in reversed(data.integers):
        if number % 3 == 1:
            continue
        if number > 1 << 40:
            break
        job.total = job.total * 3 + number // 4 + (number & -number).bit_length()
        job.total += (number << 2 | 1) ^ ~number


def records(data: Data, job: Job) -> None:
    for shape in data.shapes:
        job.stack.push(shape)
        shape.size *= 2
        following = shape.following
        if isinstance(following, Square):
            job.total += following.count
    job.results[0] = data.shapes[0].size
    while job.stack.restore() is not data.shapes[0]:
        job.total += 100
    job.results[1] = data.shapes[0].size


def past_the_end(data: Data, job: Job) -> None:
    data.integers[job.total] = 1


def run(function, values=(), total=0):
    square = Square(size=1.0, count=7)
    shapes = [Shape(size=1.5, following=square), square, Shape(size=2.0, following=square)]
    data = Data(values=np.array(values), integers=[5, 2**41, 0, 7, 12, 2**33 + 1], shapes=shapes)
    job = Job(results=np.zeros(8 * len(values) + 2), stack=RecordStack(100), total=total)
    Program(function).run(pack(data), job)
    return job


@pytest.mark.parametrize("function", [numbers, integers, records])
def test_machine_code_gives_the_same_bits_as_python(function, monkeypatch):
    values = [0.0, -0.0, 1.0, 800.0, -800.0, 1e-300, *np.random.default_rng(0).normal(0, 4, 500)]
    compiled = run(function, values)
    monkeypatch.setenv(PLAIN_PYTHON, "1")
    plain = run(function, values)
    assert compiled.total or compiled.results.any()
    assert (compiled.total, compiled.results.tobytes()) == (plain.total, plain.results.tobytes())


def test_records_are_shared_by_reference_and_restored():
    job = run(records)
    assert (job.total, *job.results) == (214, 3.0, 1.5)


@pytest.mark.parametrize("index", [6, -1])
def test_plain_python_checks_every_index(index, monkeypatch):
    monkeypatch.setenv(PLAIN_PYTHON, "1")
    with pytest.raises(IndexError):
        run(past_the_end, total=index)


def test_plain_python_checks_the_room_on_the_stack():
    with pytest.raises(IndexError, match="full"):
        RecordStack(3).push(Shape(size=1.0))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("x = shape.size ** 2", "Pow is not supported"),
        ("x = shape.colour", "Shape has no field colour"),
        ("x = shape.count", "Shape has no field count"),
        ("whole = 0.5", "expected int, not float"),
        ("shape.size = shape", "no common type"),
        ("x = [1, 2]", "`\\[1, 2\\]` is not supported"),
        ("x = 'text'", "a constant must be"),
        ("x = 2**64", "Pow is not supported"),
        ("x = 0 < whole < 2", "is not supported"),
        ("x = shape.size or 1.0", "expected bool, not float"),
        ("x = math.sqrt(2.0)", "call of math.sqrt"),
        ("x = math.nothing", "math.nothing"),
        ("x = unknown", "`unknown` is not supported"),
        ("x = min(1, 2, 3)", "call of min"),
        ("x = Shape(size=1.0)", "is not supported"),
        ("print(whole)", "call of print"),
        ("untyped(whole)", "untyped needs annotations"),
        ("typed()", "needs 1 arguments"),
        ("typed(x=1)", "is not supported"),
        ("raise ValueError", "Raise statement"),
        ("for x in range(0, 9, 2): pass", "call of range"),
        ("return 1", "no common type"),
        ("x = LIMIT; LIMIT = 2", "LIMIT may have no value"),
        ("x = sometimes", "sometimes may have no value"),
    ],
)
def test_anything_else_is_rejected_at_its_line(statement, message, tmp_path):
    source = f"""\
        import math; LIMIT = 1
        from {__name__} import Shape
        def untyped(x): pass
        def typed(x: int = 0) -> None: pass
        def entry(shape: Shape, whole: int) -> None:
            if whole > 1: sometimes = 1
            if whole:
                {statement}
    """
    file = tmp_path / "sample.py"
    file.write_text(textwrap.dedent(source))
    specification = importlib.util.spec_from_file_location("sample", file)
    specification.loader.exec_module(module := importlib.util.module_from_spec(specification))
    with pytest.raises(SyntaxError, match=message) as caught:
        translate(module.entry)
    assert (caught.value.filename, caught.value.lineno) == (str(file), 8)


def test_a_function_must_return_on_every_path():
    def sign(x: float) -> int:  # noqa: RET503
        if x > 0:
            return 1

    with pytest.raises(SyntaxError, match="may end with no return"):
        translate(sign)


@pytest.mark.parametrize(
    ("record", "field"),
    [
        (Square(size=None, count=1), "Square.size"),
        (Square(size=1.0, count=0.5), "Square.count"),
        (Shape(size=1.0, following=2.0), "Shape.following"),
        (Data(values=np.zeros(1), integers=3, shapes=[]), "Data.integers"),
    ],
)
def test_a_value_of_the_wrong_type_is_named(record, field):
    with pytest.raises(TypeError, match=f"{field} cannot be packed"):
        pack(record)


def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "CACHE_FOLDER", tmp_path)
    assert run(records).total == 214
    (file,) = tmp_path.iterdir()
    code = file.read_bytes()
    file.write_bytes(code[:-50])
    assert run(records).total == 214
    assert file.read_bytes() == code


def test_no_cache_folder_is_needed(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(machine_code, "CACHE_FOLDER", tmp_path / "file" / "folder")
    assert run(records).total == 214


def test_without_llvm_a_simulation_warns_and_runs_as_plain_python():
    script = """
        import sys
        sys.modules["llvmlite"] = None
        import markovsd as msd
        print(msd.simulate(msd.Unit("a", failure=1), 1, runs=2000, seed=1).reliability)
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    environment = os.environ | {PLAIN_PYTHON: "0"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.stderr.count("RuntimeWarning: the simulator could not be compiled") == 1
    close(float(done.stdout), math.exp(-1), rtol=0.1)
