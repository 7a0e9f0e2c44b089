"""Searches over whole numbers. None assumes that a server more helps every class."""

import heapq
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, takewhile

import numpy as np

from qnsym.network.checks import Floats, Ints
from qnsym.sizing.goal import ROUNDING, Figures, Goal
from qnsym.sizing.judges import Judge

Judging = Callable[[Ints], Figures | None]
_CANDIDATES = 4  # of the moves that look best, how many are tried
_MOST_PLANS = 2_000_000


@dataclass
class Clock:
    end: float
    tick: Callable[[int], None] = field(default=lambda amount: None)

    @property
    def left(self) -> float:
        return self.end - time.monotonic()

    def is_up(self) -> bool:
        self.tick(1)
        return self.left <= 0

    def share(self, fraction: float) -> "Clock":
        return Clock(time.monotonic() + fraction * max(self.left, 0), self.tick)


@dataclass
class Found:
    plan: Ints | None
    is_complete: bool  # whether every better plan has been ruled out
    lower_bound: float


def step(plan: Ints, n: int, amount: int) -> Ints:
    changed = plan.copy()
    changed[n] += amount
    return changed


def _worth(goal: Goal, plan: Ints, figures: Figures, change: int, urgency: Floats) -> Floats:
    """About how much each decision, changed by one, moves the cycle times of the classes that matter, for its cost.

    It only orders the moves. The waits are Sakasegawa's, as if each station stood alone.
    """
    servers, population = plan[: goal.stations].astype(float), plan[goal.stations :]
    load = goal.network.demand @ figures.throughput

    def wait(count: Floats) -> Floats:
        busy = load / np.maximum(count, 0.5)
        return np.asarray(
            np.minimum(busy, 1) ** (np.sqrt(2 * count + 2) - 1)
            / (count + 1e-9)
            / np.maximum(1 - busy, 1e-3 / np.maximum(busy, 1))
        )

    cycles = np.maximum(figures.response_time + goal.network.think, 1e-300)
    stations = np.abs(wait(servers) - wait(servers + change)) * (goal.network.demand @ (urgency / cycles))
    stations += 1e6 * (load / goal.utilization > np.minimum(servers, servers + change))
    prices = np.maximum(goal.cost, 1e-9 * goal.cost.max() + 1e-100)
    return np.asarray(np.concatenate([stations, urgency / np.maximum(population, 1)]) / prices)


