import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import eigs

import tiltspec
from tests import oracles
from tiltspec import InputError, Network, Observable, Protocol, Transition, scgf

observables = st.sampled_from(["entropy-flow", "activity", "net"])


def assert_honest(result, exact, slack=1e-13):
    assert (np.abs(result.g - exact) <= result.error + slack).all(), (
        result.g - exact,
        result.error,
    )


@given(oracles.networks(st.integers(2, 30)), observables, st.floats(-1.5, 2))
def test_random_networks_match_a_dense_matrix(network, observable, lam):
    matrix = oracles.network_generator(network, observable, lam)()
    np.testing.assert_allclose(
        tiltspec.tilted_matrix(network, observable, lam).toarray(), matrix, 1e-12
    )
    vector = np.sin(np.arange(network.states))
    np.testing.assert_allclose(
        tiltspec.tilted_operator(network, observable, lam).T @ vector, vector @ matrix, atol=1e-11
    )
    result = scgf(network, observable, lam, vectors=True)
    assert_honest(result, oracles.top_eigenvalue(matrix), 1e-12)
    assert np.abs(matrix @ result.right[0] - result.g * result.right[0]).max() < 1e-10
    assert result.left[0] @ result.right[0] == pytest.approx(1)


@settings(max_examples=6)
@given(oracles.networks(st.sampled_from([3, 9, 700]), extra=3))
def test_g_vanishes_at_0_and_is_convex_and_symmetric(network):
    result = scgf(network, "entropy-flow", np.linspace(-0.5, 1.5, 9))
    assert np.abs(result.g[[2, 6]]).max() < 1e-9
    assert (np.diff(result.g, 2) > 0).all()
    assert result.g == pytest.approx(result.g[::-1], abs=1e-9)


def test_a_large_network_takes_arpack_and_agrees_with_scipy():
    rng, size = np.random.default_rng(0), 30_000
    sources = np.tile(np.arange(size), 4)
    targets = np.append((np.arange(size) + 1) % size, rng.integers(size, size=3 * size))
    rates = sparse.csr_matrix(
        (rng.uniform(0.5, 2, 4 * size) * (sources != targets), (targets, sources))
    )
    result = scgf(Network.from_matrix(rates, sources="columns"), "activity", 0.3)
    matrix = rates * math.exp(0.3) - sparse.diags(np.asarray(rates.sum(axis=0))[0])
    assert result.diagnostics[0]["route"] == "filter"
    assert_honest(result, eigs(matrix, 1, which="LR", tol=1e-13)[0].real, 1e-12)


@settings(max_examples=8)
@given(oracles.networks(st.integers(2, 6), driven=True), observables, st.floats(-1, 1.5))
def test_driven_networks_match_a_dense_evolution(network, observable, lam):
    at, start = oracles.network_generator(network, observable, lam), np.eye(network.states)
    period = oracles.evolve(at, start, [0, 1.5], rtol=1e-12)
    assert_honest(
        scgf(network, observable, lam), math.log(oracles.top_eigenvalue(period)) / 1.5, 1e-11
    )
    assert_honest(
        scgf(network, observable, lam, time=3, initial="1"),
        math.log((period @ period)[:, 1].sum()) / 3,
        1e-11,
    )


def test_one_two_and_three_states():
    lam = np.array([-2, 0, 0.5])
    assert scgf(Network.from_matrix([[0]]), "activity", lam).g.tolist() == [0, 0, 0]
    assert scgf(Network.from_matrix([[0]]), "time:0", lam, time=2).g == pytest.approx(lam)
    assert_honest(scgf(Network([("a", "a", 3)]), "activity", lam), 3 * np.expm1(lam))
    two = scgf(Network([("a", "b", 1), ("b", "a", 3)]), "activity", lam)
    assert_honest(two, np.sqrt(1 + 3 * np.exp(2 * lam)) - 2)
    assert_honest(
        scgf(Network([(k, (k + 1) % 3, 2) for k in range(3)]), "activity", lam), 2 * np.expm1(lam)
    )


@pytest.mark.parametrize("size", [200, 5000])
def test_a_one_way_ring(size):
    ring = Network(
        [Transition(k, (k + 1) % size, 1, counts={"laps": float(k == 0)}) for k in range(size)]
    )
    lam = np.array([-40, -1, 0, 0.3, 5])
    assert_honest(scgf(ring, "laps", lam), np.expm1(lam / size))
    assert_honest(scgf(ring, "activity", lam[1:]), np.expm1(lam[1:]))
    if size == 200:
        assert tiltspec.spectral_gap(ring).gap == pytest.approx(1 - math.cos(2 * math.pi / size))


