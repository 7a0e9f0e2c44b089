"""The three ways to reach IPOPT. Each takes a scaled program and options, and gives an answer."""

import io
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from contextlib import nullcontext, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.opt.plugins.sol import ResultsReader_sol
from pyomo.repn.plugins.nl_writer import NLWriter

from qnsym.backends.algebraic.program import Answer, Program, Scaled
from qnsym.errors import MethodError, NoAnswerError

Options = Mapping[str, Any]

_STATUS = {
    "optimal": ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found", "SUCCESS", 0, 1, 6),
    "infeasible": ("Infeasible_Problem_Detected", "INFEASIBLE", 2),
    "limit": ("Maximum_Iterations_Exceeded", "Maximum_CpuTime_Exceeded", "LIMIT_EXCEEDED", -1, -4),
}


def _status(code: object) -> str:
    return next((status for status, codes in _STATUS.items() if code in codes), "error")


def _derivatives(program: Program) -> tuple[Any, Any]:
    """The constraints with their Jacobian, and the upper triangle of the Lagrangian's Hessian."""
    if "derivatives" not in program.solvers:
        nlp, size = program.scaled, len(program.unknowns)
        weight, multipliers = casadi.SX.sym("weight"), casadi.SX.sym("multipliers", nlp["g"].numel())
        hessian = casadi.SX(size, size)
        if not program.is_square:
            hessian = casadi.triu(casadi.hessian(weight * nlp["f"] + casadi.dot(multipliers, nlp["g"]), nlp["x"])[0])
        program.solvers["derivatives"] = (
            casadi.Function("nlp_jac_g", [nlp["x"], nlp["p"]], [nlp["g"], nlp["jacobian"]]),
            casadi.Function("nlp_hess_l", [nlp["x"], nlp["p"], weight, multipliers], [hessian]),
        )
    return program.solvers["derivatives"]  # type: ignore[no-any-return]


def bundled(program: Program, scaled: Scaled, options: Options) -> Answer:
    """CasADi's IPOPT, or its Bonmin when some variable is an integer."""
    key = ("bundled", *sorted(options.items()))
    if key not in program.solvers:
        nlp = {name: program.scaled[name] for name in "xpfg"}
        settings: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        if any(program.integers):
            quiet = {"bb_log_level": 0, "nlp_log_level": 0, "nlp_log_at_root": 0, "fp_log_level": 0}
            settings |= {"discrete": program.integers, "bonmin": quiet | dict(options)}
        else:
            jacobian, hessian = _derivatives(program)
            settings |= {"ipopt": dict(options), "jac_g": jacobian, "hess_lag": hessian, "no_nlp_grad": True}
        name = "bonmin" if any(program.integers) else "ipopt"
        try:
            program.solvers[key] = casadi.nlpsol(name, name, nlp, settings)
        except RuntimeError as error:
            raise MethodError(f"IPOPT refused its options: {str(error).strip().splitlines()[-1]}") from None
    solver = program.solvers[key]
    # Bonmin prints a line for each subproblem, whatever its log levels.
    with nullcontext() if options.get("print_level") else redirect_stdout(io.StringIO()):
        found = solver(
            x0=scaled.start, p=scaled.data, lbx=scaled.lower, ubx=scaled.upper, lbg=scaled.least, ubg=scaled.most
        )
    stats = solver.stats()
    point, multipliers = found["x"].full().ravel(), found["lam_g"].full().ravel()
    return Answer(
        _status(stats["return_status"]), stats["return_status"], stats.get("iter_count", 0), point, multipliers
    )


