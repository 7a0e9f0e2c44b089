"""Functions on the lattice of populations, and their convolution with a station. Every term is positive."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnsym.network.checks import Floats, Ints


@dataclass(frozen=True)
class Queue:
    """A station: each class's demand, and its speed with 1, 2, ... jobs. The last speed holds on."""

    demand: Floats
    speeds: Floats

    def log_rates(self, jobs: int) -> Floats:
        """For j = 0..jobs, the logarithm of the product of the first j speeds."""
        listed = np.concatenate([[0.0], np.cumsum(np.log(self.speeds[:jobs]), dtype=np.longdouble).astype(float)])
        return np.concatenate([listed, listed[-1] + math.log(self.speeds[-1]) * np.arange(1, jobs + 2 - len(listed))])


@lru_cache(maxsize=8)
def log_factorials(most: int) -> Floats:
    return np.array([math.lgamma(n + 1) for n in range(most + 1)])


class Lattice:
    """The populations n <= N, in order of their total. Reversing an array takes each n to N - n.

    A function on it is an array with one spare zero at the end, which stands for every negative population.
    """

    def __init__(self, population: tuple[int, ...]) -> None:
        self.shape, self.jobs = tuple(size + 1 for size in population), sum(population)
        totals: NDArray[Any] = np.zeros(1, dtype=np.int32)
        for size in self.shape:
            totals = (totals[:, None] + np.arange(size, dtype=np.int32)).ravel()
        self.size, self._flat = len(totals), np.argsort(totals, kind="stable")
        self.totals: Ints = totals[self._flat].astype(np.int64)
        self.starts = np.searchsorted(self.totals, np.arange(self.jobs + 2)).tolist()
        self.counts: Ints = np.stack(np.unravel_index(self._flat, self.shape), axis=1).astype(np.int32)
        place = np.empty(self.size, dtype=np.intp)
        place[self._flat] = np.arange(self.size)
        strides = np.array([math.prod(self.shape[r + 1 :]) for r in range(len(self.shape))])
        # less[n, r] is the place of n - e_r.
        self.less = np.where(self.counts > 0, place[np.maximum(self._flat[:, None] - strides, 0)], self.size)

    @cached_property
    def _log_arrangements(self) -> Floats:
        return np.asarray(log_factorials(self.jobs)[self.counts].sum(axis=1))

    def _log_powers(self, demand: Floats) -> Floats:
        """The logarithm of the product over classes of demand ** n / n!."""
        logs = self.counts @ np.log(np.where(demand > 0, demand, 1)) - self._log_arrangements
        return np.where(self.counts[:, demand == 0].any(axis=1), -np.inf, logs)

    def delay(self, demand: Floats) -> Floats:
        """The factor of all delay stations together, up to a constant."""
        logs = self._log_powers(demand)
        return np.append(np.exp(logs - logs.max()), 0.0)

    def factor(self, queue: Queue) -> Floats:
        """The factor of one station, up to a constant, without the spare zero."""
        logs = self._log_powers(queue.demand) + (log_factorials(self.jobs) - queue.log_rates(self.jobs))[self.totals]
        return np.asarray(np.exp(logs - logs.max()))

    def convolve(self, values: Floats, queue: Queue) -> Floats:
        """`values` convolved with the station's factor, up to a constant.

        With A the operator that adds one job, the factor is 1 + A/m1 (1 + A/m2 (1 + ...)), and from the last
        speed on it is a geometric series. So the cost is one pass for each listed speed.
        """
        speeds, result = queue.speeds[: self.jobs], values.copy()
        if len(speeds) < self.jobs:
            step = queue.demand / speeds[-1]
            for start, end in zip(self.starts[1:], self.starts[2:], strict=False):
                result[start:end] += result[self.less[start:end]] @ step
            speeds = speeds[:-1]
        weight = 1.0
        for done, speed in enumerate(speeds[::-1]):
            # The passes to come add jobs, so they never read the highest totals.
            end = self.starts[self.jobs + 2 - len(speeds) + done]
            result[:end] = weight * values[:end] + result[self.less[:end]] @ (queue.demand / speed)
            if done % 8 == 7 and (largest := result[:end].max()) > 1e50:
                result[:end], weight = result[:end] / largest, weight / largest
        return result / float(result.max())


@lru_cache(maxsize=4)
def small_lattice(population: tuple[int, ...]) -> Lattice:
    return Lattice(population)
