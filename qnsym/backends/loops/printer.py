"""Expressions as Python that runs both interpreted and under Numba."""

from collections.abc import Mapping
from typing import Any

import sympy
from sympy import Expr
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from qnsym.backends.loops.storage import Axis
from qnsym.symbolic.algebra import nodes
from qnsym.symbolic.operators import Labelled, Max, Min
from qnsym.symbolic.quantities import Described, Entry, Index, Quantity

_CALLS = {
    "Abs": "abs",
    "atan": "np.arctan",
    "ceiling": "np.ceil",
    "erf": "math.erf",
    "gamma": "math.gamma",
    "loggamma": "math.lgamma",
}


def _is_whole(expr: Expr) -> bool:
    kinds = (Index, Entry, Quantity, Labelled, Min, Max, sympy.Add, sympy.Mul, sympy.Integer)
    value = expr.args[0] if isinstance(expr, Labelled) else expr
    return all(
        (isinstance(node, kinds) or type(node).__name__ == "Str")
        and (not isinstance(node, Quantity) or getattr(node, "whole", False))
        for node in nodes(value)
    )


class Printer(StrPrinter):  # type: ignore[misc]
    printmethod = None

    def __init__(self, names: Mapping[Described, str], storage: Mapping[Quantity, list[Axis]]) -> None:
        super().__init__({"order": "none"})
        self.names, self.storage = names, storage
        self.boxed: set[Quantity] = set()  # scalars that live in an array of one
        self.counting = False  # inside an index or a size, where numbers are integers

    def whole(self, expr: Expr) -> str:
        was, self.counting = self.counting, _is_whole(expr)
        text: str = self._print(expr.args[0] if isinstance(expr, Labelled) else expr)
        text, self.counting = (text if self.counting else f"int({text})"), was
        return text

    def _print_Index(self, index: Index) -> str:
        # As a value an index is a float, so that powers neither overflow nor truncate.
        return self.names[index] if self.counting else f"real({self.names[index]})"

    def _print_Entry(self, entry: Entry) -> str:
        axes = self.storage.get(entry.quantity)
        if axes is None:
            axes = [Axis(n, index) for n, index in enumerate(entry.quantity.domain)]
        places = [(self.whole(entry.indices[axis.position]), axis) for axis in axes]
        texts = [f"{text} & {self.names[axis.index]}_mask" if axis.is_ring else text for text, axis in places]
        texts = ["0"] if entry.quantity in self.boxed else texts
        return self.names[entry.quantity] + (f"[{', '.join(texts)}]" if texts else "")

    def _print_Labelled(self, expr: Expr) -> str:
        return self.parenthesize(expr.args[0], PRECEDENCE["Func"])  # type: ignore[no-any-return]

    def _condition(self, condition: Any) -> str:
        return self._print(condition) + (" > 0" if isinstance(condition, Entry) else "")  # type: ignore[no-any-return]

    def _print_If(self, expr: Expr) -> str:
        # Interpreted, a division by Python's own zero would raise where compiled code goes on.
        then, otherwise = (f"real({self._print(x)})" if x.is_number else self._print(x) for x in expr.args[1:])
        return f"({then} if {self._condition(expr.args[0])} else {otherwise})"

    def _print_Relational(self, expr: Any) -> str:
        show = self.whole if all(map(_is_whole, expr.args)) else self._print
        return f"{show(expr.lhs)} {expr.rel_op} {show(expr.rhs)}"

    def _print_And(self, expr: Any) -> str:
        return f"({f' {type(expr).__name__.lower()} '.join(map(self._condition, expr.args))})"

    _print_Or = _print_And

    def _print_Not(self, expr: Any) -> str:
        return f"(not {self._condition(expr.args[0])})"

    def _print_Delta(self, expr: Expr) -> str:
        return f"real({' == '.join(map(self.whole, expr.args))})"

    def _print_Digit(self, expr: Expr) -> str:
        # Floats divide several times faster than integers, and exactly enough below 2**52.
        number, stride, base = map(self.whole, expr.args)
        return f"(np.floor({number} / {stride}) - np.floor({number} / ({stride} * ({base}))) * ({base}))"

    def _print_Min(self, expr: Expr) -> str:
        # Python's own min and max would hide a NaN.
        name = type(expr).__name__.lower()
        return f"{name if self.counting else f'np.{name}imum'}({', '.join(map(self._print, expr.args))})"

    _print_Max = _print_Min

    def _print_Function(self, expr: Expr) -> str:
        name, argument = type(expr).__name__, self._print(expr.args[-1])
        if name == "factorial":
            return f"math.gamma({argument} + 1)"
        return f"{_CALLS.get(name, f'np.{name}')}({argument})"

    def _print_Pow(self, expr: Expr, rational: bool = False) -> str:
        base, power = expr.args
        if power.is_Rational and power < 0:
            return f"(1/{self.parenthesize(base**-power, PRECEDENCE['Mul'])})"
        if power == sympy.S.Half:
            return f"np.sqrt({self._print(base)})"
        text = f"real({self._print(base)})" if base.is_number else self.parenthesize(base, PRECEDENCE["Pow"])
        return f"{text}**{self.parenthesize(power, PRECEDENCE['Pow'])}"

    def _print_Float(self, number: Expr) -> str:
        return repr(float(number))

    _print_NumberSymbol = _print_Pi = _print_Exp1 = _print_EulerGamma = _print_Float

    def _print_Infinity(self, _: Expr) -> str:
        return "np.inf"

    def _print_NegativeInfinity(self, _: Expr) -> str:
        return "-np.inf"

    def _print_NaN(self, _: Expr) -> str:
        return "np.nan"

    _print_ComplexInfinity = _print_NaN
