"""What every closure does, and the tools that it does it with."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from sympy import Expr, Gt

from qnsym.errors import MethodError
from qnsym.symbolic.algebra import free_indices, fresh, nodes, rewrite, split_sums
from qnsym.symbolic.notation import symbol_latex
from qnsym.symbolic.operators import Delta, Final, Guard, If, Seen, Shared
from qnsym.symbolic.quantities import Entry, Index, Level, Parameter, Quantity, Variable
from qnsym.symbolic.queueing import LAWS, N, R, T, class_count, is_open, jobs, k, r, seen
from qnsym.symbolic.system import Equation, Step, System, needed, relations

Rule = Sequence[Equation]
# From an entry of the rule and the arriving class, to what that arrival sees.
View = Callable[[Entry, Index], Expr]


@dataclass(frozen=True)
class Choices:
    """Settings of a closure that change its data and not its equations."""

    groups: tuple[int, ...] | None = None  # the group of each class
    depth: int = 0


class Table(Parameter):
    """Data that a closure supplies, by `Closure.tables`."""


def has_open(rule: Rule) -> bool:
    return any(entry.quantity == is_open for equation in rule for entry in equation.reads)


def when_present(population: Expr, value: Any = 1) -> Expr:
    return Guard(Gt(population, 0, evaluate=False), value, 0)


@dataclass(frozen=True)
class Copy:
    """The variables of a rule, repeated at a family of population points."""

    points: tuple[Index, ...]
    suffix: str
    population: Callable[[Expr], Expr]
    symbol: str = r"\mathbf{N}"  # the population vector in LaTeX
    accent: str = "#1"
    data: Mapping[Quantity, Callable[..., Expr]] = field(default_factory=dict)  # parameters that differ here

    def declare(self, quantity: Any) -> Any:
        if not self.points:
            return quantity
        latex = self.accent.replace("#1", symbol_latex(quantity))
        return quantity.changed(quantity.name + self.suffix, domain=self.points + quantity.domain, latex=latex)

    def table(self, name: str, *domain: Index, latex: str = "", doc: str = "") -> Callable[..., Entry]:
        """Whole numbers that `Closure.tables` supplies for each of this copy's points."""
        parameter = Table(name, *self.points, *domain, whole=True, latex=latex, doc=doc)
        return lambda *indices: Entry(parameter, *self.points, *indices)

    def __call__(self, entry: Entry, *at: Expr) -> Expr:
        """`entry` at the current point; `at` replaces the innermost point indices."""
        if entry.quantity == N:
            return self.population(entry.indices[0])
        if entry.quantity in self.data:
            return self.data[entry.quantity](*entry.indices)
        if not isinstance(entry.quantity, Variable):
            return entry
        return Entry(self.declare(entry.quantity), *self.points[: len(self.points) - len(at)], *at, *entry.indices)

    def inner(self, points: tuple[Index, ...], suffix: str, population: Callable[[Expr], Expr], **more: Any) -> "Copy":
        return Copy(self.points + points, self.suffix + suffix, population, self.symbol, **more)

    def equations(self, rule: Rule, view: View, record: list[tuple[Expr, Expr]] | None = None) -> list[Equation]:
        """The rule at these points. Each use of `view` is added to `record`."""
        mixed = is_open not in self.data and has_open(rule)

        def place(node: Any) -> Any:
            if isinstance(node, Seen):
                entry, arriving = node.args
                closed = view(entry, arriving)
                if record is not None and not any(old.args[0].args[0] == self(entry).args[0] for old, _ in record):
                    record.append((Seen(self(entry), arriving), closed))
                return If(is_open[arriving], self(entry), closed) if mixed else closed
            return node if isinstance(node, Final) else self(node) if isinstance(node, Entry) else None

        rule = [_unless_absent(e, mixed) if e.variable == R and self.points else e for e in rule]
        return [equation.map(lambda expr: rewrite(expr, place)) for equation in rule]


