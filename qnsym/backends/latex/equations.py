"""Aligned equations that fit the line. A part that makes one too wide is given a name and a row of its own."""

import re
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import sympy
from sympy import Expr

from qnsym.symbolic.algebra import free_indices, nested, rewrite, unguarded
from qnsym.symbolic.notation import cases, latex_of
from qnsym.symbolic.operators import If, Max, Min, Sum
from qnsym.symbolic.quantities import Entry, Variable

LINE = 86  # in widths of a digit, for a text width of 17 cm at 10 pt
_ROWS_TOGETHER = 10


def width(expr: Any) -> float:
    """About how wide `expr` prints."""
    if isinstance(expr, If):
        rows = cases(expr)
        return 5 + max(width(value) for value, _ in rows) + max(9 if c is None else 2 + width(c) for _, c in rows)
    if isinstance(expr, Sum):
        term = expr.args[0]
        return 4 + (
            width(term.args[0]) * 0.7 + width(term.args[1])
            if isinstance(term, If) and term.args[2] == 0
            else _bracketed(term)
        )
    if isinstance(expr, sympy.Mul):
        below = [factor for factor in expr.args if factor.is_Pow and factor.exp.is_negative]
        above = [factor for factor in expr.args if factor not in below and factor != -1]
        tall = [factor for factor in above if below and factor.has(Sum, If)]
        short = sum(_bracketed(factor) for factor in above if factor not in tall)
        return max(short, sum(_bracketed(factor.base) for factor in below)) + sum(map(_bracketed, tall))
    if isinstance(expr, sympy.Pow):
        return _bracketed(expr.base) + 0.7 * width(expr.exp)
    if isinstance(expr, sympy.Add | sympy.Rel | sympy.And | sympy.Or | sympy.Function | Min | Max):
        return sum(width(part) + 2.5 for part in expr.args) + (
            3 if isinstance(expr, sympy.Function | Min | Max) else -2
        )
    text = re.sub(r"\\(mathbf|mathrm|text|left|right|hat)", "", latex_of(expr))
    small = "".join(re.findall(r"[_^]\{[^{}]*\}", text))
    return _letters(text) * 1.1 - _letters(small) * 0.5


def _letters(text: str) -> int:
    return len(re.sub(r"[{}_^]", "", re.sub(r"\\[A-Za-z]+", "x", text)))


def _bracketed(expr: Expr) -> float:
    return width(expr) + (3 if isinstance(expr, sympy.Add | If) else 0.4)


def _parts(expr: Expr) -> Iterator[Expr]:
    for part in expr.args[:1] if isinstance(expr, Sum) else expr.args:
        if isinstance(part, sympy.Add | sympy.Mul | sympy.Pow | sympy.Function | Sum | If | Min | Max):
            if not (part.is_Pow and part.exp.is_negative) and not (isinstance(expr, If) and isinstance(part, If)):
                yield part
            yield from _parts(part)


def _evenly(items: list[Any]) -> list[list[Any]]:
    """Groups of about one size. A page can break only between them."""
    groups = -(-len(items) // _ROWS_TOGETHER)
    return [items[n * len(items) // groups : (n + 1) * len(items) // groups] for n in range(groups)]


class Displays:
    """Numbers its abbreviations through a whole document."""

    def __init__(self, shrink: bool) -> None:
        self.shrink, self.numbers = shrink, count(1)

    def __call__(self, relations: Sequence[tuple[Expr, Expr]]) -> str:
        plain = [(unguarded(lhs), unguarded(rhs)) for lhs, rhs in relations]
        blocks = []
        for group in _evenly(plain):
            room = max(
                LINE - max(width(lhs) for lhs, _ in group) - max(2.2 * len(free_indices(lhs)) + 7 for lhs, _ in group),
                30,
            )
            rows = [self._row(*row) for lhs, rhs in group for row in self._fitted(lhs, rhs, room)]
            blocks += _evenly(rows)
        return "\n".join(map(self._display, blocks))

    def _fitted(self, lhs: Expr, rhs: Expr, room: float) -> list[tuple[Expr, Expr]]:
        named = []
        while width(rhs) > room and (parts := [part for part in _parts(rhs) if 16 < width(part) < width(rhs) - 3]):
            # The widest part that fits a line saves the most; failing that, the narrowest is split further.
            part = max(
                parts, key=lambda part: (width(part) <= room, width(part) if width(part) <= room else -width(part))
            )
            indices = nested(free_indices(part))
            name = Entry(Variable("Theta", *indices, latex=rf"\Theta^{{({next(self.numbers)})}}"), *indices)
            rhs = rewrite(rhs, lambda node, part=part, name=name: name if node == part else None)  # type: ignore[misc]
            named += self._fitted(name, part, room)
        return [(lhs, rhs), *named]

    def _row(self, lhs: Expr, rhs: Expr) -> str:
        indices = ", ".join(map(latex_of, nested(free_indices(lhs) | free_indices(rhs))))
        return f"{latex_of(lhs)} &= {latex_of(rhs)}" + (rf" && \forall\, {indices}" if indices else "")

    def _display(self, rows: Sequence[str]) -> str:
        body = "\\begin{aligned}\n  " + " \\\\[3pt]\n  ".join(rows) + "\n\\end{aligned}"
        return f"\\[\\fitted{{{body}}}\\]" if self.shrink else f"\\[\n{body}\n\\]"
