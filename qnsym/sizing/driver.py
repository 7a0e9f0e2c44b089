"""`size`, `frontier` and `sizing_model`."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qnsym.errors import MethodError, ModelError, NoAnswerError, QnsymError, unknown
from qnsym.network import Network
from qnsym.network.checks import Floats, Ints, number
from qnsym.progress import progress as show_progress
from qnsym.reference import exact
from qnsym.sizing import search, single_class
from qnsym.sizing.goal import ROUNDING, Goal, goal_from
from qnsym.sizing.judges import Judge, Surrogate, approximate, exact_judge, try_solving
from qnsym.sizing.plan import Frontier, Plan
from qnsym.sizing.search import Clock, Found
from qnsym.solving.catalog import SOLVERS, Method, canonical
from qnsym.solving.single import as_network, solve

_GOAL_KEYS = tuple(goal_from.__kwdefaults__ or ())
_METHOD_KEYS = ("closure", "depth", "groups", "rules", "constants")
_RELAXED = "ms-amva"
_MOST_STEPS = 5000  # that a local search is expected to take, for choosing between a judge and its surrogate


class _Sizer:
    """The judges of one problem. `judge` decides the plan; `truth` is exact, where that is affordable."""

    def __init__(self, goal: Goal, method: Method, options: dict[str, Any]) -> None:
        goal.check_reachable()
        self.name, self.method, self.options = canonical(method), method, options
        self.truth, self.surrogate = exact_judge(goal), Surrogate(goal)
        if self.name == "auto" and not options:
            self.judge = self.truth or Judge(goal, approximate, False)
        else:
            # What the method refuses, it should refuse at once; so try it where a search would take it.
            solve(goal.network_at(np.minimum(goal.floor + 1, goal.ceiling)), method, **options)
            is_exact = self.name in ("exact", "markov")
            own = Judge(goal, lambda network: solve(network, method, **options), is_exact)
            self.judge = self.truth if self.name == "exact" and self.truth else own
            self.truth = self.judge if is_exact else self.truth
        self.has_bounds = goal.is_monotone and exact.objection(goal.network_at(goal.floor)) is None

    def relaxed(self, goal: Goal, near: Ints, seconds: float = 30.0) -> tuple[Floats, Floats]:
        from qnsym.sizing.relaxation import solved
        from qnsym.solving.recipe import Recipe

        if self.name not in SOLVERS:
            with suppress(MethodError):
                return solved(goal, Recipe(self.method, **self.options), near, seconds)
        return solved(goal, Recipe(_RELAXED), near, seconds)

    def best(self, goal: Goal, judge: Judge, clock: Clock, start: Ints | None = None) -> Found:
        maximize, by_bounds = math.isfinite(goal.budget), judge.is_exact and self.has_bounds
        if start is None:
            start = self._good_plan(goal, judge, clock.share(0.6), thorough=not by_bounds)
        if start is not None and goal.price(start) > goal.budget * (1 + ROUNDING):
            start = None
        if not by_bounds or goal.floor[goal.stations :].sum() > single_class.MOST_JOBS:
            found = (search.most_productive if maximize else search.cheapest)(goal, judge, start, clock)
        else:
            start = search.greedily_spent(goal, judge, start, clock.share(0.5)) if maximize else start
            found = single_class.optimal(goal, judge, start, maximize, clock)
        # A plan on which the solver failed has not been ruled out.
        return Found(found.plan, False, goal.price(goal.floor)) if judge.failures else found

    def _good_plan(self, goal: Goal, judge: Judge, clock: Clock, thorough: bool) -> Ints | None:
        plan: Ints = goal.floor
        if goal.shortfall(plan, judge(plan)) == 0:
            return plan
        judge(search.step(plan, int((goal.ceiling - plan).argmax()), int((goal.ceiling > plan).any())))  # timed warm
        if not judge.is_exact and self.name != "simulation":
            with suppress(QnsymError):
                relaxed = self.relaxed(
                    replace(goal, budget=math.inf), np.minimum(plan + 1, goal.ceiling), clock.left / 3
                )[0]
                plan = np.clip(np.concatenate([relaxed, plan[goal.stations :]]), goal.floor, goal.ceiling).astype(
                    np.int64
                )
        steps = min(20 * len(plan), _MOST_STEPS)
        if judge.seconds * steps > clock.left and self.surrogate(plan) is not None:
            return self._by_surrogate(goal, judge, plan, clock)
        found = search.repaired(goal, judge, plan, clock, 0 if thorough else -(-goal.stations // 2))
        return None if found is None else search.improved(goal, judge, found, clock) if thorough else found

    def _by_surrogate(self, goal: Goal, judge: Judge, plan: Ints, clock: Clock) -> Ints | None:
        """Search on the quick approximation, and correct it at each plan that the search ends on."""
        best, tried = None, set()
        while plan.tobytes() not in tried and not clock.is_up():
            tried.add(plan.tobytes())
            self.surrogate.match(plan, judge(plan))
            if (found := search.repaired(goal, self.surrogate, plan, clock.share(0.5))) is None:
                break
            plan = search.improved(goal, self.surrogate, found, clock.share(0.3))
            if goal.shortfall(plan, judge(plan)) == 0 and (best is None or goal.price(plan) < goal.price(best)):
                best = plan
        return search.repaired(goal, judge, plan, clock, 1) if best is None else best

    def plan(self, goal: Goal, clock: Clock) -> Plan:
        checker = None if self.truth is self.judge else self.truth
        found = self.best(goal, self.judge, clock.share(0.6) if checker else clock)
        if found.plan is None:
            raise NoAnswerError(self._why_none(goal, found))
        chosen, network = found.plan, goal.network_at(found.plan)
        result = self.judge.solver(network)
        proven, bound, warnings = self.judge.is_exact and found.is_complete, found.lower_bound, list(result.warnings)
        warnings += [f"the search could not judge {text}" for text in self.judge.failures[:3]]
        if checker:
            proven, bound = self._checked(goal, checker, chosen, clock, warnings)
        if math.isfinite(goal.budget) or not self.truth:
            bound = goal.price(goal.floor)
        # One more or fewer everywhere is too much for a slow judge; then the surrogate, matched here, stands in.
        is_slow = self.judge.seconds * goal.stations > 3 and self.surrogate(chosen) is not None
        self.surrogate.match(chosen, self.judge(chosen) if is_slow else None)
        return Plan(
            servers=chosen[: goal.stations],
            population=chosen[goal.stations :],
            cost=goal.price(chosen),
            proven=proven,
            lower_bound=bound,
            basis=_basis(result, proven, found.is_complete, self.judge.is_exact, is_slow),
            result=result,
            exact=try_solving(checker.solver, network) if checker else result if self.truth else None,
            warnings=warnings,
            _goal=goal,
            _judge=self.surrogate if is_slow else self.judge,
            _relax=lambda: self.relaxed(goal, chosen),
        )

    def _checked(self, goal: Goal, truth: Judge, plan: Ints, clock: Clock, warnings: list[str]) -> tuple[bool, float]:
        """Whether an approximation's plan is the exact optimum too, and the exact lower bound on the cost."""
        meets = goal.shortfall(plan, truth(plan)) == 0
        best = self.best(goal, truth, clock, plan if meets else None)
        is_same = best.plan is not None and np.array_equal(best.plan, plan)
        if not meets:
            warnings.append("solved exactly, this plan misses its targets")
        if best.plan is not None and not is_same:
            servers, verb = best.plan[: goal.stations].tolist(), "do better" if meets else "meet them"
            warnings.append(f"solved exactly, the servers {servers} at a cost of {goal.price(best.plan):g} {verb}")
        return is_same and best.is_complete, best.lower_bound if best.plan is not None else goal.price(goal.floor)

    def _why_none(self, goal: Goal, found: Found) -> str:
        top = np.where(np.arange(len(goal.floor)) < goal.stations, goal.ceiling, goal.floor)
        reached = self.judge(top) if top.max() < 5000 else None
        most = (
            f"; the most servers allowed give the throughputs {reached.throughput.round(6).tolist()}" if reached else ""
        )
        within = f"the budget of {goal.budget:g}" if math.isfinite(goal.budget) else "the bounds"
        if self.judge.failures:
            return (
                f"found no plan within {within} that meets the targets; the solver failed on {self.judge.failures[0]}"
            )
        if not found.is_complete:
            return f"found no plan within {within} that meets the targets before the time limit{most}"
        return f"no plan within {within} meets the targets{most}; lower the targets, or allow more"


