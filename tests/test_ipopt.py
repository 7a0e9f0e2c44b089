"""The Pyomo back end and the three routes to IPOPT."""

import importlib.util
import os
import re
import shutil
import sys

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from support import arrays, assert_same, model, random_network

import qnsym
from qnsym.backends.algebraic import program

NETWORK = model("job-shop")
# POUNCE speaks the AMPL protocol with IPOPT's options; no package ships an ipopt program.
POUNCE = shutil.which("pounce", path=os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]))
IN_CI = bool(os.environ.get("QNSYM_ALL_TOOLS"))


@pytest.fixture(params=["bundled", "cyipopt", "executable"])
def route(request, tmp_path, monkeypatch):
    if request.param == "cyipopt" and not (IN_CI or importlib.util.find_spec("cyipopt")):
        pytest.skip("needs the cyipopt extra")
    if request.param == "executable":
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin" / "ipopt").symlink_to(POUNCE)
        monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    return request.param


@pytest.mark.parametrize("method", ["ms-amva", "ms-amva-refit", "seidmann", "erlang-schweitzer"])
@pytest.mark.parametrize("seed", range(8))
def test_the_back_ends_agree_in_any_time_unit(method, seed):
    network = random_network(seed, stations=2 + seed % 4, classes=1 + seed % 3, servers=64, jobs=150)
    network = network.replace(population=[1, *network.population[1:]] if seed % 3 else network.population)
    unit = [1e-6, 1, 86_400, 1e9][seed % 4]
    network = network.replace(service=network.service * unit, think=network.think * unit)
    assert_same(qnsym.solve(network, method, backend="ipopt"), qnsym.solve(network, method), 1e-7)


def test_each_route_solves_and_is_reported(route):
    result = qnsym.solve(model("stiff"), "ms-amva", backend="ipopt" if route == "bundled" else f"ipopt-{route}")
    assert result.backend == f"ipopt ({route})"
    assert result.throughput[0] == pytest.approx(0.9934496097, abs=1e-9)


def test_a_researcher_adds_constraints_and_an_objective(route):
    def slowest(target):
        found = qnsym.to_pyomo(NETWORK, "ms-amva")
        found.T["mill", "gear"].unfix()
        found.target = pyo.Constraint(expr=found.X["gear"] >= target)
        found.objective = pyo.Objective(expr=found.T["mill", "gear"], sense=pyo.maximize)
        found.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        results = pyo.SolverFactory("qnsym-ipopt", route=route).solve(found)
        assert pyo.check_optimal_termination(results)
        return found.T["mill", "gear"].value, found.dual[found.target]

    time, price = slowest(0.6)
    service = NETWORK.service.copy()
    service[1, 0] = time
    result = qnsym.solve(NETWORK.replace(service=service), "ms-amva")
    assert result.throughput[0] == pytest.approx(0.6, rel=1e-6)
    assert price == pytest.approx(1 / result.sensitivity("throughput", "service")[0, 1, 0], rel=1e-4)


def test_the_model_has_named_indexed_components():
    found = qnsym.to_pyomo(NETWORK, "ms-amva")
    assert isinstance(found, pyo.ConcreteModel)
    assert list(found.C) == list(NETWORK.stations)
    assert found.alpha.value == 4.464
    assert ("lathe", "hub") in found.R_equation
    pyo.SolverFactory("qnsym-ipopt").solve(found)
    assert found.Q["mill", "gear"].value == pytest.approx(qnsym.solve(NETWORK, "ms-amva").queue_length[1, 0])


def test_an_infeasible_model_is_an_error_and_keeps_its_values():
    found = qnsym.to_pyomo(NETWORK, "ms-amva")
    found.C["mill"].unfix()
    found.C["mill"].setlb(1)
    found.impossible, before = pyo.Constraint(expr=found.X["gear"] >= 50), found.X["gear"].value
    with pytest.raises(qnsym.NoAnswerError, match="found no solution"):
        pyo.SolverFactory("qnsym-ipopt").solve(found)
    assert found.X["gear"].value == before


def test_new_data_reuses_the_derivatives_and_new_structure_does_not(monkeypatch):
    built, original = [], program._through_nl
    monkeypatch.setattr(program, "_through_nl", lambda *arguments: built.append(1) or original(*arguments))
    network = random_network(77, stations=5, servers=3, jobs=9)
    skipping = network.replace(visits=network.visits * (np.arange(5) != network.demand.min(axis=1).argmax())[:, None])
    for changed, builds in (
        (network, 1),
        (network.replace(service=network.service * [[3], [1], [1], [1], [0.5]]), 1),
        (skipping, 2),
    ):
        constants = {"alpha": 4 + changed.service.sum() / 10}
        found = qnsym.solve(changed, "ms-amva", backend="ipopt", constants=constants)
        assert_same(found, qnsym.solve(changed, "ms-amva", constants=constants), 1e-7)
        assert len(built) == builds


def test_a_missing_program_says_what_to_do(monkeypatch):
    monkeypatch.setenv("QNSYM_IPOPT", "no-such-program")
    with pytest.raises(qnsym.MethodError, match="found no ipopt program"):
        qnsym.solve(NETWORK, "ms-amva", backend="ipopt-executable")


def test_the_nl_file_solves_without_qnsym(tmp_path):
    qnsym.export(NETWORK, "ms-amva", tmp_path / "model.nl")
    read = casadi.NlpBuilder()
    plain = re.sub(r"\s*#.*", "", (tmp_path / "model.nl").read_text())
    (tmp_path / "plain.nl").write_text(plain)
    read.import_nl(str(tmp_path / "plain.nl"))
    solver = casadi.nlpsol("solver", "ipopt", read, {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False})
    found = solver(x0=read.x_init, lbx=read.x_lb, ubx=read.x_ub, lbg=read.g_lb, ubg=read.g_ub)["x"].full()
    for throughput in qnsym.solve(NETWORK, "ms-amva").throughput:
        assert np.abs(found / throughput - 1).min() < 1e-7


def test_names_cannot_become_gams_code(tmp_path):
    names = ["a;\n$call rm x", "\u00e9t\u00e9 100% & more", "a;  $call rm x"]
    network = arrays([1, 2, 3], servers=[1, 2, 3], population=5, stations=names, classes=["=x'y\""])
    qnsym.export(network, "ms-amva", tmp_path / "model.gms")
    text = (tmp_path / "model.gms").read_text()
    assert text.isascii()
    assert "$call" not in text
    assert len(re.findall(r"^R_equation\w*\.\.", text, re.MULTILINE)) == 3
    assert "SOLVE" in text
