"""Methods against ground truth."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qnsym.errors import ModelError, NoAnswerError, QnsymError, unknown
from qnsym.files.text import AnyPath
from qnsym.network import Network
from qnsym.network.checks import Floats
from qnsym.reference import exact
from qnsym.solving.catalog import Method
from qnsym.solving.many import solve_many
from qnsym.solving.single import as_network
from qnsym.studies.families import Family, family
from qnsym.studies.running import fingerprint, portable, run_study
from qnsym.studies.tabular import Tabular
from qnsym.workers import in_threads

Networks = Sequence[Network | AnyPath] | str
MEASURES = ("throughput", "response_time")


def as_networks(networks: Any) -> Sequence[Network]:
    """A family's name, a family, or any networks or model files."""
    if isinstance(networks, str):
        return family(networks)
    if isinstance(networks, Family):
        return networks
    found = list(map(as_network, networks if isinstance(networks, Iterable) else [networks]))
    if not found:
        raise ModelError("there are no networks; give a family or a list of at least one")
    return found


def check_measure(measure: str) -> None:
    if measure not in MEASURES:
        raise ModelError(unknown("measure", measure, MEASURES))


def measured(networks: Sequence[Network], method: Method, measure: str) -> list[list[float] | str]:
    """For each network, the measure by class, or the reason that the method gave none."""
    if method == "exact" and measure == "throughput":
        return in_threads(_exact_throughput, networks)
    results = solve_many(networks, method)
    table = getattr(results, measure)
    return [
        table[n, : len(network.classes)].tolist() if results.ok[n] else str(results.errors[n])
        for n, network in enumerate(networks)
    ]


def _exact_throughput(network: Network) -> list[float] | str:
    try:
        exact.check(network)
        return exact.throughput(network).tolist()  # type: ignore[no-any-return]
    except QnsymError as error:
        return str(error)


def percent_error(values: Sequence[float], truth: Sequence[float]) -> float:
    """That of the worst class, with its sign."""
    errors = [100 * (value / right - 1) for value, right in zip(values, truth, strict=True) if right > 0]
    return max(errors, key=abs, default=0.0)


def _compare_chunk(methods: Sequence[Method], truth: Method, measure: str, networks: Sequence[Network]) -> list[Any]:
    """For each network, the truth or why there is none, and each method's error or why it failed."""
    right, found = measured(networks, truth, measure), [measured(networks, method, measure) for method in methods]
    return [
        [
            exact,
            [v if isinstance(v, str) else None if isinstance(exact, str) else percent_error(v, exact) for v in values],
        ]
        for exact, *values in zip(right, *found, strict=True)
    ]


@dataclass(eq=False, repr=False)
class Comparison(Tabular):
    """`errors[method][n]` is the signed percent error of the worst class in network n; NaN if there is none."""

    networks: Sequence[Network]
    measure: str
    truth: list[list[float] | None]
    errors: dict[str, Floats]
    failures: dict[str, dict[int, str]]  # by method, the reason for each network that it gave no answer to
    without_truth: dict[int, str]

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for label, errors in self.errors.items():
            sizes = np.abs(errors[~np.isnan(errors)])
            figures = [sizes.mean(), np.percentile(sizes, 95), sizes.max()] if len(sizes) else [None] * 3
            row: dict[str, Any] = {"method": label}
            row |= {key: x if x is None else float(x) for key, x in zip(("mean", "p95", "worst"), figures, strict=True)}
            row |= {"failures": len(self.failures[label]), "networks": len(errors)}
            rows.append(row | ({"without_truth": len(self.without_truth)} if self.without_truth else {}))
        return rows

    def worst(self, method: str) -> Network:
        """The network on which the method's error is largest."""
        if method not in self.errors:
            raise ModelError(unknown("method", method, self.errors))
        if np.isnan(self.errors[method]).all():
            raise NoAnswerError(f"{method} solved no network: {next(iter(self.failures[method].values()))}")
        return self.networks[int(np.nanargmax(np.abs(self.errors[method])))]


def label_of(method: Any) -> str:
    if isinstance(method, str):
        return method
    depth = f", depth {method.depth}" if method.depth else ""
    return f"{method.name or 'formulation'} ({method.closure.name}{depth})"


def compare(
    methods: Method | Sequence[Method] | Mapping[str, Method],
    networks: Networks = "standard",
    *,
    truth: Method = "exact",
    measure: str = "throughput",
    executor: Executor | None = None,
    journal: AnyPath | None = None,
    progress: bool = True,
) -> Comparison:
    """Each method's percent error on each network. Failures are counted, never dropped.

    With `journal`, results are written as they come, and a second call with the same arguments resumes.
    """
    check_measure(measure)
    if isinstance(methods, Mapping):
        named = {str(label): portable(method) for label, method in methods.items()}
    else:
        given: Any = methods if isinstance(methods, list | tuple) else [methods]
        listed = list(map(portable, given))
        labels = list(map(label_of, listed))
        named = {label + (f" #{n + 1}" if labels.count(label) > 1 else ""): listed[n] for n, label in enumerate(labels)}
    chosen, truth = as_networks(networks), portable(truth)
    outcomes = run_study(
        "comparing",
        partial(_compare_chunk, list(named.values()), truth, measure),
        chosen,
        identity=lambda: fingerprint("compare", list(named.values()), truth, measure, chosen),
        executor=executor,
        journal=journal,
        progress=progress,
    )
    without_truth = {n: right for n, (right, _) in enumerate(outcomes) if isinstance(right, str)}
    if len(without_truth) == len(chosen):
        raise ModelError(f"there is no ground truth for any network: {without_truth[0]}")
    columns = {label: [values[m] for _, values in outcomes] for m, label in enumerate(named)}
    return Comparison(
        chosen,
        measure,
        [None if isinstance(right, str) else right for right, _ in outcomes],
        {label: np.array([v if isinstance(v, float) else np.nan for v in column]) for label, column in columns.items()},
        {label: {n: v for n, v in enumerate(column) if isinstance(v, str)} for label, column in columns.items()},
        without_truth,
    )
