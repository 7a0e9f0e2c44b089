"""The best plan for one closed class in a product-form network, by branch and bound.

By Norton's theorem any set of stations acts as one with a rate for each number of jobs, and the network's
throughput rises with those rates. For the stations not yet decided, and each amount left to spend, dynamic
programming finds rates that no way of spending it can beat at any number of jobs. That bound is tight enough to
leave little to branch on.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qnsym.network.checks import Floats, Ints
from qnsym.reference.lattice import Queue, log_factorials
from qnsym.sizing.goal import ROUNDING, Goal
from qnsym.sizing.search import Clock, Found, Judging

MOST_JOBS = 2000
_LEVELS = 400  # of spending
_TINY = 1e-290


def _normalized(logs: Floats) -> Floats:
    return np.asarray(np.exp(logs - logs.max(axis=-1, keepdims=True)))


def _log_rates(constants: Floats) -> Floats:
    """log G(n-1)/G(n). Where G has underflowed, past its peak or before it, the rate errs on the high side."""
    logs = np.log(np.maximum(constants, _TINY))
    past_peak = np.arange(1, logs.shape[-1]) > logs.argmax(axis=-1)[..., None]
    return np.where(past_peak & (constants[..., 1:] <= _TINY), 600.0, logs[..., :-1] - logs[..., 1:])


def _grain(costs: Floats, slack: float) -> float:
    """The step of spending: one that divides every cost if there is such a one, so that no bound is rounded."""
    exact = [Fraction(cost).limit_denominator(1000) for cost in costs.tolist() if cost > 0]
    common = math.gcd(*(f.numerator for f in exact)) / math.lcm(*(f.denominator for f in exact)) if exact else 1.0
    is_common = common > 0 and np.allclose(costs / common, np.round(costs / common), rtol=1e-13, atol=0)
    return common if is_common and slack <= common * _LEVELS else max(slack, 1e-300) / _LEVELS


class _Search:
    """At one population, finds plans that cost at most `cap` and reach `target`; each find tightens one of them."""

    def __init__(self, goal: Goal, judge: Judging, cap: float, target: float, maximize: bool, clock: Clock) -> None:
        self.goal, self.judge, self.cap, self.target, self.maximize, self.clock = (
            goal,
            judge,
            cap,
            target,
            maximize,
            clock,
        )
        self.best: Ints | None = None
        self.is_complete = True
        network, self.job = goal.network, int(goal.most[goal.stations :].argmax())
        self.jobs, self.base = int(goal.most[goal.stations + self.job]), goal.price(goal.floor)
        self.unit = target or self.jobs / goal.shortest_cycle[self.job]  # demands are scaled by it, to stay in range
        self.demand = network.demand[:, self.job] * self.unit
        is_free = (goal.floor < goal.ceiling)[: goal.stations]
        self.order = sorted(np.flatnonzero(is_free).tolist(), key=lambda k: -goal.cost[k])
        self.grain = _grain(goal.cost[self.order], cap - self.base)
        self.start = self._poisson(network.think[self.job] * self.unit + self.demand[network.delay].sum())
        for k in np.flatnonzero(~is_free & ~network.delay).tolist():
            self.start = self._joined(self.start, self._factor(k, goal.floor[k]))
        self.options = [self._options(k) for k in self.order]

    def _poisson(self, mean: float) -> Floats:
        counts = np.arange(self.jobs + 1)
        return _normalized(counts * math.log(mean) - log_factorials(self.jobs)) if mean > 0 else (counts == 0) * 1.0

    def _factor(self, k: int, servers: int) -> Floats:
        if self.demand[k] == 0:
            return self._poisson(0)
        speeds = np.array(self.goal.network.speeds[k] or np.arange(1.0, min(servers, self.jobs) + 1))
        return _normalized(
            np.arange(self.jobs + 1) * math.log(self.demand[k]) - Queue(speeds, speeds).log_rates(self.jobs)
        )

    def _joined(self, first: Floats, second: Floats) -> Floats:
        joined = np.convolve(first, second)[: self.jobs + 1]
        return np.asarray(joined / max(joined.max(), _TINY))

    def _options(self, k: int) -> list[tuple[int, float, Floats]]:
        """Servers, their cost above the floor, and the station's factor."""
        low, price = int(self.goal.floor[k]), self.goal.cost[k]
        high = int(min(self.goal.ceiling[k], low + (self.cap - self.base) / price + 1e-9 if price else math.inf))
        return [(servers, (servers - low) * price, self._factor(k, servers)) for servers in range(low, high + 1)]

    def _level(self, money: float) -> int:
        return int(money / self.grain + 1e-9)

    def _envelopes(self) -> list[Floats] | None:
        """For the stations after each one, by level of spending: G of the best rates. None if time is up."""
        levels, counts = self._level(self.cap - self.base) + 1, np.arange(self.jobs + 1)
        envelopes, lags = [np.tile(self._poisson(0), (levels, 1))], counts - counts[:, None]
        for options in reversed(self.options[1:]):
            rates, previous = np.full((levels, self.jobs), -np.inf), None
            for _, money, factor in options:
                if self.clock.is_up():
                    return None
                # Costs are rounded down, which can only raise the bound.
                spent, matrix = self._level(money), np.where(lags >= 0, factor[lags], 0)
                rates[spent:] = np.maximum(rates[spent:], _log_rates(envelopes[-1][: levels - spent] @ matrix))
                if previous is not None and np.abs(factor - previous).max() < 1e-9:
                    # More servers now make next to no difference; the most of them stand in for all the rest.
                    matrix = np.where(lags >= 0, options[-1][2][lags], 0)
                    rates[spent:] = np.maximum(rates[spent:], _log_rates(envelopes[-1][: levels - spent] @ matrix))
                    break
                previous = factor
            envelopes.append(_normalized(np.concatenate([np.zeros((levels, 1)), -np.cumsum(rates, axis=1)], axis=1)))
        return envelopes[::-1]

    def run(self) -> None:
        envelopes = self._envelopes()
        if envelopes is None:
            self.is_complete = False
        else:
            self._branch(0, self.goal.floor.copy(), self.start, self.base, envelopes)

    def _bound(self, constants: Floats, rest: Floats) -> float:
        below, at = constants[:-1] @ rest[-2::-1], constants @ rest[::-1]
        return float(self.unit * below / at) if at > 1e-250 else math.inf

    def _branch(self, depth: int, plan: Ints, constants: Floats, spent: float, envelopes: list[Floats]) -> None:
        if depth == len(self.order):
            self._visit(plan.copy())
            return
        children = [
            (s, spent + money, self._joined(constants, f))
            for s, money, f in self.options[depth]
            if spent + money <= self.cap
        ]

        def bound(child: tuple[int, float, Floats]) -> float:
            return (
                self._bound(child[2], envelopes[depth][self._level(self.cap - child[1])]) if child[1] <= self.cap else 0
            )

        for child in sorted(children, key=bound, reverse=True):
            if self.clock.is_up():
                self.is_complete = False
                return
            if bound(child) > 0 and bound(child) >= self.target * (1 - 1e-10):
                plan[self.order[depth]] = child[0]
                self._branch(depth + 1, plan, child[2], child[1], envelopes)

    def _visit(self, plan: Ints) -> None:
        """The bound only prunes: the exact solver has the last word on every plan."""
        figures = self.judge(plan)
        if figures is None or self.goal.shortfall(plan, figures) > 0 or self.goal.price(plan) > self.cap:
            return
        if not self.maximize:
            self.best, self.cap = plan, _just_below(self.goal.price(plan))
        elif figures.throughput[self.job] >= self.target:
            self.best, self.target = plan, _just_above(figures.throughput[self.job])


