"""Compiles expressions into programs for the Fortran formula machine, and runs them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..support.native import check_status, kernels
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array
from .expression import ONE, Expression, walk

_NO_TABLE = Piecewise(np.array([0.0, 1.0]), np.zeros((1, 1, 2)))  # f2py passes no empty array

# In the order of fortran/formula_machine.f90.
_OPERATIONS = (
    *("add", "subtract", "multiply", "divide", "power", "sqrt", "exp", "log", "sin", "cos"),
    *("tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh", "erf"),
    *("abs", "sign", "table", "atan2"),
)
# Each squaring doubles the rounding error, so higher powers are left to the machine's own.
_LARGEST_MULTIPLIED_POWER = 64


class Threshold(NamedTuple):
    """A test that an output lies above a level if `side` is 1, or below it if -1. NaN fails it."""

    output: int
    side: Array | float
    level: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class Program:
    """Functions of some inputs. Registers count from 1: the inputs, then the parameters."""

    setup: NDArray[np.int32]  # the steps that depend on parameters alone
    code: NDArray[np.int32]
    registers: Array
    outputs: NDArray[np.int32]
    table: Piecewise | None = None
    input_count: int = 2
    extended: bool = False  # whether it works in quadruple precision
    origin: float = 0.0  # in quadruple precision, the first input is counted from this

    def bind(self, values: Sequence[float], table: Piecewise | None = None) -> "Program":
        """The program with these parameter values, and the table that it looks up."""
        registers = self.registers.copy()
        registers[self.input_count : self.input_count + len(values)] = values
        return replace(self, registers=registers, table=table)

    def extended_about(self, origin: float) -> "Program":
        """The program in quadruple precision, with its first input counted from `origin`."""
        return replace(self, extended=True, origin=origin)

    @property
    def has_table(self) -> bool:
        """Whether it looks up a tabulated potential."""
        return self.table is not None

    @cached_property
    def arguments(self) -> tuple[Any, ...]:
        """The leading arguments of every kernel that runs a program."""
        table = self.table or _NO_TABLE
        arrays = self.setup.T, self.code.T, self.registers, table.edges, table.series.T
        return *arrays, self.outputs, self.origin, self.extended

    def __call__(self, *inputs: Array | float) -> Array:
        """The outputs, along a new first axis. The inputs broadcast to the shape of the last."""
        rows = _stacked(inputs, np.shape(inputs[-1]))
        values, status = kernels.formulas(*self.arguments, rows.reshape(len(rows), -1).T)
        check_status(status, "formula machine")
        return values.T.reshape(-1, *rows.shape[1:])

    def bisect(
        self, test: Threshold, first: Array | float, within: Array, beyond: Array, halvings: int
    ) -> Array:
        """For a row of problems, the last value of the second input that passes a test.

        It is sought from `within` to `beyond`, which have one sign, by halving in the logarithm.
        """
        problems = _stacked((first, within, beyond, test.side, test.level), within.shape)
        found, status = kernels.bisect(*self.arguments, test.output, halvings, problems.T)
        check_status(status, "formula machine")
        return found


def _stacked(rows: Sequence[Array | float], shape: tuple[int, ...]) -> Array:
    stack = np.empty((len(rows), *shape))
    for i, row in enumerate(rows):
        stack[i] = row
    return stack


def write_program(
    inputs: Sequence[Expression],
    parameters: Sequence[Expression],
    definitions: Mapping[Expression, Expression],
    outputs: Sequence[Expression],
) -> Program:
    """A program for `outputs`, in which each node in `definitions` stands for its value.

    The first registers hold the inputs, and the next the parameters.
    """
    writer = _Writer(inputs, parameters, definitions)
    registers = [writer.register_of(output) for output in outputs]
    idle = [1, writer.new_register(), 1, 1]  # f2py passes no empty array.
    return Program(
        np.array(writer.setup or [idle], dtype=np.int32),
        np.array(writer.code or [idle], dtype=np.int32),
        np.array(writer.values),
        np.array(registers, dtype=np.int32),
        input_count=len(inputs),
    )


class _Writer:
    """Gives each distinct subexpression one register."""

    def __init__(
        self,
        inputs: Sequence[Expression],
        parameters: Sequence[Expression],
        definitions: Mapping[Expression, Expression],
    ) -> None:
        self._definitions = definitions
        self.values: list[float] = []
        self._registers = {symbol: self.new_register() for symbol in [*inputs, *parameters]}
        self._varying = set(range(1, len(inputs) + 1))
        self._steps: dict[tuple[str, int, int], int] = {}
        self.setup: list[list[int]] = []
        self.code: list[list[int]] = []

    def new_register(self, value: float = 0.0) -> int:
        self.values.append(value)
        return len(self.values)

    def register_of(self, expression: Expression) -> int:
        for node in walk([expression], self._registers.__contains__):
            self._registers[node] = self._write(node)
        return self._registers[expression]

    def _write(self, node: Expression) -> int:
        if node in self._definitions:
            return self.register_of(self._definitions[node])
        if node.is_number and node.value is not None:
            return self.new_register(node.value)
        left, right = self._registers[node.operands[0]], self._registers[node.operands[-1]]
        if node.operation == "power" and node.operands[1].is_number:
            exponent = node.operands[1].value or 0.0
            if abs(exponent) <= _LARGEST_MULTIPLIED_POWER and (2 * exponent).is_integer():
                return self._multiplied_power(left, exponent)
        if node.operation in ("add", "multiply"):
            left, right = sorted((left, right))
        return self._step(node.operation, left, right)

    def _multiplied_power(self, base: int, exponent: float) -> int:
        """A whole or half-whole power, by repeated squaring."""
        if exponent < 0:
            return self._step(
                "divide", self.register_of(ONE), self._multiplied_power(base, -exponent)
            )
        if not exponent.is_integer():
            base, exponent = self._step("sqrt", base, base), 2 * exponent
        result = base
        for bit in f"{int(exponent):b}"[1:]:
            result = self._step("multiply", result, result)
            if bit == "1":
                result = self._step("multiply", result, base)
        return result

    def _step(self, name: str, left: int, right: int) -> int:
        key = (name, left, right)
        if key not in self._steps:
            self._steps[key] = result = self.new_register()
            varies = not self._varying.isdisjoint((left, right))
            if varies:
                self._varying.add(result)
            step = [_OPERATIONS.index(name) + 1, result, left, right]
            (self.code if varies else self.setup).append(step)
        return self._steps[key]
