"""From the arguments of `size` to a checked goal."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from qnsym.errors import ModelError, expect
from qnsym.network import Network, checks
from qnsym.network.checks import Floats
from qnsym.sizing.goal import MOST_SERVERS, Goal


def _by_name(key: str, given: Any, kind: str, names: tuple[str, ...], default: Any) -> Floats:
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
        return _by_name(key, given, "station", network.stations, default)

    def of_classes(key: str, given: Any, default: Any) -> Floats:
        return _by_name(key, given, "class", network.classes, default)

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
