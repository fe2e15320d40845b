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
from .expression import ONE, OPERATIONS, Expression, walk

_NO_TABLE = Piecewise(np.array([0.0, 1.0]), np.zeros((1, 1, 2)))  # f2py passes no empty array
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

    The first registers hold the inputs, and the next the parameters. Each distinct step is written
    once, after its operands, and goes in the setup if no input enters it.
    """
    registers = {symbol: i for i, symbol in enumerate([*inputs, *parameters], 1)}
    values, varying = [0.0] * len(registers), set(range(1, len(inputs) + 1))
    steps: dict[tuple[str, int, int], int] = {}

    def new_register(value: float = 0.0) -> int:
        values.append(value)
        return len(values)

    def step(name: str, left: int, right: int) -> int:
        if (name, left, right) not in steps:
            steps[name, left, right] = result = new_register()
            if left in varying or right in varying:
                varying.add(result)
        return steps[name, left, right]

    def multiplied_power(base: int, exponent: float) -> int:
        """A whole or half-whole power, by repeated squaring."""
        if exponent < 0:
            return step("divide", register_of(ONE), multiplied_power(base, -exponent))
        if not exponent.is_integer():
            base, exponent = step("sqrt", base, base), 2 * exponent
        result = base
        for bit in f"{int(exponent):b}"[1:]:
            result = step("multiply", result, result)
            if bit == "1":
                result = step("multiply", result, base)
        return result

    def write(node: Expression) -> int:
        if node in definitions:
            return register_of(definitions[node])
        if node.is_number and node.value is not None:
            return new_register(node.value)
        left, right = registers[node.operands[0]], registers[node.operands[-1]]
        if node.operation == "power" and node.operands[1].is_number:
            exponent = node.operands[1].value or 0.0
            if abs(exponent) <= _LARGEST_MULTIPLIED_POWER and (2 * exponent).is_integer():
                return multiplied_power(left, exponent)
        if node.operation in ("add", "multiply"):
            left, right = sorted((left, right))
        return step(node.operation, left, right)

    def register_of(expression: Expression) -> int:
        for node in walk([expression], registers.__contains__):
            registers[node] = write(node)
        return registers[expression]

    places = np.array([register_of(output) for output in outputs], dtype=np.int32)
    rows = [[OPERATIONS.index(name) + 1, result, *pair] for (name, *pair), result in steps.items()]
    idle = [1, new_register(), 1, 1]  # f2py passes no empty array.
    setup = np.array([row for row in rows if row[1] not in varying] or [idle], dtype=np.int32)
    code = np.array([row for row in rows if row[1] in varying] or [idle], dtype=np.int32)
    return Program(setup, code, np.array(values), places, input_count=len(inputs))
