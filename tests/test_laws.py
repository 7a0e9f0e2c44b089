"""What holds for every network and every method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import arrays, assert_same, networks

import qnsym

MULTI_SERVER = ["exact", "ms-amva", "ms-amva-refit", "seidmann", "erlang", "erlang-schweitzer", "approx"]
SINGLE_SERVER = ["mva", "schweitzer", "linearizer", "reiser", "chain-decomposition", "residual-life"]
each_method = pytest.mark.parametrize("method", MULTI_SERVER + SINGLE_SERVER)
quick = settings(max_examples=8)


def draw(data, method):
    return data.draw(networks(3 if method in MULTI_SERVER else 1))


@each_method
@quick
@given(st.data())
def test_jobs_are_conserved_and_littles_law_holds(method, data):
    network = draw(data, method)
    result = qnsym.solve(network, method)
    present = result.queue_length.sum(axis=0)
    np.testing.assert_allclose(present + result.throughput * network.think, network.population, rtol=1e-9)
    np.testing.assert_allclose(result.throughput * result.response_time, present, rtol=1e-9)
    np.testing.assert_allclose(result.utilization * network.servers[:, None], network.demand * result.throughput)


@each_method
@quick
@given(st.data(), st.sampled_from([1e-9, 86_400.0]))
def test_the_time_unit_changes_nothing(method, data, unit):
    network = draw(data, method)
    scaled = qnsym.solve(network.replace(service=network.service * unit, think=network.think * unit), method)
    scaled.throughput = scaled.throughput * unit
    assert_same(qnsym.solve(network, method), scaled, 1e-7)


@each_method
@quick
@given(st.data())
def test_the_order_of_stations_and_classes_changes_nothing(method, data):
    n = draw(data, method)
    flipped = arrays(n.service[::-1, ::-1], n.visits[::-1, ::-1], n.servers[::-1], n.population[::-1], n.think[::-1])
    result = qnsym.solve(flipped, method)
    result.throughput, result.queue_length = result.throughput[::-1], result.queue_length[::-1, ::-1]
    assert_same(qnsym.solve(n, method), result, 1e-7)


@each_method
@quick
@given(st.data())
def test_a_class_with_no_jobs_and_a_station_with_no_visits_change_nothing(method, data):
    n = draw(data, method)
    visits = np.pad(np.pad(n.visits, ((0, 0), (0, 1)), constant_values=1), ((0, 1), (0, 0)))
    larger = arrays(np.pad(n.service, (0, 1), "edge"), visits, [*n.servers, 1], [*n.population, 0], [*n.think, 0])
    result = qnsym.solve(larger, method)
    assert result.throughput[-1] == result.response_time[-1] == 0
    assert not result.queue_length[-1].any()
    result.throughput, result.queue_length = result.throughput[:-1], result.queue_length[:-1, :-1]
    assert_same(qnsym.solve(n, method), result, 1e-7)


@each_method
@quick
@given(st.data())
def test_think_time_is_a_delay_station(method, data):
    n = draw(data, method)
    moved = arrays(
        np.vstack([n.service, n.think]),
        np.vstack([n.visits, np.ones(len(n.classes))]),
        [*n.servers, 1],
        n.population,
        discipline=[*n.discipline, "delay"],
    )
    np.testing.assert_allclose(qnsym.solve(moved, method).throughput, qnsym.solve(n, method).throughput, rtol=1e-7)


@each_method
def test_an_empty_network_has_zeros(method):
    result = qnsym.solve(arrays([1, 2], population=0), method)
    assert not result.throughput.any()
    assert not result.queue_length.any()
