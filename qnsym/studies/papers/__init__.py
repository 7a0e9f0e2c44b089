"""The papers' tables, recomputed beside the printed values. One module for each paper."""

from collections.abc import Callable
from concurrent.futures import Executor

from qnsym.errors import ModelError, unknown
from qnsym.studies.papers import aggregation, erlang, iterative, ms_amva
from qnsym.studies.papers.table import Table

PAPERS: dict[str, Callable[[float, Executor | None], list[Table]]] = {
    "ms-amva": ms_amva.tables,
    "erlang-amva": lambda precision, executor: erlang.tables(),
    "iterative-approximations": lambda precision, executor: iterative.tables(),
    "aggregation": aggregation.tables,
}


def reproduce(paper: str, precision: float, executor: Executor | None = None) -> list[Table]:
    """The tables of one paper. `precision` is that of the simulations, where there are any."""
    if paper not in PAPERS:
        raise ModelError(unknown("paper", paper, PAPERS))
    return PAPERS[paper](precision, executor)
