"""What is formed from other results carries their errors."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from spectral.results.point import Expansion
from tiltspec import (
    ConvergenceError,
    Network,
    Observable,
    Transition,
    cumulants,
    distribution,
    joint,
    scgf,
)
from tiltspec.questions import moments


def ring(states, excess):
    return Network(
        Transition(k, (k + step) % states, 1 + excess * (step > 0), counts={"steps": step})
        for k in range(states)
        for step in (1, -1)
    )


@pytest.mark.parametrize("states", [5, 101])
@pytest.mark.parametrize("excess", [0.5, 2.0**-13, 2.0**-27])
@pytest.mark.parametrize("when", [{}, {"time": 2, "initial": "stationary"}], ids=["long", "finite"])
def test_the_uncertainty_ratio_of_a_ring_down_to_equilibrium(states, excess, when):
    result = cumulants(ring(states, excess), "steps", 2, **when)
    truth = math.log1p(excess) * (2 + excess) / excess
    assert abs(result.uncertainty_ratio - truth) <= result.uncertainty_ratio_error
    assert result.uncertainty_ratio_error < (0.1 if when else 1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_the_ratios_error_covers_every_corner_of_its_parts(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    parts = 10.0 ** rng.uniform(-3, 3, 3) * [rng.choice([-1, 1]) * 1e-170, 1e-170, -1e-170]
    errors = np.abs(parts) * 10.0 ** rng.uniform([-17, -17, -17], [-1.1, 0, 0])

    def expand(request, lam, order, *_):
        chosen = [0, 1] if order == 2 else [2]
        return Expansion(np.append(0, parts[chosen]), np.append(0, errors[chosen]), (), {})

    monkeypatch.setattr(moments, "_expand", expand)
    result = cumulants(ring(3, 1), "steps", 2)
    for signs in itertools.product((-1, 1), repeat=3):
        mean, variance, flow = (
            Fraction(part) + sign * Fraction(error)
            for part, sign, error in zip(parts, signs, errors, strict=True)
        )
        miss = -flow * variance / mean**2 - Fraction(result.uncertainty_ratio)
        assert abs(miss) <= result.uncertainty_ratio_error


def test_cumulants_outlive_a_failure_of_the_entropy_flow_and_say_so(monkeypatch):
    expand = moments._expand

    def failing(request, lam, order, *more):
        if order == 1:
            raise ConvergenceError("no convergence", "use closer rates")
        return expand(request, lam, order, *more)

    monkeypatch.setattr(moments, "_expand", failing)
    result = cumulants(ring(3, 1), "steps", 2)
    assert result.cumulants == pytest.approx([1, 3])
    assert result.uncertainty_ratio is None
    assert "no uncertainty ratio" in result.notes[-1]


@pytest.mark.parametrize("excess", [0.5, 2.0**-13, 2.0**-27])
def test_the_covariance_of_a_current_with_a_far_smaller_entropy_flow(excess):
    result = joint(ring(7, excess), ["steps", "entropy-flow"])
    factors = np.array([1, -math.log1p(excess)])
    truth = (2 + excess) * np.outer(factors, factors)
    assert (np.abs(result.covariance - truth) <= result.covariance_error).all()
    assert (result.covariance_error < 1e-4 * np.abs(truth)).all()


def test_the_error_of_a_stationary_start_reaches_every_result(monkeypatch):
    """Nothing moves in so short a time, and X counts the loops of the first state."""
    rough = Expansion(np.array([0.5 + 1e-6, 0.5 - 1e-6]), np.full(2, 1e-6), (), {})
    monkeypatch.setattr("spectral.solvers.exact.solver.stationary_state", lambda *_: rough)
    model = Network([("a", "a", 1.0), ("a", "b", 1e-20), ("b", "a", 1e-20)])
    asked, when = (model, Observable("n", jump=[1, 0, 0])), {"time": 1, "initial": "stationary"}
    found = cumulants(*asked, 2, **when)
    assert (np.abs(found.cumulants - [0.5, 0.75]) <= found.error).all()
    found, grown = scgf(*asked, 1, derivative=True, **when), math.exp(math.e - 1)
    assert abs(found.g - math.log((1 + grown) / 2)) <= found.error
    assert abs(found.slope - math.e * grown / (1 + grown)) <= found.slope_error
    found = distribution(*asked, x=[1, 3], **when)
    assert (np.abs(found.log_probability + 1 + np.log([2, 12])) <= found.log_error).all()
    assert found.trusted.all()