@pytest.mark.parametrize("leaves", [10, 20_000])
def test_a_hub_with_identical_leaves(leaves):
    hub = Network(
        [jump for k in range(leaves) for jump in (("hub", k, 10 / leaves), (k, "hub", 2))]
    )
    lam = np.array([-3, 0, 1])
    assert_honest(scgf(hub, "activity", lam), np.sqrt(16 + 20 * np.exp(2 * lam)) - 6, 1e-11)


@given(
    oracles.networks(st.integers(2, 7), spread=math.log(1e6)),
    observables,
    st.sampled_from([-0.3, 0.01, 0.5, 1.2]),
)
def test_rates_from_a_millionth_to_a_million(network, observable, lam):
    with mpmath.workdps(60):
        exact = float(oracles.precise_network_g(network, observable, lam))
    result = scgf(network, observable, lam)
    assert abs(result.g[0] - exact) <= result.error[0] <= 1e-9 * abs(exact) + 1e-25


def test_a_long_biased_chain_of_states_does_not_underflow():
    size = 4000
    up, down = [(k, k + 1, 1) for k in range(size - 1)], [(k + 1, k, 4) for k in range(size - 1)]
    result = scgf(Network(up + down), "activity", 1.0, derivative=True)
    assert (result.g, result.slope) == pytest.approx((4 * math.e - 5, 4 * math.e), abs=1e-4)
    assert tiltspec.stationary(Network(up + down)).probability[:3] == pytest.approx(
        0.75 / 4.0 ** np.arange(3)
    )


def test_channels_stay_apart():
    dot = tiltspec.pump(left=3, right=0.5, depth=0)
    merged = Network([("empty", "full", 3.5), ("full", "empty", 2)])
    assert scgf(dot, "activity", 0.4).g == pytest.approx(scgf(merged, "activity", 0.4).g)
    assert scgf(dot, "entropy-flow", 0.5).g < -0.1 < -abs(scgf(merged, "entropy-flow", 0.5).g)


def test_a_reducible_network_names_its_classes_and_marks_its_kink():
    network = Network([("a", "b", 2), ("b", "a", 2), ("b", "c", 1), ("c", "d", 1), ("d", "c", 1)])
    lam = np.array([-1, 0, 1])
    result = scgf(network, "activity", lam)
    transient = np.sqrt(0.25 + 4 * np.exp(2 * lam)) - 2.5
    assert_honest(result, np.maximum(np.expm1(lam), transient))
    assert "2 classes: {c, d} closed; {a, b} transient" in result.notes[0]
    assert [point["class"] for point in result.diagnostics] == ["{c, d}", "{c, d}", "{a, b}"]
    (kink,) = tiltspec.rate_function(network, "activity", lam=lam).kinks
    z = (3 + math.sqrt(33)) / 6
    assert (kink.lam, kink.below, kink.above) == pytest.approx(
        (math.log(z), z, 4 * z**2 / (z + 1.5)), abs=1e-6
    )
    assert tiltspec.stationary(network).probability == pytest.approx([0, 0, 0.5, 0.5])
    assert tiltspec.cumulants(network, "activity", 2).cumulants == pytest.approx([1, 1])


def test_two_closed_classes_have_no_one_answer():
    network = Network([("start", "dead", 1), ("start", "a", 1), ("a", "a", 3)])
    assert scgf(network, "activity", [-1, 1]).g == pytest.approx([0, 3 * (math.e - 1)])
    for question in (
        tiltspec.stationary,
        lambda n: tiltspec.cumulants(n, "activity"),
        lambda n: tiltspec.doob(n, "activity", 1),
    ):
        with pytest.raises(InputError, match=r"\{dead\} closed"):
            question(network)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["symmetric", "glauber", "metropolis"])
@pytest.mark.parametrize(
    "protocol",
    [
        Protocol.ramp(-1, 2, duration=1.5),
        Protocol.steps([-1, 0.3, 2], [0.5, 0.5, 0.5], periodic=False),
    ],
)
def test_jarzynski_on_a_driven_network(protocol, rule):
    def energies(mu):
        return np.array([0.2, mu, mu**2 / 2 - 1, -mu])

    network = Network.from_energies(
        energies, [(0, 1), (1, 2, 3.0), (2, 3), (3, 0, 0.5)], protocol=protocol, beta=0.7, rule=rule
    )
    ratio = np.exp(-0.7 * energies(2)).sum() / np.exp(-0.7 * energies(-1)).sum()
    assert scgf(network, "work", -0.7, tol=1e-10).log_psi == pytest.approx(
        math.log(ratio), abs=1e-10
    )


