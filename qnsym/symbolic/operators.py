"""The operators that qnsym adds to SymPy. They evaluate next to nothing, which keeps start-up short."""

from typing import Any

import sympy
from sympy import Expr, S
from sympy.core.symbol import Str

from qnsym.errors import FormulationError
from qnsym.symbolic.quantities import PYTHON_LOGIC, Index, Term, expression


def _argument(value: Any) -> Any:
    return value if isinstance(value, sympy.Basic) else expression(value)


class Sum(Term):
    """`Sum(term, s)` adds `term` over every value of the index `s`; with `where`, over those that meet it."""

    def __new__(cls, term: Any, *indices: Index, where: Any = None) -> Any:
        if not indices or not all(isinstance(index, Index) for index in indices):
            raise FormulationError(f"Sum({term}, ...) needs indices to run over, such as s or k; got {indices}")
        total = _argument(term) if where is None else If(where, term, 0)
        for index in reversed(indices):
            total = S.Zero if total is S.Zero else Expr.__new__(cls, total, index)
        return total

    def _sympystr(self, printer: Any) -> str:
        return f"Sum({printer._print(self.args[0])}, {self.args[1]})"


class If(Term):
    """`If(condition, then, otherwise)`. A flag such as `ps[k]` is a condition too."""

    def __new__(cls, condition: Any, then: Any, otherwise: Any) -> Any:
        if isinstance(condition, bool):
            raise FormulationError(f"a condition is Python's {condition}; {PYTHON_LOGIC}")
        condition, then, otherwise = map(_argument, (condition, then, otherwise))
        if condition in (S.true, S.false) or condition.is_Number:
            return then if condition else otherwise
        return then if then == otherwise else Expr.__new__(cls, condition, then, otherwise)


class Guard(If):
    """An `If` for an edge, such as a class with no jobs, that a paper leaves unsaid. It prints as its first branch."""


class Extreme(Term):
    def __new__(cls, first: Any, *others: Any) -> Any:
        result = _argument(first)
        for other in map(_argument, others):
            if result.is_Number and other.is_Number:
                result = (min if cls is Min else max)(result, other)
            else:
                result = Expr.__new__(cls, result, other)
        return result


class Min(Extreme):
    """The least of its arguments."""


class Max(Extreme):
    """The greatest of its arguments."""


class Delta(Term):
    """One where two indices are equal, else zero."""

    def __new__(cls, first: Expr, second: Expr) -> Any:
        if first == second or (first.is_Number and second.is_Number):
            return S.One if first == second else S.Zero
        return Expr.__new__(cls, first, second)


class Seen(Term):
    """Arguments: an entry, and the class of the arriving job that sees it."""

    def _sympystr(self, printer: Any) -> str:
        return f"seen({printer._print(self.args[0])})"


class Final(Term):
    """An entry's value at the model's own population, whichever population is being solved."""

    def _sympystr(self, printer: Any) -> str:
        return f"final({printer._print(self.args[0])})"


class Shared(Final):
    """An entry that is the same at every population."""


class Digit(Term):
    """Arguments: number, stride and base. Its value is `number // stride % base`."""


class Labelled(Term):
    """A value that prints as a LaTeX template, with #1, #2 ... standing for the further arguments."""

    def __new__(cls, value: Any, template: str | Str, *arguments: Expr) -> Any:
        return Expr.__new__(cls, _argument(value), Str(str(getattr(template, "name", template))), *arguments)

    def _sympystr(self, printer: Any) -> str:
        return printer._print(self.args[0])  # type: ignore[no-any-return]


class Earlier(Labelled):
    """An index value before the current one, and within the index's window."""


class Last(Labelled):
    """The last value of an index."""
