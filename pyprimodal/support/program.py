"""Runs a program of the Fortran formula machine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .native import check_status, kernels
from .piecewise import Piecewise
from .wavenumbers import Array

_NO_TABLE = Piecewise(np.array([0.0, 1.0]), np.zeros((1, 1, 2)))


@dataclass(frozen=True, eq=False)
class Program:
    """Functions of some inputs. Registers count from 1: the inputs, then the parameters."""

    setup: NDArray[np.int32]  # the steps that depend on parameters alone
    code: NDArray[np.int32]
    registers: Array
    outputs: NDArray[np.int32]
    table: Piecewise = _NO_TABLE
    input_count: int = 2
    extended: bool = False  # whether it works in quadruple precision
    origin: float = 0.0  # in quadruple precision, the first input is counted from this

    def bind(self, values: Sequence[float], table: Piecewise | None = None) -> "Program":
        """The program with these parameter values, and the table that it looks up."""
        registers = self.registers.copy()
        registers[self.input_count : self.input_count + len(values)] = values
        return replace(self, registers=registers, table=table or _NO_TABLE)

    def extended_about(self, origin: float) -> "Program":
        """The program in quadruple precision, with its first input counted from `origin`."""
        return replace(self, extended=True, origin=origin)

    @property
    def has_table(self) -> bool:
        """Whether it looks up a tabulated potential."""
        return self.table is not _NO_TABLE

    @property
    def arguments(self) -> tuple[Any, ...]:
        """The leading arguments of every kernel that runs a program."""
        steps, table = (self.setup.T, self.code.T), (self.table.edges, self.table.series.T)
        return *steps, self.registers, *table, self.outputs, self.origin, self.extended

    def __call__(self, *inputs: Array) -> Array:
        """The outputs, along a new first axis, for input arrays of one shape."""
        values, status = kernels.formulas(*self.arguments, np.reshape(inputs, (len(inputs), -1)).T)
        check_status(status, "formula machine")
        return values.T.reshape(len(self.outputs), *np.shape(inputs[0]))
