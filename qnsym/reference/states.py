"""The states of a closed network with exponential times, and the moves between them."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnsym.network import Network
from qnsym.network.checks import Floats


class Place(NamedTuple):
    """One station, or the thinking jobs."""

    line: tuple[int, ...] = ()  # the classes of the jobs that are not blocked; those in service come first
    door: tuple[tuple[int, int], ...] = ()  # (origin, class) of the jobs that wait to enter, in order
    blocked: int = 0  # finished jobs that still hold a server here
    prepared: bool = True


State = tuple[Place, ...]


class Moves:
    def __init__(self, network: Network, chances: Floats, preparation: Floats) -> None:
        self.network, self.thinking = network, len(network.stations)
        self.times = np.vstack([network.service, network.think]).tolist()
        self.discipline = (*network.discipline, "delay")
        self.servers, self.capacity = [*network.servers.tolist(), 1], [*network.capacity.tolist(), np.inf]
        self.speeds, self.preparation = (*network.speeds, None), [*preparation.tolist(), 0.0]
        self.priority = network.priority.tolist()
        self.stops = [[[(to, p) for to, p in enumerate(row) if p > 0] for row in rows] for rows in chances.tolist()]

    def first_state(self) -> State:
        places = [Place()] * (self.thinking + 1)
        for job, size in enumerate(self.network.population.tolist()):
            to = self.thinking if self.network.think[job] else self.stops[job][self.thinking][0][0]
            for _ in range(size):
                self._send(places, job, self.thinking, to)
        return tuple(places)

    def in_service(self, k: int, place: Place) -> list[tuple[int, float]]:
        """For each job being served: where it stands in the line, and its rate. Shared servers list a class once."""
        line, free, speeds = place.line, self.servers[k] - place.blocked, self.speeds[k]
        if not line or not place.prepared:
            return []
        speed = speeds[min(len(line) + place.blocked, len(speeds)) - 1] if speeds else 1.0
        if self.discipline[k] not in ("ps", "delay"):
            return [(n, speed / self.times[k][job]) for n, job in enumerate(line[:free])]
        share = speed * min(1, max(free, 0) / len(line)) if self.discipline[k] == "ps" else 1
        return [(line.index(job), count * share / self.times[k][job]) for job, count in Counter(line).items() if share]

    def successors(self, state: State) -> Iterator[tuple[State, float]]:
        for k, place in enumerate(state):
            if not place.prepared:
                yield (*state[:k], place._replace(prepared=True), *state[k + 1 :]), 1 / self.preparation[k]
            for position, rate in self.in_service(k, place):
                job, rest = place.line[position], place.line[:position] + place.line[position + 1 :]
                for to, chance in self.stops[job][k]:
                    places = list(state)
                    places[k] = Place(rest, place.door, place.blocked + (k != self.thinking))
                    self._send(places, job, k, to)
                    yield tuple(places), rate * chance

    def _send(self, places: list[Place], job: int, origin: int, to: int) -> None:
        """Move a job that holds its server at `origin`. A place that it frees goes to the first job blocked on it."""
        if to != origin and self._is_full(to, places[to]):
            places[to] = places[to]._replace(door=(*places[to].door, (origin, job)))
            return
        while True:
            if origin != self.thinking:
                line, door, blocked, _ = places[origin]
                places[origin] = self._tidy(origin, Place(line, door, blocked - 1, not self.preparation[origin]))
            places[to] = self._joined(to, places[to], job)
            if not places[origin].door or self._is_full(origin, places[origin]):
                return
            to, ((origin, job), *door_after) = origin, places[origin].door
            places[to] = places[to]._replace(door=tuple(door_after))

    def _is_full(self, k: int, place: Place) -> bool:
        return bool(len(place.line) + place.blocked >= self.capacity[k])

    def _joined(self, k: int, place: Place, job: int) -> Place:
        line, position = place.line, len(place.line)
        if self.discipline[k] in ("preemptive", "head-of-line"):
            front = 0 if self.discipline[k] == "preemptive" else self.servers[k] - place.blocked
            while position > front and self.priority[line[position - 1]] < self.priority[job]:
                position -= 1
        return self._tidy(k, Place((*line[:position], job, *line[position:]), *place[1:]))

    def _tidy(self, k: int, place: Place) -> Place:
        """Sort the jobs whose order makes no difference, so that equal states look equal."""
        if self.discipline[k] == "preemptive":
            return place
        count = len(place.line) if self.discipline[k] in ("ps", "delay") else self.servers[k] - place.blocked
        return Place((*sorted(place.line[:count]), *place.line[count:]), *place[1:]) if count > 1 else place

    def stuck(self, state: State) -> list[int]:
        """The stations whose every server holds a job that waits for one of them."""
        found = {
            k for k, place in enumerate(state) if self.discipline[k] != "delay" and place.blocked >= self.servers[k]
        }
        while True:
            held = Counter(origin for k in found for origin, _ in state[k].door)
            kept = {k for k in found if held[k] >= self.servers[k]}
            if kept == found:
                return sorted(found)
            found = kept
