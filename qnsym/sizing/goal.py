"""What a plan must meet. A plan is one vector: the servers of each station, then the population of each class."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qnsym.errors import ModelError, NoAnswerError, expect
from qnsym.network import Network, checks
from qnsym.network.checks import Bools, Floats, Ints

ROUNDING = 1e-12
MOST_SERVERS = 100_000


class Figures(NamedTuple):
    """What a plan achieves, by class."""

    throughput: Floats
    response_time: Floats


def by_name(key: str, given: Any, kind: str, names: tuple[str, ...], default: Any) -> Floats:
    """One number for each name: from a mapping, a sequence in the model's order, or one number for all."""
    values = np.array(np.broadcast_to(default, len(names)), dtype=float)
    if given is None:
        return values
    if hasattr(given, "to_dict") and all(isinstance(label, str) for label in given.index):
        given = given.to_dict()  # a pandas Series goes by its labels
    if not isinstance(given, Mapping):
        listed = given if np.ndim(given) else [given] * len(names)
        if len(listed) != len(names):
            raise ModelError(f"{key} has {len(listed)} entries; the model has {len(names)}, one for each {kind}")
        given = dict(zip(names, listed, strict=True))
    for name, value in given.items():
        try:
            n = checks.position(kind, name, names)
        except ModelError as error:
            raise ModelError(f"{key}: {error}") from None
        if value is not None:
            values[n] = checks.number(f"{key} of {kind} {names[n]!r}", value)
    checks.reject(~(values >= 0), values, key, [(kind, names)], "it must be a number, zero or more")
    return values


