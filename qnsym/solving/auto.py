"""`auto`: exact where that is quick, else the best approximation that models every feature, else simulation."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qnsym.errors import MethodError, NoAnswerError
from qnsym.network import Network
from qnsym.network.features import check_stable, describe, features
from qnsym.reference import exact, markov
from qnsym.result import Result
from qnsym.solving.single import by_reference

if TYPE_CHECKING:
    from qnsym.solving.problem import Problem

QUICK_OPERATIONS = 1e9  # a second or two
QUICK_STATES = 5_000
_RULE_FOR = {"priority": "priority", "preparation": "two-phase"}
# From the most accurate closure down, with the values that one sweep of it may compute.
_CLOSURES = (("rays", 2e8), ("linearizer", 5e6), ("schweitzer", np.inf))


def solve_auto(network: Network, backend: str, tolerance: float, options: tuple[Any, ...] | None) -> Result:
    """`options` are those of a `Recipe`. With any of them, or IPOPT, the user has asked for equations."""
    check_stable(network)
    reason = exact.objection(network)
    wants_equations = options is not None or backend != "fixed-point"
    if not wants_equations:
        limit = exact.MOST_OPERATIONS if "speeds" in features(network) else QUICK_OPERATIONS
        if reason is None and exact.operations(network) <= limit:
            return _chosen(by_reference(network, "exact"), "the model has a product form")
        if reason and markov.obstacle(network) is None and markov.count_states(network) <= QUICK_STATES:
            try:
                return _chosen(by_reference(network, "markov"), f"{reason}; its Markov chain is small")
            except MethodError:
                pass
    why = "the options ask for equations" if wants_equations else reason or "an exact solution would be slow"
    try:
        problem = approximation(network, *(options or (None,) * 5))
        result = problem.solve(backend, tolerance)
    except (MethodError, NoAnswerError):
        if wants_equations:
            raise
        return _chosen(by_reference(network, "simulation"), f"{why}; no rule solves it")
    if reason and not wants_equations and problem.laws.warnings(result):
        return _chosen(by_reference(network, "simulation"), f"{why}; {result.method} gives impossible figures")
    if reason:
        result.warnings.append(
            "without a product form this approximation can be off by 10% or more; check it by simulation"
        )
    return _chosen(result, why)


def approximation(network: Network, closure: Any, depth: Any, groups: Any, rules: Any, constants: Any) -> "Problem":
    from qnsym.solving.recipe import Recipe, pose, unhandled
    from qnsym.symbolic.closures import CLOSURES, Choices

    found = features(network)
    method = "blocking" if "capacity" in found else "approx"
    special = [
        (network.stations[k], rule) for key, rule in _RULE_FOR.items() for k in np.flatnonzero(found.get(key, 0))
    ]
    if closure is None and groups is None:
        size, population = network.service.size, network.population.tolist()
        closure = next(name for name, most in _CLOSURES if size * CLOSURES[name].points(population, Choices()) <= most)
    recipe = Recipe(method, closure, depth, groups, dict(special) | dict(rules or {}), constants)
    for rule, feature, at in () if rules else unhandled(network, recipe.parts(network)):
        raise MethodError(f"{describe(network, feature, at)}, which {rule.name} does not model; use simulation")
    return pose(network, recipe)


def _chosen(result: Result, why: str) -> Result:
    result.notes.insert(0, f"auto chose {result.method}, since {why}")
    return result
