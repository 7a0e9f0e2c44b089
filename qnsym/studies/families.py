"""Seeded families of random product-form networks. Network n of a family depends only on the seed and on n."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np

from qnsym.errors import ModelError, unknown
from qnsym.network import Network


@dataclass(frozen=True)
class Family(Sequence[Network]):
    """`count` random networks. A pair is a range, with both ends included."""

    name: str = "standard"
    count: int = 300  # type: ignore[assignment]  # hides Sequence.count
    seed: int = 0
    stations: tuple[int, int] = (2, 8)
    servers: tuple[int, int] = (1, 16)
    classes: tuple[int, int] = (1, 3)
    load: tuple[float, float] = (0.3, 3.0)  # the population, as a multiple of the saturation point
    most_jobs: int = 150
    think: float = 0.5  # the share of networks with think time
    skipped: float = 0.0  # the chance that a class skips a station
    tied: float = 0.0  # the share of networks whose busiest stations are within 5% of each other

    def __post_init__(self) -> None:
        for key, least in (("count", 1), ("seed", 0), ("most_jobs", 1)):
            if not isinstance(getattr(self, key), int | np.integer) or getattr(self, key) < least:
                raise ModelError(f"family: {key} is {getattr(self, key)!r}; give a whole number, {least} or more")
        for key in ("stations", "servers", "classes", "load"):
            ends = getattr(self, key)
            if np.shape(ends) != (2,) or not 0 < ends[0] <= ends[1] < math.inf:
                raise ModelError(f"family: {key} is {ends!r}; give a range above zero, such as (2, 8)")

    def __len__(self) -> int:
        return self.count

    @overload
    def __getitem__(self, n: int) -> Network: ...
    @overload
    def __getitem__(self, n: slice) -> list[Network]: ...
    def __getitem__(self, n: int | slice) -> Network | list[Network]:
        chosen = range(self.count)[n]
        return [self._draw(number) for number in chosen] if isinstance(chosen, range) else self._draw(chosen)

    def _draw(self, number: int) -> Network:
        random = np.random.default_rng([self.seed, number])
        stations, classes = (int(random.integers(low, high + 1)) for low, high in (self.stations, self.classes))
        least, most = np.log(np.add(self.servers, (0, 1)))
        servers = np.floor(np.exp(random.uniform(least, most, stations)) + 1e-9)
        visits = random.uniform(0.2, 2.0, (stations, classes))
        keep = random.random((stations, classes)) >= self.skipped
        keep[random.integers(stations, size=classes), np.arange(classes)] = True
        visits *= keep
        service, mix = servers * random.uniform(0.2, 1.0, stations), random.dirichlet(np.full(classes, 2.0))
        per_server = service * (visits @ mix) / servers
        if random.random() < self.tied:
            busiest = [k for k in np.argsort(-per_server)[:3] if per_server[k] > 0]
            service[busiest] *= per_server.max() / per_server[busiest] * random.uniform(0.95, 1, len(busiest))
        demand = visits * service[:, None]
        think = demand.sum(axis=0) * random.uniform(0.2, 2.0, classes) * (random.random() < self.think)
        saturation = 1 / ((demand / servers[:, None]) @ (mix / (think + demand.sum(axis=0)))).max()
        jobs = min(saturation * np.exp(random.uniform(*np.log(self.load))), self.most_jobs)
        population = np.maximum(np.round(jobs * mix), 1)
        while classes <= 4 and (population + 1).prod() > _MOST_POPULATIONS:
            population = np.maximum(np.floor(population * 0.95), 1)
        name = f"{self.name} family, seed {self.seed}, network {number}"
        return Network.from_arrays(np.tile(service[:, None], classes), visits, servers, population, think, name=name)


# Keeps the exact solution, which is the ground truth, within seconds.
_MOST_POPULATIONS = 500_000
_FAMILIES = {
    "standard": Family(),
    "hard": Family("hard", 100, servers=(1, 64), classes=(1, 4), most_jobs=400, skipped=0.25, tied=0.5),
    "single-class": Family("single-class", classes=(1, 1)),
    "single-server": Family("single-server", servers=(1, 1)),
}


def family(name: str = "standard", **changes: Any) -> Family:
    """A named family (standard, hard, single-class, single-server), with any of its fields changed."""
    if name not in _FAMILIES:
        raise ModelError(unknown("family", name, _FAMILIES))
    for key in changes.keys() - Family.__dataclass_fields__.keys():
        raise ModelError(f"family: {unknown('field', key, Family.__dataclass_fields__)}")
    return replace(_FAMILIES[name], **changes)