@dataclass(frozen=True, eq=False)
class Goal:
    network: Network
    throughput: Floats  # the least, by class
    response_time: Floats  # the most
    utilization: Floats  # the most, by station
    cost: Floats  # of one more of each decision
    least: Ints  # the user's bounds on the decisions
    most: Ints
    weights: Floats  # of the classes in the total throughput
    total: float = 0.0  # the least total throughput
    budget: float = math.inf

    @property
    def stations(self) -> int:
        return len(self.network.stations)

    def network_at(self, plan: Ints) -> Network:
        return self.network.replace(servers=plan[: self.stations], population=plan[self.stations :])

    def price(self, plan: Ints) -> float:
        return float(self.cost @ plan)

    def shortfall(self, plan: Ints, figures: Figures | None) -> float:
        """How far the plan is from all its targets, relatively; zero if it meets them."""
        if figures is None:
            return math.inf
        return float(sum(np.sum(misses[misses > ROUNDING]) for misses in self.misses(plan, figures)))

    def misses(self, plan: Ints, figures: Figures) -> tuple[Floats, Floats]:
        """By class and by station; positive where a target is missed."""
        rates = np.maximum(figures.throughput, 1e-300)
        classes = np.maximum(self.throughput / rates, figures.response_time / self.response_time)
        classes = np.maximum(classes, self.total / max(float(self.weights @ rates), 1e-300) * (self.weights > 0))
        return classes - 1, self.network.demand @ rates / plan[: self.stations] / self.utilization - 1

    def needed_throughput(self, population: Ints) -> Floats:
        """The least that each class can have in a plan that meets the targets. A response time sets one too."""
        network = self.network
        needed = np.maximum(self.throughput, population / (self.response_time + network.think))
        if np.count_nonzero(self.weights) == 1:
            needed = np.maximum(needed, self.total / self.weights.max() * (self.weights > 0))
        return np.where(network.is_open, network.arrival_rate, needed)

    @cached_property
    def shortest_cycle(self) -> Floats:
        """Think time and service with no waiting at all."""
        fastest = np.array([[max(speeds or [1])] for speeds in self.network.speeds])
        return np.asarray(self.network.think + (self.network.demand / fastest).sum(axis=0))

    @cached_property
    def is_queue(self) -> Bools:
        return ~self.network.delay & ~self.network.has_speeds

    @cached_property
    def floor(self) -> Ints:
        """No plan that meets the targets has less of anything: Little's law and the utilization law."""
        network, least = self.network, self.least[self.stations :]
        jobs = np.ceil(self.needed_throughput(least) * self.shortest_cycle * (1 - 1e-9)) * ~network.is_open
        population = np.maximum(least, np.minimum(jobs, 2 * checks.LARGEST_COUNT)).astype(np.int64)
        load = np.minimum(
            network.demand @ self.needed_throughput(np.minimum(population, self.most[self.stations :])), 1e15
        )
        # Servers can be busy all the time only with jobs that never leave them; otherwise C must exceed the load.
        stays = (network.demand == self.shortest_cycle) & ~network.is_open
        is_captive = (stays @ self.most[self.stations :] >= load * (1 - ROUNDING)) & ~(
            network.demand @ network.arrival_rate > 0
        )
        servers = np.where(is_captive, np.ceil(load * (1 - ROUNDING)), np.floor(load * (1 + ROUNDING)) + 1)
        servers = np.maximum(servers, np.ceil(np.minimum(load / self.utilization, 1e15) * (1 - ROUNDING)))
        return np.concatenate([np.maximum(self.least[: self.stations], servers * self.is_queue), population]).astype(
            np.int64
        )

    @cached_property
    def ceiling(self) -> Ints:
        """More than this of anything is of no use: a server for every job, and enough for any utilization limit."""
        network, population = self.network, self.most[self.stations :]
        jobs = (network.visits > 0) @ np.where(network.is_open, MOST_SERVERS, population)
        top = np.where(network.is_open, network.arrival_rate, population / self.shortest_cycle)
        useful = np.maximum(jobs, np.ceil(np.minimum(network.demand @ top / self.utilization, 1e15)))
        servers = np.minimum(self.most[: self.stations], np.maximum(useful, self.floor[: self.stations]))
        return np.concatenate([servers, population]).astype(np.int64)

    @cached_property
    def is_monotone(self) -> bool:
        """Whether a server more never lowers the throughput, given a product form."""
        network = self.network
        rising = all(list(speeds) == sorted(speeds) for speeds in network.speeds if speeds)
        return rising and not network.is_open.any() and np.count_nonzero(self.most[self.stations :]) == 1

    def check_reachable(self) -> None:
        """Refuse targets that the laws alone rule out."""
        network, population = self.network, self.most[self.stations :]
        top = np.where(network.is_open, network.arrival_rate, population / self.shortest_cycle)
        for r in np.flatnonzero(self.throughput > top * (1 + ROUNDING)):
            why = "its arrival rate is" if network.is_open[r] else "with unlimited servers, N / (Z + total demand) is"
            remedy = (
                "" if network.is_open[r] else f", or raise the population to at least {self.floor[self.stations + r]}"
            )
            raise NoAnswerError(
                f"class {network.classes[r]!r} cannot reach the throughput {self.throughput[r]:.6g}: {why} "
                f"{top[r]:.6g}; lower the target{remedy}"
            )
        service = self.shortest_cycle - network.think
        for r in np.flatnonzero((self.response_time < service * (1 - ROUNDING)) & (top > 0)):
            raise NoAnswerError(
                f"class {network.classes[r]!r} cannot reach the response time {self.response_time[r]:.6g}: "
                f"its service alone takes {service[r]:.6g}"
            )
        for k in np.flatnonzero(self.floor[: self.stations] > self.most[: self.stations]):
            load = network.demand[k] @ self.needed_throughput(np.minimum(self.floor, self.most)[self.stations :])
            raise NoAnswerError(
                f"station {network.stations[k]!r} needs at least {self.floor[k]} servers for a load of {load:.6g}, "
                f"and may have at most {self.most[k]}; raise that bound, or keep the throughputs below "
                f"{self.most[k] * min(self.utilization[k], 1) / load:.4g} times their targets"
            )
        if self.price(self.floor) > self.budget * (1 + ROUNDING):
            raise NoAnswerError(
                f"the budget is {self.budget:g}, and no plan costs less than {self.price(self.floor):g}"
            )

    def with_population(self, population: Ints) -> "Goal":
        least, most = (np.concatenate([bound[: self.stations], population]) for bound in (self.least, self.most))
        return replace(self, least=least, most=most)


