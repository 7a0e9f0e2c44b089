"""Networks and helpers that several test files use."""

import contextlib
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

import qnsym
from qnsym.cli import main

MODELS = Path(__file__).parent / "models"
ROOT = Path(__file__).parent.parent
arrays = qnsym.Network.from_arrays


def model(name):
    return qnsym.load(MODELS / f"{name}.toml")


def assert_same(first, second, tolerance=1e-8):
    np.testing.assert_allclose(first.throughput, second.throughput, rtol=tolerance)
    np.testing.assert_allclose(first.queue_length, second.queue_length, rtol=tolerance, atol=tolerance)


def random_network(seed, stations=3, classes=2, servers=1, jobs=4):
    """Product-form, with think time, a skipped station and perhaps a class of one job."""
    random = np.random.default_rng(seed)
    counts = random.integers(1, servers + 1, stations)
    visits = random.uniform(0.3, 2, (stations, classes))
    visits[random.integers(stations), random.integers(classes)] *= stations == 1
    population, think = random.integers(1, jobs + 1, classes), random.uniform(0, 2, classes) * random.integers(2)
    return arrays(counts * random.uniform(0.2, 1, stations), visits, counts, population, think)


def networks(servers=1):
    return st.builds(random_network, st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.just(servers))


class Run(NamedTuple):
    status: int
    out: str
    err: str


def cli(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
    return Run(status, out.getvalue(), err.getvalue())
