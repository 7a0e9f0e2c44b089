"""Chandy and Neuse's Linearizer, at its converged point."""

from collections.abc import Sequence

from sympy import Expr

from qnsym.symbolic.closures.base import (
    Choices,
    Closure,
    Copy,
    Rule,
    View,
    class_of,
    each_class,
    seen_quantities,
    when_present,
)
from qnsym.symbolic.closures.extrapolation import jobs_left, marked, prepared, slow
from qnsym.symbolic.operators import Delta
from qnsym.symbolic.quantities import Entry, Index
from qnsym.symbolic.system import Equation, Step, define, relations


class Linearizer(Closure):
    name = "linearizer"
    doc = "values per job change by the same amount whenever a job of one class leaves"

    def apply(self, rule: Rule, target: Copy, steps: list[Step]) -> list[Equation]:
        rule, fractions = prepared(rule, self, steps)
        c = each_class(rf"{target.symbol}-\mathbf{{e}}_{{#1}}", "classes, each short of one job in turn")
        fewer = target.inner(
            (c,), "_less", lambda s: target.population(s) - Delta(c, s) * when_present(target.population(c))
        )

        def change(entry: Entry, removed: Expr) -> Entry:
            doc = f"change in the value per job of {entry.quantity.name} when a job leaves"
            return Entry(marked(entry.quantity, "D", doc, *target.points, c), *target.points, removed, *entry.indices)

        def view_from(point: Copy) -> View:
            def view(entry: Entry, arriving: Index) -> Expr:
                present = when_present(point.population(arriving))
                left = jobs_left(rule, entry, arriving, point.population(class_of(entry)), present)
                return left * (point(slow(entry)) + present * change(entry, arriving))

            return view

        changes = [
            define(change(q.entry, c), fewer(slow(q.entry)) - target(slow(q.entry))) for q in seen_quantities(rule)
        ]
        record: list[tuple[Expr, Expr]] = []
        equations = target.equations([*rule, *fractions], view_from(target), record)
        text = "Write each value per job, as $F$. Let $D$ be its change when one job of class $c$ leaves."
        steps.append(Step("Values per job", text, relations(fractions + changes)))
        text = (
            "Assume that $D$ is the same at every nearby population. Then solve the target population and "
            "each one with a job fewer together, all with this estimate."
        )
        steps.append(Step("The Linearizer closure", text, record))
        return equations + fewer.equations([*rule, *fractions], view_from(fewer)) + changes

    def points(self, population: Sequence[int], choices: Choices) -> int:
        return len(population) + 1
