"""qnsym's public `solve` against a hand-written loop, Octave's queueing package and LINE, in one run.

Needs Debian's octave-queueing and PyPI's line-solver; a missing peer is reported and skipped.
"""

import importlib.util
import json
import resource
import shutil
import subprocess
import sys
from functools import partial

import hand_loops
import numpy as np
from measuring import random_network, report, seconds

import qnsym

TOLERANCE, LINE_SECONDS, PEER_BYTES = 1e-6, 60, 8 * 2**30
# Method, stations, classes; the least speed-up over Octave and over LINE; the most time against the hand loop.
WORK = [
    ("schweitzer", 10, 4, 50, None, 6),
    ("schweitzer", 100, 20, 25, None, 3),
    ("schweitzer", 1000, 100, 25, None, 3),
    ("mva", 10, 4, 300, None, 3),
    ("linearizer", 10, 4, None, 1000, None),
]
OCTAVE = """pkg load queueing; data = jsondecode(fileread('/dev/stdin'));
S = data.demand'; N = data.population'; Z = data.think'; V = ones(size(S)); m = ones(1, columns(S)); best = Inf;
for n = 1:{repeats}
  tic; [U, R, Q, X] = {call}; best = min(best, toc);
end
disp(jsonencode(struct('seconds', best, 'throughput', X(:, 1))))"""
LINE = """import json, sys, time, numpy as np
from line_solver import *
data = json.load(sys.stdin); demand = np.array(data['demand'])
for attempt in range(2):
    model = Network('benchmark'); think = Delay(model, 'think')
    queues = [Queue(model, f'q{k}', SchedStrategy.PS) for k in range(len(demand))]
    jobs = [ClosedClass(model, f'c{r}', n, think) for r, n in enumerate(data['population'])]
    routing = model.initRoutingMatrix()
    for r, job in enumerate(jobs):
        think.setService(job, Exp(1 / data['think'][r]))
        for k, queue in enumerate(queues):
            queue.setService(job, Exp(1 / demand[k, r]))
        for here, there in zip([think, *queues], [*queues, think]):
            routing.set(job, job, here, there, 1.0)
    model.link(routing)
    start = time.perf_counter()
    rates = SolverMVA(model, method=sys.argv[1], iter_tol=data['tolerance'], verbose=False).getAvgTput()
    print(json.dumps({'seconds': time.perf_counter() - start, 'throughput': np.asarray(rates)[0].tolist()}), flush=True)
"""


def peer(command, network, limit=None):
    """The last result that the peer printed, or None if it printed none within its time and memory."""
    fields = {key: getattr(network, key).tolist() for key in ("demand", "population", "think")}
    data = json.dumps(fields | {"tolerance": TOLERANCE}).encode()
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (PEER_BYTES, PEER_BYTES))
    try:
        printed = subprocess.run(command, input=data, capture_output=True, timeout=limit, preexec_fn=cap).stdout
    except subprocess.TimeoutExpired as late:
        printed = late.stdout or b""
    lines = [line for line in printed.splitlines() if line.startswith(b'{"seconds"')]
    return json.loads(lines[-1]) if lines else None


def octave(method, network):
    call = {"schweitzer": f"qncmmvabs(N, S, V, m, Z, {TOLERANCE}, 10000)", "mva": "qncmmva(N, S, V, m, Z)"}.get(method)
    script = OCTAVE.format(repeats=2 if method == "mva" else 5, call=call)
    return peer(["octave", "--quiet", "--eval", script], network) if call and shutil.which("octave") else None


def line(method, network):
    name = {"schweitzer": "bs", "mva": "exact", "linearizer": "lin"}[method]
    installed = importlib.util.find_spec("line_solver")
    return peer([sys.executable, "-c", LINE, name], network, LINE_SECONDS) if installed else None


def hand(method, network):
    demand, think = network.demand.copy(), network.think.copy()
    if method == "linearizer":
        return None
    task = partial(hand_loops.mva, demand, network.population.copy(), think)
    if method == "schweitzer":
        task = partial(hand_loops.schweitzer, demand, network.population * 1.0, think, TOLERANCE)
    return {"seconds": seconds(task), "throughput": task()}


def main(peers):
    for method, stations, classes, over_octave, over_line, over_hand in WORK:
        network = random_network(stations, classes)
        task = partial(qnsym.solve, network, method, tolerance=TOLERANCE)
        ours, result = seconds(task), task()
        report(f"{method} {stations} x {classes}", f"{ours * 1e3:.3f} ms, {result.iterations} sweeps")
        for name, run, target in (
            ("hand", hand, over_hand),
            ("Octave", octave, over_octave),
            ("LINE", line, over_line),
        ):
            if (found := run(method, network) if name in peers else None) is None:
                report(f"  {name}", "not run, or not finished")
                continue
            difference = np.abs(result.throughput / np.ravel(found["throughput"]) - 1).max()
            # LINE's Linearizer stops after three passes; ours is the converged point.
            if not difference < (1e-2 if method == "linearizer" else 1e-4):
                raise SystemExit(f"{name} disagrees by {difference:.1e}")
            ratio = ours / found["seconds"] if name == "hand" else found["seconds"] / ours
            met = target and (ratio <= target if name == "hand" else ratio >= target)
            what = "times its time" if name == "hand" else "times its speed"
            report(
                f"  {name}: {found['seconds'] * 1e3:.3f} ms, agrees to {difference:.0e}",
                f"{ratio:.1f} {what}",
                target,
                met,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or ["hand", "Octave", "LINE"])
