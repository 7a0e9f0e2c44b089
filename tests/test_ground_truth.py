"""The Markov chain and the simulator, against each other, closed forms and Ciw."""

from concurrent.futures import ThreadPoolExecutor

import ciw
import numpy as np
import pytest
from support import arrays, assert_same, model

import qnsym
from qnsym import JobClass, Network, Station

TIMES = [[1, 2], [0.5, 1.5], [2, 1]]
FEATURES = {
    "two-phase": model("two-phase-even"),
    "class-dependent": arrays(TIMES, [[1, 1], [2, 0.5], [1, 0]], [1, 2, 1], [3, 2]),
    "priorities": arrays(
        TIMES, None, [1, 2, 1], [3, 2], [0, 2], discipline=["preemptive", "head-of-line", "ps"], priority=[0, 1]
    ),
    "preempted pool": arrays(
        TIMES, None, [2, 1, 1], [3, 3], [1, 2], discipline=["preemptive", "fcfs", "delay"], priority=[0, 1]
    ),
    "blocking": arrays(
        TIMES,
        None,
        [1, 2, 2],
        [3, 2],
        [0, 2],
        discipline=["ps", "preemptive", "fcfs"],
        priority=[0, 1],
        capacity=[3, 2, np.inf],
    ),
    "blocked preparation": arrays([1, 1.2, 0.9], population=5, capacity=[np.inf, 1, 2], preparation=[0.5, 0.3, 0]),
    "blocked delay": arrays([1, 1.2, 0.9], population=4, capacity=[np.inf, 1, 2], discipline=["delay", "fcfs", "fcfs"]),
    "speeds": arrays(
        TIMES, None, 1, [3, 2], [1, 2], discipline=["fcfs", "ps", "delay"], speeds=[[1, 1.5, 1.7], [1, 0.8], None]
    ),
}


def assert_covers(simulated, truth):
    """Within two half-widths, which is over four standard errors."""
    for measure in ("throughput", "queue_length", "utilization"):
        gap = np.abs(getattr(simulated, measure) - getattr(truth, measure))
        assert (gap <= 2 * simulated.half_widths[measure] + 1e-9).all(), measure


@pytest.mark.parametrize("name", FEATURES)
def test_simulation_agrees_with_the_markov_chain(name):
    simulated = qnsym.solve(FEATURES[name], "simulation", precision=0.005)
    assert (simulated.half_widths["throughput"] <= 0.005 * simulated.throughput).all()
    assert_covers(simulated, qnsym.solve(FEATURES[name], "markov"))


@pytest.mark.parametrize("scv", [0, 0.25, 1, 4])
def test_simulation_agrees_with_exact_on_a_mixed_network_of_shared_servers(scv):
    network = arrays(
        TIMES, None, [2, 1, 1], [4, 0], [1, 0], arrival_rate=[0, 0.3], scv=scv, discipline=["ps", "ps", "delay"]
    )
    assert_covers(qnsym.solve(network, "simulation"), qnsym.solve(network, "exact"))


@pytest.mark.parametrize("scv", [0, 0.25, 0.4, 4])
def test_service_distributions_have_their_two_moments(scv):
    result = qnsym.solve(arrays([1.0], arrival_rate=0.6, scv=scv), "simulation")
    assert abs(result.response_time[0] - 1 - 0.6 * (1 + scv) / 2 / 0.4) < 2 * result.half_widths["response_time"][0]


def test_simulation_agrees_with_ciw_on_blocking_and_general_service():
    stations = [
        Station("a", 1.0, servers=2, scv=0.5, routing={"b": 0.7, "exit": 0.3}),
        Station("b", 0.9, scv=0, capacity=2, routing={"exit": 1}),
    ]
    ours = qnsym.solve(Network(stations, [JobClass("job", arrival_rate=1.0)]), "simulation")
    theirs = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.0), None],
        service_distributions=[ciw.dists.Gamma(2, 0.5), ciw.dists.Deterministic(0.9)],
        routing=[[0.0, 0.7], [0.0, 0.0]],
        number_of_servers=[2, 1],
        queue_capacities=[float("inf"), 1],
    )
    ciw.seed(0)
    run = ciw.Simulation(theirs)
    run.simulate_until_max_time(40_000)
    stays = [sum(r.exit_date - r.arrival_date for r in run.get_all_records() if r.node == node) for node in (1, 2)]
    np.testing.assert_allclose(ours.queue_length[:, 0], np.array(stays) / 40_000, rtol=0.04)


def test_the_intervals_cover_the_truth_about_as_often_as_they_say():
    network = model("five-stations-8")
    truth = qnsym.solve(network, "exact").throughput[0]
    runs = [qnsym.solve(network, "simulation", seed=seed, events=5000) for seed in range(100)]
    assert 88 <= sum(abs(run.throughput[0] - truth) <= run.half_widths["throughput"][0] for run in runs) <= 99


def test_the_seed_alone_decides_the_result():
    network = FEATURES["blocking"]
    with ThreadPoolExecutor(3) as executor:
        results = [
            qnsym.solve(network, "simulation", seed=seed, executor=pool)
            for seed, pool in ((1, None), (1, executor), (2, None))
        ]
    assert results[0].to_dict() == results[1].to_dict()
    assert (results[0].throughput != results[2].throughput).all()


def test_a_precision_out_of_reach_is_an_error():
    with pytest.raises(qnsym.NoAnswerError, match="raise most_events"):
        qnsym.solve(model("five-stations-8"), "simulation", precision=1e-6, most_events=1e6)


def test_a_blocked_pair_is_a_smaller_population():
    blocked = qnsym.solve(arrays([1, 1.3], population=9, capacity=[np.inf, 2]), "markov")
    assert blocked.throughput == pytest.approx(qnsym.solve(arrays([1, 1.3], population=3), "exact").throughput)


def test_the_top_preemptive_class_sees_no_other():
    network = arrays(TIMES, population=[2, 3], think=[1, 4], discipline="preemptive", priority=[0, 1])
    alone = qnsym.solve(network.replace(population=[0, 3]), "exact")
    np.testing.assert_allclose(qnsym.solve(network, "markov").queue_length[:, 1], alone.queue_length[:, 1])


def test_a_chain_of_thousands_of_states_in_order_has_the_product_form():
    network = arrays([1, 0.7, 0.9], [[1, 2], [1, 1], [0.5, 1]], 1, [5, 4])
    result = qnsym.solve(network, "markov")
    assert result.notes == ["the chain has 6,930 states"]
    assert_same(result, qnsym.solve(network, "exact"))


@pytest.mark.parametrize("method", ["markov", "simulation"])
def test_a_deadlock_is_reported_as_one(method):
    network = arrays([1, 1, 1], [1, 2, 2], population=4, capacity=[np.inf, 2, 2])
    with pytest.raises(qnsym.NoAnswerError, match="deadlock: the stations 's2', 's3'"):
        qnsym.solve(network, method)


def test_a_starved_class_is_an_error():
    with pytest.raises(qnsym.NoAnswerError, match="'c1' is never served"):
        qnsym.solve(arrays([[1, 1]], population=2, priority=[0, 1], discipline="preemptive"), "markov")


def test_assumed_routing_is_stated_only_where_it_matters():
    assert "in the order of the model" in qnsym.solve(FEATURES["two-phase"], "markov").warnings[0]
    assert "at random" in qnsym.solve(FEATURES["class-dependent"], "markov").warnings[0]
    assert not qnsym.solve(model("three-stations-122"), "markov").warnings
