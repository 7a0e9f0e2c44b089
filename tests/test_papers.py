"""`qnsym reproduce`: how close each table comes to the printed one."""

import json

import numpy as np
import pytest
from support import cli, model

import qnsym
from qnsym.studies.papers.aggregation import central_server


def tables(paper, *options):
    return json.loads(cli("reproduce", paper, "--format", "json", *options).out)


def gaps(table, **chosen):
    rows = [row for row in table["rows"] if all(row[key] == value for key, value in chosen.items())]
    return np.abs([row["computed"] - row["printed"] for row in rows])


def test_ms_amva():
    second, third = tables("ms-amva", "--precision", 0.02)
    assert gaps(second, method="exact").max() < 1e-4
    assert gaps(second, method="ms-amva").max() < 0.0012
    assert len(third["rows"]) == 7
    assert ("holds" in third["note"]) == all(row["worst"] <= 10 for row in third["rows"])


def test_erlang():
    first, second = tables("erlang-amva")
    assert (len(gaps(first)), len(gaps(second))) == (120, 48)
    assert gaps(first).max() < 0.001
    assert gaps(second).max() < 0.25


def test_iterative_approximations():
    first, second, third = tables("iterative-approximations")
    assert gaps(first, figure="a").max() < 0.006
    assert max(gaps(first, figure=name).max() for name in ("exact", "low", "approximation")) < 0.0006
    assert [row["computed"] for row in first["rows"] if row["figure"] == "high"] == pytest.approx(
        [0.347, 0.093, 0.964], abs=6e-4
    )
    assert gaps(second).max() < 0.0006
    assert gaps(third).max() < 0.006


@pytest.mark.compiled
def test_aggregation():
    np.testing.assert_allclose(central_server("D", 16, 2).demand, model("central-server-d-scv4").demand)
    assert qnsym.solve(central_server("A", 16, 1), "exact").throughput[0] == pytest.approx(0.02702929634)
    for table in tables("aggregation", "--precision", 0.03):
        assert len(table["rows"]) == 82
        # The paper's own simulation is noisy, by a point or two.
        assert np.median(gaps(table, over="mean")) < 1.5
        means = {
            name: np.mean([row["computed"] for row in table["rows"] if row["method"] == name])
            for name in ("TA", "PA-TYPE", "PA-CPU", "TA-FODI")
        }
        assert means["TA"] > means["PA-TYPE"] > max(means["PA-CPU"], means["TA-FODI"])
