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
    exposed,
    seen_quantities,
    when_present,
)
from qnsym.symbolic.closures.one_point import PER_JOB
from qnsym.symbolic.operators import Delta
from qnsym.symbolic.quantities import Entry, Index, Quantity, Variable
from qnsym.symbolic.queueing import N, is_open, jobs, r
from qnsym.symbolic.system import Equation, Step, define, relations


def per_job(quantity: Quantity) -> Variable:
    name = quantity.name
    return Variable(f"F_{name}", *quantity.domain, latex=f"F^{{{name}}}", doc=f"{name} for each job of the class")


def weight(rule: Rule, population: Expr, job: Expr) -> Expr:
    """What a per-job value is multiplied by. An open class counts as one job."""
    has_open = any(entry.quantity == is_open for equation in rule for entry in equation.reads)
    return population + is_open[job] if has_open else population


def per_job_equations(rule: Rule) -> list[Equation]:
    size = weight(rule, N[r], r)
    return [define(per_job(q).entry, q.entry * when_present(size, 1 / size)) for q in seen_quantities(rule)]


class Linearizer(Closure):
    name = "linearizer"
    doc = "per-job values change by the same amount whenever a job of one class leaves"

    def apply(self, rule: Rule, target: Copy, steps: list[Step]) -> list[Equation]:
        rule = exposed(rule, self, (*PER_JOB, N, jobs), steps)
        fractions = per_job_equations(rule)
        c = each_class(rf"{target.symbol}-\mathbf{{e}}_{{#1}}", "classes, each short of one job in turn")
        fewer = target.inner(
            (c,), "_less", lambda s: target.population(s) - Delta(c, s) * when_present(target.population(c))
        )

        def change(entry: Entry, removed: Expr) -> Entry:
            name, doc = entry.quantity.name, f"change in F for {entry.quantity.name} when a job leaves"
            domain = (*target.points, c, *entry.quantity.domain)
            variable = Variable(f"D_{name}", *domain, latex=f"D^{{{name}}}", doc=doc)
            return Entry(variable, *target.points, removed, *entry.indices)

        def view_from(point: Copy) -> View:
            def view(entry: Entry, arriving: Index) -> Expr:
                job, present = class_of(entry), when_present(point.population(arriving))
                left = weight(rule, point.population(job), job) - Delta(arriving, job) * present
                fraction = point(Entry(per_job(entry.quantity), *entry.indices))
                return left * (fraction + present * change(entry, arriving))

            return view

        changes = [
            define(change(q.entry, c), fewer(per_job(q).entry) - target(per_job(q).entry))
            for q in seen_quantities(rule)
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
