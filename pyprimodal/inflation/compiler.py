"""Turns expressions into programs for the Fortran formula machine."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from .program import Program

# In the order of fortran/formula_machine.f90.
_OPERATIONS = (
    *("add", "subtract", "multiply", "divide", "power", "sqrt", "exp", "log", "sin", "cos"),
    *("tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh", "erf"),
    *("abs", "sign", "table"),
)


def write_program(
    inputs: Sequence[Any],
    parameters: Sequence[Any],
    definitions: Mapping[Any, Any],
    outputs: Sequence[Any],
) -> Program:
    """A program for `outputs`, in which each symbol in `definitions` stands for its value."""
    writer = _Writer(inputs, parameters, definitions)
    registers = [writer.register_of(sympy.S(output)) for output in outputs]
    idle = [1, 1, 1, 1]  # f2py passes no empty array
    return Program(
        np.array(writer.setup or [idle], dtype=np.int32),
        np.array(writer.code, dtype=np.int32),
        np.array(writer.values),
        np.array(registers, dtype=np.int32),
    )


class _Writer:
    """Gives each distinct subexpression one register."""

    def __init__(
        self, inputs: Sequence[Any], parameters: Sequence[Any], definitions: Mapping[Any, Any]
    ) -> None:
        self._definitions = definitions
        self._known = {symbol: i + 1 for i, symbol in enumerate([*inputs, *parameters])}
        self._varying = {1, 2}
        self.values = [0.0] * len(self._known)
        self.setup: list[list[int]] = []
        self.code: list[list[int]] = []

    def register_of(self, expression: Any) -> int:
        if expression not in self._known:
            self._known[expression] = self._write(expression)
        return self._known[expression]

    def _write(self, expression: Any) -> int:
        if expression in self._definitions:
            return self.register_of(sympy.S(self._definitions[expression]))
        if expression.is_number and expression.is_real:
            self.values.append(float(expression))
            return len(self.values)
        if expression.is_Pow:
            return self._power(*expression.args)
        operands = [self.register_of(argument) for argument in expression.args]
        if expression.is_Add or expression.is_Mul:
            name = "add" if expression.is_Add else "multiply"
            operands.sort(key=self._varying.__contains__)  # constants first, to combine in setup
            return reduce(lambda left, right: self._step(name, left, right), operands)
        name = type(expression).__name__.lower()
        if name not in _OPERATIONS:
            raise InputError(f"The formulas hold '{expression}', which is not a real function.")
        return self._step(name, operands[0], operands[-1])

    def _power(self, base: Any, exponent: Any) -> int:
        register = self.register_of(base)
        if not (exponent.is_Rational and exponent.q <= 2):
            return self._step("power", register, self.register_of(exponent))
        if exponent < 0:
            return self._step("divide", self.register_of(sympy.S.One), self._power(base, -exponent))
        if exponent.q == 2:
            register = self._step("sqrt", register, register)
        result = register
        for bit in f"{exponent.p:b}"[1:]:
            result = self._step("multiply", result, result)
            if bit == "1":
                result = self._step("multiply", result, register)
        return result

    def _step(self, name: str, left: int, right: int) -> int:
        key = (name, left, right)
        if key not in self._known:
            self.values.append(0.0)
            self._known[key] = result = len(self.values)
            varies = not self._varying.isdisjoint((left, right))
            if varies:
                self._varying.add(result)
            step = [_OPERATIONS.index(name) + 1, result, left, right]
            (self.code if varies else self.setup).append(step)
        return self._known[key]