def _unless_absent(equation: Equation, mixed: bool) -> Equation:
    """A rule need not make sense for a class that has no job to arrive, as when it divides by the population."""
    present = Gt(N[r] + is_open[r] if mixed else N[r], 0, evaluate=False)
    return replace(equation, lhs=Guard(present, equation.lhs, R[k, r]), rhs=Guard(present, equation.rhs, T[k, r]))


def each_class(symbol: str, doc: str) -> Index:
    """A point index with one point for each class. `symbol` prints the point of class #1."""
    return Index.over("c", "class", class_count.entry, Level.CHAIN, latex=symbol, doc=doc)


class Closure(ABC):
    """A closure rewrites a rule (`apply`), and says what its points are for given populations (`tables`, `points`)."""

    name: ClassVar[str]
    doc: ClassVar[str]

    @property
    def changes(self) -> tuple[Parameter, ...]:
        """The data that differs between this closure's points."""
        return (N,)

    @abstractmethod
    def apply(self, rule: Rule, target: Copy, steps: list[Step]) -> list[Equation]:
        """Equations, free of `seen`, for every variable of `target`. Appends what it did to `steps`."""

    def tables(self, population: Sequence[int], choices: Choices) -> dict[str, Any]:
        """Values for the tables that `apply` declared."""
        return {}

    def points(self, population: Sequence[int], choices: Choices) -> int:
        """At how many populations the rule is solved."""
        return 1

    def close(self, rule: Rule, outputs: tuple[Variable, ...]) -> System:
        rule = needed(rule, [*outputs, *(law.variable for law in LAWS)])
        own = [equation for equation in needed(rule, outputs) if equation.variable not in _LAW_VARIABLES]
        steps = [Step("The rule", _ARRIVAL_THEOREM, relations(own))]
        common, varying = _split(rule, self.changes)
        closed = common + self.apply(varying, Copy((), "", lambda index: N[index]), steps)
        closed = [equation.map(lambda expr: rewrite(expr, _unwrap_final)) for equation in closed]
        equations = needed(closed, outputs)
        laws = [e for e in rule if e.variable in _LAW_VARIABLES and _survives(e.variable, equations)]
        steps.insert(1, Step("Little's law", "These hold at every population.", relations(laws)))
        return System(tuple(equations), outputs, tuple(steps))

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"<closure {self.name}>"


_LAW_VARIABLES = {law.variable for law in LAWS}
_ARRIVAL_THEOREM = (
    "By the arrival theorem, an arriving job of class $r$ sees the network in equilibrium without itself. "
    r"A superscript $[r]$ marks such a value: $x^{[r]} = x(\mathbf{N} - \mathbf{e}_r)$."
)


def _split(rule: Rule, changes: Collection[Parameter]) -> tuple[list[Equation], list[Equation]]:
    """The equations that are the same at every point, and the rest, which read those as `Shared`."""
    varying: set[Quantity] = {*changes, R, jobs}

    def varies(expr: Expr) -> bool:
        if isinstance(expr, Final):
            return False
        return isinstance(expr, Seen) or expr in varying or any(map(varies, expr.args))

    while more := {e.variable for e in rule if e.variable not in varying and any(map(varies, e.parts))}:
        varying |= more

    def share(node: Any) -> Any:
        entry = node.args[0] if isinstance(node, Seen) else node
        if isinstance(entry, Entry) and isinstance(entry.quantity, Variable) and entry.quantity not in varying:
            return Shared(entry)
        return node if isinstance(node, Final) else None

    common = [equation for equation in rule if equation.variable not in varying]
    return common, [e.map(lambda expr: rewrite(expr, share)) for e in rule if e.variable in varying]


def _survives(variable: Variable, equations: Sequence[Equation]) -> bool:
    return any(equation.variable.doc == variable.doc for equation in equations)


def _unwrap_final(node: Any) -> Any:
    return node.args[0] if isinstance(node, Final) else None


