"""Which features of a model have an effect, station by station. No method may pass over one in silence."""

import numpy as np

from qnsym.errors import ModelError
from qnsym.network.checks import Bools, Floats
from qnsym.network.model import Network

RANKED = ("preemptive", "head-of-line")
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
    return (network.visits > 0) & network.has_jobs[..., None, :]


def most_jobs(network: Network) -> Floats:
    """The most jobs that each station can hold at once."""
    sizes = np.where(network.is_open, np.inf, network.population)
    return np.asarray(np.where(visitors(network), sizes[..., None, :], 0).sum(axis=-1))


def features(network: Network) -> dict[str, Bools]:
    """For each feature that has an effect somewhere, the stations where it has."""
    return network._remember("features", lambda: {name: at for name, at in _find(network).items() if at.any()})


def _find(network: Network) -> dict[str, Bools]:
    """Counts axes from the end, so that it serves a batch of networks too."""
    comes, most = visitors(network), most_jobs(network)

    def differ(values: Floats) -> Bools:
        if values.shape[-1] == 1:
            return np.zeros(1, dtype=bool)
        highest = np.where(comes, values, -np.inf).max(axis=-1)
        return np.asarray(np.where(comes, values, np.inf).min(axis=-1) < highest - 1e-12 * np.abs(highest))

    def anyone(table: Bools) -> Bools:
        return np.asarray((table & comes).any(axis=-1)) if table.any() else np.zeros(1, dtype=bool)

    queues = ~network.delay & (most > network.servers)
    shared, ranked, by_class = network.serves_by("ps"), network.serves_by(*RANKED), differ(network.service)
    return {
        "servers": (network.servers > 1) & (most > 1),
        "scv": queues & ~shared & anyone((network.scv != 1) & (network.service > 0)),
        "ps": queues & shared & by_class,
        "class-service": queues & ~shared & by_class,
        "priority": queues & ranked & (differ(network.priority[..., None, :].astype(float)) if ranked.any() else False),
        "preparation": anyone(network.preparation > 0),
        "capacity": network.capacity < most,
        "speeds": network.has_speeds & (most > 0),
        "open": np.isinf(most),
    }


def describe(network: Network, feature: str, at: Bools) -> str:
    """Such as "station 'disk' has priorities"."""
    names = [repr(network.stations[k]) for k in np.flatnonzero(at)]
    listed = ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
    return (f"station {listed} has " if len(names) == 1 else f"stations {listed} have ") + DESCRIPTIONS[feature]


def open_load(network: Network) -> tuple[Floats, Floats]:
    """The work that open classes bring to each station, and the most that it can do."""
    work = network.visits * (network.service + network.preparation) * network.arrival_rate[..., None, :]
    rates = np.array([speeds[-1] if speeds else 1.0 for speeds in network.speeds])
    return work.sum(axis=-1), np.where(network.delay, np.inf, network.servers * rates)


def is_overloaded(network: Network) -> Bools:
    load, capacity = open_load(network)
    return load >= capacity * (1 - 1e-12)


def check_stable(network: Network) -> None:
    """Refuse an open load that a station cannot carry."""
    for k in np.flatnonzero(is_overloaded(network)) if network.is_open.any() else ():
        load, capacity = open_load(network)
        raise ModelError(
            f"station {network.stations[k]!r}: the open classes bring a load of {load[k]:.6g} and its capacity "
            f"is {capacity[k]:g}, so its queue grows without end; add servers or lower the arrival rates"
        )
