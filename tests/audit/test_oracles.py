"""The oracles against closed forms and against each other, with no use of the product."""

import re
from decimal import Decimal
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import integrate

from tests.audit.oracles.base import Formula
from tests.audit.oracles.constant import Constant
from tests.audit.oracles.diffusions import Harmonic, HarmonicUntil, SquareRoot
from tests.audit.oracles.evolution import Finite, Periodic
from tests.audit.oracles.gaps import eigenvalues
from tests.audit.oracles.independent import Independent
from tests.audit.oracles.jumps import ENTROPY, Edge, Jumps, Sine
from tests.audit.oracles.lattice import Lattice, Rule
from tests.audit.oracles.perron import Refined
from tests.audit.oracles.precision import exp, log, working
from tests.audit.oracles.propagators import evolved, propagator

PRECISIONS = (80, 100)
FLOW, ACTIVITY, FLUX = (((name, 1.0),) for name in (ENTROPY, "activity", "flux"))


@pytest.fixture(autouse=True)
def precision():
    with working(PRECISIONS[0]):
        yield


def agree(found, expected, places):
    for a, b in zip(found, map(Decimal, expected), strict=True):
        assert abs(a - b) <= abs(b).scaleb(-places), (a, b)


def ring(states, forward, backward, **driving):
    edges = [Edge(i, (i + 1) % states, forward) for i in range(states)]
    edges += [Edge((i + 1) % states, i, backward) for i in range(states)]
    return Jumps(states, edges, {"flux": [1] * states + [-1] * states}, **driving)


def tasep(length):
    hops = [Rule(i, "10", "01", 1.0) for i in range(length - 1)]
    return Lattice(length, [Rule(0, "0", "1", 1.0, 1), Rule(length - 1, "1", "0", 1.0), *hops])


def test_they_import_nothing_of_the_product():
    """One is the product's exact solver, which is held to all the others."""
    paths = Path(__file__).parent.glob("oracles/*.py")
    sources = "".join(path.read_text() for path in paths if path.stem != "exact")
    imported = set(re.findall(r"^\s*(?:from|import) ([\w.]+)", sources, re.MULTILINE))
    ours = {
        name for name in imported if name.startswith(("tests", "tiltspec", "spectral", "sampling"))
    }
    assert ours
    assert all(name.startswith("tests.audit.oracles.") for name in ours)


def test_two_states_with_rates_thirty_decades_apart():
    class Quadratic(Formula):
        def g(self, weights):
            a, b = Decimal.from_float(1e15), Decimal.from_float(1e-15)
            return (((a - b) ** 2 + 4 * a * b * exp(2 * weights["activity"])).sqrt() - a - b) / 2

    oracle = Constant(Jumps(2, [Edge(0, 1, 1e15), Edge(1, 0, 1e-15)]), PRECISIONS)
    with working(200):
        expected = Quadratic().derivatives(ACTIVITY, 0.5, 4)
    agree(oracle.derivatives(ACTIVITY, 0.5, 4), expected, 30)


def test_a_ring_near_equilibrium():
    forward = 1 + 1e-12
    oracle, k = Constant(ring(120, forward, 1.0), PRECISIONS), Decimal(forward)
    agree(oracle.derivatives(FLOW, 0.0, 2)[1:], [(1 - k) * log(k), (1 + k) * log(k) ** 2], 40)
    agree([oracle.gap((), 0.0)], [(1 + k) * Decimal(2 * np.sin(np.pi / 120) ** 2)], 15)


def test_a_deep_well_has_boltzmann_weights_and_the_gap_of_a_dense_solve():
    weights = [1.0, 2.0**-30, 2.0**-60, 2.0**-20, 2.0, 0.5]
    edges = [Edge(i, j, min(1, weights[j] / weights[i])) for i in range(6) for j in range(6)]
    jumps = Jumps(6, [edge for edge in edges if abs(edge.source - edge.target) == 1])
    oracle, total = Constant(jumps, PRECISIONS), sum(map(Decimal, weights))
    agree(oracle.stationary(), [Decimal(weight) / total for weight in weights], 50)
    agree([oracle.gap((), 0.0)], [-eigenvalues(jumps.generator((), 0.0), mpmath.re)[1]], 15)


def test_a_transient_class_can_lead_and_two_closed_ones_leave_the_mean_undefined():
    jumps = Jumps(3, [Edge(0, 1, 1.0), Edge(0, 2, 2.0)], dwells={"dwell": [1, 0, 0.5]})
    oracle, mix = Constant(jumps, PRECISIONS), (("dwell", 1.0),)
    agree(oracle.derivatives(mix, 8.0, 1), [5, 1], 60)
    assert oracle.derivatives(mix, 0.0, 1)[1].is_nan()


