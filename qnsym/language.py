"""The modelling language: all that a formulation file imports."""

from sympy import Eq as Equal
from sympy import exp, log, sqrt

from qnsym.symbolic.closures import (
    aggregation,
    chain_decomposition,
    linearizer,
    rays,
    recursion,
    reiser,
    schweitzer,
    waiting_share,
)
from qnsym.symbolic.formulation import Formulation
from qnsym.symbolic.intake import Eq
from qnsym.symbolic.operators import If, Max, Min, Sum
from qnsym.symbolic.quantities import Constant, Index, Parameter, Variable
from qnsym.symbolic.queueing import (
    C, N, Q, R, T, T_ahead, U, V, W, X, Z, capacity, delay, final, head_of_line, i, is_open, jobs, k, preemptive,
    preparation, priority, ps, r, rho, route, s, scv, seen,
)  # fmt: skip

__all__ = [
    "C", "Constant", "Eq", "Equal", "Formulation", "If", "Index", "Max", "Min", "N", "Parameter", "Q", "R", "Sum",
    "T", "T_ahead", "U", "V", "Variable", "W", "X", "Z", "aggregation", "capacity", "chain_decomposition", "delay",
    "exp", "final", "head_of_line", "i", "is_open", "jobs", "k", "linearizer", "log", "preemptive", "preparation",
    "priority", "ps", "r", "rays", "recursion", "reiser", "rho", "route", "s", "schweitzer", "scv", "seen", "sqrt",
    "waiting_share",
]  # fmt: skip
