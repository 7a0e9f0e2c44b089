"""Routing probabilities, and the visits that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qnsym.errors import ModelError
from qnsym.network.checks import MOST_ENTRIES, Bools, Floats

# Rows typed to six digits, such as three times 0.333333, count as summing to one.
ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Routing:
    """The path of one cycle. What a row lacks of one is the probability that the cycle ends there.

    After a cycle a closed job thinks and enters again; an open job leaves.
    """

    entry: Floats  # (class, station): where a cycle starts
    moves: Floats  # (class, from, to)

    def visits(self, stations: Sequence[str], classes: Sequence[str]) -> Floats:
        """Solve the traffic equations."""
        visits = np.zeros((len(stations), len(classes)))
        for r, (entry, moves) in enumerate(zip(self.entry, self.moves, strict=True)):
            reached = reachable(entry > 0, moves)
            trapped = reached & ~reachable(moves.sum(axis=1) < 1 - 1e-12, moves.T)
            if trapped.any():
                names = ", ".join(repr(stations[k]) for k in np.flatnonzero(trapped)[:10])
                raise ModelError(
                    f"class {classes[r]!r}: the routing traps jobs at {names}; "
                    "add a route from there back to the class's start, or to exit"
                )
            inner = moves[np.ix_(reached, reached)]
            visits[reached, r] = np.linalg.solve(np.eye(len(inner)) - inner.T, entry[reached])
        return visits


def check_routing_size(stations: int, classes: int) -> None:
    if (entries := classes * stations**2) > MOST_ENTRIES:
        raise ModelError(f"routing takes classes x stations^2 = {entries:,} numbers; the limit is {MOST_ENTRIES:,}")


def reachable(start: Bools, moves: Floats) -> Bools:
    reached, frontier = start.copy(), start
    while frontier.any():
        frontier = (moves[frontier] > 0).any(axis=0) & ~reached
        reached |= frontier
    return reached


def assumed_routing(visits: Floats) -> tuple[Routing, str]:
    """A routing with the given visits, and a sentence that says what was assumed."""
    stations, classes = visits.shape
    check_routing_size(stations, classes)
    entry, moves = np.zeros((classes, stations)), np.zeros((classes, stations, stations))
    if np.isin(visits, (0, 1)).all():
        for r in range(classes):
            path = np.flatnonzero(visits[:, r])
            entry[r, path[:1]] = 1
            moves[r, path[:-1], path[1:]] = 1
        assumption = "jobs visit their stations in the order of the model"
    else:
        entry[:] = (visits / (visits.sum(axis=0) + 1)).T
        moves[:] = entry[:, None, :] * (visits.T > 0)[:, :, None]
        assumption = "each job picks its next station at random, in proportion to its visits"
    return Routing(entry, moves), f"the model gives visits and no routing; assumed that {assumption}"