def through_cyipopt(program: Program, scaled: Scaled, options: Options) -> Answer:
    import cyipopt

    if "cyipopt" not in program.solvers:
        nlp = program.scaled
        outputs = [nlp["f"], casadi.gradient(nlp["f"], nlp["x"])]
        program.solvers["cyipopt"] = casadi.Function("objective", [nlp["x"], nlp["p"]], outputs)
    objective, (jacobian, hessian), data = program.solvers["cyipopt"], _derivatives(program), scaled.data
    progress = [0]
    callbacks = SimpleNamespace(
        objective=lambda x: float(objective(x, data)[0]),
        gradient=lambda x: objective(x, data)[1].full().ravel(),
        constraints=lambda x: jacobian(x, data)[0].full().ravel(),
        jacobian=lambda x: jacobian(x, data)[1].nonzeros(),
        jacobianstructure=lambda: jacobian.sparsity_out(1).get_triplet(),
        hessian=lambda x, multipliers, weight: hessian(x, data, weight, multipliers).nonzeros(),
        hessianstructure=lambda: hessian.sparsity_out(0).get_triplet()[::-1],
        intermediate=lambda mode, iteration, *rest: progress.append(iteration),
    )
    problem = cyipopt.Problem(
        len(scaled.start), len(scaled.least), callbacks, scaled.lower, scaled.upper, scaled.least, scaled.most
    )
    for name, value in options.items():
        problem.add_option(name, value)
    point, info = problem.solve(scaled.start)
    return Answer(_status(info["status"]), info["status_msg"].decode(), progress[-1], point, info["mult_g"])


def find_executable() -> str | None:
    """QNSYM_IPOPT if it is set, else `ipopt` on PATH, else where `idaes get-extensions` puts it."""
    homes = [os.environ.get("IDAES_DATA"), Path.home() / ".idaes", Path(os.environ.get("LOCALAPPDATA", "/")) / "idaes"]
    idaes = os.pathsep.join(str(Path(home) / "bin") for home in homes if home)
    if chosen := os.environ.get("QNSYM_IPOPT"):
        return shutil.which(chosen)
    return shutil.which("ipopt") or shutil.which("ipopt", path=idaes)


def through_executable(program: Program, scaled: Scaled, options: Options) -> Answer:
    """Write the model in its scaled units, and let the program solve it by the AMPL protocol."""
    model = program.model
    program.load(scaled.start * scaled.units)
    own = model.component("scaling_factor")
    if own is not None:
        model.del_component(own)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for item, unit in zip([*program.unknowns, *program.constraints], [*scaled.units, *scaled.row_units], strict=True):
        model.scaling_factor[item] = 1 / float(unit)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.nl"
        try:
            with path.open("w", encoding="utf-8", newline="") as file:
                info = NLWriter().write(model, file, linear_presolve=False, scale_model=True)
        finally:
            model.del_component("scaling_factor")
            if own is not None:
                model.scaling_factor = own
        settings = [f"{name}={value}" for name, value in options.items()]
        command = [str(find_executable()), str(path), "-AMPL", *settings]
        run = subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)
        if not path.with_suffix(".sol").exists():
            raise NoAnswerError(f"{command[0]} wrote no solution: {(run.stderr or run.stdout).strip()[-300:]}")
        results = ResultsReader_sol()(str(path.with_suffix(".sol")), suffixes=["dual"])
    point, multipliers = scaled.start.copy(), np.zeros(len(program.constraints))
    for items, written, values, letter, field, into in (
        (program.unknowns, info.variables, "variable", "v", "Value", point),
        (program.constraints, info.constraints, "constraint", "c", "Dual", multipliers),
    ):
        found = getattr(results.solution(0), values) if len(results.solution) else {}
        places = {id(item): n for n, item in enumerate(items)}
        for n, item in enumerate(written):
            into[places[id(item)]] = found.get(f"{letter}{n}", {}).get(field, np.nan)
    condition = str(results.solver.termination_condition)
    status = {"optimal": "optimal", "infeasible": "infeasible", "maxIterations": "limit"}.get(condition, "error")
    return Answer(status, condition, 0, point, -program.sign * multipliers / scaled.objective_unit)


ROUTES: dict[str, Callable[[Program, Scaled, Options], Answer]] = {
    "bundled": bundled,
    "cyipopt": through_cyipopt,
    "executable": through_executable,
}


def missing(route: str) -> str | None:
    """What to do to make `route` work, or None if it does."""
    if route == "cyipopt" and find_spec("cyipopt") is None:
        return 'cyipopt is not installed; install qnsym with its extra, as in pip install ".[cyipopt]"'
    if route == "executable" and find_executable() is None:
        return "found no ipopt program; put one on PATH, run idaes get-extensions, or set QNSYM_IPOPT to its path"
    return None
