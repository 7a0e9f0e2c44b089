"""Implicit differentiation: a system together with the linear equations of its first-order change."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import sympy
from sympy import Expr, S

from qnsym.errors import MethodError
from qnsym.symbolic.algebra import differential, nodes
from qnsym.symbolic.quantities import Entry, Parameter, Quantity, Variable
from qnsym.symbolic.system import Equation, System, needed


def seed(parameter: Parameter) -> Parameter:
    """The parameter that holds the direction in which `parameter` changes."""
    return Parameter(f"d_{parameter.name}", *parameter.domain, doc="direction of change")


def _change_of(variable: Quantity) -> Variable:
    return Variable(f"d_{variable.name}", *variable.domain, doc=f"change of {variable.doc}")


@lru_cache(maxsize=64)
def tangent(system: System, parameters: tuple[Parameter, ...]) -> System:
    """The outputs are those of `system`, then their changes along the seeds of `parameters`.

    Seeds should be about as large as their parameters, since a change converges relative to its variable.
    """
    unmoved = system.fixed_by(parameter for parameter in system.parameters if parameter not in parameters)

    def change(entry: Entry) -> Expr:
        if entry.quantity in unmoved:
            return S.Zero
        quantity = entry.quantity
        return Entry(seed(quantity) if isinstance(quantity, Parameter) else _change_of(quantity), *entry.indices)

    changes = [_differentiated(equation, change) for equation in system.equations]
    outputs: Sequence[Variable] = (*system.outputs, *map(_change_of, system.outputs))
    return System(tuple(needed([*system.equations, *changes], outputs)), tuple(outputs))


def _differentiated(equation: Equation, change: Callable[[Entry], Expr]) -> Equation:
    target, rhs = Entry(_change_of(equation.variable), *equation.target.indices), differential(equation.rhs, change)
    lhs = target if equation.is_explicit else differential(equation.lhs, change)
    if any(isinstance(node, sympy.polygamma) for side in (lhs, rhs) for node in nodes(side)):
        raise MethodError(
            f"in the equation for {equation.target}: no back end has the derivative of gamma or factorial"
        )
    if equation.start is None:
        return Equation(target, lhs, rhs, None, S.One)
    return Equation(target, lhs, rhs, S.Zero, S.One if equation.start.is_Number else equation.start)
