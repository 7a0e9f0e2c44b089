"""The network: validated, immutable arrays in the order of the model."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qnsym.errors import ModelError, unknown
from qnsym.network import checks
from qnsym.network.checks import Bools, Floats, Ints
from qnsym.network.parts import JobClass, Station, to_arrays
from qnsym.network.routing import Routing, assumed_routing

Value = TypeVar("Value")

CLASS_FIELDS = ("population", "arrival_rate", "think", "priority")
TABLE_FIELDS = ("service", "visits", "scv", "preparation")
STATION_FIELDS = ("servers", "capacity")
FIELDS = (
    *CLASS_FIELDS,
    *TABLE_FIELDS,
    *STATION_FIELDS,
    "discipline",
    "speeds",
    "routing",
    "stations",
    "classes",
    "name",
)


class Network:
    """A queueing network. Tables are indexed (station, class)."""

    name: str
    stations: tuple[str, ...]
    classes: tuple[str, ...]
    service: Floats
    visits: Floats
    scv: Floats
    preparation: Floats
    servers: Ints
    capacity: Floats  # infinite where there is no limit
    discipline: tuple[str, ...]
    speeds: tuple[tuple[float, ...] | None, ...]
    population: Ints  # zero for an open class
    arrival_rate: Floats  # zero for a closed class
    think: Floats
    priority: Ints
    routing: Routing | None

    def __init__(self, stations: Sequence[Station], classes: Sequence[JobClass], name: str = "") -> None:
        vars(self).update(vars(Network.from_arrays(name=name, **to_arrays(stations, classes))))

    @classmethod
    def from_arrays(
        cls,
        service: ArrayLike,
        visits: ArrayLike | None = None,
        servers: ArrayLike = 1,
        population: ArrayLike = 0,
        think: ArrayLike = 0.0,
        *,
        arrival_rate: ArrayLike = 0.0,
        priority: ArrayLike = 0,
        scv: ArrayLike = 1.0,
        preparation: ArrayLike = 0.0,
        capacity: ArrayLike = np.inf,
        discipline: str | Sequence[str] = "fcfs",
        speeds: Sequence[Sequence[float] | None] | None = None,
        routing: Routing | None = None,
        stations: Sequence[str] | None = None,
        classes: Sequence[str] | None = None,
        name: str = "",
    ) -> Self:
        """Build a network from (station, class) tables. Without `visits`, each positive service time is one visit."""
        shape = checks.as_floats("service", service).shape
        if len(shape) not in (1, 2):
            raise ModelError(f"service has shape {shape}; give a (station, class) table, or one time for each station")
        widths = [checks.as_floats("population", population).size, checks.as_floats("arrival_rate", arrival_rate).size]
        count = shape[1] if len(shape) == 2 else max(widths)
        checks.check_size(shape[0], count)
        stations = checks.checked_names("station", _numbered("s", shape[0]) if stations is None else stations)
        classes = checks.checked_names("class", _numbered("c", count) if classes is None else classes)
        by_station, by_class = [("station", stations)], [("class", classes)]
        by_both = by_station + by_class
        times = checks.amounts("service", service, by_both)
        limits = checks.shaped("capacity", capacity, by_station)
        checks.counts("capacity", np.where(limits == np.inf, 1, limits), by_station, least=1)
        disciplines = _each_station("discipline", discipline, stations)
        network = object.__new__(cls)
        vars(network).update(
            name=str(name),
            stations=stations,
            classes=classes,
            service=times,
            visits=checks.amounts("visits", np.sign(times) if visits is None else visits, by_both),
            scv=checks.amounts("scv", scv, by_both),
            preparation=checks.amounts("preparation", preparation, by_both),
            servers=checks.counts("servers", servers, by_station, least=1),
            capacity=limits,
            discipline=tuple(map(checks.checked_discipline, stations, disciplines)),
            speeds=tuple(map(_checked_speeds, stations, _each_station("speeds", speeds, stations))),
            population=checks.counts("population", population, by_class, least=0),
            arrival_rate=checks.amounts("arrival_rate", arrival_rate, by_class),
            think=checks.amounts("think", think, by_class),
            priority=checks.counts("priority", priority, by_class, least=-checks.LARGEST_COUNT),
            routing=routing,
        )
        network._check_together()
        for field in (*CLASS_FIELDS, *TABLE_FIELDS, *STATION_FIELDS):
            getattr(network, field).flags.writeable = False
        return network

    def _check_together(self) -> None:
        def station(bad: Bools, key: str, remedy: str) -> None:
            values = getattr(self, key)
            checks.reject(bad, values.max(axis=1) if values.ndim == 2 else values, key, by_station, remedy)

        by_station, by_class = [("station", self.stations)], [("class", self.classes)]
        varying = self.has_speeds
        prepares = self.preparation.any(axis=1)
        station(self.delay & (self.servers > 1), "servers", "a delay station has a server for every job; remove it")
        station(self.delay & np.isfinite(self.capacity), "capacity", "a delay station has no limit; remove it")
        station(self.capacity < self.servers, "capacity", "it counts jobs in service, so give at least the servers")
        station(varying & (self.servers > 1), "servers", "speeds already give the whole station's rate; remove it")
        plain = self.serves_by("fcfs") & (self.servers == 1) & ~varying
        station(prepares & ~plain, "preparation", "only an fcfs station with one fixed-rate server can prepare")
        for k in np.flatnonzero(varying & ~self.serves_by("fcfs", "ps")):
            raise ModelError(f"station {self.stations[k]!r}: speeds need the discipline fcfs or ps")
        both = self.is_open & (self.population > 0)
        checks.reject(both, self.population, "population", by_class, "an open class has none; remove one of the two")
        thinks = self.is_open & (self.think > 0)
        checks.reject(thinks, self.think, "think", by_class, "an open class does not think; use a delay station")
        for r in np.flatnonzero(self.demand.sum(axis=0) == 0):
            raise ModelError(f"class {self.classes[r]!r} has no demand; give it service and visits at some station")
        if not isinstance(self.routing, Routing | None):
            raise ModelError("routing cannot be given as an array; give it in a model file, or with Station objects")
        if self.routing is not None and not (
            self.routing.entry.shape == self.visits.T.shape
            and np.allclose(self.routing.visits(self.stations, self.classes), self.visits, rtol=1e-9, atol=0)
        ):
            raise ModelError("the routing sets the visits of this model; change the routing, or pass routing=None")

    def replace(self, **changes: Any) -> "Network":
        """A copy with some arguments of `from_arrays` changed."""
        for key in changes.keys() - FIELDS:
            raise ModelError(unknown("field", key, FIELDS))
        return Network.from_arrays(**{field: getattr(self, field) for field in FIELDS} | changes)

    def __setattr__(self, key: str, value: object) -> None:
        raise ModelError(f"a network does not change; use network.replace({key}=...) to get a changed copy")

    def __getstate__(self) -> dict[str, Any]:
        return {field: getattr(self, field) for field in FIELDS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Network.from_arrays(**state)))

    def __repr__(self) -> str:
        return f"<Network {self.name!r}: {len(self.stations)} stations, {len(self.classes)} classes>"

    def serves_by(self, *disciplines: str) -> Bools:
        """Which stations have one of these disciplines."""
        return np.array([discipline in disciplines for discipline in self.discipline])

    def routes(self) -> tuple[Routing, str | None]:
        """The model's routing, or one that has its visits with a sentence that says what was assumed."""
        return (self.routing, None) if self.routing is not None else assumed_routing(self.visits)

    @cached_property
    def demand(self) -> Floats:
        """Service per cycle: visits times service time."""
        return _frozen(self.visits * self.service)

    @cached_property
    def delay(self) -> Bools:
        return _frozen(self.serves_by("delay"))

    @cached_property
    def has_speeds(self) -> Bools:
        return _frozen(np.array([speeds is not None for speeds in self.speeds]))

    @cached_property
    def has_one_server(self) -> Bools:
        """Which stations can have no other number of servers."""
        return _frozen(self.delay | self.has_speeds | self.preparation.any(axis=1))

    @cached_property
    def is_open(self) -> Bools:
        return _frozen(self.arrival_rate > 0)

    @cached_property
    def has_jobs(self) -> Bools:
        """Which classes are open or have a positive population."""
        return _frozen(self.is_open | (self.population > 0))

    def _remember(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """What `make` derives from this network, computed once."""
        memo: dict[Hashable, Value] = vars(self).setdefault("_memo", {})
        if key not in memo:
            memo[key] = make()
        return memo[key]


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i + 1}" for i in range(count)]


def _each_station(key: str, value: Any, stations: Sequence[str]) -> Sequence[Any]:
    if value is None or isinstance(value, str):
        return [value] * len(stations)
    if not hasattr(value, "__len__") or len(value) != len(stations):
        raise ModelError(f"{key} needs one entry for each of the {len(stations)} stations")
    return list(value)


def _checked_speeds(station: str, speeds: object) -> tuple[float, ...] | None:
    if speeds is None:
        return None
    place = f"station {station!r}: speeds"
    if not isinstance(speeds, list | tuple | np.ndarray) or len(speeds) == 0:
        raise ModelError(f"{place} must be a list: the station's speed with 1, 2, ... jobs present")
    values = tuple(checks.number(f"{place} entry {j + 1}", speed) for j, speed in enumerate(speeds))
    for j, speed in enumerate(values):
        if not checks.SMALLEST <= speed <= checks.LARGEST:
            raise ModelError(f"{place} entry {j + 1} is {speed:g}; it must be a finite number above zero")
    return values
