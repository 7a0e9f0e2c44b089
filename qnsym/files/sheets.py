"""Networks and measurements in a table with one row for each station and class."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from qnsym.errors import ModelError
from qnsym.files.tables import Table, read_table
from qnsym.files.text import AnyPath
from qnsym.network import Network
from qnsym.network.checks import Floats, check_size
from qnsym.network.document import from_document, keyword

_OF_CLASS = ("population", "arrival_rate", "think", "priority")
_OF_STATION = ("servers", "discipline", "capacity", "speeds")
_OF_BOTH = ("service", "visits", "scv", "preparation")
_MEASURED = ("throughput", "response_time")
_TEXT = ("case", "station", "class", "discipline", "speeds")
_COLUMNS = ("station", "class", *_OF_BOTH, *_OF_STATION, *_OF_CLASS)
_DEFAULTS = {"visits": 1.0, "scv": 1.0, "preparation": 0.0}

Records = Sequence[tuple[int, dict[str, Any]]]


def read_network(path: AnyPath) -> Network:
    table = read_table(path, "station", _COLUMNS, _TEXT)
    return _network(table, table.records)[0]


def read_measurements(path: AnyPath) -> list[tuple[Network, dict[str, Floats]]]:
    """Each case's network, with its measured values by class; NaN where none is given."""
    table = read_table(path, "station", ("case", *_COLUMNS, *_MEASURED), _TEXT)
    cases: dict[str, list[tuple[int, dict[str, Any]]]] = defaultdict(list)
    case = ""
    for row, record in table.records:
        case = _name(record.get("case", case))  # a merged cell has its value in its first row only
        cases[case].append((row, record))
    found = []
    for case, records in cases.items():
        try:
            network, measured = _network(table, records)
        except ModelError as error:
            raise ModelError(f"case {case!r}: {error}") from None
        if np.isnan(list(measured.values())).all():
            raise ModelError(f"case {case!r} has no measurement; give throughput or response_time for a class")
        found.append((network, measured))
    if not found:
        raise ModelError("the table has no rows under its header")
    return found


def _name(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _network(table: Table, records: Records) -> tuple[Network, dict[str, Floats]]:
    stations, classes = (_spellings(records, column) for column in ("station", "class"))
    classes = classes or {"": "jobs"}
    check_size(len(stations), len(classes))
    values: dict[tuple[str, ...], tuple[int, Any]] = {}
    listed: dict[tuple[str, str], int] = {}
    for row, record in records:
        station = stations[_name(record["station"]).casefold()] if "station" in record else None
        jobs = [classes[_name(record["class"]).casefold()]] if "class" in record else list(classes.values())
        if station is None and (needs := [key for key in record if key in _OF_BOTH + _OF_STATION]):
            raise ModelError(f"row {row} has {needs[0]} and no station; name the station in every row")
        for job in jobs if station and "service" in record else ():
            if (first := listed.setdefault((str(station), job), row)) != row:
                raise ModelError(f"station {station!r}, class {job!r} is in rows {first} and {row}; keep one")
        for key in (key for key in record if key not in ("case", "station", "class")):
            value = _value(table, row, key, record[key])
            owners = [(station,)] if key in _OF_STATION else [(station, j) if key in _OF_BOTH else (j,) for j in jobs]
            for owner in owners:
                first, old = values.setdefault((key, *map(str, owner)), (row, value))
                if old != value and first != row:
                    raise ModelError(f"{key} of {owner[0]!r} is {old} in row {first} and {value} in row {row}; keep one")
    for row, record in records:
        if "station" in record and "service" not in record and ("class" in record or record.keys() & _OF_BOTH):
            station = stations[_name(record["station"]).casefold()]
            job = classes[_name(record["class"]).casefold()] if "class" in record else None
            if record.get("visits") not in (0, "0") and not any(s == station and job in (None, j) for s, j in listed):
                raise ModelError(f"row {row}: station {station!r} has no service time; fill it in, or set visits to 0")
    return _assembled(list(stations.values()), list(classes.values()), {key: v for key, (_, v) in values.items()})


def _spellings(records: Records, column: str) -> dict[str, str]:
    """Each name as first written, by its lower case."""
    first: dict[str, str] = {}
    for name in (_name(record[column]) for _, record in records if column in record):
        first.setdefault(name.casefold(), name)
    return first


def _value(table: Table, row: int, key: str, cell: Any) -> Any:
    if key == "speeds":
        return [table.number(row, key, part) for part in str(cell).replace(";", " ").replace(", ", " ").split()]
    return keyword(cell) if key == "discipline" else table.number(row, key, cell)


def _assembled(stations: list[str], classes: list[str], values: dict[Any, Any]) -> tuple[Network, dict[str, Floats]]:
    def own(keys: Sequence[str], name: str) -> dict[str, Any]:
        return {key: values[key, name] for key in keys if (key, name) in values}

    def by_class(key: str, station: str) -> dict[str, Any]:
        served = [job for job in classes if ("service", station, job) in values]
        return {job: values.get((key, station, job), _DEFAULTS.get(key)) for job in served}

    network = from_document(
        {
            "classes": {job: own(_OF_CLASS, job) for job in classes},
            "stations": {k: own(_OF_STATION, k) | {key: by_class(key, k) for key in _OF_BOTH} for k in stations},
        }
    )
    return network, {key: np.array([values.get((key, job), np.nan) for job in classes], dtype=float) for key in _MEASURED}


def network_records(network: Network) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows of a table, and what they leave out."""
    records = []
    for k, station in enumerate(network.stations):
        speeds = network.speeds[k]
        own = {"servers": int(network.servers[k]), "discipline": network.discipline[k]}
        own |= {"capacity": int(network.capacity[k])} if np.isfinite(network.capacity[k]) else {}
        own |= {"speeds": " ".join(map(repr, speeds))} if speeds else {}
        for r, job in enumerate(network.classes):
            record = {"station": station, "class": job} | {key: getattr(network, key)[k, r].item() for key in _OF_BOTH}
            keys = ["arrival_rate" if network.is_open[r] else "population", "think", "priority"]
            records.append(record | own | {key: getattr(network, key)[r].item() for key in keys})
    lost = ["a table has no routing; the visits that follow from it are kept"] if network.routing else []
    for kind, names in (("station", network.stations), ("class", network.classes)):
        if len({name.strip().casefold() for name in names}) < len(names):
            raise ModelError(f"two {kind} names differ only in case or outer spaces, which a table cannot tell apart")
    return records, lost + (["a table has no name for the model"] if network.name else [])