def _basis(result: Any, proven: bool, is_complete: bool, is_exact: bool, is_slow: bool) -> str:
    if proven:
        text = "solved exactly, the plan meets its targets and no better plan does"
    elif result.half_widths:
        widths = ", ".join(
            f"{x:.6g} +- {h:.2g}" for x, h in zip(result.throughput, result.half_widths["throughput"], strict=True)
        )
        text = f"rests on simulation, whose 95% intervals meet the targets: throughput {widths}"
    else:
        text = (
            "solved exactly, the plan meets its targets" if is_exact else f"rests on the approximation {result.method}"
        )
        text += (
            ", by which no better plan exists" if is_complete else "; the search stopped before ruling out better plans"
        )
    return text + ("; its neighbours are estimated by Schweitzer's closure" if is_slow else "")


def _parts(network: Any, throughput: Any, cost: Any, options: dict[str, Any]) -> tuple[Goal, dict[str, Any]]:
    for key in options.keys() - {*_GOAL_KEYS, *_METHOD_KEYS}:
        raise ModelError(unknown("option", key, (*_GOAL_KEYS, *_METHOD_KEYS)))
    given = {key: value for key, value in options.items() if value is not None}
    goal = goal_from(as_network(network), throughput, cost, **{key: given[key] for key in given.keys() & _GOAL_KEYS})
    return goal, {key: given[key] for key in given.keys() & _METHOD_KEYS}


