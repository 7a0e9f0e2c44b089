"""A network as nested tables: the layout of a TOML or JSON model file."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from qnsym.errors import ModelError, unknown
from qnsym.network.model import Network
from qnsym.network.parts import JobClass, Station

FORMAT = 1


def from_document(document: object) -> Network:
    top = _keyed("the model", document, ["format", "name", "classes", "stations"])
    if top.get("format", FORMAT) != FORMAT:
        raise ModelError(f"format is {top['format']!r} and this qnsym reads format {FORMAT}; upgrade qnsym")
    classes = [JobClass(name, **_keyed(f"class {name!r}", row, _keys(JobClass))) for name, row in top["classes"].items()]
    stations = [Station(name, **_keyed(f"station {name!r}", row, _keys(Station))) for name, row in top["stations"].items()]
    return Network(stations, classes, top.get("name", ""))


def _keys(part: type) -> list[str]:
    return [field.name for field in fields(part)][1:]


def _keyed(place: str, table: object, known: list[str]) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ModelError(f"{place} must be a table")
    for key in table.keys() - known:
        raise ModelError(f"{place}: {unknown('key', key, known)}")
    return dict(table)
