"""A table of a paper."""

from dataclasses import dataclass
from typing import Any

from qnsym.studies.tabular import Tabular


@dataclass(eq=False, repr=False)
class Table(Tabular):
    title: str
    records: list[dict[str, Any]]
    note: str = ""

    def rows(self) -> list[dict[str, Any]]:
        return self.records


def beside(printed: float, computed: float, **labels: Any) -> dict[str, Any]:
    return labels | {"printed": printed, "computed": float(computed), "difference": round(float(computed) - printed, 6)}