def seen_quantities(rule: Rule) -> list[Quantity]:
    found = [node for equation in rule for part in equation.parts for node in nodes(part) if isinstance(node, Seen)]
    return list(dict.fromkeys(node.args[0].quantity for node in found))


def ending_at(rule: Rule, target: Copy, copy: Copy, last: Expr, view: View, view_at_last: View) -> list[Equation]:
    """The rule at `copy`, whose last point is the target. A variable that no arrival sees is solved only there."""
    carried = {equation.variable for equation in needed(rule, seen_quantities(rule))}
    return copy.equations([equation for equation in rule if equation.variable in carried], view) + [
        placed.equal_to(copy(equation.target, last), silent=True) if equation.variable in carried else placed
        for equation, placed in zip(rule, target.equations(rule, view_at_last), strict=True)
    ]


def exposed(rule: Rule, closure: Closure, estimated: Collection[Quantity], steps: list[Step]) -> list[Equation]:
    """Rewrite the rule so that arrivals see only `estimated` variables and the population.

    Any other variable that they see gets a twin, whose equation is its own with `seen` pushed inside.
    One that does not depend on the estimated variables is the same with a job fewer.
    """
    by_variable: dict[Quantity, Equation] = {equation.variable: equation for equation in rule}
    derived = [equation for equation in rule if not equation.variable.smooth]
    twins: dict[Quantity, Any] = {}

    def moves(quantity: Quantity) -> bool:
        reads = [entry.quantity for equation in needed(derived, [quantity]) for entry in equation.reads]
        return any(read in estimated for read in reads)

    def push(node: Any) -> Any:
        if not isinstance(node, Seen):
            return None
        entry, arriving = node.args
        if entry.quantity in (N, jobs):
            removed = Delta(arriving, entry.indices[0]) if entry.indices else 1
            return entry - removed * when_present(N[arriving])
        if entry.quantity in estimated:
            return node
        return Entry(twin(entry.quantity), arriving, *entry.indices) if moves(entry.quantity) else entry

    def twin(variable: Quantity) -> Variable:
        own = tuple(fresh(r, *variable.domain) if index == r else index for index in variable.domain)
        declared = variable.changed(
            f"{variable.name}_seen", domain=(r, *own), latex=rf"{{{symbol_latex(variable)}}}^{{[#1]}}"
        )
        if variable not in twins:
            twins[variable] = None
            equation = by_variable[variable]
            if seen_quantities([equation]):
                raise MethodError(
                    f"the closure {closure.name} cannot estimate seen({variable}), whose own equation has seen in it: "
                    "that is two jobs fewer; use recursion, aggregation or chain-decomposition"
                )
            alias = fresh(r, equation.target, *equation.parts)
            equation = equation.at(*(alias if index == r else index for index in equation.target.indices))
            twins[variable] = equation.map(lambda expr: rewrite(seen(expr), push))
        return declared

    rewritten = [equation.map(lambda expr: rewrite(expr, push)) for equation in rule]
    added = [equation for equation in twins.values() if r in free_indices(equation.target)]
    if added:
        text = "What an arrival sees obeys the same equations, with the seen values in them."
        steps.append(Step("Seen values that follow from others", text, relations(added)))
    return rewritten + added


def collapsed(equations: Sequence[Equation], steps: list[Step]) -> list[Equation]:
    """Turn each sum with a Delta in it into a total less the arrival's own share."""
    chosen = [e for e in equations if any(isinstance(node, Delta) for part in e.parts for node in nodes(part))]
    changed = {equation.variable: equation.map(split_sums) for equation in chosen}
    if chosen:
        steps.append(Step("Substitution", "Put this into the rule.", relations(chosen)))
        text = r"$\delta_{r,s}$ is one only for $s = r$, so each sum is a total less the arrival's own share."
        steps.append(Step("Total minus own share", text, relations(changed.values())))
    return [changed.get(equation.variable, equation) for equation in equations]


def class_of(entry: Entry) -> Expr:
    """The class index of a per-job entry."""
    return entry.indices[-1] if entry.indices and entry.quantity.domain[-1] == r else r
