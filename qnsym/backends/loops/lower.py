"""From equations to statements. Each sum and each costly invariant gets a variable of its own, once."""

from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, S

from qnsym.symbolic.algebra import (
    differential,
    entries,
    free_indices,
    nested,
    nodes,
    rebuilt,
    reindex,
    rewrite,
    split_sums,
)
from qnsym.symbolic.operators import Digit, Labelled, Sum
from qnsym.symbolic.quantities import Entry, Index, Level, Quantity, Variable
from qnsym.symbolic.system import Equation, System, define


class Temporary(Variable):
    """A variable that the compiler made."""


def lower(system: System) -> list[Equation]:
    hoister = _Hoister(set(system.fixed_by(system.parameters)), system.indices)
    for equation in system.equations:
        hoister.add(_explicit(equation))
    return hoister.statements


def _explicit(equation: Equation) -> Equation:
    """An implicit equation becomes a Newton step for its own variable."""
    if equation.is_explicit:
        return equation
    residual = equation.lhs - equation.rhs
    slope = differential(residual, lambda entry: S.One if entry == equation.target else S.Zero)
    # With no slope of its own, the accelerator learns the sign and size of the step.
    return equation.equal_to(equation.target - residual / (S.One if slope is S.Zero else slope))


def _is_costly(expr: Expr) -> bool:
    return any(isinstance(node, sympy.Pow | sympy.Function | Digit) for node in nodes(expr))


class _Hoister:
    def __init__(self, fixed: set[Quantity], indices: list[Index]) -> None:
        self.fixed = fixed
        self.class_indices = nested(tuple(index for index in indices if index.level == Level.CLASS))
        self.statements: list[Equation] = []
        self.known: dict[Expr, Temporary] = {}

    def add(self, equation: Equation) -> None:
        equation = equation.map(lambda expr: reindex(expr, self._renaming(frozenset(equation.target.indices))))
        indices = frozenset(equation.target.indices)
        rhs, start, scale = (
            None if part is None else self._simple(split_sums(part), indices, equation.variable in self.fixed)
            for part in (equation.rhs, equation.start, equation.scale)
        )
        self.statements.append(replace(equation, rhs=rhs, start=start, scale=scale))

    def _renaming(self, indices: frozenset[Index]) -> dict[Index, Index]:
        """Use the same names for class indices everywhere, so that loops fuse and equal sums look equal."""
        return dict(zip((i for i in nested(indices) if i.level == Level.CLASS), self.class_indices, strict=False))

    def _is_fixed(self, expr: Expr) -> bool:
        return all(entry.quantity in self.fixed for entry in entries(expr))

    def _simple(self, expr: Expr, indices: frozenset[Index], runs_once: bool) -> Expr:
        """`expr` for a statement over `indices`, without sums and without costly work that is repeated."""
        if isinstance(expr, Entry) or not expr.args:
            return expr
        if isinstance(expr, Labelled):
            return self._simple(expr.args[0], indices, runs_once)
        if isinstance(expr, Sum):
            return self._at_own_point(expr)
        repeated = free_indices(expr) < indices or (self._is_fixed(expr) and not runs_once)
        if isinstance(expr, Expr) and repeated and _is_costly(expr):
            return self._named(expr)
        return rebuilt(expr, tuple(self._simple(argument, indices, runs_once) for argument in expr.args))

    def _at_own_point(self, total: Sum) -> Expr:
        """A sum of values from another point is taken once at that point, not once by each point that reads it."""
        pointed = [e for e in entries(total) if isinstance(e.quantity, Variable) and _points(e)]
        if len({tuple(_points(entry).items()) for entry in pointed}) != 1:
            return self._named(total)
        points = _points(pointed[0])
        moved = {index: value for index, value in points.items() if index != value}

        def home(node: Any) -> Any:
            if node in pointed:
                return Entry(node.quantity, *points, *node.indices[len(points) :])
            return None

        elsewhere = free_indices(rewrite(total, lambda node: S.One / 3 if node in pointed else None))
        others = frozenset().union(*(free_indices(i) for entry in pointed for i in entry.indices[len(points) :]))
        readers = frozenset().union(*map(free_indices, moved.values())) | moved.keys()
        if total.args[1] in readers or (readers - (points.keys() - moved.keys())) & (elsewhere | others):
            return self._named(total)
        named = self._named(rewrite(total, home))
        return Entry(named.quantity, *(moved.get(index, index) for index in named.indices))

    def _named(self, expr: Expr) -> Entry:
        renaming = self._renaming(free_indices(expr))
        original = {new: old for old, new in renaming.items()}
        expr = reindex(expr, renaming)
        indices = nested(free_indices(expr))
        if isinstance(expr, Sum) and expr.args[1].level == Level.CLASS:
            spare = [index for index in self.class_indices if index not in indices]
            expr = Sum(reindex(expr.args[0], {expr.args[1]: spare[0]}), spare[0]) if spare else expr
        if expr not in self.known:
            is_fixed, number = self._is_fixed(expr), len(self.known) + 1
            self.known[expr] = Temporary(f"{'sum' if isinstance(expr, Sum) else 'part'}{number}", *indices)
            if isinstance(expr, Sum):
                rhs = Sum(self._simple(expr.args[0], frozenset([*indices, expr.args[1]]), is_fixed), expr.args[1])
            else:
                rhs = self._simple(expr, frozenset(indices), is_fixed)
            self.statements.append(define(self.known[expr].entry, rhs))
            if is_fixed:
                self.fixed.add(self.known[expr])
        return Entry(self.known[expr], *(original.get(index, index) for index in indices))


def _points(entry: Entry) -> dict[Index, Expr]:
    return {index: value for index, value in zip(entry.quantity.domain, entry.indices, strict=True) if index.is_point}
