"""Runs a program of the Fortran formula machine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .native import check_status, kernels
from .piecewise import Piecewise
from .wavenumbers import Array

_NO_TABLE = Piecewise(np.array([0.0, 1.0]), np.zeros((1, 1, 2)))  # f2py passes no empty array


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