def test_both_solvers_give_the_current_of_the_tasep():
    jumps = tasep(5).listed()
    first, second = Constant(jumps, PRECISIONS), Constant(jumps, PRECISIONS, Refined)
    agree(second.derivatives(FLUX, 0.0, 1)[1:], [Decimal(5 + 2) / (2 * (2 * 5 + 1))], 60)
    agree(second.derivatives(FLUX, -0.4, 4), first.derivatives(FLUX, -0.4, 4), 55)


def test_independent_parts_match_their_whole():
    first, second = tasep(2), tasep(3)
    moved = [rule._replace(site=rule.site + 2) for rule in second.rules]
    whole = Constant(Lattice(5, first.rules + moved).listed(), PRECISIONS)
    parts = Independent([Constant(each.listed(), PRECISIONS) for each in (first, second)])
    agree(parts.derivatives(FLUX, 0.3, 3), whole.derivatives(FLUX, 0.3, 3), 55)
    for found, expected in zip(parts.vectors(FLUX, 0.3), whole.vectors(FLUX, 0.3), strict=True):
        agree(found, expected, 55)


@pytest.mark.parametrize(
    ("forward", "driving", "places"),
    [([3.0, 1.0], {"durations": (0.5, 0.5)}, 60), (Sine(2.0, 1.5, 0.7), {}, 14)],
)
def test_a_driven_ring_counts_as_its_mean_rates_do(forward, driving, places):
    jumps, up = ring(3, forward, 0.5, period=1.0, **driving), exp(Decimal("0.25"))
    expected = [2 * (up - 1) + (1 / up - 1) / 2, 2 * up - 1 / up / 2, 2 * up + 1 / up / 2]
    agree(Periodic(jumps).derivatives(FLUX, 0.25, 2), expected, places)
    agree(Finite(jumps, 2.0, [1, 0, 0]).derivatives(FLUX, 0.25, 2), expected, places)


def test_sines_against_an_ordinary_integrator():
    jumps = Jumps(2, [Edge(0, 1, Sine(2.0, 1.5, 0.7)), Edge(1, 0, 0.5)], period=1.5)

    def change(t, p):
        up = 2 + 1.5 * np.sin(2 * np.pi * t / 1.5 + 0.7)
        return np.array([[-up, 0.5**0.7 * up**0.3], [up**0.7 * 0.5**0.3, -0.5]]) @ p

    end = integrate.solve_ivp(change, (0, 2), [1, 0], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    agree(Finite(jumps, 2.0, [1, 0]).derivatives(FLOW, 0.3, 0), [np.log(end.sum()) / 2], 9)


def test_one_vector_evolves_as_the_whole_matrix_does():
    jumps, start = tasep(2).listed(), [Decimal(1) / 4] * 4
    expected = propagator(jumps, FLUX, 0.3, 2, 1.5) @ np.array(start)
    agree(evolved(jumps, FLUX, 0.3, 2, 1.5, start).ravel(), expected.ravel(), 60)


def test_the_current_of_a_ring_has_skellam_s_distribution():
    found = Finite(ring(3, 1.0, 1.0), 1.0, "uniform").probabilities("flux")
    with mpmath.workdps(30):
        expected = [str(mpmath.besseli(x, 2) * mpmath.exp(-2)) for x in (0, 2, 20)]
    agree([found[0], found[-2], found[20]], expected, 14)


def test_the_heat_of_a_dragged_trap_has_straight_branches():
    oracle, mix = Harmonic(1, -1, 1, {"heat": (1, 1, 0)}), (("heat", 1.0),)
    agree([oracle.rate(mix, x, lam) for x, lam in ((3, 2), (-5, -2), (0, 0.5))], [3, 3, 0.25], 30)
    assert oracle.derivatives(mix, 1.01, 0)[0].is_infinite()


def test_a_squared_coordinate_in_the_long_run_and_at_a_finite_time():
    parts, mix = {"square": (0, 0, 1), "heat": (1, 0, 0)}, (("square", 1.0),)
    agree([Harmonic(1, 0, 0.5, parts).rate(mix, 1, 0.375)], [0.125], 30)
    agree(SquareRoot(2, 0.5, 2).derivatives(mix, 0.375, 1), [0.25, 1], 30)  # x = y²
    finite, decay = HarmonicUntil(1, 0, 0.5, parts, 2), exp(Decimal(-4))
    agree(finite.derivatives(mix, 0.0, 2)[1:], [0.5, (1 - (1 - decay) / 4) / 2], 30)
    agree([finite.g({"heat": Decimal(1)})], [-log(1 - (1 - decay) / 4) / 4], 60)
