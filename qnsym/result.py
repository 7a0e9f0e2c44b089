"""What a solver returns."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qnsym.errors import MethodError
from qnsym.network import Network
from qnsym.network.checks import Floats

if TYPE_CHECKING:
    import pandas

CLASS_MEASURES = ("throughput", "response_time")
STATION_MEASURES = ("queue_length", "residence_time", "utilization")
MEASURES = CLASS_MEASURES + STATION_MEASURES


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """Mean values of a solved network. Arrays are in the order of the model; tables are (station, class)."""

    network: Network
    method: str
    throughput: Floats
    response_time: Floats
    queue_length: Floats
    residence_time: Floats
    utilization: Floats
    backend: str = ""
    iterations: int = 0
    residual: float = 0.0
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reported: Mapping[str, Floats] = field(default_factory=dict)
    marginals: Mapping[str, Floats] = field(default_factory=dict)
    half_widths: Mapping[str, Floats] = field(default_factory=dict)
    _origin: Any = None  # the problem that was solved, if it can be differentiated

    @classmethod
    def from_queues(
        cls, network: Network, method: str, throughput: Floats, queue_length: Floats, **rest: Any
    ) -> "Result":
        """Complete throughputs and queue lengths by Little's law. A class with no jobs gets zeros."""
        residence = np.divide(queue_length, throughput, out=np.zeros_like(queue_length), where=throughput > 0)
        rest.setdefault("utilization", throughput * network.demand / network.servers[:, None])
        return cls(
            network=network,
            method=method,
            throughput=throughput,
            response_time=residence.sum(axis=0),
            queue_length=queue_length,
            residence_time=residence,
            **rest,
        )

    @property
    def stations(self) -> tuple[str, ...]:
        return self.network.stations

    @property
    def classes(self) -> tuple[str, ...]:
        return self.network.classes

    @property
    def bottleneck(self) -> str | None:
        """The queueing station with the highest utilization."""
        busy = np.where(self.network.delay, 0, self.utilization.sum(axis=1))
        return self.stations[int(busy.argmax())] if busy.max() > 0 else None

    def sensitivity(self, of: str, to: str) -> Floats:
        """The exact derivative of a measure by a field of the network or a constant.

        The axes are those of the measure, then those of the field:
        `sensitivity("throughput", "service")[r, k, s]` is dX[r] / dT[k, s].
        """
        if self._origin is None:
            raise MethodError(f"{self.method} gives no sensitivities; solve with a formulation, such as mva or approx")
        if of not in MEASURES:
            raise MethodError(f"there is no measure {of!r}; choose from: {', '.join(MEASURES)}")
        return np.asarray(self._origin.derivatives(to)[of])

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and numbers, ready for JSON."""
        plain: dict[str, Any] = {"format": 1, "stations": list(self.stations), "classes": list(self.classes)}
        plain |= {key: getattr(self, key) for key in ("method", "backend", "iterations", "residual", "bottleneck")}
        plain |= {key: getattr(self, key).tolist() for key in MEASURES}
        for key in ("reported", "marginals", "half_widths"):
            plain[key] = {name: values.tolist() for name, values in getattr(self, key).items()}
        return plain | {"warnings": list(self.warnings), "notes": list(self.notes)}

    def rows(self) -> list[dict[str, Any]]:
        """One record for each station and class."""
        return [
            {"station": station, "class": job}
            | {key: float(getattr(self, key)[r]) for key in CLASS_MEASURES}
            | {key: float(getattr(self, key)[k, r]) for key in STATION_MEASURES}
            for k, station in enumerate(self.stations)
            for r, job in enumerate(self.classes)
        ]

    def to_frame(self) -> "pandas.DataFrame":
        """`rows` as a DataFrame indexed by station and class."""
        import pandas

        return pandas.DataFrame(self.rows()).set_index(["station", "class"])

    def __repr__(self) -> str:
        warned = f", warnings={self.warnings}" if self.warnings else ""
        return f"<Result of {self.method}: throughput={np.array2string(self.throughput, precision=6)}{warned}>"

    def _repr_html_(self) -> str:
        lines = [
            f"{self.method}; bottleneck: {self.bottleneck}",
            *self.notes,
            *(f"Warning: {w}" for w in self.warnings),
        ]
        table = self.to_frame().to_html(max_rows=60, classes="tex2jax_ignore mathjax_ignore")
        return "".join(f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(line)}</p>' for line in lines) + table
