"""A plan that a person can act on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qnsym.errors import QnsymError
from qnsym.network import Network
from qnsym.network.checks import Floats, Ints
from qnsym.result import Result
from qnsym.sizing.goal import Goal
from qnsym.sizing.search import Judging, step
from qnsym.studies.tabular import Tabular


@dataclass(eq=False, repr=False)
class Plan(Tabular):
    """`proven` is true only if the plan meets its targets exactly and no better plan does. `basis` says more."""

    servers: Ints
    population: Ints
    cost: float
    proven: bool
    lower_bound: float  # no plan that meets the targets costs less
    basis: str
    result: Result  # by the method that the plan rests on
    exact: Result | None  # the exact figures, where they are affordable
    warnings: list[str]
    _goal: Goal
    _judge: Judging
    _relax: Callable[[], tuple[Floats, Floats]]

    @property
    def network(self) -> Network:
        return self.result.network

    @property
    def throughput(self) -> Floats:
        return self.result.throughput

    @property
    def gap(self) -> float:
        """The share of the cost that a better plan might save."""
        return 1 - self.lower_bound / self.cost if self.cost else 0.0

    @cached_property
    def marginal_cost(self) -> Floats | None:
        """For each class, the cost of one more unit of its throughput target in the continuous relaxation."""
        if np.isfinite(self._goal.budget) or not self._goal.throughput.any():
            return None
        try:
            return self._relax()[1].clip(0)
        except QnsymError:
            return None

    @cached_property
    def neighbours(self) -> list[dict[str, Any]]:
        """What one server more or fewer at each station would give."""
        goal, plan, found = self._goal, np.concatenate([self.servers, self.population]), []
        for k in np.flatnonzero((goal.least < goal.most)[: goal.stations]).tolist():
            for change in (change for change in (-1, 1) if 1 <= plan[k] + change <= goal.network.capacity[k]):
                try:
                    figures = self._judge(other := step(plan, k, change))
                except QnsymError:  # too few servers for the open classes
                    figures = None
                row = {"station": goal.network.stations[k], "change": change, "cost": goal.price(other)}
                rates = None if figures is None else figures.throughput.tolist()
                found.append(row | {"throughput": rates, "meets_targets": goal.shortfall(other, figures) == 0})
        return found

    def rows(self) -> list[dict[str, Any]]:
        busy, prices = (
            self.result.utilization.sum(axis=1).tolist(),
            (self._goal.cost[: len(self.servers)] * self.servers).tolist(),
        )
        return [
            {"station": name, "servers": int(self.servers[k]), "cost": prices[k], "utilization": busy[k]}
            for k, name in enumerate(self.network.stations)
        ]

    def class_rows(self) -> list[dict[str, Any]]:
        """Achieved against target."""
        goal = self._goal
        columns: dict[str, Any] = {
            "population": self.population,
            "target": goal.throughput,
            "throughput": self.throughput,
        }
        if self.exact is not None and self.exact is not self.result:
            columns |= {"exact_throughput": self.exact.throughput, "exact_response_time": self.exact.response_time}
        columns["response_time"] = self.result.response_time
        columns |= {"response_limit": goal.response_time} if np.isfinite(goal.response_time).any() else {}
        columns |= {} if self.marginal_cost is None else {"marginal_cost": self.marginal_cost}
        return [
            {"class": name}
            | {key: values[r].item() if np.isfinite(values[r]) else None for key, values in columns.items()}
            for r, name in enumerate(self.network.classes)
        ]

    def to_dict(self) -> dict[str, Any]:
        plain: dict[str, Any] = {
            "format": 1,
            "stations": list(self.network.stations),
            "classes": list(self.network.classes),
        }
        plain |= {key: getattr(self, key).tolist() for key in ("servers", "population", "throughput")}
        plain |= {
            key: getattr(self, key)
            for key in ("cost", "proven", "lower_bound", "gap", "basis", "neighbours", "warnings")
        }
        plain |= {"bottleneck": self.result.bottleneck, "targets": self.class_rows(), "result": self.result.to_dict()}
        return plain | {"exact": self.exact and self.exact.to_dict()}

    def __repr__(self) -> str:
        return f"<Plan: servers={self.servers.tolist()}, cost={self.cost:g}, proven={self.proven}; {self.basis}>"


@dataclass(eq=False, repr=False)
class Frontier(Tabular):
    """Plans in order of cost, each with the most total throughput for its cost."""

    plans: list[Plan]
    warnings: list[str] = field(default_factory=list)

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"cost": plan.cost, "throughput": float(plan._goal.weights @ plan.throughput), "proven": plan.proven}
            | {"servers": plan.servers.tolist(), "population": plan.population.tolist()}
            for plan in self.plans
        ]
