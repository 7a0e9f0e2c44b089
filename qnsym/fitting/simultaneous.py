"""The end-to-end fit as one Pyomo problem: every network's equations, sharing the constants."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from qnsym.fitting.data import Observation
from qnsym.fitting.end_to_end import posed
from qnsym.solving.exports import pyomo_model
from qnsym.symbolic.formulation import Formulation


def build(formulation: Formulation, names: Sequence[str], data: Sequence[Observation], measure: str, loss: str) -> Any:
    model, start = pyo.ConcreteModel(), formulation.constants
    bounds = {name: (formulation[name].lower, formulation[name].upper) for name in names}
    model.constant = pyo.Var(names, initialize={name: start[name] for name in names}, bounds=bounds)
    model.shared, errors = pyo.ConstraintList(), []
    for n, (problem, (network, values)) in enumerate(zip(posed(formulation, data), data, strict=True)):
        block, item = pyomo_model(problem, network.stations, network.classes)
        model.add_component(f"network{n}", block)
        for name in (name for name in names if formulation[name] in problem.system.parameters):
            item(formulation[name], ()).unfix()
            model.shared.add(item(formulation[name], ()) == model.constant[name])
        for r in np.flatnonzero(~np.isnan(values)):
            job = network.classes[r]
            found = block.X[job] if measure == "throughput" else sum(block.Q[:, job]) / block.X[job]
            errors.append(100 * (found / values[r] - 1))
    if loss == "minimax":
        model.worst = pyo.Var(initialize=max(abs(pyo.value(error)) for error in errors))
        model.within = pyo.Constraint(
            range(len(errors)), (-1, 1), rule=lambda _, n, sign: sign * errors[n] <= model.worst
        )
        model.objective = pyo.Objective(expr=model.worst)
    else:
        model.objective = pyo.Objective(expr=sum(error**2 for error in errors) / len(errors))
    return model
