"""Many networks of one shape, held as arrays with a first axis of cases."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from qnsym.errors import ModelError, unknown
from qnsym.network import checks
from qnsym.network.model import FIELDS, TABLE_FIELDS, Network

_VARYING = ("service", "visits", "scv", "servers", "population", "think", "arrival_rate")


class Batch(Sequence[Network]):
    """`network` with some fields varied: `Batch(network, service=times)` takes `times[n]` as case n's service."""

    def __init__(self, network: Network, **varied: ArrayLike) -> None:
        for key in varied.keys() - _VARYING:
            raise ModelError(f"a batch: {unknown('field', key, _VARYING)}")
        lengths = {checks.as_floats(key, values).shape[:1] for key, values in varied.items()}
        if len(lengths) != 1 or lengths & {(), (0,)}:
            raise ModelError("a batch needs at least one field, and the same number of cases, one or more, in each")
        self.network, self._cases = network, int(lengths.pop()[0])
        self.varied = {key: self._checked(key, values) for key, values in varied.items()}
        # A Network in all but shape, for the code that reads either.
        self._stacked = object.__new__(Network)
        vars(self._stacked).update({field: getattr(network, field) for field in FIELDS} | self.varied)
        self._check_together()

    def _checked(self, key: str, values: ArrayLike) -> Any:
        stations, classes = ("station", self.network.stations), ("class", self.network.classes)
        own = [stations, classes] if key in TABLE_FIELDS else [stations if key == "servers" else classes]
        axes = [("case", range(self._cases)), *own]
        if key in ("servers", "population"):
            return checks.counts(key, values, axes, least=1 if key == "servers" else 0)
        return checks.amounts(key, values, axes)

    def _check_together(self) -> None:
        """Find a case that may break a rule between fields, and let `Network` say what is wrong with it."""
        stacked, base = self._stacked, self.network
        suspects = [
            stacked.demand.sum(axis=-2) == 0,
            stacked.is_open & ((stacked.population > 0) | (stacked.think > 0)),
            stacked.servers > np.where(base.has_one_server, 1, base.capacity),
        ]
        if base.routing is not None:
            suspects.append((stacked.visits != base.visits).any(axis=-1))
        for suspect in suspects:
            for case in np.flatnonzero(np.broadcast_to(suspect.any(axis=-1), self._cases)):
                self[int(case)]

    def __len__(self) -> int:
        return self._cases

    @overload
    def __getitem__(self, case: int) -> Network: ...
    @overload
    def __getitem__(self, case: slice) -> "Batch": ...
    def __getitem__(self, case: int | slice) -> "Network | Batch":
        changes = {key: values[case] for key, values in self.varied.items()}
        if isinstance(case, slice):
            return Batch(self.network, **changes)
        try:
            return self.network.replace(**changes)
        except ModelError as error:
            raise ModelError(f"case {case}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.network, self.varied)


def _restore(network: Network, varied: dict[str, Any]) -> Batch:
    return Batch(network, **varied)
