"""Solve a posed problem on one of the two back ends."""

import math

import numpy as np

from qnsym.errors import MethodError, ModelError, NoAnswerError, unknown
from qnsym.result import Result
from qnsym.solving.problem import Problem
from qnsym.symbolic import queueing
from qnsym.symbolic.closures import Table
from qnsym.symbolic.quantities import Parameter
from qnsym.symbolic.queueing import Flag
from qnsym.symbolic.system import System

BACKENDS = {"fixed-point": None, "ipopt": "bundled", "ipopt-cyipopt": "cyipopt", "ipopt-executable": "executable"}
_STRUCTURE = (queueing.N, queueing.capacity, queueing.priority, queueing.route)


def solve_problem(problem: Problem, backend: str, tolerance: float) -> Result:
    if backend not in BACKENDS:
        raise ModelError(unknown("backend", backend, BACKENDS))
    if route := BACKENDS[backend]:
        return by_ipopt(problem, route, tolerance)
    solution = problem.kernel.run(problem.data.values(), problem.shapes, tolerance, elements=problem.elements)
    sweeps, residual = int(solution.sweeps[0]), float(solution.residuals[0])
    if residual <= tolerance:
        return checked(problem.result([values[0] for values in solution.values], backend, sweeps, residual))
    outcome = "reached a value that is not a number" if math.isnan(residual) else f"still changed by {residual:.2g}"
    failure = f"{problem.label} did not converge: after {sweeps} sweeps the fixed point {outcome}"
    try:
        result = by_ipopt(problem, "bundled", tolerance)
    except (NoAnswerError, MethodError) as error:
        raise NoAnswerError(f"{failure}; then {error}") from None
    result.notes.append(f"the fixed point did not converge in {sweeps} sweeps, so IPOPT solved the equations")
    return result


def adjustable(system: System) -> frozenset[Parameter]:
    """The parameters that stay symbols in a Pyomo model. The others decide its structure."""
    return frozenset(p for p in system.parameters if not (p.whole or isinstance(p, Flag | Table) or p in _STRUCTURE))


def by_ipopt(problem: Problem, route: str, tolerance: float) -> Result:
    from qnsym.backends.algebraic.square import solve_square

    values, iterations, residual = solve_square(
        problem.system, problem.data, adjustable(problem.system), problem.elements, route, tolerance
    )
    return checked(problem.result(values, f"ipopt ({route})", iterations, residual))


def checked(result: Result) -> Result:
    """A recursion has no iteration to fail, so a division by zero in it shows only here."""
    if not math.isfinite(np.add.reduce(result.response_time + result.throughput)):
        bad = np.argwhere(~np.isfinite(result.residence_time))
        place = f" at station {result.stations[bad[0][0]]!r} for class {result.classes[bad[0][1]]!r}" if len(bad) else ""
        raise NoAnswerError(
            f"{result.method} gives a value that is not a number{place}; "
            "look for a division by zero, or a root or logarithm of a negative number"
        )
    return result
