"""The event loop of the simulator. Numba compiles this file's text, so it imports nothing of qnsym.

A queueing station has a clock that runs at the rate at which each job in service is served. Jobs in service
are listed by the reading at which they finish, so one timer serves the station, whatever its discipline. The
timers form a tournament tree. Jobs that think or are at a delay station wait in a heap, which has one timer.
"""

from typing import Any

import numpy as np

FCFS, PS, DELAY, PREEMPTIVE, HEAD_OF_LINE = range(5)
FINISHED, DEADLOCK, OVERFLOW = range(3)
NONE = -1


def _record(whole: str, real: str) -> Any:
    return np.dtype([(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()])


# `work` is the clock reading at which a job in service finishes, or what is left for one that waits.
JOB = _record("kind at next rank ticket", "work")
STATION = _record(
    "discipline servers capacity speed_first speed_count present serving blocked "
    "served_first waiting_first waiting_last door_first door_last stuck held",
    "preparation ready clock since rate",
)
# One for each station and class. The last row of stations stands for thinking, or for outside.
CELL = _record("count done", "mean scv area since busy")
TIMER = _record("owner", "time")
SAMPLE = _record("done", "area busy")


def set_timer(tree: Any, owner: int, time: float) -> None:
    node = len(tree) // 2 + owner
    tree[node].time = time
    while node > 1:
        winner = node if tree[node].time <= tree[node ^ 1].time else node ^ 1
        node >>= 1
        tree[node].time, tree[node].owner = tree[winner].time, tree[winner].owner


def push(heap: Any, size: int, job: int, time: float) -> None:
    node = size
    while node > 0 and heap[(node - 1) >> 1].time > time:
        heap[node] = heap[(node - 1) >> 1]
        node = (node - 1) >> 1
    heap[node].owner, heap[node].time = job, time


def pop(heap: Any, size: int) -> None:
    """Remove the top, leaving `size` entries."""
    node = 0
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and heap[child + 1].time < heap[child].time:
            child += 1
        if heap[child].time >= heap[size].time:
            break
        heap[node] = heap[child]
        node = child
    heap[node] = heap[size]


def draw(random: Any, mean: float, scv: float) -> float:
    """Exponential, constant, gamma (Erlang when 1/scv is whole), or two exponentials with balanced means."""
    if scv == 1:
        return float(mean * random.standard_exponential())
    if scv < 1:
        return float(mean * scv * random.standard_gamma(1 / scv)) if scv > 0 else mean
    rare = 0.5 - 0.5 * np.sqrt((scv - 1) / (scv + 1))
    return float(mean / (2 * (rare if random.random() < rare else 1 - rare)) * random.standard_exponential())


def choose(random: Any, cumulative: Any, kind: int, origin: int) -> int:
    chance, low, high = random.random(), 0, cumulative.shape[2] - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if cumulative[kind, origin, middle] <= chance else (low, middle)
    return int(low)


def tally(cell: Any, change: int, now: float) -> None:
    cell.area += cell.count * (now - cell.since)
    cell.count, cell.since = cell.count + change, now


def wait(station: Any, jobs: Any, job: int) -> None:
    """Join the line, behind all of a higher rank and all earlier ones of the same rank."""
    before, after = station.waiting_last, NONE
    if station.waiting_first == NONE:
        before = NONE
    elif station.discipline != FCFS and precedes(jobs[job], jobs[before]):
        before, after = NONE, station.waiting_first
        while precedes(jobs[after], jobs[job]):
            before, after = after, jobs[after].next
    jobs[job].next = after
    if before == NONE:
        station.waiting_first = job
    else:
        jobs[before].next = job
    if after == NONE:
        station.waiting_last = job


def precedes(first: Any, second: Any) -> bool:
    return bool(first.rank > second.rank or (first.rank == second.rank and first.ticket < second.ticket))


def serve(station: Any, jobs: Any, job: int, now: float) -> None:
    jobs[job].work += station.clock + max(station.ready - now, 0.0)
    before, after = NONE, station.served_first
    while after != NONE and jobs[after].work <= jobs[job].work:
        before, after = after, jobs[after].next
    jobs[job].next = after
    if before == NONE:
        station.served_first = job
    else:
        jobs[before].next = job
    station.serving += 1


def preempt(station: Any, jobs: Any) -> None:
    """Send the last-ranked job in service back to the line, if the first in line outranks it."""
    victim, before_victim, job = station.served_first, NONE, station.served_first
    while jobs[job].next != NONE:
        if precedes(jobs[victim], jobs[jobs[job].next]):
            victim, before_victim = jobs[job].next, job
        job = jobs[job].next
    if jobs[victim].rank < jobs[station.waiting_first].rank:
        if before_victim == NONE:
            station.served_first = jobs[victim].next
        else:
            jobs[before_victim].next = jobs[victim].next
        station.serving -= 1
        jobs[victim].work -= station.clock
        wait(station, jobs, victim)


def catch_up(station: Any, cells: Any, k: int, now: float) -> None:
    """Bring a station's clock to the present, before anything there changes."""
    if station.speed_count > 0 and station.present > 0:
        for kind in range(cells.shape[1]):
            cells[k, kind].busy += (now - station.since) * cells[k, kind].count / station.present
    station.clock = station.clock + station.rate * (now - station.since) if station.serving > 0 else 0.0
    station.since = now


def dispatch(station: Any, jobs: Any, speeds: Any, now: float) -> float:
    """Fill the free servers, and return when the next job will finish."""
    free = station.servers - station.blocked
    if station.discipline == PREEMPTIVE and station.waiting_first != NONE and station.serving >= free > 0:
        preempt(station, jobs)
    while station.waiting_first != NONE and station.serving < free:
        job = station.waiting_first
        station.waiting_first = jobs[job].next
        serve(station, jobs, job, now)
    if station.serving == 0 or free <= 0:
        station.rate = 0.0
        return np.inf
    station.rate = free / station.serving if station.serving > free else 1.0
    if station.speed_count > 0:
        station.rate *= speeds[station.speed_first + min(station.present, station.speed_count) - 1]
    return float(now + max(jobs[station.served_first].work - station.clock, 0.0) / station.rate)


def is_deadlocked(stations: Any, jobs: Any) -> bool:
    """Mark as stuck the stations whose every server holds a job that waits for one of them."""
    for k in range(len(stations)):
        stations[k].stuck = stations[k].discipline != DELAY and stations[k].blocked >= stations[k].servers
    changed, any_stuck = True, False
    while changed:
        changed, any_stuck = False, False
        for k in range(len(stations)):
            stations[k].held = 0
        for k in range(len(stations)):
            job = stations[k].door_first if stations[k].stuck else NONE
            while job != NONE:
                stations[jobs[job].at].held += 1
                job = jobs[job].next
        for k in range(len(stations)):
            if stations[k].stuck and stations[k].held < stations[k].servers:
                stations[k].stuck, changed = 0, True
            any_stuck = any_stuck or stations[k].stuck > 0
    return any_stuck


def run(
    random: Any,
    stations: Any,
    cells: Any,
    cumulative: Any,
    speeds: Any,
    ranks: Any,
    kinds: Any,
    rates: Any,
    jobs: Any,
    heap: Any,
    tree: Any,
    marks: Any,
    samples: Any,
    times: Any,
) -> int:
    """Simulate from a start with the closed jobs `kinds` outside. At each of `marks` events, record the totals."""
    outside, classes = len(stations) - 1, len(rates)
    leaves, delayed = len(tree) // 2, 0
    for node in range(2 * leaves):
        tree[node].owner, tree[node].time = node - leaves, np.inf
    for job in range(len(kinds)):
        jobs[job].kind, jobs[job].rank, jobs[job].at = kinds[job], ranks[kinds[job]], outside
        push(heap, delayed, job, draw(random, cells[outside, kinds[job]].mean, 1.0))
        delayed += 1
    set_timer(tree, outside, heap[0].time if delayed else np.inf)
    for kind in range(classes):
        set_timer(tree, outside + 1 + kind, draw(random, 1 / rates[kind], 1.0) if rates[kind] > 0 else np.inf)
    used, spare, mark = len(kinds), NONE, 0
    for event in range(marks[-1] + 1):
        now, owner = tree[1].time, tree[1].owner
        if event == marks[mark]:
            for k in range(outside):
                catch_up(stations[k], cells, k, now)
                for kind in range(classes):
                    cell, sample = cells[k, kind], samples[mark, k, kind]
                    tally(cell, 0, now)
                    sample.done, sample.area, sample.busy = cell.done, cell.area, cell.busy
            times[mark] = now
            mark += 1
        if owner < outside:
            catch_up(stations[owner], cells, owner, now)
            job = stations[owner].served_first
            stations[owner].served_first = jobs[job].next
            stations[owner].serving -= 1
        elif owner == outside:
            job = heap[0].owner
            delayed -= 1
            pop(heap, delayed)
            set_timer(tree, outside, heap[0].time if delayed else np.inf)
        else:
            kind = owner - outside - 1
            set_timer(tree, owner, now + draw(random, 1 / rates[kind], 1.0))
            if spare != NONE:
                job, spare = spare, jobs[spare].next
            elif used == len(jobs):
                return OVERFLOW
            else:
                job, used = used, used + 1
            jobs[job].kind, jobs[job].rank, jobs[job].at = kind, ranks[kind], outside
        origin, kind = jobs[job].at, jobs[job].kind
        to = choose(random, cumulative, kind, origin)
        cells[origin, kind].done += 1
        stations[origin].blocked += 1
        if to != origin and stations[to].present >= stations[to].capacity:
            if stations[to].door_first == NONE:
                stations[to].door_first = job
            else:
                jobs[stations[to].door_last].next = job
            stations[to].door_last, jobs[job].next = job, NONE
            if origin == outside:
                catch_up(stations[to], cells, to, now)
                tally(cells[to, kind], 1, now)
            elif stations[origin].discipline != DELAY:
                set_timer(tree, origin, dispatch(stations[origin], jobs, speeds, now))
                if stations[origin].blocked >= stations[origin].servers and is_deadlocked(stations, jobs):
                    return DEADLOCK
            continue
        while True:
            source, target = stations[origin], stations[to]
            catch_up(source, cells, origin, now)
            source.present, source.blocked = source.present - 1, source.blocked - 1
            tally(cells[origin, kind], -1, now)
            if source.preparation > 0:
                source.ready = now + draw(random, source.preparation, 1.0)
            if source.discipline != DELAY:
                set_timer(tree, origin, dispatch(source, jobs, speeds, now))
            catch_up(target, cells, to, now)
            target.present += 1
            tally(cells[to, kind], 1, now)
            jobs[job].at, jobs[job].ticket = to, event
            jobs[job].work = draw(random, cells[to, kind].mean, cells[to, kind].scv)
            if to == outside and rates[kind] > 0:
                jobs[job].next, spare = spare, job
            elif target.discipline == DELAY:
                push(heap, delayed, job, now + jobs[job].work)
                delayed += 1
                set_timer(tree, outside, heap[0].time)
            else:
                if target.discipline == PS:
                    serve(target, jobs, job, now)
                else:
                    wait(target, jobs, job)
                set_timer(tree, to, dispatch(target, jobs, speeds, now))
            # The place that the job left goes to the first one blocked on it.
            if source.door_first == NONE or source.present >= source.capacity:
                break
            job, to = source.door_first, origin
            source.door_first, origin, kind = jobs[job].next, jobs[job].at, jobs[job].kind
            if origin == outside:
                tally(cells[to, kind], -1, now)
    return FINISHED
