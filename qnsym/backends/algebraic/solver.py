"""Our IPOPT as a Pyomo solver: `SolverFactory("qnsym-ipopt")`."""

from typing import Any, Self

import pyomo.environ as pyo
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from qnsym.backends.algebraic.program import Answer, Program
from qnsym.backends.algebraic.routes import ROUTES, Options, missing
from qnsym.errors import MethodError, ModelError, NoAnswerError, unknown

NAME = "qnsym-ipopt"
_DEFAULTS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-10,
    "max_iter": 500,
    # The start is good and the units are set, so IPOPT should neither push it away nor scale again.
    "bound_push": 1e-9,
    "bound_frac": 1e-9,
    "mu_init": 1e-4,
    "nlp_scaling_method": "none",
}
_CONDITIONS = {
    "optimal": TerminationCondition.optimal,
    "infeasible": TerminationCondition.infeasible,
    "limit": TerminationCondition.maxIterations,
    "error": TerminationCondition.error,
}


def run(program: Program, route: str, options: Options) -> Answer:
    """Solve from the model's current values, and leave the last point in the model."""
    if route not in ROUTES:
        raise ModelError(unknown("route to IPOPT", route, ROUTES))
    if remedy := missing(route):
        raise MethodError(remedy)
    if any(program.integers) and route != "bundled":
        raise MethodError("IPOPT would ignore that some variables are integers; the bundled route has Bonmin for them")
    scaled = program.at_current_values()
    answer = ROUTES[route](program, scaled, _DEFAULTS | dict(options))
    program.load(answer.point * scaled.units)
    answer.multipliers = -program.sign * answer.multipliers * scaled.objective_unit / scaled.row_units
    return answer


class Ipopt:
    """Takes any model that the .nl format holds without if-then-else. `route` is bundled, cyipopt or executable."""

    def __init__(self, route: str = "bundled", options: Options | None = None, **_: Any) -> None:
        self.route, self.options = route, dict(options or {})

    def available(self, exception_flag: bool = False) -> bool:
        return missing(self.route) is None

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def solve(self, model: Any, tee: bool = False, options: Options | None = None, load_solutions: bool = True) -> Any:
        """Solve, and load the values and any `model.dual`. If there is no solution to load, it raises."""
        program = Program(model)
        before = [item.value for item in program.unknowns]
        answer = run(program, self.route, {"print_level": 5 * tee} | self.options | dict(options or {}))
        solved = answer.status == "optimal"
        if not (solved and load_solutions):
            for item, value in zip(program.unknowns, before, strict=True):
                item.set_value(value, skip_validation=True)
        if load_solutions and not solved:
            raise NoAnswerError(f"IPOPT ({self.route}) found no solution: {answer.message}")
        if load_solutions and isinstance(model.component("dual"), pyo.Suffix):
            model.dual.update(zip(program.constraints, answer.multipliers.tolist(), strict=True))
        results = SolverResults()
        results.solver.name, results.solver.message = f"{NAME} ({self.route})", answer.message
        results.solver.status = SolverStatus.ok if solved else SolverStatus.warning
        results.solver.termination_condition, results.solver.iterations = _CONDITIONS[answer.status], answer.iterations
        return results


pyo.SolverFactory.register(NAME, doc="IPOPT through qnsym")(Ipopt)
