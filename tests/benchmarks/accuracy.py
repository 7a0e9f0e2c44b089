"""The error tables of docs/accuracy.md, as Markdown. Takes about ten minutes."""

import sys

import numpy as np

import qnsym

arrays = qnsym.Network.from_arrays


def under(name, closure=None, depth=None):
    return qnsym.formulation(name).with_closure(closure, depth)


def show(title, methods, networks, truth="exact"):
    methods = methods if isinstance(methods, dict) else {name: name for name in methods}
    print(f"\n{title}\n\n| Method | Mean | 95th percentile | Worst | Failures |\n|---|---|---|---|---|")
    for row in qnsym.compare(methods, networks, truth=truth, progress=False).rows():
        print(
            f"| {row['method']} | {row['mean']:.2f} | {row['p95']:.2f} | {row['worst']:.1f} | {row['failures']} |",
            flush=True,
        )
        assert not row.get("without_truth")


def lopsided(random):
    """Visits that differ by up to six orders of magnitude, so that a class may all but live at one station."""
    shape, spread = (random.integers(2, 6), random.integers(2, 4)), random.choice([1, 2, 3])
    visits = 10 ** random.uniform(-spread, spread, shape) * (random.random(shape) < 0.7)
    visits[random.integers(shape[0], size=shape[1]), range(shape[1])] += 1
    service, servers = 10 ** random.uniform(-1, 1, shape[0]), np.exp(random.uniform(0, 4.1, shape[0])).astype(int)
    population = random.integers(1, 30, shape[1])
    think = 10 ** random.uniform(-1, 2, shape[1]) * (random.random(shape[1]) < 0.3)
    return arrays(service, visits, servers, population, think)


def product_form():
    methods = {name: name for name in ("seidmann", "ms-amva", "ms-amva-refit", "erlang-schweitzer")}
    methods |= {
        "erlang-schweitzer, depth 1": under("erlang-schweitzer", depth=1),
        "erlang, linearizer": under("erlang", "linearizer"),
    }
    methods |= {"erlang": "erlang", "approx": "approx"}
    show("standard", methods, "standard")
    show("hard", methods, "hard")
    cramped = qnsym.family(
        "hard", count=1000, stations=(2, 4), servers=(1, 12), classes=(2, 4), skipped=0.35, most_jobs=60
    )
    show("few stations, many skipped", ["approx"], cramped)
    show("lopsided", ["approx", "ms-amva"], drawn(lopsided, 1200))
    closures = ("schweitzer", "aggregation", "chain-decomposition", "reiser", "linearizer", "rays")
    show("single-server", {name: under("mva", name) for name in closures}, "single-server")


def drawn(make, count=100):
    return [make(np.random.default_rng(seed)) for seed in range(count)]


def two_classes(random, **more):
    times, visits = random.uniform(0.3, 3, (3, 2)), random.uniform(0.5, 2, (3, 2))
    return arrays(times, visits, 1, random.integers(1, 5, 2), random.uniform(0, 4, 2), **more)


def line(random, **more):
    return arrays(random.uniform(0.5, 1.5, 4), population=random.integers(3, 11), **more)


def sketched():
    show("class-dependent FCFS", ["mva", "as-ps", "mean-service"], drawn(two_classes), "markov")
    for discipline in ("preemptive", "head-of-line"):
        networks = drawn(lambda random, d=discipline: two_classes(random, priority=[1, 0], discipline=[d, "ps", "ps"]))
        show(discipline, ["priority"], networks, "markov")
    networks = drawn(lambda random: line(random, capacity=[np.inf, *random.integers(1, 5, 3)]))
    show("blocking", ["blocking"], networks, "markov")
    ignored = [
        qnsym.solve(n.replace(capacity=np.inf)).throughput / qnsym.solve(n, "markov").throughput - 1 for n in networks
    ]
    print(f"ignoring the capacities: mean {100 * np.abs(ignored).mean():.1f}, worst {100 * np.abs(ignored).max():.1f}")
    show(
        "preparation",
        ["two-phase"],
        drawn(lambda random: line(random, preparation=[random.uniform(0.1, 1.5), 0, 0, 0])),
        "markov",
    )


def general_service():
    for scv in (0, 0.5, 4):
        networks = [n.replace(scv=scv) for n in qnsym.family(count=40, servers=(1, 6), most_jobs=30)]
        show(f"scv {scv}", ["erlang", "approx"], networks, "simulation")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (product_form, sketched, general_service)}
    for chosen in sys.argv[1:] or sections:
        sections[chosen]()
