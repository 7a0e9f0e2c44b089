"""Closures that solve the target population alone."""

from sympy import Expr

from qnsym.symbolic.algebra import fresh
from qnsym.symbolic.closures.base import Closure, Copy, Rule, class_of, collapsed, exposed, when_present
from qnsym.symbolic.operators import Delta, Max, Sum
from qnsym.symbolic.quantities import Entry, Index
from qnsym.symbolic.queueing import N, Q, U, W, X, jobs, k
from qnsym.symbolic.system import Equation, Step

# The variables that grow in proportion to their class's population, to a first approximation.
PER_JOB = (X, Q, U, W)


class Schweitzer(Closure):
    name = "schweitzer"
    doc = "each class's values shrink in proportion to its population"

    def apply(self, rule: Rule, target: Copy, steps: list[Step]) -> list[Equation]:
        def view(entry: Entry, arriving: Index) -> Expr:
            population = target.population(arriving)
            return target(entry) * (1 - Delta(arriving, class_of(entry)) * when_present(population, 1 / population))

        record: list[tuple[Expr, Expr]] = []
        equations = target.equations(exposed(rule, self, (*PER_JOB, N, jobs), steps), view, record)
        text = "Taking one job out shrinks its own class in proportion, and leaves the other classes as they are."
        steps.append(Step("Schweitzer's closure", text, record))
        return collapsed(equations, steps)


class WaitingShare(Closure):
    name = "waiting-share"
    doc = "the missing job is taken from those waiting; throughputs stay the same"

    def apply(self, rule: Rule, target: Copy, steps: list[Step]) -> list[Equation]:
        def view(entry: Entry, arriving: Index) -> Expr:
            station, job = entry.indices
            anywhere, anyone = fresh(k, entry), fresh(arriving, entry)
            waiting = Sum(target(W[anywhere, anyone]), anywhere, anyone)
            return target(entry) - target(W[station, job]) / Max(1, waiting)

        record: list[tuple[Expr, Expr]] = []
        equations = target.equations(exposed(rule, self, (Q, W), steps), view, record)
        text = (
            "Taking one job out leaves the throughputs as they are, and takes one job from those waiting, "
            "in proportion. With less than one job waiting, none is left."
        )
        steps.append(Step("The waiting-share closure", text, record))
        return equations
