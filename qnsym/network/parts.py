"""Stations and classes by name, and their conversion to the arrays of a network."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnsym.errors import ModelError, QnsymWarning
from qnsym.network.checks import Floats, check_size, checked_names, number, position
from qnsym.network.routing import ROUNDING, Routing, check_routing_size, reachable

PerClass = float | Mapping[str, float]
EXIT = "exit"


@dataclass(frozen=True)
class JobClass:
    """A closed class (give `population`) or an open one (give `arrival_rate`)."""

    name: str
    population: float | None = None
    arrival_rate: float | None = None
    think: float = 0.0
    priority: int = 0
    start: str | Mapping[str, float] | None = None


@dataclass(frozen=True)
class Station:
    """A station. A per-class field is one number for all classes, or a mapping from class names."""

    name: str
    service: PerClass
    visits: PerClass | None = None
    servers: int = 1
    discipline: str = "fcfs"
    scv: PerClass = 1.0
    preparation: PerClass = 0.0
    capacity: float | None = None
    speeds: Sequence[float] | None = None
    routing: Mapping[str, float] | Mapping[str, Mapping[str, float]] | None = None


def to_arrays(stations: Sequence[Station], classes: Sequence[JobClass]) -> dict[str, Any]:
    """The arguments of `Network.from_arrays` for these parts."""
    for parts, kind in ((stations, Station), (classes, JobClass)):
        if not isinstance(parts, Sequence) or not all(isinstance(part, kind) for part in parts):
            raise ModelError(f"expected a list of qnsym.{kind.__name__} objects, not {repr(parts)[:60]}")
    check_size(len(stations), len(classes))
    station_names = checked_names("station", [station.name for station in stations])
    class_names = checked_names("class", [job.name for job in classes])
    for job in classes:
        _check_open_or_closed(job)

    def table(key: str, default: float) -> tuple[Floats, Any]:
        rows = [
            _by_name(f"station {s.name!r}: {key}", getattr(s, key), "class", class_names, default) for s in stations
        ]
        return np.array([values for values, _ in rows]), np.array([listed for _, listed in rows])

    def column(kind: str, parts: Sequence[Any], key: str, default: float | None = None) -> list[float]:
        values = [(part.name, default if getattr(part, key) is None else getattr(part, key)) for part in parts]
        return [number(f"{kind} {name!r}: {key}", value) for name, value in values]

    service, served = table("service", 0.0)
    routing = None
    if any(station.routing is not None for station in stations):
        routing = _routing(stations, classes, served)
        visits = routing.visits(station_names, class_names)
        asked = visits > 0
        for k in np.flatnonzero(served.any(axis=1) & ~asked.any(axis=1)):
            message = f"station {station_names[k]!r}: no route leads here, so it stays empty"
            warnings.warn(message, QnsymWarning, stacklevel=2)
    else:
        if started := [job.name for job in classes if job.start is not None]:
            raise ModelError(f"class {started[0]!r}: start needs routing; give the stations routing, or remove it")
        visits, _ = table("visits", 0.0)
        visits[[station.visits is None for station in stations]] = 1
        asked = (visits > 0) & np.array([[isinstance(station.visits, Mapping)] for station in stations])
    for k, r in np.argwhere(asked & ~served):
        raise ModelError(
            f"station {station_names[k]!r}: class {class_names[r]!r} visits it and has no service time; add one"
        )
    return {
        "stations": station_names,
        "classes": class_names,
        "service": service,
        "visits": np.where(served, visits, 0.0),
        "routing": routing,
        "scv": table("scv", 1.0)[0],
        "preparation": table("preparation", 0.0)[0],
        "servers": column("station", stations, "servers"),
        "capacity": column("station", stations, "capacity", np.inf),
        "discipline": [station.discipline for station in stations],
        "speeds": [station.speeds for station in stations],
        "population": column("class", classes, "population", 0),
        "arrival_rate": column("class", classes, "arrival_rate", 0),
        "think": column("class", classes, "think"),
        "priority": column("class", classes, "priority"),
    }


def _check_open_or_closed(job: JobClass) -> None:
    if (job.population is None) == (job.arrival_rate is None):
        raise ModelError(f"class {job.name!r}: give either population (a closed class) or arrival_rate (an open one)")


def _by_name(place: str, value: object, kind: str, names: Sequence[str], default: float) -> tuple[Floats, Any]:
    """One value for each name, and which of the names were given."""
    values, listed = np.full(len(names), default), np.zeros(len(names), dtype=bool)
    if isinstance(value, Mapping):
        places = {name: i for i, name in enumerate(names)}
        for name, item in value.items():
            i = places[name] if name in places else _position(place, kind, name, names)
            if listed[i]:
                raise ModelError(f"{place} lists {kind} {names[i]!r} twice; keep one")
            values[i], listed[i] = number(f"{place} of {kind} {names[i]!r}", item), True
    elif value is not None:
        values[:], listed[:] = number(place, value), True
    return values, listed


def _position(place: str, kind: str, name: object, names: Sequence[str]) -> int:
    try:
        return position(kind, name, names)
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None


def _probabilities(place: str, row: object, names: Sequence[str]) -> Floats:
    """A distribution over the stations and, last, the end of the cycle."""
    if not isinstance(row, Mapping):
        raise ModelError(f"{place} must be a table of probabilities, such as {{ {names[0]} = 1 }}")
    values, _ = _by_name(place, row, "station", [*names, EXIT], 0.0)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ModelError(f"{place} has a probability that is negative or not finite")
    if abs(values.sum() - 1) > ROUNDING:
        raise ModelError(f"{place} sums to {values.sum():.8g}; make it sum to 1 (use {EXIT} for jobs that leave)")
    return values / float(values.sum())


def _rows(station: Station, stations: Sequence[str], classes: Sequence[str]) -> Floats:
    """Where each class goes from `station`. A class with no route has a row of zeros."""
    rows, place = np.zeros((len(classes), len(stations) + 1)), f"station {station.name!r}: routing"
    if station.visits is not None:
        raise ModelError(f"station {station.name!r}: the model has routing, which sets the visits; remove visits")
    if isinstance(station.routing, Mapping) and any(isinstance(row, Mapping) for row in station.routing.values()):
        for name, row in station.routing.items():
            rows[_position(place, "class", name, classes)] = _probabilities(f"{place} of class {name!r}", row, stations)
    elif station.routing is not None:
        rows[:] = _probabilities(place, station.routing, stations)
    return rows


def _routing(stations: Sequence[Station], classes: Sequence[JobClass], served: Any) -> Routing:
    check_routing_size(len(stations), len(classes))
    names, class_names = [station.name for station in stations], [job.name for job in classes]
    if EXIT in (name.strip().casefold() for name in names):
        raise ModelError(f"station {EXIT!r}: in a model with routing this word ends a cycle; rename the station")
    rows = np.stack([_rows(station, names, class_names) for station in stations], axis=1)
    entry, moves = np.zeros((len(classes), len(names))), rows[:, :, :-1].copy()
    for r, job in enumerate(classes):
        start = names[int(served[:, r].argmax())] if job.start is None else job.start
        row = {start: 1} if isinstance(start, str) else start
        entry[r] = _probabilities(f"class {job.name!r}: start", row, names)[:-1]
        reached = reachable(entry[r] > 0, moves[r])
        for k in np.flatnonzero(reached & ~rows[r].any(axis=1)):
            raise ModelError(f"station {names[k]!r}: class {job.name!r} comes here and has no routing onward; add it")
        if job.arrival_rate is None and not rows[r, reached, -1].any():
            if np.count_nonzero(entry[r]) != 1:
                raise ModelError(f"class {job.name!r}: with no route to {EXIT}, start must be a single station")
            moves[r, :, entry[r].argmax()] = 0  # a return to the start ends the cycle
        moves[r, ~reached] = 0
    return Routing(entry, moves)