def repaired(goal: Goal, judge: Judging, plan: Ints, clock: Clock, at_once: int = 0) -> Ints | None:
    """Add where it helps most for its cost until the targets are met. Once time is up, add ever more at a step.

    With `at_once`, that many of the moves that look best are made at each step, untried.
    """
    stride = at_once
    while (missing := goal.shortfall(plan, figures := judge(plan))) > 0:
        free = np.flatnonzero(plan < goal.ceiling)
        if not len(free):
            return None
        stride = max(2 * stride, 1) if clock.is_up() or figures is None else at_once
        if figures is not None:
            urgency = np.maximum(goal.misses(plan, figures)[0], 0) + 1e-9
            free = free[np.argsort(-_worth(goal, plan, figures, 1, urgency)[free], kind="stable")]
        if stride:
            plan = plan.copy()
            plan[free[:stride]] += max(stride // len(free), 1)
            plan = np.minimum(plan, goal.ceiling)
            continue
        tried = np.union1d(free[:_CANDIDATES], free[free >= goal.stations])
        gains = [
            (missing - goal.shortfall(new := step(plan, n, 1), judge(new))) / (goal.cost[n] + 1e-300) for n in tried
        ]
        if max(gains) <= 0 and (free >= goal.stations).all():
            return None  # only more jobs are left to add, and they do not help
        plan = step(plan, tried[np.argmax(gains)] if max(gains) > 0 else free[free < goal.stations][0], 1)
    return plan


def trimmed(goal: Goal, judge: Judging, plan: Ints, clock: Clock, keep: int = -1, tries: int = 12) -> Ints:
    """Take away what the targets can spare, the least useful for its cost first."""
    while (figures := judge(plan)) is not None:
        urgency = 1 / (1e-3 - np.minimum(goal.misses(plan, figures)[0], 0))
        order = [
            n for n in np.argsort(_worth(goal, plan, figures, -1, urgency)) if plan[n] > goal.floor[n] and n != keep
        ]
        smaller = (step(plan, n, -1) for n in order[:tries] if not clock.is_up())
        if (better := next((new for new in smaller if goal.shortfall(new, judge(new)) == 0), None)) is None:
            break
        plan = better
    return plan


def improved(goal: Goal, judge: Judging, plan: Ints, clock: Clock) -> Ints:
    """Trim, then trade: add one somewhere, and trim elsewhere, for as long as that lowers the cost."""
    plan = trimmed(goal, judge, plan, clock)
    while (figures := judge(plan)) is not None and not clock.is_up():
        worth = _worth(goal, plan, figures, 1, 1 / (1e-3 - np.minimum(goal.misses(plan, figures)[0], 0)))
        order = [n for n in np.argsort(-worth) if plan[n] < goal.ceiling[n]][: 3 * _CANDIDATES]
        trades = (trimmed(goal, judge, step(plan, n, 1), clock, keep=n, tries=_CANDIDATES) for n in order)
        if (
            better := next((new for new in trades if goal.price(new) < goal.price(plan) * (1 - ROUNDING)), None)
        ) is None:
            break
        plan = better
    return plan


def by_rising_cost(goal: Goal) -> Iterator[tuple[float, Ints]]:
    """Every plan from the floor to the ceiling, once each, cheapest first."""
    free = np.flatnonzero(goal.floor < goal.ceiling)
    free = free[np.argsort(goal.cost[free], kind="stable")].tolist()
    room, cost = (goal.ceiling - goal.floor)[free].tolist(), goal.cost[free].tolist()
    yield goal.price(goal.floor), goal.floor
    # A plan is a sorted tuple of additions. Its successors repeat the last addition, or move it one place on.
    waiting: list[tuple[float, tuple[int, ...]]] = [(cost[0], (0,))] if free else []
    while waiting:
        extra, added = heapq.heappop(waiting)
        plan, last = goal.floor.copy(), added[-1]
        np.add.at(plan, [free[n] for n in added], 1)
        yield goal.price(plan), plan
        if (again := last + (added.count(last) == room[last])) < len(free):
            heapq.heappush(waiting, (extra + cost[again], (*added, again)))
        if last + 1 < len(free):
            heapq.heappush(waiting, (extra - cost[last] + cost[last + 1], (*added[:-1], last + 1)))


def _up_to(limit: float, goal: Goal, judge: Judge) -> Iterator[tuple[float, Ints]]:
    """The plans that cost at most `limit`. After the first few, the judge gets them in batches of a second's work."""
    plans = takewhile(lambda item: item[0] <= limit, by_rising_cost(goal))
    yield from islice(plans, 20)
    while block := list(islice(plans, int(np.clip(1 / (judge.seconds + 1e-9), 1, 1000)))):
        judge.prepare([plan for _, plan in block])
        yield from block


def cheapest(goal: Goal, judge: Judge, best: Ints | None, clock: Clock) -> Found:
    """Try every plan that is cheaper than `best`, in order of cost."""
    limit = goal.budget * (1 + ROUNDING) if best is None else goal.price(best) * (1 - ROUNDING) - 1e-300
    for count, (price, plan) in enumerate(_up_to(limit, goal, judge)):
        if clock.is_up() or count > _MOST_PLANS:
            return Found(best, False, price)
        if goal.shortfall(plan, judge(plan)) == 0:
            return Found(plan, True, price)
    return Found(best, True, math.inf if best is None else goal.price(best))


def _value(goal: Goal, judge: Judging, plan: Ints | None) -> float:
    """The total throughput of a plan that meets the targets within the budget; else -1."""
    if plan is None or goal.price(plan) > goal.budget * (1 + ROUNDING):
        return -1.0
    figures = judge(plan)
    return -1.0 if figures is None or goal.shortfall(plan, figures) else float(goal.weights @ figures.throughput)


def most_productive(goal: Goal, judge: Judge, best: Ints | None, clock: Clock) -> Found:
    """The most total throughput within the budget: spend greedily, then try every plan that could do better."""
    best, value = greedily_spent(goal, judge, best, clock.share(0.5)), partial(_value, goal, judge)
    for count, (_, plan) in enumerate(_up_to(goal.budget * (1 + ROUNDING), goal, judge)):
        if clock.is_up() or count > _MOST_PLANS:
            return Found(best, False, goal.price(goal.floor))
        if _most_throughput(goal, plan) > value(best) and value(plan) > max(value(best) * (1 + ROUNDING), -0.5):
            best = plan
    return Found(best, True, math.inf if best is None else goal.price(best))


def greedily_spent(goal: Goal, judge: Judging, plan: Ints | None, clock: Clock) -> Ints | None:
    value = partial(_value, goal, judge)
    while plan is not None and (figures := judge(plan)) is not None and not clock.is_up():
        affordable = (plan < goal.ceiling) & (goal.price(plan) + goal.cost <= goal.budget * (1 + ROUNDING))
        order = [
            n for n in np.argsort(-_worth(goal, plan, figures, 1, goal.weights * figures.throughput)) if affordable[n]
        ]
        gains = {n: (value(step(plan, n, 1)) - value(plan)) / (goal.cost[n] + 1e-300) for n in order[:_CANDIDATES]}
        if max(gains.values(), default=0) <= 0:
            break
        plan = step(plan, max(gains, key=gains.__getitem__), 1)
    return plan


def _most_throughput(goal: Goal, plan: Ints) -> float:
    """An upper bound on the total, with a margin for approximations that overshoot the utilization law."""
    demand = goal.network.demand[goal.is_queue]
    alone = np.divide(
        plan[: goal.stations][goal.is_queue, None], demand, out=np.full_like(demand, np.inf), where=demand > 0
    )
    top = np.minimum(plan[goal.stations :] / goal.shortest_cycle, 1.25 * alone.min(axis=0, initial=np.inf))
    return float(goal.weights @ top) * (1 + 1e-9)
