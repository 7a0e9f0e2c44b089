"""Networks and measurements in a table with one row for each station and class."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from qnsym.errors import ModelError, QnsymWarning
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
    stations, classes = _spellings(records, "station"), _spellings(records, "class") or {"": "jobs"}
    check_size(len(stations), len(classes))
    for word in stations.keys() & {"total", "totals", "sum", "grand total"}:
        message = f"the row {stations[word]!r} is read as a station; if it only adds up the others, delete it"
        warnings.warn(message, QnsymWarning, stacklevel=2)
    values: dict[tuple[str, ...], tuple[int, Any]] = {}  # by key and owner: the row that first gave it, and the value
    visited = []
    for row, record in records:
        station = stations.get(_name(record.get("station", "")).casefold(), "")
        jobs = [classes[_name(record["class"]).casefold()]] if "class" in record else list(classes.values())
        for key in (key for key in record if key not in ("case", "station", "class")):
            if not station and key in _OF_BOTH + _OF_STATION:
                raise ModelError(f"row {row} has {key} and no station; name the station in every row")
            value = _value(table, row, key, record[key])
            for job in jobs:
                owner = (station,) if key in _OF_STATION else (station, job) if key in _OF_BOTH else (job,)
                first, old = values.setdefault((key, *owner), (row, value))
                if first != row and key == "service":
                    remedy = (
                        "keep one" if "class" in record else "keep one, or name each row's class in a column 'class'"
                    )
                    raise ModelError(f"station {station!r}, class {job!r} is in rows {first} and {row}; {remedy}")
                if first != row and old != value:
                    raise ModelError(
                        f"{key} of {owner[0]!r} is {old} in row {first} and {value} in row {row}; keep one"
                    )
        if station and ("visits" not in record or _value(table, row, "visits", record["visits"]) != 0):
            visited.append((row, station, jobs))
    for row, station, jobs in visited:
        if not any(("service", station, job) in values for job in jobs):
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
    return network, {
        key: np.array([values.get((key, job), np.nan) for job in classes], dtype=float) for key in _MEASURED
    }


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
