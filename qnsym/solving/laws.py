"""Figures that no real network can have. The checks count axes from the end, so they serve a batch too."""

from dataclasses import dataclass

import numpy as np

from qnsym.network.checks import Bools, Floats
from qnsym.result import Result
from qnsym.solving.binding import Data
from qnsym.symbolic.queueing import C, N, T, V, capacity, delay, preparation

_ROUNDING = 1e-7  # so that a saturated station breaks no law
_FAULTS = (
    "has utilization {:.8g}, above 1",
    "has a negative queue (a job stays less than its service time)",
    "is idle while jobs wait there (utilization {:.3g})",
)


@dataclass
class Laws:
    most_busy: Floats
    least_time: Floats
    per_job: Floats

    @classmethod
    def of(cls, data: Data, has_jobs: Bools) -> "Laws":
        """`data` has a first axis of cases, and so has each limit."""
        # Jobs of a class are at a station for at least the share Q / N of the time, and then a server is busy;
        # unless it may be blocked, or preparing.
        share = np.divide(0.99, data[N], out=np.zeros_like(data[N]), where=data[N] > 0)[:, None]
        per_job = share / data[C][..., None] * (capacity not in data and preparation not in data)
        least_time = data[V] * data[T] * has_jobs * (1 - _ROUNDING)
        return cls(np.where(data[delay] > 0, np.inf, 1 + _ROUNDING), least_time, per_job)

    def breaches(self, busy: Floats, residence: Floats, queue: Floats) -> tuple[Bools, Bools, Bools]:
        """Where each law is broken. `busy` is the utilization by station."""
        return busy > self.most_busy, residence < self.least_time, queue * self.per_job > busy[..., None]

    def first(self) -> "Laws":
        """Those of the first case alone: NumPy is quickest on small arrays when it need not broadcast."""
        return Laws(self.most_busy[0], self.least_time[0], self.per_job[0])

    def warnings(self, result: Result) -> list[str]:
        busy = np.add.reduce(result.utilization, 1)
        found = self.breaches(busy, result.residence_time, result.queue_length)
        if not any(b"\1" in where.tobytes() for where in found):  # several times quicker than any() on small arrays
            return []
        return [
            f"station {result.stations[k]!r} {fault.format(busy[k])}: no network can do that, "
            f"so {result.method} is inaccurate here"
            for fault, where in zip(_FAULTS, found, strict=True)
            for k in np.unique(np.nonzero(where)[0])
        ]
