"""Printed figures of the papers, and those of an independent implementation, on both back ends."""

import json

import numpy as np
import pytest
from support import MODELS, model

import qnsym


def cases():
    for case in json.loads((MODELS / "expected.json").read_text()):
        name, method, options = case["model"], case["method"], case["options"]
        is_large = (name, method) == ("terminals", "mva") or (
            name.startswith("central-server") and options != {"closure": "aggregation"}
        )
        for backend in ["fixed-point"] + (["ipopt"] if method not in ("exact", "markov") and not is_large else []):
            label = "-".join([name, method, *options, case["field"], backend])
            yield pytest.param(case, backend, id=label, marks=[pytest.mark.compiled] * is_large)


@pytest.mark.parametrize(("case", "backend"), list(cases()))
def test_expected_figure(case, backend):
    result = qnsym.solve(model(case["model"]), case["method"], backend=backend, **case["options"])
    found = getattr(result, case["field"])
    np.testing.assert_allclose(found.sum(axis=1) if found.ndim == 2 else found, case["value"], 0, case["tolerance"])
    assert result.backend in ("", "fixed-point" if backend == "fixed-point" else "ipopt (bundled)")
