"""What open classes do to a product-form station: the closed classes see it at other speeds."""

import math

import numpy as np

from qnsym.network.checks import Floats
from qnsym.reference.lattice import Queue, log_factorials


def effective_speeds(speeds: Floats, load: float) -> Floats:
    """The speeds with 1, 2, ... closed jobs present, after summing over the open jobs.

    With n closed jobs the weight is E(n) = sum over m of C(n+m, m) load^m / (product of the first n+m speeds),
    and the speed is E(n-1) / E(n). The mean number of open jobs is load (n+1) E(n+1) / E(n).
    """
    if load == 0:
        return speeds
    last, top = len(speeds) - 1, float(speeds[-1])
    log_rates, factorials = Queue(np.ones(1), speeds).log_rates(last), log_factorials(last)
    log_busy, log_idle = math.log(load / top), math.log1p(-load / top)
    weights = []
    for n in range(last + 1):
        m = np.arange(last - n)
        head = factorials[n + m] - factorials[n] - factorials[m] + m * math.log(load) - log_rates[n + m]
        # From the last speed on the sum is a negative binomial tail, which is a finite binomial sum.
        j = np.arange(last - n, last + 1)
        tail = factorials[last] - factorials[j] - factorials[last - j] + j * log_busy + (last - j) * log_idle
        tail += (last - n) * math.log(top) - log_rates[last] - (n + 1) * log_idle
        weights.append(np.logaddexp.reduce(np.concatenate([head, tail])))
    return np.append(np.exp(-np.diff(weights)), top - load)


def log_weight_of_no_closed_job(speeds: Floats, load: float) -> float:
    """log E(0): with no closed job there, the station is empty with probability 1 / E(0)."""
    logs = np.arange(len(speeds)) * math.log(load) - Queue(np.ones(1), speeds).log_rates(len(speeds) - 1)
    logs[-1] -= math.log1p(-load / speeds[-1])
    return float(np.logaddexp.reduce(logs))
