"""Runs a program of the Fortran formula machine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..native import check_status, kernels
from ..piecewise import Piecewise
from ..wavenumbers import Array

_NO_TABLE = Piecewise(np.array([0.0, 1.0]), np.zeros((1, 1, 2)))


@dataclass(frozen=True, eq=False)
class Program:
    """Functions of two inputs. Registers count from 1: the inputs, then the parameters."""

    setup: NDArray[np.int32]  # the steps that depend on parameters alone
    code: NDArray[np.int32]
    registers: Array
    outputs: NDArray[np.int32]
    table: Piecewise = _NO_TABLE

    def bind(self, values: Sequence[float], table: Piecewise | None = None) -> "Program":
        """The program with these parameter values, and the table that it looks up."""
        registers = self.registers.copy()
        registers[2 : 2 + len(values)] = values
        every_register = np.arange(1, len(registers) + 1, dtype=np.int32)
        setup = Program(self.setup, self.setup, registers, every_register)
        registers = setup(np.zeros(1), np.zeros(1))[:, 0]
        return replace(self, registers=registers, table=table or _NO_TABLE)

    @property
    def arguments(self) -> tuple[Any, ...]:
        """The leading arguments of every kernel that runs a program."""
        return self.code.T, self.registers, self.table.edges, self.table.series.T, self.outputs

    def __call__(self, first: Array, second: Array) -> Array:
        """The outputs, along a new first axis, for two input arrays of one shape."""
        values, status = kernels.formulas(*self.arguments, first.ravel(), second.ravel())
        check_status(status, "formula machine")
        return values.T.reshape(len(self.outputs), *first.shape)
