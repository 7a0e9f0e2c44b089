"""What a plan must meet. A plan is one vector: the servers of each station, then the population of each class."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnsym.errors import NoAnswerError
from qnsym.network import Network, checks
from qnsym.network.checks import Bools, Floats, Ints

ROUNDING = 1e-12
MOST_SERVERS = 100_000


class Figures(NamedTuple):
    """What a plan achieves, by class."""

    throughput: Floats
    response_time: Floats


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
