"""A formulation met with a network: checked against its features, closed, and given its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qnsym.backends.loops.kernel import Kernel, kernel_for
from qnsym.errors import MethodError, ModelError
from qnsym.network import Network
from qnsym.network.checks import Bools, Floats, position
from qnsym.network.features import check_stable, describe, features
from qnsym.result import Result, broken_laws
from qnsym.solving import catalog
from qnsym.solving.binding import Data, Groups, bind, count_values, grouping, network_value, shape_of
from qnsym.solving.catalog import Method
from qnsym.symbolic import queueing
from qnsym.symbolic.closures import Choices, Closure, aggregation
from qnsym.symbolic.formulation import Formulation
from qnsym.symbolic.mixing import mixed, selector
from qnsym.symbolic.system import System

_SUGGESTED = {
    "servers": "approx, erlang or ms-amva",
    "scv": "approx or residual-life",
    "priority": "priority, markov or simulation",
    "preparation": "two-phase, markov or simulation",
    "capacity": "blocking, markov or simulation",
    "speeds": "exact, markov or simulation",
}
# Absent from most models, and costly to carry through the loops.
_OPTIONAL_FLAGS = (queueing.ps, queueing.preemptive, queueing.head_of_line, queueing.is_open)


@dataclass(frozen=True)
class Recipe:
    """A method with the options that change its equations or its data."""

    method: Method
    closure: Closure | str | None = None
    depth: int | None = None
    groups: Groups = None
    rules: Mapping[str, Method] | None = None
    constants: Any = None

    @cached_property
    def base(self) -> Formulation:
        """The formulation for the stations that have no rule of their own."""
        from qnsym.solving.constants import with_constants

        return with_constants(catalog.formulation(self.method), self.constants)

    def closed(self, formulation: Formulation) -> Formulation:
        closure = aggregation if self.groups is not None and self.closure is None else self.closure
        formulation = formulation.with_closure(closure, self.depth)
        if self.groups is not None and formulation.closure != aggregation:
            raise ModelError(f"groups belong to the closure aggregation, not {formulation.closure.name}; drop one")
        return formulation

    def parts(self, network: Network) -> list[tuple[Formulation, Bools]]:
        """Each rule, with the stations that it holds at. The first is `base`."""
        places: dict[Formulation, Bools] = {self.base: np.ones(len(network.stations), dtype=bool)}
        for station, method in (self.rules or {}).items():
            k, rule = position("station", station, network.stations), catalog.formulation(method)
            places[self.base][k] = False
            places.setdefault(rule, np.zeros(len(network.stations), dtype=bool))[k] = True
        return list(places.items())


@dataclass
class Problem:
    network: Network
    formulation: Formulation
    label: str
    choices: Choices
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def closed(self, laws: bool = False) -> System:
        absent = frozenset(flag for flag in _OPTIONAL_FLAGS if not network_value(self.network, flag).any())
        return self.formulation._system(absent, laws)

    def data_for(self, system: System) -> Data:
        return bind(system, self.formulation, self.network, self.tables)

    @cached_property
    def elements(self) -> int:
        return count_values(self.formulation, self.network, self.network.population.tolist(), self.choices)

    @cached_property
    def tables(self) -> dict[str, Any]:
        return self.formulation._scheme.tables(self.network.population.tolist(), self.choices) if self.elements else {}

    @cached_property
    def system(self) -> System:
        return self.closed()

    @cached_property
    def data(self) -> Data:
        return self.data_for(self.system)

    @cached_property
    def kernel(self) -> Kernel:
        return kernel_for(self.system)

    @cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        return [shape_of(output, self.network) for output in self.system.outputs]

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        network = self.network
        return network.visits * network.has_jobs, network.demand / network.servers[:, None]

    def result(self, values: Sequence[Floats], backend: str, iterations: int, residual: float) -> Result:
        """The result that the system's outputs give. The first two are R and X."""
        visits, load = self._factors
        residence, throughput = visits * values[0], values[1]
        result = Result(
            network=self.network,
            method=self.label,
            throughput=throughput,
            response_time=np.add.reduce(residence),
            queue_length=residence * throughput,
            residence_time=residence,
            utilization=load * throughput,
            backend=backend,
            iterations=iterations,
            residual=residual,
            notes=list(self.notes),
            _origin=self,
        )
        if self.formulation.report:
            outputs = self.system.outputs
            result.reported = {label: values[outputs.index(v)] for label, v in self.formulation.report.items()}
        result.warnings = self.warnings + broken_laws(result)
        return result

    def derivatives(self, to: str) -> dict[str, Floats]:
        from qnsym.solving.sensitivity import derivatives

        return derivatives(self, to)

    def __getstate__(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.__dataclass_fields__}


def pose(network: Network, recipe: Recipe) -> Problem:
    check_stable(network)
    parts = recipe.parts(network)
    warnings = []
    for rule, feature, at in unhandled(network, parts):
        if feature not in rule.ignores:
            remedy = _SUGGESTED.get(feature, "a rule that reads T_ahead")
            raise MethodError(
                f"{describe(network, feature, at)}, which {name_of(rule)} does not model; "
                f"use {remedy}, or auto, or give that station a rule of its own"
            )
        warnings.append(f"{describe(network, feature, at)}, which {name_of(rule)} ignores")
    problem = posed_unchecked(network, recipe, parts)
    if queueing.route in problem.system.parameters and "capacity" in features(network):
        warnings += filter(None, network.routes()[1:])
    problem.warnings = warnings
    return problem


def unhandled(network: Network, parts: Sequence[tuple[Formulation, Bools]]) -> list[tuple[Formulation, str, Bools]]:
    """Each feature that a rule meets and does not model, with the stations where."""
    # A full station holds up those before it, so every rule in the model has to know of it.
    found = [
        (rule, feature, at if feature == "capacity" and own.any() else at & own)
        for rule, own in parts
        for feature, at in features(network).items()
        if feature not in rule._handles
    ]
    return [(rule, feature, at) for rule, feature, at in found if at.any()]


def posed_unchecked(network: Network, recipe: Recipe, parts: Sequence[tuple[Formulation, Bools]]) -> Problem:
    formulation, label = recipe.base, name_of(recipe.base)
    if len(parts) > 1:
        flags = {selector(n, rule).name: at for n, (rule, at) in enumerate(parts) if n}
        formulation = mixed(tuple(rule for rule, _ in parts)).with_values(**flags)
        for rule, at in parts[1:]:
            label += f", {name_of(rule)} at {' and '.join(network.stations[k] for k in np.flatnonzero(at))}"
    closed = recipe.closed(formulation)
    label += f", closure {closed.closure.name}" if closed.closure != formulation.closure else ""
    label += f", depth {closed.depth}" if closed.depth != (formulation.depth if recipe.closure is None else 0) else ""
    problem = Problem(network, closed, label, Choices(grouping(recipe.groups, network), closed.depth))
    if isinstance(recipe.groups, str) and problem.choices.groups:
        chosen = problem.choices.groups
        listed = [[job for job, g in zip(network.classes, chosen, strict=True) if g == n] for n in sorted(set(chosen))]
        problem.notes.append(f"groups: {listed}")
    return problem


def name_of(formulation: Formulation) -> str:
    return formulation.name or "the formulation"
