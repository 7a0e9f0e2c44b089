"""Queueing-network approximations, written once as symbolic equations.

    stage       package      input                 output
    read        files        TOML, JMVA, CSV ...   Network
    close       symbolic     rule and closure      System
    compile     backends     System                loop source, Pyomo model or LaTeX
    solve       solving      Network and method    Result

The names below and the modules `language`, `derive` and `plots` are public. All else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that the command line starts without the heavy libraries.
_HOMES = {
    "errors": ["FormulationError", "MethodError", "ModelError", "NoAnswerError", "QnsymError", "QnsymWarning"],
    "network": ["Batch", "JobClass", "Network", "Station"],
    "files": ["load", "save"],
    "solving.exports": ["export", "latex", "python_source", "to_pyomo"],
    "result": ["Result"],
    "fitting.driver": ["fit", "fit_model"],
    "fitting.outcome": ["Fit"],
    "studies.comparison": ["Comparison", "compare"],
    "studies.sweeps": ["Sweep", "sweep"],
    "studies.worst": ["worst_case"],
    "sizing.driver": ["frontier", "size", "sizing_model"],
    "sizing.plan": ["Frontier", "Plan"],
    "studies.families": ["Family", "family"],
    "solving.many": ["Results", "solve_many"],
    "solving.single": ["solve"],
    "solving.catalog": ["formulation", "methods"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'qnsym' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"qnsym.{_HOME_OF[name]}"), name)
    return globals()[name]