def goal_from(
    network: Network,
    throughput: Any = None,
    cost: Any = None,
    *,
    response_time: Any = None,
    utilization: Any = None,
    budget: float | None = None,
    weights: Any = None,
    min_servers: Any = None,
    max_servers: Any = None,
    fixed: Any = (),
    population_cost: Any = None,
    max_population: Any = None,
) -> Goal:
    def of_stations(key: str, given: Any, default: Any) -> Floats:
        return by_name(key, given, "station", network.stations, default)

    def of_classes(key: str, given: Any, default: Any) -> Floats:
        return by_name(key, given, "class", network.classes, default)

    stations, classes = [("station", network.stations)], [("class", network.classes)]
    expect("fixed", fixed, Collection, "a list of the stations' names")
    held = [
        checks.position("station", name, network.stations) for name in ([fixed] if isinstance(fixed, str) else fixed)
    ]
    is_held = network.has_one_server | np.isin(np.arange(len(network.stations)), held)
    at = of_stations("fixed", fixed if isinstance(fixed, Mapping) else None, network.servers)
    most = np.minimum(np.minimum(of_stations("max_servers", max_servers, MOST_SERVERS), MOST_SERVERS), network.capacity)
    least = checks.counts("min_servers", np.where(is_held, at, of_stations("min_servers", min_servers, 1)), stations, 1)
    most = checks.counts("max_servers", np.where(is_held, at, most), stations, 1)
    checks.reject(least > most, least, "min_servers", stations, "that is above its max_servers or its capacity")
    for key, bound, breaks in (("min_servers", min_servers, np.less), ("max_servers", max_servers, np.greater)):
        named = of_stations(key, bound if isinstance(bound, Mapping) else None, at)
        checks.reject(
            is_held & breaks(at, named), named, key, stations, "the station keeps its servers; drop one of the two"
        )
    job_cost = of_classes("population_cost", population_cost, np.inf)
    is_decided = np.isfinite(job_cost) & ~network.is_open
    limit = of_classes("max_population", max_population, 10 * np.maximum(network.population, 100))
    if max_population is not None:
        remedy = "give the class a population_cost, which makes its population a decision"
        checks.reject(~is_decided & (limit < network.population), limit, "max_population", classes, remedy)
    most_jobs = checks.counts("max_population", np.where(is_decided, limit, network.population), classes, 0)
    least_jobs = np.where(is_decided, np.minimum(most_jobs, 1), network.population)
    prices = checks.amounts("cost", of_stations("cost", cost, 1), stations) * ~network.delay
    limits = {
        "response_time": of_classes("response_time", response_time, np.inf),
        "utilization": of_stations("utilization", utilization, np.inf),
    }
    for (key, values), axes in zip(limits.items(), (classes, stations), strict=True):
        checks.reject(values == 0, values, key, axes, "a limit must be above zero")
    too_high = np.isfinite(limits["utilization"]) & (limits["utilization"] > 1)
    checks.reject(too_high, limits["utilization"], "utilization", stations, "give a share, such as 0.85")
    if budget is not None and not 0 <= checks.number("budget", budget) < math.inf:
        raise ModelError(f"budget is {budget}; give a finite number, zero or more")
    goal = Goal(
        network,
        checks.amounts("throughput", of_classes("throughput", throughput, 0), classes),
        limits["response_time"],
        np.where(network.delay, np.inf, limits["utilization"]),
        np.concatenate([prices, np.where(is_decided, job_cost, 0)]),
        np.concatenate([least, least_jobs]),
        np.concatenate([most, most_jobs]),
        checks.amounts("weights", of_classes("weights", weights, 1), classes) * (most_jobs > 0),
        budget=math.inf if budget is None else float(budget),
    )
    checks.reject(
        np.isfinite(goal.utilization) & ~goal.is_queue,
        goal.utilization,
        "utilization",
        stations,
        "a station with speeds takes no such limit",
    )
    return goal
