"""Evaluate a compiled program: at the start, and at any time and levels."""

import math

import numpy as np

from markovsd._common.arrays import Floats, Integers
from markovsd._common.errors import MarkovSDError, ModelError, SolverError, quote
from markovsd.stockflow.compilation.program import DT, LEAD, NOW, START, UNTIL, Op
from markovsd.stockflow.integration import interpreter
from markovsd.stockflow.model import StockFlow

HUGE = 1e100  # a level beyond this is reported as growing without bound


class Evaluator:
    """Holds the registers of one run.

    A *point* is a row of the time, the levels, and the outputs of the fixed delays. The *outputs*
    are a point, then the flows and the auxiliaries.
    """

    def __init__(self, model: StockFlow, dt: float | None, stepped: bool = False) -> None:
        self.model, self.program = model, model.program
        program, self.registers = model.program, model.program.registers.copy()
        for register, setting, name in (DT, dt, "dt"), (UNTIL, model.until, "until"):
            if setting is None and register in program.needs:
                variable = quote(program.needs[register])
                raise ModelError(f"{variable} depends on {name}; give the model one, as {name}=")
            self.registers[register] = math.nan if setting is None else setting
        self.registers[[NOW, START]] = model.start
        self.registers[LEAD] = self.registers[DT] / 2 if stepped else 0.0
        self.registers[program.parameters] = list(model.parameters.values())
        free = np.full(len(program.setup), math.nan)
        interpreter.run(program.setup, program.pieces, self.registers, free, free.copy())
        self.initial = self.registers[program.levels]
        self.lags = self.registers[program.delays[:, 2]]
        self.before = self.registers[program.delays[:, 0]]  # what each delay gives at first
        self.size, self.switches = len(program.levels), program.switches
        self.free = np.full(len(self.switches), math.nan)
        self.unlimited = np.full(self.size, math.inf)
        self.inputs = np.concatenate([[NOW], program.levels, program.delays[:, 0]])
        self.outputs = np.append(self.inputs, list(program.variables.values())).astype(np.int64)
        self._check_start()

    def _check_start(self) -> None:
        program = self.program
        if not np.isfinite(self.registers[self.inputs]).all():
            raise self.failure(at_start=True)
        for number, stock in enumerate(self.model.stocks):
            if self.initial[number] < 0 and stock in self.model.non_negative:
                level = self.initial[number]
                raise ModelError(f"{quote(stock)} may not go negative, but starts at {level:g}")
        for (output, _, _), lag in zip(program.delays, self.lags, strict=True):
            if not 0 < lag < math.inf:
                name = quote(program.owners[output])
                raise ModelError(f"{name}: the time of a delay must be positive, not {lag:g}")

    def at(self, points: Floats, outputs: Integers, locked: Floats, spare: Floats) -> Floats:
        """Return some registers at each point, followed by the modes of the switches."""
        program = self.program
        code = program.code, program.pieces, program.drains, self.registers
        return interpreter.at_points(*code, self.inputs, points, spare, locked, outputs)

    def checked_outputs(self, points: Floats, locked: Floats, spare: Floats) -> Floats:
        """Return the outputs at each point, or the error for the first that is not finite."""
        watched = np.concatenate([self.outputs, self.program.finite, self.program.nets])
        found = self.at(points, watched, locked, spare)[:, : len(watched)]
        finite = np.isfinite(found[:, len(self.outputs) :]).all(axis=1)
        if not finite.all():
            self.at(points[[finite.argmin()]], watched, locked, spare)
            raise self.failure()
        return found[:, : len(self.outputs)]

    def drain_rates(self, points: Floats) -> Floats:
        """Return minus the derivative of each net flow by its level: the largest at any point."""
        program = self.program
        code = program.code, program.pieces, self.registers, self.inputs
        points = np.ascontiguousarray(points)
        self.registers[program.drains[:, 3]] = program.drains[:, 2] * math.inf  # no flow is limited
        return interpreter.drain_rates(*code, points, program.nets, len(self.free))

    def failure(self, at_start: bool = False, advice: str = "") -> MarkovSDError:
        """Return the error for a register that is not finite, traced back to its cause."""
        program, values = self.program, self.registers
        rows = program.setup if at_start else program.code
        inputs = set(self.inputs.tolist())
        constant = [row for row in program.setup.tolist() if row[1] not in inputs]
        rules = {row[1]: row for row in [*constant, *rows.tolist()]}
        watched = np.concatenate([self.inputs, program.finite, program.nets])
        register, cause = int(watched[np.isfinite(values[watched]).argmin()]), "grows without bound"
        while register in rules:
            operation, _, a, b, c = rules[register]
            operands = [a, b if values[a] == 1 else c] if operation == Op.SELECT else [a, b]
            faulty = [r for r in operands if not math.isfinite(values[r]) and r in rules]
            if faulty:
                register = faulty[0]
                continue
            divisor = {Op.DIVIDE: b, Op.POWER: a}.get(operation)
            if divisor is not None and values[divisor] == 0:
                cause = "divides by zero"
            elif operation >= Op.POWER and (math.isnan(values[register]) or values[a] == 0):
                cause = f"has no value: it takes the {Op(operation).name.lower()} of {values[a]:g}"
            break
        place = f"{quote(program.owners[register])} {cause} at t={values[NOW]:g}"
        if cause != "grows without bound":
            return ModelError(place)
        sizes = np.nan_to_num(np.abs(values[program.levels]), nan=np.inf)
        largest = program.levels[sizes.argsort()[-1:]]
        for level in largest[~(np.abs(values[largest]) < HUGE)]:
            if level != register:
                place = f"{quote(program.owners[level])} blows up: {place}"
        return SolverError(place + advice)
