"""Any Pyomo model as CasADi functions with exact derivatives. Fixed Vars become parameters."""

import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn.plugins.nl_writer import NLWriter

from qnsym.errors import MethodError
from qnsym.network.checks import Floats


@dataclass
class Scaled:
    """A point to start from, in units that make each unknown, each constraint and the objective about one."""

    start: Floats
    lower: Floats
    upper: Floats
    least: Floats  # of the constraints
    most: Floats
    data: Floats  # the fixed values, then the units
    units: Floats
    row_units: Floats
    objective_unit: float


@dataclass
class Answer:
    status: str  # optimal, infeasible, limit or error
    message: str
    iterations: int
    point: Floats  # scaled
    multipliers: Floats


class Program:
    def __init__(self, model: Any) -> None:
        fixed = [item for item in model.component_data_objects(pyo.Var) if item.fixed]
        self.model = model
        with PauseGC():
            info, read = _through_nl(model, fixed)
        is_fixed = np.array([item.fixed for item in info.variables], dtype=bool)
        self.unknowns = [item for item in info.variables if not item.fixed]
        self.fixed = [item for item in info.variables if item.fixed]
        kinds = [constraint.parent_component().local_name for constraint in info.constraints]
        order = np.argsort(kinds, kind="stable").tolist()
        self.constraints, self.has_objective = [info.constraints[n] for n in order], bool(info.objectives)
        self.sign = -1 if self.has_objective and info.objectives[0].sense == pyo.maximize else 1
        self.least, self.most = np.array(read.g_lb)[order], np.array(read.g_ub)[order]
        outputs = [read.f if self.has_objective else casadi.MX(0), casadi.vertcat(*read.g)[order]]
        whole = casadi.Function("whole", [casadi.vertcat(*read.x)], outputs)
        self.x, self.p = casadi.SX.sym("x", len(self.unknowns)), casadi.SX.sym("p", len(self.fixed))
        places = np.argsort(np.argsort(is_fixed, kind="stable")).tolist()
        self.f, self.g = whole.call([casadi.vertcat(self.x, self.p)[places]], True, False)
        # One kind of equation has a simple pattern, so kind by kind takes a tenth of the time of all at once.
        ends = [0, *np.cumsum(np.unique(kinds, return_counts=True)[1]).tolist()]
        self.jacobian = casadi.vertcat(*(casadi.jacobian(rows, self.x) for rows in casadi.vertsplit(self.g, ends)))
        self._slopes = casadi.Function(
            "slopes", [self.x, self.p], [self.g, self.jacobian, casadi.gradient(self.f, self.x)]
        )
        self._rows, self._columns = map(np.array, self.jacobian.sparsity().get_triplet())
        families = {id(item.parent_component()): n for n, item in enumerate(self.unknowns)}
        self._family = np.array([families[id(item.parent_component())] for item in self.unknowns], dtype=int)
        self.solvers: dict[object, Any] = {}

    @property
    def is_square(self) -> bool:
        """With no freedom left, a Newton step needs no second derivatives."""
        return len(self.unknowns) == np.count_nonzero(self.least == self.most)

    @property
    def integers(self) -> list[bool]:
        return [item.is_integer() for item in self.unknowns]

    @cached_property
    def scaled(self) -> dict[str, Any]:
        """The problem in CasADi's terms, with the units among its parameters, and its constraints' Jacobian."""
        z, units = casadi.SX.sym("z", self.x.numel()), casadi.SX.sym("units", self.x.numel())
        rows, objective = casadi.SX.sym("rows", self.g.numel()), casadi.SX.sym("objective")
        f, g, jacobian = casadi.substitute([self.f, self.g, self.jacobian], [self.x], [z * units])
        jacobian = casadi.diag(1 / rows) @ jacobian @ casadi.diag(units)
        parameters = casadi.vertcat(self.p, units, rows, objective)
        return {"x": z, "p": parameters, "f": f / objective, "g": g / rows, "jacobian": jacobian}

    def at_current_values(self) -> Scaled:
        bounds = np.array([item.bounds for item in self.unknowns], dtype=float).reshape(-1, 2)
        lower, upper = np.nan_to_num(bounds[:, 0], nan=-np.inf), np.nan_to_num(bounds[:, 1], nan=np.inf, posinf=np.inf)
        start = np.array([item.value for item in self.unknowns], dtype=float)
        start = np.clip(np.where(np.isfinite(start), start, 1.0), lower, upper)
        # An entry that is zero or tiny takes its unit from the others of its variable.
        largest = np.zeros(len(start))
        np.maximum.at(largest, self._family, np.abs(start))
        largest = np.where(largest > 0, largest, 1)[self._family]
        units = np.where(self.integers, 1, np.maximum(np.abs(start), np.where(start == 0, 1e-3, 1e-6) * largest))
        fixed = np.array([item.value for item in self.fixed], dtype=float)
        _, slopes, gradient = self._slopes(start, fixed)
        rows = np.zeros(len(self.least))
        np.fmax.at(rows, self._rows.astype(int), np.abs(slopes.nonzeros()) * units[self._columns.astype(int)])
        rows = np.where(np.isfinite(rows) & (rows > 0), rows, 1)
        objective = float(np.nanmax(np.abs(gradient.full().ravel()) * units, initial=0)) or 1.0
        data = np.concatenate([fixed, units, rows, [objective]])
        limits = (lower / units, upper / units, self.least / rows, self.most / rows)
        return Scaled(start / units, *limits, data, units, rows, objective)

    def load(self, values: Floats) -> None:
        for item, value in zip(self.unknowns, values.tolist(), strict=True):
            item.set_value(round(value) if item.is_integer() and np.isfinite(value) else value, skip_validation=True)

    def violation(self) -> float:
        """The worst constraint violation at the model's values, relative to the terms of the constraint."""
        now = self.at_current_values()
        g = self._slopes(now.start * now.units, now.data[: len(self.fixed)])[0].full().ravel() / now.row_units
        return float(np.max(np.maximum(now.least - g, g - now.most), initial=0))


def _through_nl(model: Any, fixed: list[Any]) -> tuple[Any, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path, read = Path(folder) / "model.nl", casadi.NlpBuilder()
        try:
            for item in fixed:
                item.unfix()
            with path.open("w", encoding="utf-8", newline="") as file:
                info = NLWriter().write(
                    model, file, linear_presolve=False, scale_model=False, export_defined_variables=False
                )
            read.import_nl(str(path))
        except (RuntimeError, ValueError) as error:
            cause = str(error).strip().splitlines()[-1]
            raise MethodError(f"IPOPT cannot take this model (if-then-else is one thing it lacks): {cause}") from None
        finally:
            for item in fixed:
                item.fix()
    return info, read