def _clock(time_limit: float) -> Clock:
    if not number("time_limit", time_limit) > 0:
        raise ModelError(f"time_limit is {time_limit}; give a number of seconds above zero")
    return Clock(time.monotonic() + time_limit)


def size(
    network: Network | str,
    throughput: Any = None,
    cost: Any = None,
    *,
    method: Method = "auto",
    time_limit: float = 30.0,
    progress: bool = True,
    **options: Any,
) -> Plan:
    """The cheapest server counts that meet the targets; with `budget`, those with the most throughput.

    Each per-class or per-station argument is a mapping from names, a sequence in the model's order, or one number.
    A server costs 1 unless `cost` says otherwise. Options: `response_time`, `utilization`, `budget`, `weights`,
    `min_servers`, `max_servers`, `fixed`, `population_cost`, `max_population`, and the method's options in `solve`.
    """
    clock, (goal, settings) = _clock(time_limit), _parts(network, throughput, cost, options)
    if throughput is None and all(options.get(key) is None for key in ("response_time", "utilization", "budget")):
        raise ModelError("there is nothing to size for; give a throughput, response_time, utilization or budget")
    with show_progress("sizing, plans tried", None, progress) as clock.tick:
        return _Sizer(goal, method, settings).plan(goal, clock)


def frontier(
    network: Network | str,
    cost: Any = None,
    *,
    method: Method = "auto",
    share: float = 0.99,
    time_limit: float = 60.0,
    progress: bool = True,
    **options: Any,
) -> Frontier:
    """Each cost at which the total throughput rises, up to `budget` or to `share` of what unlimited servers give.

    The options are those of `size`; `throughput` sets the least for each class.
    """
    clock, (goal, settings) = _clock(time_limit), _parts(network, options.pop("throughput", None), cost, options)
    if not 0 < number("share", share) <= 1 or not goal.weights.any():
        raise ModelError("a frontier needs a closed class with jobs, and a share above 0 and at most 1")
    limit, goal = goal.budget, replace(goal, budget=math.inf)
    sizer, found = _Sizer(goal, method, settings), Frontier([])
    enough = share * goal.weights @ (goal.most[goal.stations :] / goal.shortest_cycle)
    total = 0.0
    with show_progress("frontier, plans tried", None, progress) as clock.tick:
        while total < enough:
            higher = replace(goal, total=total * (1 + 1e-6))
            is_beyond = (higher.floor > higher.most).any() or higher.price(higher.floor) > limit * (1 + ROUNDING)
            step = Found(None, True, math.inf) if is_beyond else sizer.best(higher, sizer.judge, clock.share(0.3))
            if step.plan is None or goal.price(step.plan) > limit * (1 + ROUNDING) or clock.left <= 0:
                found.warnings += (
                    [] if step.is_complete and clock.left > 0 else ["the time limit cut the frontier short"]
                )
                break
            found.plans.append(sizer.plan(replace(higher, budget=goal.price(step.plan)), clock.share(0.4)))
            total = float(goal.weights @ found.plans[-1].throughput)
    if not found.plans:
        raise NoAnswerError("found no plan that meets the targets within the budget, the bounds and the time limit")
    return found


def sizing_model(
    network: Network | str,
    throughput: Any = None,
    cost: Any = None,
    *,
    method: Method = _RELAXED,
    integer: bool = False,
    **options: Any,
) -> Any:
    """The sizing problem as a Pyomo model in which `model.C` is free; with `integer`, whole, for Bonmin.

    The problem is not convex, so a solver's answer is no proof. The arguments are those of `size`.
    """
    from qnsym.sizing.relaxation import build
    from qnsym.solving.recipe import Recipe

    if options.get("population_cost") is not None:
        raise ModelError("the Pyomo model holds the population fixed; use size to choose one")
    goal, settings = _parts(network, throughput, cost, options)
    goal.check_reachable()
    return build(goal, Recipe(method, **settings), np.minimum(goal.floor + 1, goal.ceiling), integer)