def _just_below(price: float) -> float:
    return price * (1 - 1e-8) - 1e-300


def _just_above(throughput: float) -> float:
    """Plans closer than this count as equal, or a plateau of them would all be visited."""
    return float(throughput * (1 + 1e-9))


def optimal(goal: Goal, judge: Judging, best: Ints | None, maximize: bool, clock: Clock) -> Found:
    """The cheapest plan; with `maximize`, the one with the most throughput within the budget. `best` is one to beat."""
    job = int(goal.most[goal.stations :].argmax())
    place, cap, target = goal.stations + job, goal.budget * (1 + ROUNDING), 0.0
    for jobs in range(goal.floor[place], goal.ceiling[place] + 1):
        if best is not None and (figures := judge(best)):
            cap, target = (
                (cap, _just_above(figures.throughput[job])) if maximize else (_just_below(goal.price(best)), 0.0)
            )
        population = np.where(np.arange(len(goal.network.classes)) == job, jobs, 0)
        own = replace(
            goal.with_population(population), throughput=np.maximum(goal.throughput, target * (population > 0))
        )
        needed = float(own.needed_throughput(population)[job])
        if goal.price(np.concatenate([goal.floor[: goal.stations], population])) > cap:
            break
        if (own.floor > own.most).any() or own.price(own.floor) > cap:
            continue
        search = (
            _Search(own, judge, min(cap, own.price(own.ceiling) * (1 + ROUNDING)), needed, maximize, clock)
            if jobs <= MOST_JOBS
            else None
        )
        if search:
            search.run()
            best = best if search.best is None else search.best
        if not (search and search.is_complete):
            return Found(best, False, goal.price(goal.floor))
    return Found(best, True, math.inf if best is None else goal.price(best))
