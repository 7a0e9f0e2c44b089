"""`solve`: from a network and a method to a result."""

import os
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from qnsym.errors import MethodError, ModelError, unknown
from qnsym.network import Network
from qnsym.network.features import check_stable
from qnsym.result import Result
from qnsym.solving.catalog import SOLVERS, Method, canonical

TOLERANCE = 1e-10
SIMULATION_OPTIONS = ("seed", "precision", "confidence", "replications", "events", "most_events", "executor")


def solve(
    network: Network | str | os.PathLike[str],
    method: Method = "auto",
    *,
    backend: str = "fixed-point",
    tolerance: float = TOLERANCE,
    closure: Any = None,
    depth: int | None = None,
    groups: Sequence[Sequence[str | int]] | str | None = None,
    rules: Mapping[str, Method] | None = None,
    constants: Any = None,
    **simulation: Any,
) -> Result:
    """Solve a network.

    `method` is a name, a `Formulation` or the path of a `.py` file. `closure`, `depth` and `groups` replace its
    own closure; `rules` gives some stations another rule; `constants` replaces its constants. `tolerance` bounds
    the relative change of the unknowns in the last iteration. Further keywords belong to the method `simulation`:
    `seed`, `precision`, `confidence`, `replications`, `events`, `most_events` and `executor`.
    """
    network, name = as_network(network), canonical(method)
    check_tolerance(tolerance)
    options = (closure, depth, groups, rules, constants)
    plain = closure is None and depth is None and groups is None and rules is None and constants is None
    for key in simulation:
        if key not in SIMULATION_OPTIONS:
            raise ModelError(unknown("option", key, (*SIMULATION_OPTIONS, *(solve.__kwdefaults__ or ()))))
        if name != "simulation":
            raise ModelError(f"{key} is an option of the method simulation alone; drop it, or name that method")
    if name == "auto":
        from qnsym.solving.auto import solve_auto

        return solve_auto(network, backend, tolerance, None if plain else options)
    if name in SOLVERS:
        if not plain or backend != "fixed-point":
            raise MethodError(f"{name} has no equations, so it takes no back end, closure, depth, rules or constants")
        return by_reference(network, name, **simulation)
    if name is not None and plain:
        problem = network._remember(name, lambda: _pose(network, name))
    else:
        problem = _pose(network, method, *options)
    result: Result = problem.solve(backend, tolerance)
    return result


def _pose(network: Network, *recipe: Any) -> Any:
    # SymPy loads only here, so that the reference solvers start without it.
    from qnsym.solving.recipe import Recipe, pose

    return pose(network, Recipe(*recipe))


def by_reference(network: Network, name: str, **options: Any) -> Result:
    check_stable(network)
    result: Result = import_module(f"qnsym.reference.{name}").solve(network, **options)
    return result


def as_network(network: object) -> Network:
    if isinstance(network, Network):
        return network
    if isinstance(network, str | os.PathLike):
        from qnsym.files import load

        return load(network)
    raise ModelError(f"expected a Network or the path of a model file, not {repr(network)[:60]}")


def check_tolerance(tolerance: object) -> None:
    if not (isinstance(tolerance, float) and 1e-14 <= tolerance < 1):
        raise ModelError(f"tolerance is {tolerance!r}; give a number from 1e-14 up to, but not including, 1")