def test_work_follows_the_papers_equation():
    field = Protocol.ramp(-1, 1, duration=2)
    spin, lam = Network.from_energies([0, field]), 3.0
    plain = oracles.network_generator(spin, "activity", 0)
    start = np.array([1, math.e]) / (1 + math.e)
    exact = oracles.evolve(lambda t: plain(t) + lam * np.diag([0, 1]), start, [0, 2]).sum()
    assert_honest(scgf(spin, None, lam), math.log(exact) / 2)
    pulsed = Network.from_energies([0, Protocol.steps([0, 2], [1, 0.5])])
    plain = oracles.network_generator(pulsed, "activity", 0)
    cycle = (
        np.diag([1, math.exp(-1)])
        @ expm(0.5 * plain(1.2))
        @ np.diag([1, math.e])
        @ expm(plain(0.5))
    )
    assert_honest(scgf(pulsed, "work", 0.5), math.log(oracles.top_eigenvalue(cycle)) / 1.5)


def test_a_matrix_is_read_the_way_that_its_sums_show():
    generator = np.array([[-1.0, 2, 0], [1, -5, 4], [0, 3, -4]])
    expected = {("0", "1"): 1, ("1", "0"): 2, ("1", "2"): 3, ("2", "1"): 4}
    bare = generator * (1 - np.eye(3))
    for matrix, sources in (
        (generator, None),
        (generator.T, None),
        (sparse.coo_array(generator.T), None),
        (bare.T, "rows"),
    ):
        found = Network.from_matrix(matrix, sources=sources).transitions
        assert {(each.source, each.target): each.rate for each in found} == expected


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Network.from_matrix([[0, 1], [2, 0]]), "both ways"),
        (lambda: Network.from_matrix([[-1, 1, 0], [0, -1, 1], [1, 0, -1]]), "both ways"),
        (lambda: Network.from_matrix([[-1, 2], [1, -2]], sources="rows"), "sums to"),
        (lambda: Network.from_matrix([[0.5, 0.5], [0.1, 0.9]]), "discrete time"),
        (lambda: Network.from_matrix([[1, -1], [1, -1]]), "row 1, column 2 is negative"),
        (lambda: Network.from_matrix([[0, np.nan], [1, 0]]), "is nan"),
        (lambda: Network.from_matrix(np.ones((2, 3))), "square"),
        (lambda: Network(np.eye(2)), "from_matrix"),
        (lambda: Network([]), "at least one state"),
        (lambda: Network([("a", "b", 1), ("a", "b", 2)]), "own channel"),
        (lambda: Network([("a", "b", -1)]), "a->b is negative"),
        (lambda: Network.from_energies([0, 1], [(0, 2)]), "unknown state"),
        (lambda: scgf(Network([("a", "b", 1)]), "entropy-flow", 1), "a->b .* one-way"),
        (lambda: scgf(tiltspec.pump(), "time:ful", 1), "did you mean 'full'"),
        (lambda: scgf(tiltspec.pump(), "work", 1), "unknown observable"),
        (lambda: scgf(tiltspec.pump(), Observable("x", jump=[1, 2]), 1), "2 counts for 4"),
        (
            lambda: scgf(tiltspec.pump(), "current", 1, method="mps"),
            "cannot take a network; 'arpack'",
        ),
        (
            lambda: scgf(
                tiltspec.plane_ssep(6, 6, ring=True, particles=2), "current", 1, method="guided"
            ),
            "'arpack' or 'cloning' can",
        ),
        (lambda: tiltspec.tasep(particles=3), "changes the number of particles"),
    ],
)
def test_bad_input_names_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_ring_of_sites_matches_its_listing_by_hand():
    east, size = tiltspec.east(4, c=0.2, ring=True), 4
    matrix = np.zeros((16, 16))
    for state in range(16):
        for site in range(size):
            if state >> (site - 1) % size & 1:
                rate = 0.8 if state >> site & 1 else 0.2
                matrix[state ^ 1 << site, state] += rate * math.exp(0.3)
                matrix[state, state] -= rate
    np.testing.assert_allclose(tiltspec.tilted_matrix(east, "activity", 0.3).toarray(), matrix)
    assert_honest(scgf(east, "activity", 0.3), oracles.top_eigenvalue(matrix))


def test_the_facilitated_models_relax_to_independent_spins():
    for model, facilitators in (
        (tiltspec.east(6, c=0.2), 2.0),
        (tiltspec.fredrickson_andersen(6, c=0.2), 4.0),
    ):
        found = tiltspec.cumulants(model, "activity", 1)
        assert found.cumulants == pytest.approx(2 * 0.2 * 0.8 * facilitators)
    assert tiltspec.cumulants(tiltspec.ssep(7), "current", 1).cumulants == pytest.approx(0.5 / 8)
    assert tiltspec.cumulants(
        tiltspec.ssep(70, ring=True, particles=2), "current", 2
    ).cumulants == pytest.approx([0, 2 * 2 * 68 / 69])
