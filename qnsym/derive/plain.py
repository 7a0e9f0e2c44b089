"""Indexed expressions in plain SymPy symbols, where SymPy can solve, simplify and take limits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr

from qnsym.errors import FormulationError, expect
from qnsym.network import Network
from qnsym.symbolic.algebra import fresh, reindex, rewrite, split_sums
from qnsym.symbolic.operators import Delta, Final, If, Labelled, Max, Min, Seen, Sum
from qnsym.symbolic.quantities import Constant, Entry, Index, Quantity, expression
from qnsym.symbolic.queueing import SHARED, k, r, varies_with_population


@dataclass(frozen=True)
class Verdict:
    """The outcome of checking a claim: "proved", "false" or "undecided". It is true only if proved."""

    status: str
    reason: str
    counterexample: Network | None = None

    def __bool__(self) -> bool:
        return self.status == "proved"


class Plain:
    """Swaps each entry or sum for a symbol, and back."""

    def __init__(self) -> None:
        self.symbols: dict[Expr, Expr] = {}

    def __call__(self, expr: Expr) -> Expr:
        return rewrite(expr, self._swap)

    def _swap(self, node: Any) -> Any:
        if isinstance(node, Labelled):
            return self(node.args[0])
        if isinstance(node, If):
            condition, then, otherwise = map(self, node.args)
            return sympy.Piecewise((then, condition > 0 if condition.is_Symbol else condition), (otherwise, True))
        if isinstance(node, Min | Max):
            return (sympy.Min if isinstance(node, Min) else sympy.Max)(*map(self, node.args))
        if not isinstance(node, Entry | Sum | Seen | Final | Delta):
            return None
        is_positive = isinstance(node, Entry) and node.quantity in SHARED and not isinstance(node.quantity, Constant)
        return self.symbols.setdefault(node, sympy.Dummy(str(node), **{"positive" if is_positive else "real": True}))

    def back(self, expr: Expr) -> Expr:
        originals = {symbol: node for node, symbol in self.symbols.items()}

        def restore(node: Any) -> Any:
            if isinstance(node, sympy.Piecewise):
                *cases, (result, _) = node.args
                result = self.back(result)
                for value, condition in reversed(cases):
                    result = If(self.back(condition), self.back(value), result)
                return result
            if isinstance(node, sympy.Min | sympy.Max):
                return (Min if isinstance(node, sympy.Min) else Max)(*map(self.back, node.args))
            return originals.get(node)

        return rewrite(expr, restore)


def substitution(values: Mapping[Any, Any]) -> Callable[[Expr], Expr]:
    """`C[2]` matches that entry; `C[k]` and `C` match every entry, with `k` standing for its index."""
    expect("the substitution", values, Mapping, "a mapping such as {C[k]: 1}")
    patterns = []
    for key, value in values.items():
        pattern = key.entry if isinstance(key, Quantity) else key
        if not isinstance(pattern, Entry | Seen):
            raise FormulationError(f"cannot substitute for {key!r}; name a quantity or an entry, such as C or C[k]")
        patterns.append((pattern, expression(value)))

    def rule(node: Any) -> Any:
        for pattern, value in patterns:
            if (found := match(pattern, node)) is not None:
                return reindex(value, found)
        if isinstance(node, Seen) and not isinstance(inner := rewrite(node.args[0], rule), Entry):
            return rewrite(inner, lambda part: Seen(part, node.args[1]) if varies_with_population(part) else None)
        return None

    return lambda expr: rewrite(expr, rule)


def match(pattern: Any, node: Any) -> dict[Index, Expr] | None:
    """What each index of `pattern` stands for in `node`, if `node` is an instance of it."""
    if isinstance(pattern, Seen) and isinstance(node, Seen):
        return match(pattern.args[0], node.args[0])
    if not (isinstance(pattern, Entry) and isinstance(node, Entry) and node.quantity == pattern.quantity):
        return None
    pairs = list(zip(pattern.indices, node.indices, strict=True))
    if any(own != given for own, given in pairs if not isinstance(own, Index)):
        return None
    return {own: given for own, given in pairs if isinstance(own, Index)}


def normal_sums(expr: Expr) -> Expr:
    """Equal sums in one form: each over a single product, with a standard name for its index."""

    def expanded(node: Any) -> Any:
        return Sum(sympy.expand(normal_sums(node.args[0])), node.args[1]) if isinstance(node, Sum) else None

    def renamed(node: Any) -> Any:
        if not isinstance(node, Sum):
            return None
        term, index = node.args
        if index.set not in ("station", "class"):
            return Sum(rewrite(term, renamed), index)
        term = rewrite(reindex(term, {index: (spare := index.alias("spare"))}), renamed)
        standard = fresh(k if index.set == "station" else r, term)
        return Sum(reindex(term, {spare: standard}), standard)

    return rewrite(split_sums(rewrite(expr, expanded)), renamed)


def is_zero(expr: Expr) -> bool:
    plain = Plain()(normal_sums(expr))
    return bool(sympy.cancel(plain) == 0 if not plain.has(sympy.Piecewise) else False) or sympy.simplify(plain) == 0
