"""One parameter varied over a list of values."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qnsym.errors import ModelError, unknown
from qnsym.files.text import AnyPath
from qnsym.network import Network
from qnsym.network.checks import Floats, as_floats, position
from qnsym.network.document import keyword
from qnsym.network.model import CLASS_FIELDS, STATION_FIELDS, TABLE_FIELDS
from qnsym.result import CLASS_MEASURES, STATION_MEASURES
from qnsym.solving import catalog
from qnsym.solving.catalog import SOLVERS, Method, canonical
from qnsym.solving.constants import with_constants
from qnsym.solving.many import solve_many
from qnsym.solving.single import as_network
from qnsym.studies.running import fingerprint, portable, run_study
from qnsym.studies.tabular import Tabular


@dataclass(eq=False, repr=False)
class Sweep(Tabular):
    """`steps[n]` is `Result.to_dict()` at `values[n]`, or `{"error": reason}`."""

    network: Network
    parameter: str
    values: list[float]
    steps: list[dict[str, Any]]

    def measure(self, name: str) -> Floats:
        """A measure with a first axis of steps; NaN where a step failed."""
        if name not in CLASS_MEASURES + STATION_MEASURES:
            raise ModelError(unknown("measure", name, CLASS_MEASURES + STATION_MEASURES))
        blank = np.full(self.network.service.shape[name in CLASS_MEASURES :], np.nan)
        return np.array([step.get(name, blank) for step in self.steps])

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for value, step in zip(self.values, self.steps, strict=True):
            for r, job in enumerate(self.network.classes):
                row: dict[str, Any] = {"value": int(value) if float(value).is_integer() else value, "class": job}
                row |= {key: step[key][r] if key in step else None for key in CLASS_MEASURES}
                row |= {key: step.get(key) for key in ("bottleneck", "method")}
                rows.append(row | ({"error": step["error"]} if "error" in step else {}))
        return rows


def sweep(
    network: Network | AnyPath,
    parameter: str | None = None,
    values: Iterable[float] | None = None,
    method: Method = "auto",
    *,
    station: str | None = None,
    job_class: str | None = None,
    executor: Executor | None = None,
    journal: AnyPath | None = None,
    progress: bool = True,
    **options: Any,
) -> Sweep:
    """Solve at each value of a field of the network or a constant of the method.

    `station` and `job_class` narrow the field; without them every entry is set. With no parameter, `network` is a
    .jmva file and its what-if is run. Further keywords go to `solve`.
    """
    method = portable(method)
    if options.get("constants") is not None:
        method = with_constants(catalog.formulation(method), options.pop("constants"))
    if options.get("rules"):
        options["rules"] = {name: portable(rule) for name, rule in options["rules"].items()}
    steps: Sequence[Any]
    if parameter is None:
        if isinstance(network, Network) or Path(network).suffix.lower() not in (".jmva", ".xml"):
            raise ModelError("name a parameter to vary, and its values; only a .jmva file brings its own")
        from qnsym.files.jmva_what_if import read_what_if

        label, numbers, steps = read_what_if(network)
        base, task = steps[0], partial(_solve_networks, method, options)
    else:
        base, numbers = as_network(network), _numbers(values)
        label = " ".join(filter(None, (parameter, job_class and f"of {job_class}", station and f"at {station}")))
        constants = {} if canonical(method) in SOLVERS else catalog.formulation(method).constants
        if parameter in constants and station is None and job_class is None:
            steps, task = numbers, partial(_solve_constants, base, method, parameter, options)
        else:
            field, chosen = _entries(base, parameter, station, job_class, constants)
            steps = [base.replace(**{field: np.where(chosen, value, getattr(base, field))}) for value in numbers]
            task = partial(_solve_networks, method, options)
    found = run_study(
        "sweeping",
        task,
        steps,
        identity=lambda: fingerprint("sweep", base, label, steps, method, options),
        executor=executor,
        journal=journal,
        progress=progress,
    )
    return Sweep(base, label, numbers, found)


def _numbers(values: Iterable[float] | None) -> list[float]:
    numbers = as_floats("values", list(values) if isinstance(values, Iterable) else [])
    if numbers.ndim != 1 or not len(numbers):
        raise ModelError("give the values to sweep over, as a list of at least one number")
    return numbers.tolist()  # type: ignore[no-any-return]


def _entries(
    network: Network, parameter: str, station: str | None, job: str | None, others: Iterable[str]
) -> tuple[str, Any]:
    """The field, and which of its entries the sweep sets."""
    field, fields = keyword(parameter), (*CLASS_FIELDS, *TABLE_FIELDS, *STATION_FIELDS)
    if field not in fields:
        raise ModelError(unknown("parameter", parameter, (*fields, *others)))
    if (station is not None and field in CLASS_FIELDS) or (job is not None and field in STATION_FIELDS):
        raise ModelError(f"{field} does not vary by {'station' if field in CLASS_FIELDS else 'class'}; leave that out")
    stations, classes = np.ones(len(network.stations), dtype=bool), np.ones(len(network.classes), dtype=bool)
    if station is not None:
        stations = np.arange(len(stations)) == position("station", station, network.stations)
    elif field in STATION_FIELDS:
        stations = ~network.delay
    if job is not None:
        classes = np.arange(len(classes)) == position("class", job, network.classes)
    elif field in ("population", "think", "arrival_rate"):
        classes = network.is_open == (field == "arrival_rate")
    chosen = classes if field in CLASS_FIELDS else stations if field in STATION_FIELDS else np.outer(stations, classes)
    # A class that skips a station goes on skipping it, unless it is named.
    chosen = chosen & (network.visits > 0) if field in TABLE_FIELDS and (job is None or field != "visits") else chosen
    if not chosen.any():
        raise ModelError(f"the model has no {field} there to vary; check the station and the class")
    return field, chosen


def _solve_networks(method: Method, options: dict[str, Any], networks: Sequence[Network]) -> list[Any]:
    results = solve_many(networks, method, **options)
    return [results[n].to_dict() if ok else {"error": str(results.errors[n])} for n, ok in enumerate(results.ok)]


def _solve_constants(
    network: Network, method: Method, name: str, options: dict[str, Any], values: Sequence[float]
) -> list[Any]:
    formulation = catalog.formulation(method)
    return [_solve_networks(formulation.with_values(**{name: value}), options, [network])[0] for value in values]
