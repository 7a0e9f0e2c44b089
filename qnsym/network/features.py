"""Which features of a model have an effect, station by station. No method may pass over one in silence."""

import numpy as np

from qnsym.errors import ModelError
from qnsym.network.checks import Bools, Floats
from qnsym.network.model import Network

DESCRIPTIONS = {
    "servers": "more than one server",
    "scv": "service that is not exponential (scv other than 1)",
    "ps": "processor sharing with service times that differ by class",
    "class-service": "service times that differ by class, served in order",
    "priority": "priorities",
    "preparation": "a preparation phase",
    "capacity": "a finite capacity",
    "speeds": "load-dependent speeds",
    "open": "open classes",
}


def visitors(network: Network) -> Bools:
    """(station, class): whether jobs of the class ever come."""
    return (network.visits > 0) & network.has_jobs


def most_jobs(network: Network) -> Floats:
    """The most jobs that each station can hold at once."""
    return np.where(visitors(network), np.where(network.is_open, np.inf, network.population), 0).sum(axis=1)  # type: ignore[no-any-return]


def features(network: Network) -> dict[str, Bools]:
    """For each feature that has an effect somewhere, the stations where it has."""
    if "features" not in network._memo:
        network._memo["features"] = {name: at for name, at in _find(network).items() if at.any()}
    return network._memo["features"]  # type: ignore[no-any-return]


def _find(network: Network) -> dict[str, Bools]:
    comes, most = visitors(network), most_jobs(network)

    def differ(values: Floats) -> Bools:
        highest = np.where(comes, values, -np.inf).max(axis=1)
        return np.where(comes, values, np.inf).min(axis=1) < highest - 1e-12 * np.abs(highest)  # type: ignore[no-any-return]

    def anyone(table: Bools) -> Bools:
        return np.any(table & comes, axis=1)

    queues = ~network.delay & (most > network.servers)
    shared = network.serves_by("ps")
    return {
        "servers": (network.servers > 1) & (most > 1),
        "scv": queues & ~shared & anyone((network.scv != 1) & (network.service > 0)),
        "ps": queues & shared & differ(network.service),
        "class-service": queues & ~shared & differ(network.service),
        "priority": queues & network.serves_by("preemptive", "head-of-line") & differ(network.priority * 1.0),
        "preparation": anyone(network.preparation > 0),
        "capacity": network.capacity < most,
        "speeds": np.array([speeds is not None for speeds in network.speeds]) & (most > 0),
        "open": np.isinf(most),
    }


def describe(network: Network, feature: str, at: Bools) -> str:
    """Such as "station 'disk' has priorities"."""
    names = [repr(network.stations[k]) for k in np.flatnonzero(at)]
    listed = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
    return (f"station {listed} has " if len(names) == 1 else f"stations {listed} have ") + DESCRIPTIONS[feature]


def check_stable(network: Network) -> None:
    """Refuse an open load that a station cannot carry."""
    if "open" not in features(network):
        return
    loads = (network.visits * (network.service + network.preparation)) @ network.arrival_rate
    for k in np.flatnonzero(~network.delay):
        speeds = network.speeds[k]
        capacity = speeds[-1] if speeds else network.servers[k]
        if loads[k] >= capacity * (1 - 1e-12):
            raise ModelError(
                f"station {network.stations[k]!r}: the open classes bring a load of {loads[k]:.6g} and its capacity "
                f"is {capacity:g}, so its queue grows without end; add servers or lower the arrival rates"
            )
